package node

import (
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// Errors that reach the callbacks in this package's client calls are
// *protocol.Error, with the code that Kafka would send. Each callback is called
// once, perhaps before the call returns.

// topicOf returns a partition's topic, or an error unless the image has the partition.
func (n *Node) topicOf(id PartitionID) (*metadata.Topic, error) {
	t := n.image.TopicByID(id.Topic)
	if t == nil || id.Partition < 0 || int(id.Partition) >= len(t.Partitions) {
		return nil, protocol.Errorf(errcode.UnknownTopicOrPartition, "broker %d knows no such topic or partition", n.cfg.ID)
	}
	return t, nil
}

// leading returns the replica of a client's partition, if there is one, and an error
// unless it serves as primary.
func (n *Node) leading(id PartitionID, leaderEpoch int32) (*replica, *metadata.Topic, error) {
	t, err := n.topicOf(id)
	if err != nil {
		return nil, nil, err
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

// Stuck is partition.Replica.Stuck, and false without a replica.
func (n *Node) Stuck(id PartitionID) bool {
	rep := n.replicas.get(id)
	return rep != nil && rep.Stuck(n.now)
}

// RefuseIfStuck turns a batch away, with an error that producers retry, if its partition is Stuck.
func (n *Node) RefuseIfStuck(id PartitionID, b protocol.Batch) error {
	if !n.Stuck(id) {
		return nil
	}
	rep := n.replicas.get(id)
	rep.NoteRefusal(b)
	return protocol.Errorf(errcode.NotEnoughReplicas,
		"%s takes no more records until those that wait on broker %d have committed: a majority of its replicas is behind or has slow disks", rep, n.cfg.ID)
}

func minInSync(t *metadata.Topic, id PartitionID, acks int16) int {
	if acks != -1 {
		return 0
	}
	// As in Kafka, the bound is the assigned replicas, not those that can vote now.
	return min(t.Settings.MinInSyncReplicas, len(t.Partitions[id.Partition].Replicas))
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
