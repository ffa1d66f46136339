package segment

import (
	"errors"
	"fmt"
	"io/fs"
	"sort"
)

// Reader is an immutable view of a log up to some op, safe for any goroutine.
//
// Each scan calls fn on verified blocks, in order, until it returns false or
// the view ends. The blocks' bytes are read-only and the caller's to keep. A
// scan that meets damage returns a *DamageError, and one that races with
// Store.Delete may return ErrDeleted.
type Reader struct {
	files  *fileCache
	folder *folder

	// Only applied and committed blocks are read from files. Nothing rewrites
	// those, so a reader needs no lock against the apply lane.
	closed  []position
	settled position
	recent  []entry
	through uint64
}

// query says where a scan starts.
type query struct {
	by    queryKey
	op    uint64
	value int64
}

type queryKey uint8

const (
	byOp queryKey = iota
	byOffset
	byTime
)

// skips reports whether the scan wants no block before m.
func (q query) skips(m mark) bool {
	switch q.by {
	case byOp:
		return m.op < q.op
	case byOffset:
		return m.offset <= q.value
	default:
		return m.maxTime < q.value
	}
}

// resume is the two ends of the block at which a scan stopped. A consumer's
// next scan starts at one of them and needs no index.
type resume struct{ before, after mark }

func (h *resume) start(q query) (mark, bool) {
	if !q.skips(h.after) {
		return h.before, q.skips(h.before)
	}
	return h.after, q.by == byOp && q.op == h.after.op+1 || q.by == byOffset && q.value == h.after.offset
}

// FromOp scans from that op.
func (r *Reader) FromOp(op uint64, fn func(Block) bool) error {
	return r.blocks(query{by: byOp, op: op}, fn)
}

// FromOffset scans from the first block that ends after offset.
func (r *Reader) FromOffset(offset int64, fn func(Block) bool) error {
	return r.blocks(query{by: byOffset, value: offset}, fn)
}

// FromTime scans from the first block whose MaxTimestamp is at least ms.
func (r *Reader) FromTime(ms int64, fn func(Block) bool) error {
	return r.blocks(query{by: byTime, value: ms}, fn)
}

// MaxTimestamp returns the highest timestamp in the view, or -1. It reads from
// disk only if the view ends below the log's commit at the time; should that
// read fail, it answers for the committed log.
func (r *Reader) MaxTimestamp() int64 {
	if n := len(r.recent); n > 0 {
		return r.recent[n-1].after.maxTime
	}
	if r.through == 0 {
		return origin.maxTime
	}
	highest := r.settled.maxTime
	if r.through < r.settled.op {
		_ = r.scan(query{by: byOp, op: r.through}, func(_ Block, after mark) bool {
			highest = after.maxTime
			return false
		})
	}
	return highest
}

func (r *Reader) blocks(q query, fn func(Block) bool) error {
	return r.scan(q, func(b Block, _ mark) bool { return fn(b) })
}

// segmentEnd returns the end of the view's i-th segment on disk.
func (r *Reader) segmentEnd(i int) position {
	switch {
	case i < 0:
		return origin
	case i < len(r.closed):
		return r.closed[i]
	default:
		return r.settled
	}
}

func (r *Reader) scan(q query, fn func(Block, mark) bool) error {
	segments := 0
	if r.settled.op > 0 {
		segments = len(r.closed) + 1
	}
	first := sort.Search(segments, func(i int) bool { return !q.skips(r.segmentEnd(i).mark()) })
	for i := first; i < segments; i++ {
		start, end := r.segmentEnd(i-1).mark(), r.segmentEnd(i)
		start.at = 0
		if i == first {
			var err error
			if start, err = r.seek(start, end, q); err != nil {
				return err
			}
		}
		if start.op >= r.through {
			return nil
		}
		if more, err := r.scanSegment(start, end, q, fn); err != nil || !more {
			return err
		}
	}
	from := sort.Search(len(r.recent), func(i int) bool { return !q.skips(r.recent[i].after.mark()) })
	for i := from; i < len(r.recent); i++ {
		if e := &r.recent[i]; !fn(e.block, e.after.mark()) {
			break
		}
	}
	return nil
}

// seek moves start towards the first block that q wants in a segment.
func (r *Reader) seek(start mark, end position, q query) (mark, error) {
	if h := r.folder.resume.Load(); h != nil && h.after.op >= end.segment && h.after.op <= end.op {
		if m, ok := h.start(q); ok {
			return m, nil
		}
	}
	return r.searchIndex(end, start, q)
}

func (r *Reader) scanSegment(m mark, end position, q query, fn func(Block, mark) bool) (more bool, err error) {
	key := r.folder.segment(end.segment)
	h, err := r.files.acquire(key, false)
	if errors.Is(err, fs.ErrNotExist) {
		return false, &DamageError{File: key.path(), Op: m.op + 1, Err: err}
	} else if err != nil {
		return false, fmt.Errorf("read %s: %w", key.path(), err)
	}
	defer r.files.release(h)

	in := blockFile{file: h.file, seed: r.folder.id.seed(), limit: end.size}
	for m.op < min(end.op, r.through) {
		header, size, err := in.header(m.at, m.op+1)
		if err != nil {
			return false, &DamageError{File: key.path(), Op: m.op + 1, Err: err}
		}
		after := m.next(header, size)
		if !q.skips(after) {
			b, err := in.block(m.at, header, size)
			if err != nil {
				return false, &DamageError{File: key.path(), Op: header.Op, Err: err}
			}
			if !fn(b, after) {
				r.folder.resume.Store(&resume{m, after})
				return false, nil
			}
		}
		m = after
	}
	return true, nil
}

// Reads double from the first size to the second, so that a lookup reads little
// and a long scan reads seldom.
const (
	firstReadBytes = 32 << 10
	maxReadBytes   = 256 << 10
)

// blockFile reads a segment forwards. Each read has a new buffer, which the
// blocks in it keep.
type blockFile struct {
	file  File
	seed  uint32
	limit int64

	buf   []byte
	start int64 // of buf in the file
	ahead int64 // the size of the latest read-ahead
}

func (f *blockFile) header(at int64, op uint64) (Header, int, error) {
	buf, err := f.bytes(at, headerSize)
	if err != nil {
		return Header{}, 0, err
	}
	h, size, err := parseHeader(f.seed, buf)
	switch {
	case err != nil:
	case h.Op != op:
		err = fmt.Errorf("op %d is in its place", h.Op)
	case at+int64(size) > f.limit:
		err = errShortBlock
	}
	return h, size, err
}

func (f *blockFile) block(at int64, h Header, size int) (Block, error) {
	buf, err := f.bytes(at, int64(size))
	if err != nil {
		return Block{}, err
	}
	return withBody(h, buf)
}

func (f *blockFile) bytes(at, n int64) ([]byte, error) {
	have := f.buf[min(at-f.start, int64(len(f.buf))):]
	if int64(len(have)) < n {
		f.ahead = min(max(2*f.ahead, firstReadBytes), maxReadBytes)
		want := f.ahead
		if n > want/2 {
			want = n + headerSize // a large block, and just enough to size the next
		}
		buf := make([]byte, max(min(want, f.limit-at), int64(len(have))))
		kept := copy(buf, have)
		got, err := readAt(f.file, buf[kept:], at+int64(kept))
		f.buf, f.start = buf[:kept+len(got)], at
		// An error further on does not spoil the bytes that are wanted now.
		if have = f.buf; int64(len(have)) < n {
			if err == nil {
				err = errShortBlock
			}
			return nil, err
		}
	}
	return have[:n:n], nil
}
