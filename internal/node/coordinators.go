package node

import (
	"cmp"
	"encoding/binary"
	"time"

	"github.com/viewlog/viewlog/consumergroup"
	"github.com/viewlog/viewlog/internal/coord"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/txn"
)

const (
	// DefaultCoordinatorPartitions is Kafka's size for both topics.
	DefaultCoordinatorPartitions = 50
	// replayLag is how far a coordinator's standby may trail its log.
	replayLag = 200 * time.Millisecond
)

// Coordinators configures the coordinators of groups and transactions. Zero values
// mean the defaults. The node fills in the options' seeds, epochs and loggers.
type Coordinators struct {
	// Partitions sizes each of their topics, if this broker is the one to create it.
	Partitions   int
	Groups       consumergroup.Options
	Transactions txn.Options
}

// machine is a coord.Runtime, whatever its state.
type machine interface {
	Settle() (changed bool, err error)
	Behind() bool
	Close()
}

// coordinatorPartition runs a state S on one partition, and for each term a coordinator C.
type coordinatorPartition[S any, C interface{ Close() }] struct {
	*coord.Runtime[S]
	coordinator C // the present term's
}

// begin installs a term's coordinator, and returns what ends it.
func (p *coordinatorPartition[S, C]) begin(host *termHost[S], c C) (end func()) {
	p.coordinator = c
	return func() {
		var none C
		p.coordinator = none
		host.stopTimers()
		c.Close()
	}
}

// Submit is the runtime's, with errors on which a coordinator's clients try again. Some take
// a partition's own codes for fatal.
func (p *coordinatorPartition[S, C]) Submit(fn func(*coord.Term[S], error)) {
	p.Runtime.Submit(func(t *coord.Term[S], err error) {
		switch code := protocol.CodeOf(err); {
		case code == protocol.NotLeaderOrFollower:
			err = protocol.Errorf(protocol.NotCoordinator, "%v", err)
		case err != nil && code != protocol.NotCoordinator && code != errcode.CoordinatorNotAvailable:
			err = protocol.Errorf(errcode.CoordinatorNotAvailable, "%v", err)
		}
		fn(t, err)
	})
}

func (p *coordinatorPartition[S, C]) with(fn func(C, error)) {
	p.Submit(func(_ *coord.Term[S], err error) { fn(p.coordinator, err) })
}

func (n *Node) startCoordinator(rep *replica) {
	switch rep.log.TopicName() {
	case metadata.OffsetsTopic:
		rep.groups = n.newGroupPartition(rep)
		rep.machine = rep.groups
	case metadata.TransactionsTopic:
		rep.transactions = n.newTransactionPartition(rep)
		rep.machine = rep.transactions
	}
}

// termHost is what both kinds of coordinator run on: a term, with timers that end with it.
type termHost[S any] struct {
	*coord.Term[S]
	node   *Node
	timers map[*timer]struct{}
}

func newTermHost[S any](n *Node, t *coord.Term[S]) *termHost[S] {
	return &termHost[S]{Term: t, node: n, timers: map[*timer]struct{}{}}
}

// After implements the coordinators' Host.
func (h *termHost[S]) After(d time.Duration, fn func()) (stop func()) {
	var t *timer
	stop = func() {
		h.node.timers.stop(t)
		delete(h.timers, t)
	}
	if !h.Ended() {
		t = h.node.after(d, func() {
			stop()
			fn()
		})
		h.timers[t] = struct{}{}
	}
	return stop
}

func (h *termHost[S]) stopTimers() {
	for t := range h.timers {
		h.node.timers.stop(t)
	}
	clear(h.timers)
}

// CoordinatorPartition returns the partition of a coordinators' topic that holds a
// group or a transactional id, if this broker knows the topic.
func (n *Node) CoordinatorPartition(topic, key string) (PartitionID, bool) {
	t := n.image.Topic(topic)
	if t == nil {
		return PartitionID{}, false
	}
	return PartitionID{Topic: t.ID, Partition: t.PartitionFor(key)}, true
}

// coordinatorReplica returns this broker's replica of that partition, or nil.
func (n *Node) coordinatorReplica(topic, key string) *replica {
	id, _ := n.CoordinatorPartition(topic, key)
	return n.replicas.get(id)
}

// leadingReplicas returns the partitions of a topic that this broker leads.
func (n *Node) leadingReplicas(topic string) (led []*replica) {
	if t := n.image.Topic(topic); t != nil {
		for i := range t.Partitions {
			if rep, _, err := n.leading(PartitionID{Topic: t.ID, Partition: int32(i)}, -1); err == nil {
				led = append(led, rep)
			}
		}
	}
	return led
}

var errNotCoordinator = protocol.Errorf(protocol.NotCoordinator, "this broker has no replica of the coordinator's partition")

// EnsureCoordinatorTopic creates metadata.OffsetsTopic or metadata.TransactionsTopic
// unless it exists, and calls done once the Image has it.
func (n *Node) EnsureCoordinatorTopic(name string, timeout time.Duration, done func(error)) {
	if n.image.Topic(name) != nil {
		done(nil)
		return
	}
	create := metadata.CreateTopic{
		Name: name, Internal: true, Partitions: int32(cmp.Or(n.cfg.Coordinators.Partitions, DefaultCoordinatorPartitions)),
		// Founders that have yet to register must not leave it with too few replicas for good.
		ReplicationFactor: int16(min(metadata.DefaultReplicationFactor, max(len(n.MetadataVoters()), len(n.image.Brokers())-len(n.image.Roster().Leaving)))),
		// Small segments, and markers that soon go, keep the replay at a start short.
		Configs: map[string]string{"cleanup.policy": "compact", "segment.bytes": "4194304", "delete.retention.ms": "600000"},
	}
	// Without its top bit the id's text cannot begin with a dash, which tools take for a flag.
	binary.BigEndian.PutUint64(create.ID[:], n.nonce()>>1)
	binary.BigEndian.PutUint64(create.ID[8:], n.nonce())
	n.Submit(create, timeout, func(r metadata.Result) {
		if n.image.Topic(name) == nil {
			done(protocol.Errorf(errcode.CoordinatorNotAvailable, "cannot create %s: %v", name, r.Err))
			return
		}
		done(nil)
	})
}
