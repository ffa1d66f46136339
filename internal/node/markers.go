package node

import (
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// markerErrand ends a transaction in one partition.
type markerErrand struct {
	marker   protocol.Marker
	decision int64
}

func (e markerErrand) write(w *wire.Writer) {
	w.Byte(errandMarker)
	w.Int(e.marker.ProducerID)
	w.Int32(int32(e.marker.ProducerEpoch))
	w.Bool(e.marker.Commit)
	w.Int32(e.marker.CoordinatorEpoch)
	w.Int(e.decision)
}

func readMarkerErrand(r *wire.Reader) markerErrand {
	return markerErrand{protocol.Marker{ProducerID: r.Int(), ProducerEpoch: int16(r.Int32()), Commit: r.Bool(), CoordinatorEpoch: r.Int32()}, r.Int()}
}

func (e markerErrand) serve(n *Node, to PartitionID, answer func(reply)) {
	n.appendMarker(to, e, func(err error) { answer(reply{retry: err != nil}) })
}

// ForceMarker appends an operator's marker, which ends whatever transaction its
// producer has open in a partition.
func (n *Node) ForceMarker(id PartitionID, m protocol.Marker, done func(error)) {
	n.appendMarker(id, markerErrand{m, partition.ByOperator}, done)
}

func (n *Node) appendMarker(id PartitionID, e markerErrand, done func(error)) {
	rep, _, err := n.leading(id, -1)
	switch {
	case err != nil:
		done(err)
	case rep.transactions != nil:
		done(errNoTransactions)
	case rep.groups != nil:
		rep.groups.Submit(func(t *groupTerm, err error) {
			if err != nil {
				done(protocol.Errorf(protocol.NotLeaderOrFollower, "%v", err))
				return
			}
			rep.noteMarker(e)
			t.AppendMarker(e.marker, e.decision, done)
		})
	default:
		rep.noteMarker(e)
		rep.AppendMarker(n.now, e.marker, e.decision, done)
		n.touch(rep)
	}
}

var errNoTransactions = protocol.Errorf(errcode.InvalidTopic, "%s cannot be part of a transaction", metadata.TransactionsTopic)
