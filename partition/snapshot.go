package partition

import (
	"errors"
	"slices"
	"time"

	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

const (
	// relistPause is how long a copy waits after the source could not go on.
	relistPause = 200 * time.Millisecond
	// copyTries is how often a copy for a repair asks in vain before it gives up.
	copyTries = 5
)

// snapshot is a copy of another replica's segments in the making. They are
// staged beside the log and swapped in at once. A whole snapshot replaces a log
// that is below the primary's floor. A partial one replaces just the cleaned part
// of a log that has damage in a segment which no peer holds any longer.
type snapshot struct {
	source int32
	// mends is the last op of the damaged segment, or 0 for a whole snapshot.
	mends uint64
	// commit is this replica's at the start. If it rises, a download has resumed.
	commit uint64

	state *committed // the source's; nil until it has sent its list
	floor uint64     // the source's
	parts []*part

	asked     question
	inFlight  int // the bytes that it counts for in Shared
	notBefore time.Time
	pause     time.Duration // after the last time that it filled the disk
	failures  int
	writing   bool
	cancelled bool
}

// part is one segment of a snapshot.
type part struct {
	want, have segment.Segment
	staged     *segment.Staged
	synced     bool
}

func (s *snapshot) nextPart() *part {
	if i := slices.IndexFunc(s.parts, func(p *part) bool { return p.have != p.want || !p.synced }); i >= 0 {
		return s.parts[i]
	}
	return nil
}

// copiedOffset returns the offset up to which a new replica has staged a snapshot,
// or 0. It shows a move's progress; a voter is known by its log alone.
func (r *Replica) copiedOffset() (end int64) {
	if r.snapshot == nil || r.votes() {
		return 0
	}
	for _, p := range r.snapshot.parts {
		end = max(end, p.have.EndOffset)
	}
	return end
}

func (r *Replica) votes() bool { return slices.Contains(r.vr.Status().Members.Voters, r.Member()) }

// advanceSnapshot starts, continues or ends a copy, as vr's needs change.
func (r *Replica) advanceSnapshot() {
	status, s := r.vr.Status(), r.snapshot
	switch {
	case status.NeedsSnapshot && (s == nil || s.mends > 0):
		r.cancelSnapshot()
		r.opts.Logger.Info("copying a snapshot", "partition", r.String(), "from", status.Source.Broker)
		s = &snapshot{commit: r.committed.last.Op}
		r.snapshot = s
	case s == nil:
		return
	case s.mends > 0 && s.failures >= copyTries || s.mends == 0 && !status.NeedsSnapshot && (r.committed.last.Op > s.commit || status.Role == vr.Primary):
		r.cancelSnapshot()
		return
	}
	// What is staged survives a view change: the next primary has the same files.
	if s.mends == 0 {
		if !status.NeedsSnapshot {
			return
		}
		if s.source != status.Source.Broker {
			s.source = status.Source.Broker
			r.answered(s)
		}
	}
	if r.opts.Host.Link(s.source).Session == 0 {
		r.answered(s)
		s.failures++
		return
	}
	if s.writing || s.asked.waits(r.now) || r.now.Before(s.notBefore) {
		return
	}
	if s.asked.id != 0 {
		s.failures++
	}

	switch p := s.nextPart(); {
	case s.state == nil:
		r.ask(&s.asked, s.source, transfer{kind: askList})
	case p == nil:
		r.installSnapshot(s)
	case p.have == p.want:
		// A new source's list ends where the copy from the old one stands.
		r.writePart(s, p, nil)
	case r.opts.Host.Space(r.opts.Broker) != segment.SpaceOK && !r.opts.Essential:
		r.yieldSpace(s)
	default:
		bytes := int(min(int64(r.chunkBytes()), max(p.want.Size-p.have.Size, 1)))
		throttled := r.throttlesSnapshot(s)
		if s.inFlight == 0 && (!throttled || r.opts.Throttle.MayCopy()) && r.opts.Shared.takeCopyBytes(r.now, bytes, r.chunkBytes()) {
			if s.inFlight = bytes; throttled {
				r.opts.Throttle.Copied(bytes)
			}
		}
		if s.inFlight > 0 {
			r.ask(&s.asked, s.source, transfer{kind: askBlocks, segment: p.want, from: max(p.have.LastOp+1, p.want.FirstOp)})
		}
	}
}

// answered ends the wait for the open question, if there is one.
func (r *Replica) answered(s *snapshot) {
	r.opts.Shared.copying -= s.inFlight
	s.asked, s.inFlight = question{}, 0
}

func (r *Replica) relist(s *snapshot, pause time.Duration) {
	r.answered(s)
	s.state, s.notBefore, s.failures = nil, r.now.Add(pause), s.failures+1
}

// yieldSpace gives a full disk back what a copy has staged. The copy may be what
// filled it, so each further try waits twice as long.
func (r *Replica) yieldSpace(s *snapshot) {
	if !slices.ContainsFunc(s.parts, func(p *part) bool { return p.staged != nil }) {
		r.relist(s, minAskWait)
		return
	}
	var needed int64
	for _, p := range s.parts {
		needed += p.want.Size
	}
	s.pause = min(max(2*s.pause, minSpacePause), maxSpacePause)
	r.opts.Logger.Error("a snapshot does not fit beside the log that it replaces: add space, or stop the broker and remove that log's folder",
		"partition", r.String(), "needs_bytes", needed, "log_bytes", r.log.Size(), "next_try_in", s.pause)
	r.discardParts(s.parts)
	r.relist(s, s.pause)
}

// onList takes the source's list, and keeps what is staged and still on it.
func (r *Replica) onList(t *transfer) {
	s := r.snapshot
	if s == nil || s.asked.id != t.id {
		return
	}
	r.answered(s)
	state, wanted := &committed{}, t.segments
	if err := state.decode(t.state); err != nil || len(wanted) == 0 || wanted[len(wanted)-1].LastOp != state.last.Op || wanted[len(wanted)-1].Generation > 0 {
		r.relist(s, minAskWait)
		return
	}
	if s.mends > 0 {
		if wanted = cleanedPart(wanted); !r.canAdopt(state, t.segments, s.mends) {
			r.cancelSnapshot()
			return
		}
	}

	old := s.parts
	s.state, s.parts = state, make([]*part, len(wanted))
	for i, want := range wanted {
		s.parts[i] = &part{want: want}
		if j := slices.IndexFunc(old, func(p *part) bool { return sameSegment(p.want, want) && p.have.LastOp <= want.LastOp }); j >= 0 {
			s.parts[i], old[j].want = old[j], want
			old = slices.Delete(old, j, j+1)
		}
	}
	r.discardParts(old)
	s.floor = floorOf(t.segments)
}

// cleanedPart returns the leading segments that compaction has written.
func cleanedPart(segments []segment.Segment) []segment.Segment {
	i := slices.IndexFunc(segments, func(s segment.Segment) bool { return s.Generation == 0 })
	return segments[:max(i, 0)]
}

// floorOf returns the op after which segments are as they were appended.
func floorOf(segments []segment.Segment) uint64 {
	return segments[len(cleanedPart(segments))].FirstOp - 1
}

// canAdopt reports whether a peer's cleaned part covers a damaged segment, and is
// what this replica's own orders would make of its log.
func (r *Replica) canAdopt(peer *committed, segments []segment.Segment, damaged uint64) bool {
	return floorOf(segments) >= max(damaged, r.log.Floor()) && peer.cleaned.covers(&r.committed.cleaned) && peer.cleaned.op <= r.committed.last.Op
}

func (r *Replica) onCopiedBlocks(id uint64, blocks []segment.Block) {
	s := r.snapshot
	if s == nil || s.asked.id != id {
		return
	}
	// A chunk ends with a whole block, so it may be well above what was reckoned.
	extra := -s.inFlight
	for _, b := range blocks {
		extra += len(b.Bytes())
	}
	r.opts.Shared.chargeCopy(extra)
	if extra > 0 && r.throttlesSnapshot(s) {
		r.opts.Throttle.Copied(extra)
	}
	r.answered(s)
	p := s.nextPart()
	if len(blocks) == 0 || p == nil {
		r.relist(s, relistPause)
		return
	}
	r.writePart(s, p, blocks)
}

// writePart stages blocks, and syncs the part if that completes it.
func (r *Replica) writePart(s *snapshot, p *part, blocks []segment.Block) {
	if p.staged == nil {
		p.staged = r.log.Stage(p.want.FirstOp, p.want.Generation)
	}
	s.writing, s.failures = true, 0
	var err error
	r.opts.Host.Go(Task{
		Run: func() {
			if err = p.staged.Append(blocks...); err == nil && p.staged.Segment().LastOp >= p.want.LastOp {
				err = p.staged.Sync()
			}
		},
		Done: func() {
			s.writing, p.have = false, p.staged.Segment()
			p.synced = p.have == p.want
			switch {
			case s.cancelled:
				r.discardParts(s.parts)
			case err != nil || p.have.LastOp >= p.want.LastOp && p.have != p.want:
				r.opts.Logger.Warn("cannot stage a copied segment", "partition", r.String(), "op", p.want.FirstOp, "error", err)
				if errors.Is(err, segment.ErrNoSpace) {
					r.yieldSpace(s)
					return
				}
				r.discardParts([]*part{p})
				r.relist(s, minAskWait)
			}
		},
	})
}

func (r *Replica) installSnapshot(s *snapshot) {
	staged := make([]*segment.Staged, len(s.parts))
	for i, p := range s.parts {
		staged[i] = p.staged
	}
	if s.mends > 0 {
		r.adoptCleaned(s, staged)
		return
	}
	installed := r.vr.Install(r.now, s.state.base(), func() {
		r.cancelCompaction()
		r.snapshot, r.committed, r.tail = nil, *s.state, nil
		for _, rp := range r.repairs {
			rp.mended = true
		}
		r.log.Install(staged, r.Snapshot())
		r.opts.Host.Wrote()
	})
	if !installed {
		r.relist(s, relistPause)
	}
}

// adoptCleaned takes a peer's result for the orders that it has carried out.
func (r *Replica) adoptCleaned(s *snapshot, staged []*segment.Staged) {
	c := &r.committed
	own, ok := r.closedThrough(s.floor)
	if !ok {
		return
	}
	if len(own) == 0 || own[len(own)-1].LastOp != s.floor || r.log.Floor() > s.floor || !s.state.cleaned.covers(&c.cleaned) {
		r.cancelSnapshot()
		return
	}
	r.cancelCompaction()
	r.log.Replace(s.floor, staged)
	r.snapshot, c.cleaned = nil, s.state.cleaned
	for _, rp := range r.repairs {
		rp.mended = rp.mended || rp.damage.Op <= s.floor
	}
	c.orders = slices.DeleteFunc(c.orders, func(o order) bool { return o.op <= c.cleaned.op })
}

func (r *Replica) cancelSnapshot() {
	s := r.snapshot
	if s == nil {
		return
	}
	r.answered(s)
	if r.snapshot, s.cancelled = nil, true; !s.writing {
		r.discardParts(s.parts)
	}
}

func (r *Replica) discardParts(parts []*part) {
	for _, p := range parts {
		if p.staged != nil {
			r.log.Discard(p.staged)
		}
		*p = part{want: p.want}
	}
}
