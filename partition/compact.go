package partition

import (
	"errors"
	"time"

	"github.com/viewlog/viewlog/segment"
)

// A compaction or a snapshot that has failed starts again after a pause between
// these. The longer ones keep what does not fit from filling the disk all the time.
const (
	minSpacePause = 2 * time.Second
	maxSpacePause = 10 * time.Minute
)

// compaction is the loop's side of one Compact order being carried out.
type compaction struct {
	rewriter  *rewriter // belongs to the task while one runs
	staged    []*segment.Staged
	running   bool
	cancelled bool
	err       error
}

// compact works on a Compact order, and reports whether it is done. The work
// goes in bounded steps, and one replica of a broker at a time holds a key table.
func (r *Replica) compact(o order, segments []segment.Segment) (done bool) {
	c, shared := r.compaction, r.opts.Shared
	if c == nil {
		if r.now.Before(r.compactAt) || r.opts.Host.Space(r.opts.Broker) == segment.SpaceExhausted {
			shared.endTurn(r)
			return false
		}
		if !shared.takeTurn(r) {
			return false
		}
		c = &compaction{rewriter: newRewriter(r.log.ID(), r.logReader(r.committed.last.Op), o, segments, &r.committed)}
		r.compaction = c
	}
	w := c.rewriter
	switch {
	case c.running:
		return false
	case c.err != nil:
		r.cancelCompaction()
		if !errors.Is(c.err, segment.ErrNoSpace) {
			r.compactPause = 0
		}
		r.compactPause = min(max(2*r.compactPause, minSpacePause), maxSpacePause)
		r.compactAt = r.now.Add(r.compactPause)
		if !r.noteDamage(c.err) && !errors.Is(c.err, segment.ErrDeleted) {
			r.opts.Logger.Warn("compaction failed, and will be tried again", "partition", r.String(), "error", c.err)
		}
		return false
	case w.lacksInput && w.full:
		r.cancelCompaction()
		return true
	case w.finished:
		r.log.Replace(w.through, c.staged)
		r.rewritten = w.cleanEnd
		if state := &r.committed.cleaned; !w.lacksInput {
			state.reached(o, w.cleanEnd, r.now.UnixMilli())
			state.tombstones, state.firstTombstone = w.tombstones, w.firstTombstone
		}
		r.compaction, r.compactPause = nil, 0
		shared.endTurn(r)
		return true
	}

	if w.needsSegment() {
		w.out = r.log.Stage(w.next, o.op)
		c.staged = append(c.staged, w.out)
	}
	c.running = true
	var err error
	r.opts.Host.Go(Task{Run: func() { err = w.step() }, Done: func() {
		if c.running, c.err = false, err; c.cancelled {
			r.discardCompaction(c)
		}
	}})
	return false
}

func (r *Replica) cancelCompaction() {
	r.opts.Shared.endTurn(r)
	c := r.compaction
	if c == nil {
		return
	}
	if r.compaction, c.cancelled = nil, true; !c.running {
		r.discardCompaction(c)
	}
}

func (r *Replica) discardCompaction(c *compaction) {
	for _, s := range c.staged {
		r.log.Discard(s)
	}
}
