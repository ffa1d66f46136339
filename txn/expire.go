package txn

import (
	"time"

	"github.com/viewlog/viewlog/protocol"
)

// startTimeout arranges to abort the ongoing transaction e when its time is up.
func (c *Coordinator) startTimeout(s *session, e *entry) {
	// The start may be by another broker's clock, and lie in this one's future.
	timeoutMs := int64(e.timeoutMs)
	leftMs := max(0, min(timeoutMs, e.startMs+timeoutMs-c.nowMs()))
	c.after(time.Duration(leftMs)*time.Millisecond, &s.stopTimeout, func() {
		e := c.state.entries[s.id]
		c.opts.Logger.Info("aborting a transaction that timed out", "transactional_id", e.id, "timeout_ms", e.timeoutMs)
		// Nobody has taken the producer's place, so it may carry on under the new epoch.
		c.fence(s, e, e.producer.epoch)
	})
}

const (
	sweepInterval = 10 * time.Minute
	// A step looks at sweepIDs ids, or fewer if their tombstones reach sweepBytes.
	sweepIDs   = 1000
	sweepBytes = 256 << 10
	sweepPause = 10 * time.Millisecond
)

// sweep goes round all transactional ids to remove those that are no longer used.
type sweep struct {
	// queue has each id once. The first left of them remain of the present round.
	queue []string
	left  int
	stop  func()
}

// watchExpiry enters a new id.
func (c *Coordinator) watchExpiry(id string) {
	c.sweep.queue = append(c.sweep.queue, id)
	c.scheduleSweep()
}

func (c *Coordinator) scheduleSweep() {
	switch w := &c.sweep; {
	case w.stop != nil:
	case w.left > 0:
		c.after(sweepPause, &w.stop, c.sweepStep)
	case len(w.queue) > 0:
		c.after(min(sweepInterval, c.opts.IDExpiry), &w.stop, c.sweepStep)
	default:
		w.queue = nil
	}
}

func (c *Coordinator) sweepStep() {
	w := &c.sweep
	if w.left == 0 {
		w.left = len(w.queue)
	}
	var tombstones []protocol.Record
	horizon := c.nowMs() - c.opts.IDExpiry.Milliseconds()
	for seen, size := 0, 0; w.left > 0 && seen < sweepIDs && size < sweepBytes; seen++ {
		id := w.queue[0]
		w.queue, w.left = w.queue[1:], w.left-1
		e, s := c.state.entries[id], c.sessions[id]
		if !e.idle() || e.updatedMs > horizon || s != nil && s.busy() {
			w.queue = append(w.queue, id)
			continue
		}
		delete(c.sessions, id)
		tombstones = append(tombstones, tombstone(id))
		size += len(id)
	}
	if len(tombstones) > 0 {
		c.host.Append(tombstones...)
	}
	c.scheduleSweep()
}
