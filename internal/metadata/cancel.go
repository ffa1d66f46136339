package metadata

import (
	"slices"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

// CancelReassign sends a moving partition back to its Origin.
type CancelReassign struct {
	Topic     TopicID
	Partition int32
	// Origin is the one that the asker saw. By it a retry that finds the partition
	// back already is told from a cancel that comes too late.
	Origin []int32
}

func (c CancelReassign) execute(s *State, env Env) ([]protocol.Record, Result) {
	p, ok := s.placement(c.Topic, c.Partition)
	switch {
	case !ok:
		return refuse(errcode.UnknownTopicOrPartition, "topic id %x has no partition %d", c.Topic, c.Partition)
	case !p.Moving && slices.Equal(p.Brokers(), c.Origin):
		return nil, Result{Topic: c.Topic}
	case !p.Moving:
		return refuse(errcode.NoReassignmentInProgress, "partition %d is not moving", c.Partition)
	case p.Origin == nil:
		return refuse(errcode.InvalidReplicaAssignment, "an older broker began the move of partition %d and kept no record of its replicas: name them in a new move", c.Partition)
	}
	return Reassign{Topic: c.Topic, Partition: c.Partition, Replicas: p.Origin}.execute(s, env)
}

func (c CancelReassign) write(w *wire.Writer) {
	w.Byte(tagCancelReassign)
	w.ID(c.Topic)
	w.Int32(c.Partition)
	writeIDs(w, c.Origin)
}

func readCancelReassign(r *wire.Reader) CancelReassign {
	return CancelReassign{Topic: r.ID(), Partition: r.Int32(), Origin: readIDs(r)}
}

// Adding returns the brokers of the goal that had no replica before the move.
func (p Placement) Adding() []int32 {
	if p.Origin == nil {
		return nil
	}
	return slices.DeleteFunc(p.Brokers(), func(broker int32) bool { return slices.Contains(p.Origin, broker) })
}
