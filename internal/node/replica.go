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

// obstacleInterval is how often partitions without a majority are logged.
const obstacleInterval = 30 * time.Second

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

// touch has a replica settled in this Flush, or once the broker is released.
func (n *Node) touch(rep *replica) {
	if !rep.touched {
		rep.touched = true
		n.replicas.touched = append(n.replicas.touched, rep)
	}
}

func (n *Node) touchAll() {
	for _, rep := range n.replicas.all {
		n.touch(rep)
	}
}

func (n *Node) settleReplicas() {
	rs := &n.replicas
	for n.life.released && n.out.Err == nil {
		// Settling runs callbacks, which may touch further replicas.
		for i := 0; i < len(rs.touched); i++ {
			rep := rs.touched[i]
			if rep.touched = false; n.live(rep) {
				n.settle(rep)
			}
		}
		clear(rs.touched)
		rs.touched = rs.touched[:0]
		if n.leaders.changed {
			n.leadersChanged()
		} else if len(n.calls.due) > 0 {
			n.sendDueCalls()
		} else if !n.offerRoom() {
			break
		}
	}
	if len(rs.active) > 0 && rs.tick == nil {
		rs.tick = n.after(tickInterval, n.tick)
	}
}

func (n *Node) settle(rep *replica) {
	rep.Settle(n.now)
	if rep.machine != nil {
		n.settleMachine(rep)
	}
	s := rep.Status()
	rep.idle, rep.handingOver = s.Idle && (rep.machine == nil || !rep.machine.Behind()), s.HandingOver
	if !rep.idle && !rep.active {
		rep.active = true
		n.replicas.active = append(n.replicas.active, rep)
	}
	if n.updatePost(rep, s.Serving, s.Promise.View) || rep.offsets != [2]int64{s.StartOffset, s.EndOffset} {
		rep.offsets = [2]int64{s.StartOffset, s.EndOffset}
		n.wakeFetches(rep)
	}
	n.settleReads(rep, &s)
	rep.log.ExpectReads(s.Role == vr.Primary || len(rep.watchers) > 0)
	if s.Settled > 1 {
		n.reportSettled(rep, s.Settled)
	}
	n.dispute(rep, &s)
	if o := n.cfg.Observer; o != nil {
		o.Settled(rep.id, rep.Replica)
	}
}

// tick wakes the replicas that are not idle, and forgets those that are.
func (n *Node) tick() {
	rs := &n.replicas
	rs.tick = nil
	kept := rs.active[:0]
	for _, rep := range rs.active {
		if rep.active = !rep.idle && n.live(rep); rep.active {
			kept = append(kept, rep)
			n.touch(rep)
		}
	}
	clear(rs.active[len(kept):])
	rs.active = kept

	switch {
	case len(kept) == 0:
		rs.report = time.Time{}
	case rs.report.IsZero():
		rs.report = n.now.Add(leaderGrace)
	case n.now.After(rs.report):
		rs.report = n.now.Add(obstacleInterval)
		n.logObstacles()
	}
}

func (n *Node) logObstacles() {
	var offline int
	var example *replica
	for _, rep := range n.replicas.active {
		if rep.Obstacle() != "" && !n.forgotten(rep) {
			offline, example = offline+1, rep
		}
	}
	if offline > 0 {
		n.logger.Warn("partitions are offline", "count", offline, "example", example.String(), "why", example.Obstacle())
	}
}

// Send implements partition.Host.
func (rep *replica) Send(m partition.Message) {
	l := rep.node.links.get(m.To.Broker)
	p := l.packet()
	p.messages = append(p.messages, m)
	l.flow.sent += uint64(m.BlockBytes())
}

// Link implements partition.Host.
func (rep *replica) Link(broker int32) vr.Link { return rep.node.linkState(broker) }

// Reaches implements partition.Host.
func (rep *replica) Reaches(a, b int32) bool { return rep.node.reaches(a, b) }

// Space implements partition.Host.
func (rep *replica) Space(broker int32) segment.Space { return rep.node.space(broker) }

// Go implements partition.Host.
func (rep *replica) Go(t partition.Task) {
	rep.node.start(&Task{Cheap: t.Cheap, run: t.Run, done: func() {
		t.Done()
		rep.node.touch(rep)
	}})
}

// Now implements coord.Host.
func (rep *replica) Now() time.Time { return rep.node.now }

// Wake implements coord.Host.
func (rep *replica) Wake() { rep.node.touch(rep) }

// Wrote implements partition.Host.
func (rep *replica) Wrote() {
	if !rep.wrote {
		rep.wrote = true
		rep.node.disk.wrote = append(rep.node.disk.wrote, rep)
	}
}
