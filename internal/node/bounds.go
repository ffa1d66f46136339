package node

import "github.com/viewlog/viewlog/partition"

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

// LocalBounds is Bounds without the confirmation. It wakes no idle partition, but a
// deposed primary may give an old end, so it is for watching and never for consuming.
func (n *Node) LocalBounds(id PartitionID, leaderEpoch int32) (*partition.Reader, error) {
	rep, _, err := n.leading(id, leaderEpoch)
	if err != nil {
		return nil, err
	}
	return rep.Reader(rep.Status().EndOffset, 0), nil
}
