package partition

import (
	"slices"

	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

const (
	// blockBytes is the size at which a block takes no further batch.
	blockBytes = 256 << 10
	// blockOverhead is about what a block takes in memory besides its bytes.
	blockOverhead = 256
	// cheapBytes is the size below which packing costs less than handing it over.
	cheapBytes = 8 << 10
	// After a block of at least tellingBytes fails to compress, the next
	// skipBlocks are not tried. A smaller one says little about the data.
	tellingBytes = 4 << 10
	skipBlocks   = 8
)

// packing is a block in the making. Only its task touches it until finished.
type packing struct {
	batches  []queuedBatch
	keys     keyNotes
	compress bool

	finished     bool
	packed       segment.Packed
	payload      []byte
	notes        []batchNote
	count        int32
	maxTimestamp int64

	abandon func() // set on the loop if the view ends first
}

// pack starts on the next block. It never waits to fill one: batches gather by
// themselves while the previous block is being written.
func (r *Replica) pack(s vr.Status) {
	l := r.lead
	if l == nil || l.packing != nil || len(l.queue) == 0 && !l.keys.needBlock() || !s.Writable {
		return
	}
	if writing := max(s.Synced, r.committed.last.Op) < s.Last.Op; writing && l.queuedBytes < blockBytes {
		return
	}
	// Backups can commit without this disk, so nothing else holds writers to its pace. Every
	// replica still gets a block into each round, and the sync of that one wakes it.
	if shared := r.opts.Shared; shared.unsynced >= shared.maxUnsynced && r.syncedBytes < r.proposedBytes {
		return
	}
	n, size, plain := 0, 0, 0
	for ; n < len(l.queue) && (n == 0 || size+len(l.queue[n].batch) <= blockBytes); n++ {
		b := l.queue[n].batch
		size += len(b)
		if b.Codec() == protocol.Uncompressed {
			plain += len(b)
		}
	}
	p := &packing{batches: slices.Clone(l.queue[:n]), keys: keyNotes{claims: l.keys.takeClaims()}, compress: plain >= size/4 && l.skipPacks == 0}
	l.queue = slices.Delete(l.queue, 0, n)
	l.queuedBytes -= size
	l.skipPacks = max(l.skipPacks-1, 0)
	l.packing = p

	epoch := int32(l.view)
	r.opts.Host.Go(Task{Cheap: size < cheapBytes, Run: func() { p.run(epoch) }, Done: func() {
		p.finished = true
		if p.abandon != nil {
			p.abandon()
		}
	}})
}

func (p *packing) run(epoch int32) {
	parts := make([][]byte, len(p.batches))
	for i, q := range p.batches {
		if parts[i] = q.batch; q.note.producer >= 0 {
			q.note.offsetDelta = p.count
			p.notes = append(p.notes, q.note)
		} else if q.key != nil {
			p.keys.parts = append(p.keys.parts, keyed[int32]{*q.key, p.count})
		}
		p.count += q.batch.Count()
	}
	place := func(payload []byte) {
		p.payload, p.maxTimestamp = payload, -1
		for _, q := range p.batches {
			b := protocol.Batch(payload[:len(q.batch)])
			payload = payload[len(b):]
			b.Place(q.offset, epoch)
			if q.stamp {
				b.SetLogAppendTime(q.appendTime)
			}
			p.maxTimestamp = max(p.maxTimestamp, b.MaxTimestamp())
		}
	}
	p.packed = segment.Pack(segment.PackOptions{Notes: encodeNotes(p.notes, p.keys), Compress: p.compress, Edit: place}, parts...)
}

// propose appends the block that has been packed. Its op is chosen only now,
// since a Members block may have gone ahead of it.
func (r *Replica) propose() {
	l := r.lead
	if l == nil || l.packing == nil || !l.packing.finished {
		return
	}
	s := r.vr.Status()
	if !r.serving(s) || !s.Writable {
		return
	}
	p := l.packing
	l.packing = nil
	h := r.nextHeader(vr.Position{View: l.view, Op: s.Last.Op + 1})
	if len(p.batches) > 0 && h.BaseOffset != p.batches[0].offset {
		panic("partition: a block's offsets do not follow the log")
	}
	h.Kind, h.Count, h.MaxTimestamp = segment.KindRecords, p.count, p.maxTimestamp
	h.Roll = r.dueToRoll(p.packed.Size())
	r.opts.Shared.counts.addBlock(p)
	e := &entry{Block: p.packed.Seal(r.log.ID(), h), notes: p.notes, keys: p.keys, payload: p.payload}
	if p.compress && e.Codec() == "none" && len(p.payload) >= tellingBytes {
		l.skipPacks = skipBlocks
	}
	cost := int64(e.Size() + blockOverhead)
	r.proposedBytes += cost
	r.opts.Shared.unsynced += cost
	r.vr.Propose(r.now, e)
}

// countSynced takes the first bytes that the replica has proposed off the host's count.
func (r *Replica) countSynced(bytes int64) {
	if bytes > r.syncedBytes {
		r.opts.Shared.unsynced -= bytes - r.syncedBytes
		r.syncedBytes = bytes
	}
}
