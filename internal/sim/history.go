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
	origins []origin          // by offset
	// stretches has every transaction by its first offset, and open those without a marker.
	stretches, open []*stretch
	// next is each idempotent producer's latest epoch and next sequence.
	next map[int64]sequence
	// acked is the end of what any client has been told is committed.
	acked int64
	// start is the highest start offset seen, and asked the highest asked for.
	start, asked int64
	// latest is the offset of each key's last visible record.
	latest map[string]int64
	// keyed is the offset of each record that had an idempotency key, by its value.
	keyed map[string]int64
}

type sequence struct {
	epoch  int16
	number int32 // or -1 if the epoch has had no batch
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

func summarise(b segment.Block) committedBlock {
	return committedBlock{view: b.View, sum: crc32.ChecksumIEEE(b.Bytes())}
}

// checkCommitted compares a block that a broker holds as committed with the
// history, or adds it.
func (w *world) checkCommitted(g *group, broker int32, b segment.Block) {
	h, got := &g.history, summarise(b)
	switch next := uint64(len(h.blocks)) + 1; {
	case b.Op > next:
		w.failf("%s: broker %d has committed op %d, but nobody has committed op %d", g.name, broker, b.Op, next)
	case b.Op == next:
		h.blocks = append(h.blocks, got)
		w.extendHistory(g, b)
	case got != h.blocks[b.Op-1]:
		w.failf("%s: op %d was committed as %+v, but broker %d has committed %+v", g.name, b.Op, h.blocks[b.Op-1], broker, got)
	}
}

func (w *world) extendHistory(g *group, block segment.Block) {
	if block.Kind == segment.KindCompact {
		w.counts["compactions"]++
		if g.onRecord != nil {
			w.counts["compactions of coordinators' logs"]++
		}
	}
	if block.Kind != segment.KindRecords {
		return
	}
	h := &g.history
	payload, err := block.Payload(nil)
	if err != nil {
		w.failf("%s: %v", g.name, err)
	}
	w.eachBatch(g, payload, func(b protocol.Batch, records []protocol.Record) {
		if b.BaseOffset() != int64(len(h.records)) || b.LeaderEpoch() != int32(block.View) {
			w.failf("%s: op %d of view %d holds offset %d of epoch %d, after %d records", g.name, block.Op, block.View, b.BaseOffset(), b.LeaderEpoch(), len(h.records))
		}
		if h.latest == nil {
			h.latest, h.next = map[string]int64{}, map[int64]sequence{}
		}
		from := origin{marker: b.Control()}
		if from.marker {
			from.stretch = w.endStretch(g, b)
		} else if b.Transactional() {
			from.stretch = w.enterStretch(g, b, records[0])
		}
		for _, r := range records {
			if h.records, h.origins = append(h.records, r), append(h.origins, from); h.visible(r.Offset) {
				h.latest[string(r.Key)] = r.Offset
			}
			w.checkStoredOnce(g, r)
			if g.onRecord != nil && !from.marker {
				g.onRecord(r)
			}
		}
		if b.ProducerID() >= 0 {
			w.checkSequence(g, b)
		}
	})
}

func (w *world) checkSequence(g *group, b protocol.Batch) {
	id, epoch := b.ProducerID(), b.ProducerEpoch()
	next, known := g.history.next[id]
	if !known || epoch > next.epoch {
		next = sequence{epoch, -1}
	}
	// Markers and offsets have no sequence.
	numbered := b.BaseSequence() >= 0
	if epoch < next.epoch || numbered && next.number >= 0 && b.BaseSequence() != next.number {
		w.failf("%s: producer %d has sequence %d of epoch %d at offset %d, where %+v comes next", g.name, id, b.BaseSequence(), epoch, b.BaseOffset(), next)
	}
	if numbered {
		next.number = b.BaseSequence() + b.Count()
	}
	g.history.next[id] = next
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
	if want := h.records[offset]; !bytes.Equal(want.Key, r.Key) || (want.Value == nil) != (r.Value == nil) || !bytes.Equal(want.Value, r.Value) {
		w.failf("%s: %q was %s at offset %d, which holds %q", g.name, r.Value, how, offset, want.Value)
	}
}
