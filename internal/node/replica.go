package node

import (
	"errors"
	"fmt"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// replicas holds this broker's replicas.
type replicas struct {
	byTopic   map[metadata.TopicID]map[int32]*replica
	all       []*replica // in an order that a replay repeats
	touched   []*replica // to settle in this Flush
	forwarded int        // over all of them
	active    []*replica // not idle, or not when last looked at
	tick      *timer
	report    time.Time // when to look for obstacles next
	// reconciledIn is the round that holds the latest creations and deletions.
	reconciledIn uint64
}

// replica is a partition.Replica and its partition.Host.
type replica struct {
	*partition.Replica
	node  *Node
	id    PartitionID
	log   *segment.Log
	index int // in replicas.all, or -1 once deleted
	goal  vr.Goal
	// settings are those that the metadata last gave it.
	settings partition.Settings

	touched, active, wrote bool
	idle, handingOver      bool
	settling               bool // a Settle command is on its way
	replanning             bool // and likewise a Replan
	awaitsRoom             []int32

	offsets  [2]int64 // start and end, which the stable offset changes only with
	watchers []*watch
	post     post
	reads    backupReads

	ledSince  time.Time
	forwarded int // see maxForwarded

	// machine is set on the internal topics, and then perhaps one of the next two.
	machine      machine
	groups       *groupPartition
	transactions *transactionPartition
	// openings holds, by producer, the writes that wait to open a transaction.
	openings map[int64]*opening
}

func (rs *replicas) get(id PartitionID) *replica { return rs.byTopic[id.Topic][id.Partition] }

func (n *Node) replicaOptions(rep *replica) partition.Options {
	opts := partition.Options{
		Broker: n.cfg.ID, Host: rep, Logger: n.logger, Shared: n.shared,
		Essential: metadata.IsInternal(rep.log.TopicName()), PromptCommit: rep.id == MetadataID,
		MaxProducers: n.cfg.MaxProducers, Window: n.cfg.Window, LeaveBehindAfter: n.cfg.LeaveBehindAfter, CompactionKeys: n.cfg.CompactionKeys,
	}
	if rep.id != MetadataID {
		opts.Throttle = (*throttle)(n)
	}
	if o := n.cfg.Observer; o != nil {
		opts.OnCommit = func(b segment.Block) { o.Committed(rep.id, b) }
	}
	return opts
}

func (n *Node) openReplica(log *segment.Log) (err error) {
	rep := &replica{node: n, id: log.ID(), log: log}
	rep.Replica, err = partition.Open(log, n.replicaOptions(rep), n.nonce())
	if errors.Is(err, partition.ErrExpendable) {
		n.logger.Warn("a replica cannot be read, and recovers from its peers", "error", err)
		n.store.Delete(log)
		n.createReplica(rep.id, log.TopicName(), partition.Origin{Nonce: n.nonce()})
		return nil
	} else if _, damaged := errors.AsType[*segment.DamageError](err); damaged {
		return fmt.Errorf("%w; this may be its only copy: restore the folder, or remove it to give that up", err)
	} else if err != nil {
		return err
	}
	n.addReplica(rep)
	n.leaders.recall(rep.id, rep.Status().Promise, n.now)
	return nil
}

func (n *Node) createReplica(id PartitionID, topic string, origin partition.Origin) *replica {
	// partition.Create sets the log's state, in the same round.
	rep := &replica{node: n, id: id, log: n.store.Create(id, topic, []byte{})}
	rep.Replica = partition.Create(rep.log, n.replicaOptions(rep), origin)
	n.addReplica(rep)
	return rep
}

func (n *Node) addReplica(rep *replica) {
	rs := &n.replicas
	if rs.byTopic[rep.id.Topic] == nil {
		rs.byTopic[rep.id.Topic] = make(map[int32]*replica)
	}
	rs.byTopic[rep.id.Topic][rep.id.Partition] = rep
	rep.index, rs.all = len(rs.all), append(rs.all, rep)
	n.startCoordinator(rep)
	n.touch(rep)
}

func (n *Node) deleteReplica(rep *replica) {
	rs := &n.replicas
	if delete(rs.byTopic[rep.id.Topic], rep.id.Partition); len(rs.byTopic[rep.id.Topic]) == 0 {
		delete(rs.byTopic, rep.id.Topic)
	}
	last := len(rs.all) - 1
	rs.all[rep.index], rs.all[last].index = rs.all[last], rep.index
	rs.all[last], rs.all, rep.index = nil, rs.all[:last], -1
	n.closeReplica(rep)
	n.store.Delete(rep.log)
}

// closeReplica answers all that waits on a replica.
func (n *Node) closeReplica(rep *replica) {
	rep.Close()
	if rep.machine != nil {
		rep.machine.Close()
	}
	n.updatePost(rep, false, 0)
	n.wakeFetches(rep)
}

// live reports whether a replica still takes inputs.
func (n *Node) live(rep *replica) bool { return rep.index >= 0 && !n.life.draining }

func (rep *replica) setGoal(g vr.Goal) {
	rep.goal = g
	rep.SetGoal(g)
	rep.node.touch(rep)
}
