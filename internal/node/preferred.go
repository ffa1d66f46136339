package node

import (
	"cmp"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// DefaultReturnPrimariesAfter is long enough for a broker in a crash loop to show it.
	DefaultReturnPrimariesAfter = 30 * time.Second
	// returnsPerSweep bounds the hand-overs that one sweep begins.
	returnsPerSweep = 500
	// electGrace is how long an election waits for a broker that has just come back. It may be
	// listed in sync before it has told its primary how far its log goes.
	electGrace = 2 * time.Second
)

// returnPrimary hands a partition to its first replica, once that one has been up for a
// while. So has this primary, which keeps a partition from changing hands without end.
func (n *Node) returnPrimary(rep *replica) bool {
	if rep.id == MetadataID || len(rep.goal.Voters) == 0 {
		return false
	}
	l := n.links.get(rep.goal.Voters[0])
	settled := n.now.Add(-cmp.Or(n.cfg.ReturnPrimariesAfter, DefaultReturnPrimariesAfter))
	return l != nil && l.session != 0 && l.last.ready && l.upAt.Before(settled) && rep.ledSince.Before(settled) && rep.HandOver(n.now, l.id)
}

// ElectPreferred makes a partition's first replica its primary, from any broker.
func (n *Node) ElectPreferred(id PartitionID, timeout time.Duration, done func(error)) {
	t, err := n.topicOf(id)
	if err != nil {
		done(err)
		return
	}
	preferred := t.Partitions[id.Partition].Replicas[0].Broker
	if l := n.primary(id); l != nil && l.broker == preferred {
		done(protocol.Errorf(errcode.ElectionNotNeeded, "broker %d leads %s-%d already", preferred, t.Name, id.Partition))
		return
	}
	n.call(id, electErrand{preferred}, timeout, func(r reply) {
		switch {
		case r.retry:
			done(protocol.Errorf(errcode.RequestTimedOut, "broker %d did not come to lead %s-%d within %v", preferred, t.Name, id.Partition, timeout))
		case r.result.Err != nil:
			done(r.result.Err)
		default:
			done(nil)
		}
	})
}

// electErrand is passed from primary to primary until it reaches the broker that it names.
type electErrand struct{ broker int32 }

func (e electErrand) write(w *wire.Writer) {
	w.Byte(errandElect)
	w.Int32(e.broker)
}

func (e electErrand) serve(n *Node, to PartitionID, answer func(reply)) {
	l := n.links.get(e.broker)
	switch rep, _, err := n.leading(to, -1); {
	case err != nil:
		answer(reply{retry: true})
	case e.broker == n.cfg.ID:
		answer(reply{})
	case rep.HandOver(n.now, e.broker):
		n.touch(rep)
		answer(reply{retry: true})
	case l != nil && l.session != 0 && n.now.Sub(l.upAt) < electGrace:
		answer(reply{retry: true})
	default:
		answer(reply{result: metadata.Result{Err: protocol.Errorf(errcode.PreferredLeaderNotAvailable,
			"broker %d cannot lead %s: it is down, drained, full or behind", e.broker, rep)}})
	}
}
