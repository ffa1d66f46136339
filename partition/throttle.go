package partition

import (
	"slices"

	"github.com/viewlog/viewlog/vr"
)

// Throttle bounds what members without a vote copy. A replica that it holds back is
// not idle, and asks again at its next Settle.
type Throttle interface {
	// Allowance returns about how many bytes of a download may go to a broker now.
	Allowance(broker int32) int
	// Sent counts the bytes of a download.
	Sent(broker int32, bytes int)
	// MayCopy reports whether this broker may ask for a chunk of a snapshot.
	MayCopy() bool
	// Copied counts the bytes of a snapshot.
	Copied(bytes int)
}

// throttlesDownload reports whether the Throttle applies to what goes to a broker.
// A download to a candidate is never held back.
func (r *Replica) throttlesDownload(to int32) bool {
	if r.opts.Throttle == nil {
		return false
	}
	s := r.vr.Status()
	return s.Role == vr.Primary && slices.ContainsFunc(s.Members.Learners, func(m vr.Member) bool { return m.Broker == to })
}

// throttlesSnapshot reports whether the Throttle applies to a copy. A voter that
// catches up and a repair are never held back.
func (r *Replica) throttlesSnapshot(s *snapshot) bool {
	return r.opts.Throttle != nil && s.mends == 0 && !r.votes()
}
