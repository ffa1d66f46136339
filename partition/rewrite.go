package partition

import (
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

const (
	// stepBytes is about how much one step of a compaction reads.
	stepBytes = 4 << 20
	// maxBlockSpan keeps a rewritten block's count of offsets within an int32.
	maxBlockSpan = 1 << 29
)

// keyHash stands for a key, so that the table's size does not depend on the
// keys' lengths. It is cryptographic because a collision would delete a record.
type keyHash [16]byte

func hashKey(key []byte) keyHash {
	sum := sha256.Sum256(key)
	return keyHash(sum[:])
}

// rewriter compacts a log's leading segments, off the loop. Its output is a
// function of the order, those segments and the outcome of their transactions
// alone: not of the steps that it takes, and not of how well anything compresses.
//
// It first notes the latest offset of each key in the dirty part, until that ends
// or the table is full. Then it rewrites every segment up to that point.
type rewriter struct {
	id       segment.LogID
	in       *segment.Reader
	order    order
	segments []segment.Segment

	outcomes outcomes
	// purgesMarkers holds if the order moves the horizon. That is how a reader
	// which has seen a transaction's records learns that it may miss their marker.
	purgesMarkers bool
	// lacksInput holds if the replica has dropped records that its peers index. Their tables may fill sooner,
	// and a replica that has come further than they cannot be mended by them. So such a pass only removes
	// old values: it purges nothing, counts as no progress, and is dropped if its own table fills.
	lacksInput bool

	latest map[keyHash]int64
	full   bool
	// cleanEnd is the offset up to which latest covers the log.
	cleanEnd   int64
	indexed    bool
	through    uint64
	lastOffset int64  // of the order's segments
	next       uint64 // the op to read next in the rewrite

	out          *segment.Staged // nil between segments
	segmentBytes int64
	segmentSince int64 // the append time of its first record, or 0
	block        segment.Header
	payload      []byte

	finished       bool
	tombstones     bool
	firstTombstone int64
}

func newRewriter(id segment.LogID, in *segment.Reader, o order, segments []segment.Segment, c *committed) *rewriter {
	lacksInput := segments[0].BaseOffset > max(c.cleaned.offset, o.start)
	if lacksInput {
		o.purgeBefore = 0
	}
	return &rewriter{
		id: id, in: in, order: o, segments: segments, lacksInput: lacksInput, latest: make(map[keyHash]int64),
		outcomes: outcomes{index: c.producers.aborted, end: segments[len(segments)-1].EndOffset}, purgesMarkers: o.purgeBefore > c.cleaned.purged,
		cleanEnd: max(c.cleaned.offset, o.start, segments[0].BaseOffset), next: segments[0].FirstOp,
		block: segment.Header{BaseOffset: segments[0].BaseOffset, MaxTimestamp: -1},
	}
}

func (w *rewriter) needsSegment() bool { return w.indexed && w.out == nil }

func (w *rewriter) step() error {
	if !w.indexed {
		return w.index()
	}
	var failure error
	read := 0
	err := w.in.FromOp(w.next, func(b segment.Block) bool {
		failure = w.rewrite(b)
		read += b.PayloadSize() + len(b.Bytes())
		return failure == nil && w.out != nil && read < stepBytes
	})
	if err == nil && read == 0 {
		err = errors.New("the log ends before the segments that are to be compacted")
	}
	return errors.Join(failure, err)
}

// eachBatch calls fn on the batches of a block.
func eachBatch(b segment.Block, fn func(protocol.Batch) error) error {
	if b.Kind != segment.KindRecords {
		return nil
	}
	rest, err := b.Payload(nil)
	for err == nil && len(rest) > 0 {
		var batch protocol.Batch
		if batch, rest, err = protocol.NextBatch(rest); err == nil {
			err = fn(batch)
		}
	}
	return err
}

func (w *rewriter) index() error {
	last := w.segments[len(w.segments)-1]
	read := 0
	var failure error
	if w.cleanEnd < last.EndOffset {
		err := w.in.FromOffset(w.cleanEnd, func(b segment.Block) bool {
			w.full, failure = w.indexBlock(b)
			read += b.PayloadSize() + len(b.Bytes())
			return failure == nil && !w.full && w.cleanEnd < last.EndOffset && read < stepBytes
		})
		if err = errors.Join(failure, err); err != nil {
			return err
		}
	}
	if w.indexed = w.full || w.cleanEnd >= last.EndOffset; w.indexed {
		w.through, w.lastOffset = last.LastOp, last.EndOffset-1
		if i := slices.IndexFunc(w.segments, func(s segment.Segment) bool { return s.EndOffset >= w.cleanEnd }); w.full && i >= 0 {
			w.through = w.segments[i].LastOp
		}
	}
	return nil
}

func (w *rewriter) indexBlock(b segment.Block) (full bool, err error) {
	err = eachBatch(b, func(batch protocol.Batch) error {
		if full || batch.Control() || batch.LastOffset() < w.cleanEnd || w.outcomes.aborted(batch) {
			return nil
		}
		return batch.Walk(0, func(record *protocol.Record, _ int) bool {
			if record.Offset < w.cleanEnd || record.Key == nil {
				return true
			}
			key := hashKey(record.Key)
			if _, known := w.latest[key]; !known && int64(len(w.latest)) >= max(w.order.keys, 1) {
				full, w.cleanEnd = true, record.Offset
				return false
			}
			w.latest[key] = record.Offset
			return true
		})
	})
	if !full {
		w.cleanEnd = max(w.cleanEnd, b.EndOffset())
	}
	return full, err
}

// keeps decides on one record. As in Kafka, one without a key cannot stay.
func (w *rewriter) keeps(record *protocol.Record, aborted bool) bool {
	switch {
	case record.Offset < w.order.start:
		return false
	case record.Offset >= w.cleanEnd:
		return true
	case record.Offset == w.lastOffset && (aborted || record.Key == nil || record.Offset < w.order.purgeBefore):
		// Only a record moves every client to the end of the log: kafka-go
		// rewinds on a reply that holds just an empty batch. A later pass drops it.
		return true
	case aborted || record.Key == nil || len(w.latest) > 0 && w.latest[hashKey(record.Key)] > record.Offset:
		return false
	case record.Value != nil:
		return true
	case record.Offset < w.order.purgeBefore:
		return false
	}
	w.noteTombstone(record.Offset)
	return true
}

// keepsMarker decides on the marker at an offset. It is spent if no record of its
// transaction is left, and from then on is treated as a tombstone.
func (w *rewriter) keepsMarker(offset int64, spent bool) bool {
	switch {
	case offset < w.order.start:
		return false
	case offset >= w.cleanEnd || !spent:
		return true
	case offset < w.order.purgeBefore && w.purgesMarkers && offset != w.lastOffset:
		return false
	}
	// One that this horizon has not removed waits for the next, or passes would
	// be due for ever.
	w.noteTombstone(max(offset, w.order.purgeBefore))
	return true
}

func (w *rewriter) noteTombstone(offset int64) {
	if !w.tombstones {
		w.tombstones, w.firstTombstone = true, offset
	}
}

// filter returns what remains of a batch, or nil.
func (w *rewriter) filter(batch protocol.Batch) (protocol.Batch, error) {
	if batch.Control() {
		if !w.keepsMarker(batch.BaseOffset(), w.outcomes.close(batch.ProducerID())) {
			return nil, nil
		}
		return batch, nil
	}
	aborted := w.outcomes.aborted(batch)
	kept, err := batch.Filter(0, func(record *protocol.Record, _ int) bool { return w.keeps(record, aborted) })
	if kept != nil && kept.Transactional() {
		w.outcomes.keep(kept.ProducerID())
	}
	return kept, err
}

// rewrite adds what remains of a block to the output. Output blocks end where
// input blocks do, and take the op of the last.
func (w *rewriter) rewrite(b segment.Block) error {
	had := len(w.payload)
	err := eachBatch(b, func(batch protocol.Batch) error {
		batch, err := w.filter(batch)
		if batch != nil {
			w.payload = append(w.payload, batch...)
			w.block.MaxTimestamp = max(w.block.MaxTimestamp, batch.MaxTimestamp())
		}
		return err
	})
	if err != nil {
		return err
	}
	h := &w.block
	h.Kind, h.Generation, h.Op, h.Count = segment.KindRecords, uint32(w.order.op), b.Op, int32(b.EndOffset()-h.BaseOffset)
	if grown := len(w.payload) - had; grown > 0 || len(w.payload) == 0 {
		h.AppendTime = b.AppendTime
		if w.segmentBytes += int64(grown); grown > 0 && w.segmentSince == 0 {
			w.segmentSince = b.AppendTime
		}
	}
	w.next, w.finished = b.Op+1, b.Op >= w.through

	o := w.order
	aged := o.segmentMs > 0 && w.segmentSince > 0 && b.AppendTime-w.segmentSince >= o.segmentMs
	closes := w.finished || aged || w.segmentBytes >= o.segmentBytes
	if !closes && int64(len(w.payload)) < min(blockBytes, o.segmentBytes/4) && h.Count < maxBlockSpan {
		return nil
	}
	h.Roll = w.out.Segment().Size == 0
	if err := w.out.Append(segment.Repack(w.payload).Seal(w.id, *h)); err != nil {
		return err
	}
	*h, w.payload = segment.Header{BaseOffset: h.EndOffset(), MaxTimestamp: -1}, w.payload[:0]
	if !closes {
		return nil
	}
	out := w.out
	w.out, w.segmentBytes, w.segmentSince = nil, 0, 0
	return out.Sync()
}
