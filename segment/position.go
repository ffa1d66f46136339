package segment

import (
	"fmt"

	"github.com/viewlog/viewlog/internal/wire"
)

// Segment describes one segment file. Two replicas' descriptions are equal
// exactly when their files hold the same bytes.
type Segment struct {
	FirstOp, LastOp uint64
	// Generation is 0 for a segment as it was appended, which holds every op.
	// In any other the ops rise with gaps, the last block is at LastOp, and each
	// block's offsets begin where those of the one before it end.
	Generation uint64
	// Digest folds every block's header checksum, in order.
	Digest uint64
	Size   int64
	// BaseOffset is that of the first block, and EndOffset follows the last.
	BaseOffset, EndOffset int64
	// MaxTimestamp is the highest in this segment alone, or -1.
	MaxTimestamp int64
	// FirstAppend and LastAppend are the AppendTime of the first and the last
	// KindRecords block, or 0 if there is none.
	FirstAppend, LastAppend int64
}

// position describes a segment just after one of its blocks, or before the
// first. It is all that is needed to append or to scan from there, so a cut is
// a return to an earlier position, an index entry holds one, and a finished
// segment is described by its last. The zero position is that of an empty log.
type position struct {
	Segment
	file    *segmentFile
	indexed int64 // the size at the latest index entry
	entries int64 // index entries so far
}

// start returns the position before the segment's first block.
func (p position) start() position {
	return position{file: p.file, Segment: Segment{
		FirstOp: p.file.first, LastOp: p.file.first - 1, Generation: p.Generation,
		BaseOffset: p.BaseOffset, EndOffset: p.BaseOffset, MaxTimestamp: -1,
	}}
}

// admits returns an error unless that block can be the segment's next.
func (p position) admits(h Header) error {
	if h.Op <= p.LastOp || p.Generation == 0 && h.Op != p.LastOp+1 {
		return fmt.Errorf("op %d cannot follow op %d", h.Op, p.LastOp)
	}
	if h.Generation != uint32(p.Generation) {
		return fmt.Errorf("op %d is of generation %d instead of %d", h.Op, h.Generation, p.Generation)
	}
	if p.Generation > 0 && h.BaseOffset != p.EndOffset {
		return fmt.Errorf("op %d begins at offset %d instead of %d", h.Op, h.BaseOffset, p.EndOffset)
	}
	return nil
}

// next returns the position after the block that follows p, which may be a hole.
func (p position) next(b Block) position {
	p.LastOp = b.Op
	p.Digest = (p.Digest + uint64(b.crc()) + 1) * 0x9e3779b97f4a7c15
	p.Size += int64(b.size())
	p.EndOffset = max(p.EndOffset, b.EndOffset())
	p.MaxTimestamp = max(p.MaxTimestamp, b.MaxTimestamp)
	if b.Kind == KindRecords {
		if p.LastAppend = b.AppendTime; p.FirstAppend == 0 {
			p.FirstAppend = b.AppendTime
		}
	}
	if p.Size-p.indexed >= p.file.stride {
		p.indexed = p.Size
		p.entries++
	}
	return p
}

// atEntry reports whether an index entry marks the end of the block before p.
func (p position) atEntry() bool { return p.indexed == p.Size }

// entry is a block in memory.
type entry struct {
	block Block
	after position
	round uint64 // the round that holds it
}

// rolls reports whether the block begins its segment.
func (e *entry) rolls() bool { return e.after.FirstOp == e.after.LastOp }

func writePosition(w *wire.Writer, p position) {
	w.Uint(p.FirstOp)
	w.Uint(p.LastOp)
	w.Uint(p.Generation)
	w.Fixed(p.Digest)
	for _, v := range [...]int64{p.Size, p.BaseOffset, p.EndOffset, p.MaxTimestamp, p.FirstAppend, p.LastAppend} {
		w.Int(v)
	}
	w.Uint(p.file.tag)
	w.Int(p.file.stride)
	w.Int(p.indexed)
	w.Int(p.entries)
}

// readSegments reads a list of positions, whose files adopt then gives a folder.
func readSegments(r *wire.Reader) []position {
	var last uint64
	return wire.ReadList(r, func(r *wire.Reader) position {
		p := position{Segment: Segment{r.Uint(), r.Uint(), r.Uint(), r.Fixed(), r.Int(), r.Int(), r.Int(), r.Int(), r.Int(), r.Int()}}
		p.file = &segmentFile{first: p.FirstOp, tag: r.Uint(), stride: r.Int()}
		p.indexed, p.entries = r.Int(), r.Int()
		if p.FirstOp <= last || p.LastOp < p.FirstOp || p.LastOp > maxOp || p.Size < headerSize || p.file.stride <= 0 ||
			p.indexed > p.Size || p.entries < 0 || p.entries > p.indexed/headerSize {
			r.Fail(wire.ErrMalformed)
		}
		last = p.LastOp
		return p
	})
}

// maxOp keeps sums of ops far from overflow.
const maxOp = 1 << 62

func adopt(f *folder, segments []position) []position {
	for _, p := range segments {
		p.file.folder = f
	}
	return segments
}

// placement says which block comes next. The journal and the manifest record
// it, so recovery repeats it whatever the options are by then.
type placement struct {
	head   Block // a hole, if the block has a payload of records
	stride int64 // of the segment that it begins, or 0
}

// rest is the number of the block's bytes that follow its head.
func (pl placement) rest() int { return pl.head.size() - len(pl.head.buf) }

// completedBy reports whether those are the bytes that follow the head.
func (pl placement) completedBy(rest []byte) bool {
	return len(rest) == pl.rest() && (len(rest) == 0 || checksum(0, rest) == le.Uint32(pl.head.buf[atPayloadCRC:]))
}

func writePlacements(w *wire.Writer, entries []entry) {
	w.Len(len(entries))
	for i := range entries {
		e := &entries[i]
		w.Bytes(e.block.head())
		w.Uint(flag(e.rolls(), uint64(e.after.file.stride)))
	}
}

// readPlacements reads the blocks that follow that op. They alias the input.
func readPlacements(r *wire.Reader, id LogID, op uint64) []placement {
	seed := id.seed()
	return wire.ReadList(r, func(r *wire.Reader) placement {
		buf, stride := r.Bytes(), int64(r.Uint())
		h, _, err := parseHeader(seed, buf)
		if err != nil {
			r.Fail(err)
			return placement{}
		}
		b, _ := withBody(h, buf) // the hole that is left says what is intact
		if op++; h.Op != op || len(b.buf) != len(buf) || !b.hasHead() || len(b.head()) != len(buf) || stride < 0 || (stride > 0) != (h.Roll || op == 1) {
			r.Fail(wire.ErrMalformed)
		}
		return placement{b, stride}
	})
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
