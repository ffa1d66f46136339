package partition

import (
	"fmt"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// formatVersion begins each of this package's stored records: a block's
// notes, the payload of one without records, a replica's identity and its snapshot.
const formatVersion = 1

func newRecord() *wire.Writer { return &wire.Writer{Buf: append(make([]byte, 0, 64), formatVersion)} }

func openRecord(buf []byte) *wire.Reader {
	r := wire.NewReader(buf)
	if v := r.Byte(); v != formatVersion && r.Err() == nil {
		r.Fail(&segment.VersionError{Format: "partition record", Version: uint32(v)})
	}
	return r
}

// entry is a block as vr sees it, with its small parts decoded.
type entry struct {
	segment.Block
	members *vr.Members
	order   *order
	notes   []batchNote
	// payload is the decompressed batches, on the primary that built the block.
	payload []byte
}

func (e *entry) Position() vr.Position { return vr.Position{View: e.View, Op: e.Op} }
func (e *entry) Size() int             { return len(e.Bytes()) }
func (e *entry) Members() *vr.Members  { return e.members }
func (e *entry) endOffset() int64      { return e.BaseOffset + int64(e.Count) }

func parseEntry(b segment.Block) (*entry, error) {
	e := &entry{Block: b}
	var err error
	switch {
	case b.Kind == segment.KindMembers:
		err = parsePayload(b, func(r *wire.Reader) {
			if e.members = readMembers(r); e.members == nil || len(e.members.Voters) == 0 {
				r.Fail(wire.ErrMalformed)
			}
		})
	case b.Kind == segment.KindTrim || b.Kind == segment.KindCompact:
		err = parsePayload(b, func(r *wire.Reader) { e.order = new(readOrder(r)) })
	case len(b.Notes()) > 0:
		r := openRecord(b.Notes())
		e.notes = wire.ReadList(r, readBatchNote)
		err = r.Close()
	}
	if err != nil {
		return nil, fmt.Errorf("block at op %d: %w", b.Op, err)
	}
	return e, nil
}

func parsePayload(b segment.Block, read func(*wire.Reader)) error {
	payload, err := b.Payload()
	if err != nil {
		return err
	}
	r := openRecord(payload)
	read(r)
	return r.Close()
}

// batchNote describes an idempotent producer's batch outside the compressed
// payload, so that a backup keeps producer state without decompressing.
type batchNote struct {
	producer    int64
	epoch       int16
	sequence    int32
	offsetDelta int32 // from the block's base offset
	count       int32
}

func encodeNotes(notes []batchNote) []byte {
	if len(notes) == 0 {
		return nil
	}
	w := newRecord()
	wire.WriteList(w, notes, func(w *wire.Writer, n batchNote) {
		w.Int(n.producer)
		w.Int32(int32(n.epoch))
		w.Int32(n.sequence)
		w.Int32(n.offsetDelta)
		w.Int32(n.count)
	})
	return w.Buf
}

func readBatchNote(r *wire.Reader) batchNote {
	return batchNote{producer: r.Int(), epoch: int16(r.Int32()), sequence: r.Int32(), offsetDelta: r.Int32(), count: r.Int32()}
}
