package segment

import (
	"errors"
	"fmt"
	"io/fs"
	"sort"
)

var errForeignBlock = errors.New("the block is intact, but is not the one that was committed")

// Reader is an immutable view of a log up to some op, safe for any goroutine.
//
// Each scan calls fn on verified blocks, in order, until it returns false or
// the view ends. The blocks' bytes are read-only and the caller's to keep. A
// scan that meets damage returns a *DamageError, and one that needs a file
// removed since the view was taken returns ErrDeleted.
type Reader struct {
	disk   *disk
	folder *folder

	// Only applied and committed blocks are read from files. Nothing changes
	// those, so a reader needs no lock against the apply lane.
	closed  []position
	settled position
	recent  []entry
	through uint64
	memory  Allocator
	belongs func(Header) bool
}

// query says where a scan starts. The zero query skips nothing.
type query struct {
	by    queryKey
	op    uint64
	value int64
	holes bool // a hole that has its head is no error
}

type queryKey uint8

const (
	byOp queryKey = iota
	byOffset
	byTime
)

// skips reports whether the scan wants no block of p's segment before p.
func (q query) skips(p *position) bool {
	switch q.by {
	case byOp:
		return p.LastOp < q.op
	case byOffset:
		return p.EndOffset <= q.value
	default:
		return p.MaxTimestamp < q.value
	}
}

// first returns the index of the first of n positions that q does not skip.
func (q query) first(n int, at func(int) *position) int {
	if q.by != byTime {
		return sort.Search(n, func(i int) bool { return !q.skips(at(i)) })
	}
	i := 0
	for i < n && q.skips(at(i)) { // timestamps need not rise from segment to segment
		i++
	}
	return i
}

// resume is the two ends of the block at which a scan stopped. A consumer's
// next scan starts at one of them and needs no index.
type resume struct{ before, after position }

func (h *resume) start(q query) (position, bool) {
	if !q.skips(&h.after) {
		return h.before, q.skips(&h.before)
	}
	return h.after, q.by == byOp && q.op == h.after.LastOp+1 || q.by == byOffset && q.value == h.after.EndOffset
}

// Into returns the same view, which reads blocks from disk into that memory.
func (r *Reader) Into(m Allocator) *Reader {
	view := *r
	view.memory = m
	return &view
}

// Checking returns the same view, whose scans report damage at a block in a file of generation 0 that
// belongs refuses. Checksums cannot tell a block from one that had its op before the log was cut.
func (r *Reader) Checking(belongs func(Header) bool) *Reader {
	view := *r
	view.belongs = belongs
	return &view
}

// FromOp scans from the first block whose op is at least op.
func (r *Reader) FromOp(op uint64, fn func(Block) bool) error {
	return r.scan(query{by: byOp, op: op}, fn)
}

// FromOffset scans from the first block that ends after offset.
func (r *Reader) FromOffset(offset int64, fn func(Block) bool) error {
	return r.scan(query{by: byOffset, value: offset}, fn)
}

// FromTime scans from the first block whose MaxTimestamp is at least ms.
func (r *Reader) FromTime(ms int64, fn func(Block) bool) error {
	return r.scan(query{by: byTime, value: ms}, fn)
}

// Segments describes the view's segments, the last one cut to the view's last
// block. It reads from disk only if the view ends below the log's commit at the
// time; should that read fail, the last segment is not cut.
func (r *Reader) Segments() []Segment {
	var segments []Segment
	r.eachSegment(func(s *Segment) { segments = append(segments, *s) })
	return segments
}

// MaxTimestamp returns the highest timestamp in Segments, or -1.
func (r *Reader) MaxTimestamp() int64 {
	highest := int64(-1)
	r.eachSegment(func(s *Segment) { highest = max(highest, s.MaxTimestamp) })
	return highest
}

func (r *Reader) eachSegment(fn func(*Segment)) {
	for i := range r.stored() {
		switch end := r.segmentEnd(i); {
		case end.FirstOp > r.through:
			return
		case end.LastOp > r.through:
			if cut, err := r.positionAfter(r.through, *end); err != nil {
				fn(&end.Segment)
			} else if cut.Size > 0 {
				fn(&cut.Segment)
			}
		case i < len(r.closed) || len(r.recent) == 0 || r.recent[0].rolls():
			fn(&end.Segment)
		}
	}
	for i := range r.recent {
		if i == len(r.recent)-1 || r.recent[i+1].rolls() {
			fn(&r.recent[i].after.Segment)
		}
	}
}

// positionAfter reads headers to find where a segment's ops up to op end.
func (r *Reader) positionAfter(op uint64, end position) (position, error) {
	p, err := r.searchIndex(end, query{by: byOp, op: op})
	if err != nil {
		return p, err
	}
	err = r.withBlocks(p, end, func(in *blockFile) error {
		for p.LastOp < op {
			b, err := in.next(p, end)
			if err != nil {
				return r.damage(p, end, err)
			}
			if b.Op > op {
				break
			}
			p = p.next(b)
		}
		return nil
	})
	return p, err
}

// stored returns how many segments the view has on disk.
func (r *Reader) stored() int {
	if r.settled.file == nil {
		return 0
	}
	return len(r.closed) + 1
}

// segmentEnd returns the end of the i-th of them.
func (r *Reader) segmentEnd(i int) *position {
	if i < len(r.closed) {
		return &r.closed[i]
	}
	return &r.settled
}

func (r *Reader) scan(q query, fn func(Block) bool) error {
	first := q.first(r.stored(), r.segmentEnd)
	for i := first; i < r.stored(); i++ {
		end := *r.segmentEnd(i)
		start := end.start()
		if i == first {
			var err error
			if start, err = r.seek(end, q); err != nil {
				return err
			}
		}
		if start.LastOp >= r.through {
			return nil
		}
		if more, err := r.scanSegment(start, end, q, fn); err != nil || !more {
			return err
		}
		q = query{holes: q.holes}
	}
	for i := q.first(len(r.recent), func(i int) *position { return &r.recent[i].after }); i < len(r.recent); i++ {
		if !fn(r.recent[i].block) {
			break
		}
	}
	return nil
}

// seek returns a position at or before the first block that q wants in a segment.
func (r *Reader) seek(end position, q query) (position, error) {
	if h := r.folder.resume.Load(); h != nil && h.after.file == end.file && h.after.LastOp <= end.LastOp {
		if p, ok := h.start(q); ok {
			return p, nil
		}
	}
	return r.searchIndex(end, q)
}

func (r *Reader) scanSegment(p, end position, q query, fn func(Block) bool) (more bool, err error) {
	err = r.withBlocks(p, end, func(in *blockFile) error {
		for p.LastOp < min(end.LastOp, r.through) {
			b, err := in.next(p, end)
			if err != nil {
				return r.damage(p, end, err)
			}
			if b.Op > r.through {
				return nil
			}
			if r.belongs != nil && end.Generation == 0 && !r.belongs(b.Header) {
				return r.damage(p, end, errForeignBlock)
			}
			after := p.next(b)
			if !q.skips(&after) {
				if b, err = in.body(p.Size, b); err != nil && (!q.holes || !b.hasHead()) {
					return r.damage(p, end, err)
				}
				if !fn(b) {
					r.folder.resume.Store(&resume{p, after})
					return nil
				}
			}
			p = after
		}
		more = true
		return nil
	})
	return more, err
}

// withBlocks opens the segment that ends at end, for a read from p.
func (r *Reader) withBlocks(p, end position, fn func(*blockFile) error) error {
	h, err := r.disk.acquire(end.file.blocks(), r.disk.fs.Open)
	if err != nil {
		return r.openError(p, end, err)
	}
	defer r.disk.release(h)
	return fn(&blockFile{file: h.file, seed: r.folder.id.seed(), limit: end.Size, memory: r.memory})
}

func (r *Reader) openError(p, end position, err error) error {
	if errors.Is(err, fs.ErrNotExist) || isUnreadable(err) {
		return r.damage(p, end, err)
	}
	return fmt.Errorf("read %s: %w", end.file.blocks().path(), err)
}

// damage describes a failure to read on from p.
func (r *Reader) damage(p, end position, err error) error {
	if end.file.gone() {
		return ErrDeleted
	}
	return damageAt(p, end, err)
}
