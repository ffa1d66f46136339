package partition

import (
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/vr"
)

// forcedViews is the gap before a forced view. Clients go by the highest leader epoch,
// and the old incarnation may have gone on for a while without this replica.
const forcedViews = 1 << 16

// Force makes this replica the only voter of a new incarnation of its group, as an
// operator's last resort. seenView is the highest view that the host has heard of.
//
// Incarnations exchange nothing but their numbers. A host that gets a message from a
// later one replaces its replica with an empty one, whose Origin has that number.
func (r *Replica) Force(now time.Time, seenView uint32) error {
	if r.Obstacle() == "" {
		return protocol.Errorf(errcode.InvalidRequest, "%s has a leader, or enough replicas to choose one", r)
	}
	r.now = now
	// The time ranks this incarnation above any other that this replica has not heard of.
	r.identity.incarnation = max(r.identity.incarnation+1, uint64(max(now.UnixMilli(), 0)))
	r.cancelSnapshot()
	// The old group may have trimmed offsets that this incarnation is going to use again.
	r.groupStart = 0
	r.vr.Force(now, max(seenView, r.vr.Status().Promise.View)+forcedViews)
	return nil
}

// Incarnation is 0 until the group has been forced, and rises each time it is.
func (r *Replica) Incarnation() uint64 { return r.identity.incarnation }

// Tail returns the offset that follows the log, committed or not, and the Unix
// millisecond of its last block.
func (r *Replica) Tail() (endOffset, appendTime int64) {
	if n := len(r.tail); n > 0 {
		return r.tail[n-1].EndOffset(), r.tail[n-1].AppendTime
	}
	return r.committed.end, r.committed.appendTime
}

// dismiss tells a replica of an earlier incarnation to give up its log. Only a
// working group does: its incarnation is then certain to be on disk.
func (r *Replica) dismiss(m *Message) {
	if s := r.vr.Status(); m.Incarnation < r.identity.incarnation && (s.Serving || s.Role == vr.Backup) {
		r.send(Message{Message: vr.Message{Kind: vr.Recovery, From: r.Member(), To: vr.Member{Broker: m.From.Broker}}})
	}
}

func (r *Replica) send(m Message) {
	m.ID, m.Incarnation = r.log.ID(), r.identity.incarnation
	r.opts.Host.Send(m)
}
