package sim

import (
	"bytes"
	"hash/crc32"

	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// history is a partition's one true log: each block as the first replica to
// commit it had it.
type history struct {
	blocks  []committedBlock  // by op, from 1
	records []protocol.Record // by offset
	// next is each idempotent producer's next sequence.
	next map[int64]int32
	// acked is the end of what any client has been told is committed.
	acked int64
}

type committedBlock struct {
	view uint32
	sum  uint32
}

func (h *history) last() vr.Position {
	if len(h.blocks) == 0 {
		return vr.Position{}
	}
	return vr.Position{View: h.blocks[len(h.blocks)-1].view, Op: uint64(len(h.blocks))}
}

// checkCommitted compares the blocks that a replica has newly committed, or all
// that it has after a restart, with the history.
func (w *world) checkCommitted(g *group, seen *sighting) {
	h := &g.history
	err := seen.replica.Reader(seen.status.EndOffset, 0).Blocks(seen.checked+1, func(b segment.Block) bool {
		got := committedBlock{view: b.View, sum: crc32.ChecksumIEEE(b.Bytes())}
		if b.Op > uint64(len(h.blocks)) {
			h.blocks = append(h.blocks, got)
			w.extendHistory(g, b)
		} else if want := h.blocks[b.Op-1]; got != want {
			w.failf("%s: op %d was committed as %+v, but %v has committed %+v", g.name, b.Op, want, seen.member, got)
		}
		seen.checked = b.Op
		return true
	})
	if seen.checked != seen.status.Commit && !seen.proc.diskFailing {
		w.failf("%s: %v has committed op %d, but can read only up to %d: %v", g.name, seen.member, seen.status.Commit, seen.checked, err)
	}
}

func (w *world) extendHistory(g *group, block segment.Block) {
	if block.Kind != segment.KindRecords {
		return
	}
	h := &g.history
	payload, err := block.Payload()
	if err != nil {
		w.failf("%s: %v", g.name, err)
	}
	w.eachBatch(g, payload, func(b protocol.Batch, records []protocol.Record) {
		if b.BaseOffset() != int64(len(h.records)) || b.LeaderEpoch() != int32(block.View) {
			w.failf("%s: op %d of view %d holds offset %d of epoch %d, after %d records", g.name, block.Op, block.View, b.BaseOffset(), b.LeaderEpoch(), len(h.records))
		}
		h.records = append(h.records, records...)
		if id := b.ProducerID(); id >= 0 {
			if next, known := h.next[id]; known && b.BaseSequence() != next {
				w.failf("%s: producer %d has sequence %d at offset %d, where %d comes next", g.name, id, b.BaseSequence(), b.BaseOffset(), next)
			}
			if h.next == nil {
				h.next = map[int64]int32{}
			}
			h.next[id] = b.BaseSequence() + b.Count()
		}
	})
}

func (w *world) eachBatch(g *group, buf []byte, fn func(protocol.Batch, []protocol.Record)) {
	for len(buf) > 0 {
		b, rest, err := protocol.NextBatch(buf)
		if err != nil {
			w.failf("%s: %v", g.name, err)
		}
		records, err := b.Records()
		if err != nil {
			w.failf("%s: %v", g.name, err)
		}
		fn(b, records)
		buf = rest
	}
}

// checkRecord fails unless a record that a client was told of is in the history
// at that offset.
func (w *world) checkRecord(g *group, how string, offset int64, r protocol.Record) {
	h := &g.history
	if offset < 0 || offset >= int64(len(h.records)) {
		w.failf("%s: %q was %s at offset %d, but only %d records are committed", g.name, r.Value, how, offset, len(h.records))
	}
	if want := h.records[offset]; !bytes.Equal(want.Key, r.Key) || !bytes.Equal(want.Value, r.Value) {
		w.failf("%s: %q was %s at offset %d, which holds %q", g.name, r.Value, how, offset, want.Value)
	}
	h.acked = max(h.acked, offset+1)
}
