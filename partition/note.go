package partition

import (
	"slices"

	"github.com/viewlog/viewlog/internal/wire"
)

// noteKind says what a batch does to its producer's transaction. It is stored.
type noteKind uint8

const (
	noteBatch noteKind = iota // nothing: it is outside one, or inside the open one
	noteOpen
	noteCommit
	noteAbort
)

// batchNote describes an idempotent producer's batch or marker outside the
// compressed payload, so that a backup keeps producer state without decompressing.
type batchNote struct {
	producer    int64
	since       int64 // of noteOpen
	sequence    int32
	offsetDelta int32 // from the block's base offset
	count       int32
	// coordinatorEpoch belongs to noteCommit and noteAbort.
	coordinatorEpoch int32
	epoch            int16
	kind             noteKind
}

func encodeNotes(notes []batchNote, keys keyNotes) []byte {
	if len(notes) == 0 && keys.empty() {
		return nil
	}
	version := byte(firstVersion)
	if !keys.empty() {
		version = keysVersion
	} else if slices.ContainsFunc(notes, func(n batchNote) bool { return n.kind != noteBatch }) {
		version = transactionsVersion
	}
	w := newRecord(version)
	wire.WriteList(w, notes, func(w *wire.Writer, n batchNote) {
		w.Int(n.producer)
		w.Int32(int32(n.epoch))
		w.Int32(n.sequence)
		w.Int32(n.offsetDelta)
		w.Int32(n.count)
		if version >= transactionsVersion {
			w.Byte(byte(n.kind))
		}
		switch n.kind {
		case noteBatch:
		case noteOpen:
			w.Int(n.since)
		case noteCommit, noteAbort:
			w.Int32(n.coordinatorEpoch)
		}
	})
	if version >= keysVersion {
		writeKeyed(w, keys.claims, writeClaim)
		writeKeyed(w, keys.parts, (*wire.Writer).Int32)
	}
	return w.Buf
}

func decodeNotes(buf []byte) ([]batchNote, keyNotes, error) {
	r, version := openRecord(buf, keysVersion)
	notes := wire.ReadList(r, func(r *wire.Reader) batchNote {
		n := batchNote{producer: r.Int(), epoch: int16(r.Int32()), sequence: r.Int32(), offsetDelta: r.Int32(), count: r.Int32()}
		if version >= transactionsVersion {
			n.kind = noteKind(r.Byte())
		}
		switch n.kind {
		case noteBatch:
		case noteOpen:
			n.since = r.Int()
		case noteCommit, noteAbort:
			n.coordinatorEpoch = r.Int32()
		default:
			r.Fail(wire.ErrMalformed)
		}
		return n
	})
	var keys keyNotes
	if version >= keysVersion {
		keys = keyNotes{readKeyed(r, readClaim), readKeyed(r, (*wire.Reader).Int32)}
	}
	return notes, keys, r.Close()
}
