package node

import "github.com/viewlog/viewlog/partition"

// HasPrimary reports whether this broker knows a live primary of a partition. Unlike
// Leadership, it says no from the first moment of a view change.
func (n *Node) HasPrimary(id PartitionID) bool { return n.primary(id) != nil }

// Counts returns what this broker's replicas have done since its start.
func (n *Node) Counts() partition.Counts { return n.shared.Counts() }
