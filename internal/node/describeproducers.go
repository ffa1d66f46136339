package node

import (
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/vr"
)

// Producers calls done with the producers of a partition's committed log. A
// primary first has its view confirmed. A backup answers with what it has, as
// in Kafka, whose tools may ask each replica in turn.
func (n *Node) Producers(id PartitionID, done func([]partition.Producer, error)) {
	rep, _, err := n.leading(id, -1)
	switch {
	case rep != nil && rep.Status().Role == vr.Backup:
		done(rep.Producers(), nil)
	case err != nil:
		done(nil, err)
	default:
		rep.Confirm(n.now, func(err error) {
			if err != nil {
				done(nil, err)
				return
			}
			done(rep.Producers(), nil)
		})
		n.touch(rep)
	}
}
