package partition

import (
	"fmt"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// A version begins each of this package's stored records: a block's notes, the
// payload of one without records, a replica's identity and its snapshot.
const (
	firstVersion = 1
	// transactionsVersion exists of notes and snapshots only. It is written only
	// where there are transactions, so that older brokers can read all else.
	transactionsVersion = 2
	// keysVersion adds keys to those two, and is likewise written only where there are some.
	keysVersion = 3
	// trimmedAloneVersion is that of a snapshot while its log is ahead of the group's Trims.
	trimmedAloneVersion = 4
	// forcedVersion is that of the identity of a replica whose group has been forced.
	forcedVersion = 2
)

func newRecord(version byte) *wire.Writer {
	return &wire.Writer{Buf: append(make([]byte, 0, 64), version)}
}

// openRecord accepts every version up to the newest of the record's kind.
func openRecord(buf []byte, newest byte) (r *wire.Reader, version byte) {
	r = wire.NewReader(buf)
	if version = r.Byte(); (version < firstVersion || version > newest) && r.Err() == nil {
		r.Fail(&segment.VersionError{Format: "partition record", Version: uint32(version)})
	}
	return r, version
}

// entry is a block as vr sees it, with its small parts decoded.
type entry struct {
	segment.Block
	members *vr.Members
	order   *order
	notes   []batchNote
	keys    keyNotes
	// payload is the decompressed batches, on the primary that built the block.
	payload []byte
}

func (e *entry) Position() vr.Position { return vr.Position{View: e.View, Op: e.Op} }
func (e *entry) Size() int             { return len(e.Bytes()) }
func (e *entry) Members() *vr.Members  { return e.members }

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
		e.notes, e.keys, err = decodeNotes(b.Notes())
	}
	if err != nil {
		return nil, fmt.Errorf("block at op %d: %w", b.Op, err)
	}
	return e, nil
}

func parsePayload(b segment.Block, read func(*wire.Reader)) error {
	payload, err := b.Payload(nil)
	if err != nil {
		return err
	}
	r, _ := openRecord(payload, firstVersion)
	read(r)
	return r.Close()
}
