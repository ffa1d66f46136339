package node

import "github.com/viewlog/viewlog/partition"

// LocalBounds is Bounds without the confirmation. It wakes no idle partition, but a
// deposed primary may give an old end, so it is for watching and never for consuming.
func (n *Node) LocalBounds(id PartitionID, leaderEpoch int32) (*partition.Reader, error) {
	rep, _, err := n.leading(id, leaderEpoch)
	if err != nil {
		return nil, err
	}
	return rep.Reader(rep.Status().EndOffset, 0), nil
}
