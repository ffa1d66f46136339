package node

import (
	"encoding/binary"
	"iter"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/consumergroup"
	"github.com/viewlog/viewlog/internal/coord"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

type groupTerm = coord.Term[*consumergroup.State]

// groupPartition runs the groups of one partition of __consumer_offsets.
type groupPartition = coordinatorPartition[*consumergroup.State, *consumergroup.Coordinator]

func (n *Node) newGroupPartition(rep *replica) *groupPartition {
	p := &groupPartition{}
	p.Runtime = coord.New(rep.Replica, coord.Machine[*consumergroup.State]{
		Empty: consumergroup.NewState, Clone: (*consumergroup.State).Clone, Apply: (*consumergroup.State).Apply,
		ApplyPending: (*consumergroup.State).ApplyPending, ApplyMarker: (*consumergroup.State).ApplyMarker, Lag: replayLag,
		Begin: func(t *groupTerm) func() {
			host, opts := newTermHost(n, t), n.cfg.Coordinators.Groups
			for i := 0; i < len(opts.Seed); i += 8 {
				binary.LittleEndian.PutUint64(opts.Seed[i:], n.rng.Uint64())
			}
			opts.Logger = n.logger
			return p.begin(host, consumergroup.NewCoordinator(t.State, host, imageTopics{n}, opts))
		},
	}, rep)
	return p
}

// Group calls fn with the coordinator of a group, if that is this broker. The
// coordinator must not be used after fn returns.
func (n *Node) Group(group string, fn func(*consumergroup.Coordinator, error)) {
	if rep := n.coordinatorReplica(metadata.OffsetsTopic, group); rep != nil {
		rep.groups.with(fn)
	} else {
		fn(nil, errNotCoordinator)
	}
}

// GroupCoordinators returns, for each partition of groups that this broker leads, a
// way to reach its coordinator as Group does.
func (n *Node) GroupCoordinators() (reach []func(func(*consumergroup.Coordinator, error))) {
	for _, rep := range n.leadingReplicas(metadata.OffsetsTopic) {
		reach = append(reach, rep.groups.with)
	}
	return reach
}

// CommitInTransaction serves TxnOffsetCommit. An error is that of every partition.
func (n *Node) CommitInTransaction(req *kmsg.TxnOffsetCommitRequest, done func(*kmsg.TxnOffsetCommitResponse, error)) {
	rep := n.coordinatorReplica(metadata.OffsetsTopic, req.Group)
	if rep == nil {
		done(nil, errNotCoordinator)
		return
	}
	rep.groups.Submit(func(t *groupTerm, err error) {
		if err != nil {
			done(nil, err)
			return
		}
		producer := coord.Producer{ID: req.ProducerID, Epoch: req.ProducerEpoch}
		n.enter(rep, &entrant{
			Transaction: Transaction{ID: req.TransactionalID, Add: req.Version >= 5, Abortable: req.Version >= 4}, producer: producer,
			opens: func() bool { return !t.Ended() && t.NeedsVerification(producer) },
			write: func(since int64, err error) {
				switch code := protocol.CodeOf(err); {
				case t.Ended() || code == protocol.NotLeaderOrFollower:
					done(nil, errNotCoordinator)
				case code == errcode.NotEnoughReplicas:
					// This has the client try again without looking for another coordinator.
					done(nil, protocol.Errorf(errcode.CoordinatorLoadInProgress, "%v", err))
				case err != nil:
					done(nil, err)
				default:
					rep.groups.coordinator.TxnOffsetCommit(req, func(records []protocol.Record) error { return t.AppendPending(producer, since, records) }, done)
				}
			},
		})
	})
}

// imageTopics is the node's image as consumergroup.Topics.
type imageTopics struct{ n *Node }

func groupTopic(t *metadata.Topic) (consumergroup.Topic, bool) {
	if t == nil {
		return consumergroup.Topic{}, false
	}
	return consumergroup.Topic{Name: t.Name, ID: t.ID, Partitions: int32(len(t.Partitions))}, true
}

func (ts imageTopics) Version() int64           { return ts.n.image.Next() }
func (ts imageTopics) Deleted(id [16]byte) bool { return ts.n.image.Deleted(id) }

func (ts imageTopics) ByName(name string) (consumergroup.Topic, bool) {
	return groupTopic(ts.n.image.Topic(name))
}

func (ts imageTopics) ByID(id [16]byte) (consumergroup.Topic, bool) {
	return groupTopic(ts.n.image.TopicByID(id))
}

func (ts imageTopics) All() iter.Seq[consumergroup.Topic] {
	return func(yield func(consumergroup.Topic) bool) {
		for _, t := range ts.n.image.Topics() {
			if topic, _ := groupTopic(t); !yield(topic) {
				return
			}
		}
	}
}
