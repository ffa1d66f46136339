package segment

import "github.com/viewlog/viewlog/internal/wire"

// position describes a log just after one op. It is all that is needed to
// append there, so a cut is a return to an earlier position, and a finished
// segment is described by its last one.
type position struct {
	op      uint64
	offset  int64  // where the offsets of all blocks so far end
	maxTime int64  // the highest timestamp of all blocks so far
	total   int64  // the bytes of all blocks so far
	segment uint64 // the first op of the segment that holds op; 0 in an empty log
	size    int64  // that segment's bytes so far
	indexed int64  // its size at its latest index entry
	entries uint32 // its index entries so far
	crc     uint32 // op's header checksum
}

// origin is the position of an empty log.
var origin = position{maxTime: -1}

// placement says which block comes next and where it goes. The journal and the
// manifest record it, so recovery repeats it whatever the options are by then.
type placement struct {
	size  int
	crc   uint32 // the header checksum, which covers the body's
	roll  bool   // the block begins a segment
	index bool   // an index entry marks its end
}

// place decides where a block that follows p goes.
func (p position) place(size int, crc uint32, segmentBytes, indexBytes int64) placement {
	pl := placement{size: size, crc: crc, roll: p.segment == 0 || p.size+int64(size) > segmentBytes}
	if pl.roll {
		p.size, p.indexed = 0, 0
	}
	pl.index = p.size+int64(size)-p.indexed >= indexBytes
	return pl
}

// next returns the position after the block that follows p.
func (p position) next(h Header, pl placement) position {
	if pl.roll {
		p.segment, p.size, p.indexed, p.entries = h.Op, 0, 0, 0
	}
	p.op, p.crc = h.Op, pl.crc
	p.offset = max(p.offset, h.endOffset())
	p.maxTime = max(p.maxTime, h.MaxTimestamp)
	p.total += int64(pl.size)
	p.size += int64(pl.size)
	if pl.index {
		p.indexed = p.size
		p.entries++
	}
	return p
}

// entry is a block in memory.
type entry struct {
	block Block
	after position
	round uint64 // the round that holds it
}

func (e *entry) placement() placement {
	return placement{len(e.block.buf), e.after.crc, e.after.segment == e.after.op, e.after.indexed == e.after.size}
}

func writePosition(w *wire.Writer, p position) {
	w.Uint(p.op)
	w.Int(p.offset)
	w.Int(p.maxTime)
	w.Int(p.total)
	w.Uint(p.segment)
	w.Int(p.size)
	w.Int(p.indexed)
	w.Uint(uint64(p.entries))
	w.Uint(uint64(p.crc))
}

func readPosition(r *wire.Reader) position {
	p := position{r.Uint(), r.Int(), r.Int(), r.Int(), r.Uint(), r.Int(), r.Int(), r.Uint32(), r.Uint32()}
	if p.segment > p.op || p.indexed < 0 || p.size < p.indexed || (p.segment == 0) != (p.op == 0) {
		r.Fail(wire.ErrMalformed)
	}
	return p
}

func writePlacements(w *wire.Writer, entries []entry) {
	w.Len(len(entries))
	for i := range entries {
		pl := entries[i].placement()
		w.Uint(uint64(pl.size)<<2 | flag(pl.index, 2) | flag(pl.roll, 1))
		w.Uint(uint64(pl.crc))
	}
}

func readPlacement(r *wire.Reader) placement {
	v := r.Uint()
	if size := v >> 2; size < headerSize || size > headerSize+MaxBlockBytes {
		r.Fail(wire.ErrMalformed)
	}
	return placement{size: int(v >> 2), crc: r.Uint32(), roll: v&1 != 0, index: v&2 != 0}
}

func flag(set bool, bit uint64) uint64 {
	if set {
		return bit
	}
	return 0
}

// writeOptional keeps nil apart from empty.
func writeOptional(w *wire.Writer, b []byte) {
	w.Bool(b != nil)
	if b != nil {
		w.Bytes(b)
	}
}

// readOptional copies, so that a small state does not pin a large buffer.
func readOptional(r *wire.Reader) []byte {
	if !r.Bool() {
		return nil
	}
	return append([]byte{}, r.Bytes()...)
}
