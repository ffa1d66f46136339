package node

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// Errors that reach the callbacks in this package's client calls are
// *protocol.Error, with the code that Kafka would send. Each callback is called
// once, perhaps before the call returns.

// leading returns the replica of a client's partition, if there is one, and an error
// unless it serves as primary.
func (n *Node) leading(id PartitionID, leaderEpoch int32) (*replica, *metadata.Topic, error) {
	t := n.image.TopicByID(id.Topic)
	if t == nil || id.Partition < 0 || int(id.Partition) >= len(t.Partitions) {
		return nil, nil, protocol.Errorf(errcode.UnknownTopicOrPartition, "broker %d knows no such topic or partition", n.cfg.ID)
	}
	rep := n.replicas.get(id)
	if rep == nil {
		return nil, nil, protocol.Errorf(protocol.NotLeaderOrFollower, "broker %d has no replica of %s-%d", n.cfg.ID, t.Name, id.Partition)
	}
	return rep, t, rep.CheckLeader(leaderEpoch)
}

// Produced says where a batch is stored.
type Produced = partition.Produced

// Produce appends a batch that has passed protocol.CheckBatch, and reads it
// until it calls done. It waits for as long as this broker stays the primary.
// Whatever acks is, success means a majority's disks; only -1 also asks for the
// topic's min.insync.replicas.
func (n *Node) Produce(id PartitionID, b protocol.Batch, acks int16, done func(Produced, error)) {
	// A replica that does not lead still sees the batch that it refuses.
	rep, t, err := n.leading(id, -1)
	if rep == nil {
		done(Produced{}, err)
		return
	}
	rep.Append(n.now, b, partition.AppendOptions{MinInSync: minInSync(t, id, acks)}, done)
	n.touch(rep)
}

func minInSync(t *metadata.Topic, id PartitionID, acks int16) int {
	if acks != -1 {
		return 0
	}
	// As in Kafka, the bound is the assigned replicas, not those that can vote now.
	return min(t.Settings.MinInSyncReplicas, len(t.Partitions[id.Partition].Replicas))
}

// Bounds calls done with a partition's committed log, once a majority has
// confirmed that it lacks nothing acknowledged before the call.
func (n *Node) Bounds(id PartitionID, leaderEpoch int32, done func(*partition.Reader, error)) {
	rep, _, err := n.leading(id, leaderEpoch)
	if err != nil {
		done(nil, err)
		return
	}
	rep.Confirm(n.now, func(err error) {
		if err != nil {
			done(nil, err)
			return
		}
		done(rep.Reader(rep.Status().EndOffset, 0), nil)
	})
	n.touch(rep)
}

// DeleteRecords moves a partition's start offset up to before, or to its end if
// that is -1, and calls done with the start offset once that is committed.
func (n *Node) DeleteRecords(id PartitionID, before int64, done func(start int64, err error)) {
	rep, t, err := n.leading(id, -1)
	if err == nil && !t.Settings.Delete {
		err = protocol.Errorf(errcode.PolicyViolation, "records of %s cannot be deleted, because its cleanup.policy lacks delete", t.Name)
	}
	if err != nil {
		done(-1, err)
		return
	}
	rep.DeleteRecords(n.now, before, done)
	n.touch(rep)
}

// Repair mends the damage behind an error from a partition.Reader, and calls done
// with nil once reading again is worth it.
func (n *Node) Repair(id PartitionID, readErr error, timeout time.Duration, done func(error)) {
	rep := n.replicas.get(id)
	if rep == nil {
		done(nil)
		return
	}
	deadline := n.after(timeout, func() {
		done(protocol.Errorf(errcode.KafkaStorageError, "%s is still being repaired on broker %d: %v", rep, n.cfg.ID, readErr))
	})
	rep.Repair(readErr, func(err error) {
		if n.timers.stop(deadline) {
			done(err)
		}
	})
	n.touch(rep)
}

// ReplicaStatus is what a primary knows of one replica.
type ReplicaStatus struct {
	Broker int32
	Nonce  uint64
	Voter  bool
	// Answered says that the replica answered this very request.
	Answered bool
	// EndOffset is -1 unless it answered.
	EndOffset int64
	// CaughtUp is when it last held the whole log; zero if not in this view.
	CaughtUp time.Time
}

// PartitionStatus is what a primary knows of its partition.
type PartitionStatus struct {
	Leader, Epoch          int32
	StartOffset, EndOffset int64
	// Replicas lists the members, and then the brokers that should be and are not.
	Replicas []ReplicaStatus
}

// Describe asks each replica of a partition, the metadata partition included,
// how far it has come. Only the primary can.
func (n *Node) Describe(id PartitionID, done func(PartitionStatus, error)) {
	rep := n.replicas.get(id)
	if id != MetadataID || rep == nil {
		var err error
		if rep, _, err = n.leading(id, -1); err != nil {
			done(PartitionStatus{}, err)
			return
		}
	}
	if err := n.metadataDamage(); err != nil && id == MetadataID {
		done(PartitionStatus{}, err)
		return
	}
	rep.Describe(n.now, func(members []partition.MemberStatus, err error) {
		if err != nil {
			done(PartitionStatus{}, err)
			return
		}
		s := rep.Status()
		status := PartitionStatus{Leader: n.cfg.ID, Epoch: int32(s.Promise.View), StartOffset: s.StartOffset, EndOffset: s.EndOffset}
		for _, m := range members {
			status.Replicas = append(status.Replicas, ReplicaStatus{
				Broker: m.Member.Broker, Nonce: m.Member.Nonce, Voter: m.Voter, Answered: m.Answered, EndOffset: m.EndOffset, CaughtUp: m.CaughtUp,
			})
		}
		for _, b := range rep.goal.Voters {
			i := slices.IndexFunc(status.Replicas, func(r ReplicaStatus) bool { return r.Broker == b })
			if i < 0 {
				i, status.Replicas = len(status.Replicas), append(status.Replicas, ReplicaStatus{Broker: b, EndOffset: -1})
			}
			// The metadata partition's goal is in no image, so nobody else
			// could tell a voter that is recovering from a learner.
			if r := &status.Replicas[i]; id == MetadataID && !r.Voter {
				*r = ReplicaStatus{Broker: b, Nonce: r.Nonce, Voter: true, EndOffset: -1}
			}
		}
		done(status, nil)
	})
	n.touch(rep)
}

// LocalReplica is a replica on this broker.
type LocalReplica struct {
	ID    PartitionID
	Topic string
	Size  int64
}

// LocalReplicas lists this broker's replicas of the topics, by id.
func (n *Node) LocalReplicas() []LocalReplica {
	list := make([]LocalReplica, 0, len(n.replicas.all))
	for _, rep := range n.replicas.all {
		if rep.id != MetadataID && !n.forgotten(rep) {
			list = append(list, LocalReplica{ID: rep.id, Topic: rep.log.TopicName(), Size: rep.log.Size()})
		}
	}
	slices.SortFunc(list, func(a, b LocalReplica) int { return a.ID.Compare(b.ID) })
	return list
}
