package partition

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// trimWaiter waits for the start offset to reach before.
type trimWaiter struct {
	before int64
	done   func(int64, error)
}

// DeleteRecords moves the start offset up to before, or to the end if that is
// -1, and calls done with the start offset once that is committed. A later Sweep
// removes the segments.
func (r *Replica) DeleteRecords(now time.Time, before int64, done func(start int64, err error)) {
	r.Confirm(now, func(err error) {
		if before == -1 {
			before = r.committed.end
		}
		switch {
		case err != nil:
			done(-1, err)
		case before < 0 || before > r.committed.end:
			done(-1, protocol.Errorf(errcode.OffsetOutOfRange, "offset %d is outside %s, which ends at %d", before, r, r.committed.end))
		case before <= r.committed.start:
			done(r.committed.start, nil)
		case !r.vr.Status().Writable:
			done(-1, r.notLeader())
		default:
			r.lead.trims = append(r.lead.trims, trimWaiter{before: before, done: done})
			r.proposeOrder(order{start: before}, false)
		}
	})
}

func (r *Replica) answerTrims() {
	l := r.lead
	for _, w := range slices.Clone(l.trims) {
		if w.before > r.committed.start {
			return
		}
		l.trims = l.trims[1:]
		w.done(r.committed.start, nil)
	}
}
