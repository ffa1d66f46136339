package partition

import (
	"slices"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/segment"
)

// order is a Trim or a Compact block. Every replica carries out the committed
// orders one by one, in the order of the log, and so ends with the same files.
type order struct {
	compact bool
	op      uint64 // of its block, and the generation of what it rewrites
	// start is the log's start offset from this block on.
	start int64
	// through is the last op of the last segment to remove or rewrite. A Trim
	// with 0 only moves the start offset, or rolls the segment.
	through uint64

	// A Compact block holds all that its outcome depends on.
	purgeBefore  int64 // tombstones and spent markers below this offset go
	keys         int64 // how many keys one pass may hold
	segmentBytes int64
	segmentMs    int64 // the longest stretch of append time in one segment, or 0
}

func writeOrder(w *wire.Writer, o order) {
	w.Bool(o.compact)
	w.Uint(o.op)
	w.Int(o.start)
	w.Uint(o.through)
	if o.compact {
		w.Int(o.purgeBefore)
		w.Int(o.keys)
		w.Int(o.segmentBytes)
		w.Int(o.segmentMs)
	}
}

func readOrder(r *wire.Reader) order {
	o := order{compact: r.Bool(), op: r.Uint(), start: r.Int(), through: r.Uint()}
	if o.compact {
		o.purgeBefore, o.keys, o.segmentBytes, o.segmentMs = r.Int(), r.Int(), r.Int(), r.Int()
	}
	return o
}

// maxMarks bounds the compactions whose times are remembered. Forgetting one
// only keeps some tombstones a little longer.
const maxMarks = 32

// cleaned is what the orders that a replica has carried out have left.
type cleaned struct {
	op uint64 // of the latest
	// Below offset each key has one record at most, and below purged tombstones
	// may be gone.
	offset, purged int64
	// tombstones says that some are left below offset, or markers that are as good
	// as tombstones. A horizon beyond firstTombstone removes at least one.
	tombstones     bool
	firstTombstone int64
	marks          []cleanMark
}

// cleanMark says when compaction reached an offset, which is when the tombstones
// below it had done their work.
type cleanMark struct{ offset, time int64 }

// covers reports whether c has come at least as far as other. The op alone does
// not say so, since a replica skips a compaction whose input is to be trimmed.
func (c *cleaned) covers(other *cleaned) bool { return c.op >= other.op && c.offset >= other.offset }

// horizon returns the offset below which tombstones were compacted by a time.
func (c *cleaned) horizon(by int64) int64 {
	horizon := c.purged
	for _, m := range c.marks {
		if m.time <= by {
			horizon = max(horizon, m.offset)
		}
	}
	return horizon
}

// reached records that an order has compacted up to an offset. The time is this
// replica's own, which is harmless: it only guides what a primary orders next.
func (c *cleaned) reached(o order, offset, now int64) {
	c.purged = max(c.purged, o.purgeBefore)
	c.marks = slices.DeleteFunc(c.marks, func(m cleanMark) bool { return m.offset <= c.purged })
	if offset <= c.offset {
		return
	}
	c.offset, c.marks = offset, append(c.marks, cleanMark{offset: offset, time: now})
	if len(c.marks) > maxMarks {
		// Dropping the mark in the most crowded stretch keeps the rest spread out.
		crowded := 1
		for i := 2; i < len(c.marks)-1; i++ {
			if c.marks[i+1].time-c.marks[i-1].time < c.marks[crowded+1].time-c.marks[crowded-1].time {
				crowded = i
			}
		}
		c.marks = slices.Delete(c.marks, crowded, crowded+1)
	}
}

func writeCleaned(w *wire.Writer, c cleaned) {
	w.Uint(c.op)
	w.Int(c.offset)
	w.Int(c.purged)
	w.Bool(c.tombstones)
	w.Int(c.firstTombstone)
	wire.WriteList(w, c.marks, func(w *wire.Writer, m cleanMark) {
		w.Int(m.offset)
		w.Int(m.time)
	})
}

func readCleaned(r *wire.Reader) cleaned {
	return cleaned{
		op: r.Uint(), offset: r.Int(), purged: r.Int(), tombstones: r.Bool(), firstTombstone: r.Int(),
		marks: wire.ReadList(r, func(r *wire.Reader) cleanMark { return cleanMark{offset: r.Int(), time: r.Int()} }),
	}
}

// closedThrough returns the closed segments up to an op. It reports false while
// the store has not yet written them all.
func (r *Replica) closedThrough(op uint64) (segments []segment.Segment, ok bool) {
	for i := range r.log.ClosedSegments() {
		s := r.log.Segment(i)
		if s.LastOp > op {
			return segments, true
		}
		segments = append(segments, s)
	}
	return segments, r.log.Floor() >= op || len(segments) > 0 && segments[len(segments)-1].LastOp == op
}

// maxTrimsHeldUp is how many Trims may wait behind a compaction that is slow or failing.
const maxTrimsHeldUp = 64

// skipsCompaction decides on the compaction that heads the orders, which must not hold up the removal
// of its input for ever. Skipping it leaves no trace if a Trim covers every compaction before that Trim.
// Otherwise a later pass makes other files from this one's input, which only retention is worth.
func (r *Replica) skipsCompaction() bool {
	orders := r.committed.orders
	var rewritten uint64
	trims, covered := 0, false
	for _, o := range orders {
		switch {
		case o.compact:
			rewritten = max(rewritten, o.through)
		case o.through >= rewritten:
			return true
		default:
			trims, covered = trims+1, covered || o.through >= orders[0].through
		}
	}
	if !covered || !r.compactionLacksSpace() && trims < maxTrimsHeldUp {
		return false
	}
	r.opts.Logger.Warn("skipped a compaction that held up retention, so this replica's segments may come to differ from its peers'", "partition", r.String())
	return true
}

// trimAhead drops what is below the start offset, for a compaction that has no space.
// That then has more room and less to rewrite, but begins elsewhere than on the peers.
func (r *Replica) trimAhead() (trimmed bool) {
	if !r.compactionLacksSpace() || !r.trimAlone(r.committed.start) {
		return false
	}
	r.opts.Logger.Warn("trimmed ahead of a compaction that does not fit, so this replica's segments may come to differ from its peers'", "partition", r.String())
	r.compactAt = r.now
	return true
}

// compactionLacksSpace reports that there is none to begin with, or that this is the pause after two tries that ran out of it.
func (r *Replica) compactionLacksSpace() bool {
	return r.compaction == nil &&
		(r.opts.Host.Space(r.opts.Broker) == segment.SpaceExhausted || r.compactPause > minSpacePause && r.now.Before(r.compactAt))
}

// carryOutOrders works on the committed orders. The store saves a change of the
// segments together with the snapshot of the same moment, so after a crash an
// order is either done or still listed.
func (r *Replica) carryOutOrders() {
	c := &r.committed
	for len(c.orders) > 0 {
		o := c.orders[0]
		segments, ok := r.closedThrough(o.through)
		switch {
		case !ok:
			return
		case len(segments) == 0 || o.compact && r.skipsCompaction():
			r.cancelCompaction()
		case !o.compact:
			r.log.Trim(segments[len(segments)-1].LastOp)
		case !r.compact(o, segments):
			if !r.trimAhead() {
				return
			}
			continue
		}
		if c.cleaned.op, c.orders = o.op, c.orders[1:]; len(c.orders) == 0 {
			c.orders = nil
		}
	}
	r.opts.Shared.endTurn(r)
}
