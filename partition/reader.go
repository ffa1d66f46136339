package partition

import (
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// largeBlockBytes is the size from which a block is not worth reading for a part of it.
const largeBlockBytes = 64 << 10

// Reader is an immutable view of a replica's committed log. It may be used on
// any goroutine, and its methods read from disk and decompress.
type Reader struct {
	start, end    int64
	stable        int64
	limit         int64 // no record from here on is returned
	clean, purged int64
	aborted       abortedIndex
	epochs        epochs
	cached        []cachedBlock
	log           *segment.Reader
	memory        segment.Allocator
}

// Reader returns a view of what is committed now. It takes along the cached
// batches for a read of maxBytes at offset.
func (r *Replica) Reader(offset int64, maxBytes int) *Reader {
	cached, _ := r.cached(offset, maxBytes)
	c := &r.committed
	return &Reader{
		start: c.start, end: c.end, stable: c.stable(), limit: c.end, clean: c.cleaned.offset, purged: c.cleaned.purged,
		aborted: c.producers.aborted, epochs: c.epochs, cached: slices.Clone(cached), log: r.logReader(c.last.Op),
	}
}

// logReader reads the log through an op. A view writes an op only once, so the epochs
// show up a stale block that a lost or misdirected write has left in a committed one's place.
func (r *Replica) logReader(through uint64) *segment.Reader {
	epochs, committed := r.committed.epochs, r.committed.last.Op
	return r.log.Reader(through).Checking(func(h segment.Header) bool {
		return h.Op > committed || epochs.wrote(vr.Position{View: h.View, Op: h.Op})
	})
}

// Stable returns a view of the same log in which Batches, OffsetForTime and
// MaxTimestamp give nothing from the stable offset on, as read_committed asks.
func (r *Reader) Stable() *Reader {
	stable := *r
	stable.limit = r.stable
	return &stable
}

// Into returns a view of the same log whose Batches reads from disk into that memory.
func (r *Reader) Into(m segment.Allocator) *Reader {
	view := *r
	view.memory = m
	return &view
}

// StableOffset returns the offset below which every transaction has ended.
func (r *Reader) StableOffset() int64 { return r.stable }

// StartOffset returns the first offset of the log.
func (r *Reader) StartOffset() int64 { return r.start }

// EndOffset returns the offset after the last committed record.
func (r *Reader) EndOffset() int64 { return r.end }

// Compacted returns the offset below which compaction may have removed records,
// and the one below which it may have removed tombstones and markers too. No
// pass removes a marker without raising the second.
func (r *Reader) Compacted() (records, tombstones int64) { return r.clean, r.purged }

// Segments describes the files that hold the log up to an op, such that replicas
// that have committed further still agree. It reads the last of them, and sums up
// that one by its bytes alone.
func (r *Reader) Segments(through uint64) ([]segment.Segment, error) {
	segments := slices.DeleteFunc(r.log.Segments(), func(s segment.Segment) bool { return s.FirstOp > through })
	if len(segments) == 0 || segments[len(segments)-1].Generation > 0 {
		return segments, nil
	}
	last := &segments[len(segments)-1]
	*last = segment.Segment{FirstOp: last.FirstOp, BaseOffset: last.BaseOffset}
	err := r.log.FromOp(last.FirstOp, func(b segment.Block) bool {
		last.LastOp, last.EndOffset, last.Size = b.Op, b.EndOffset(), last.Size+int64(len(b.Bytes()))
		last.Digest = uint64(crc32.Update(uint32(last.Digest), crc32.IEEETable, b.Bytes()))
		return b.Op < through
	})
	return segments, storageError(err)
}

// EpochAt returns the leader epoch in which an offset was written. For the end
// offset it is the latest, or -1 if the log has none.
func (r *Reader) EpochAt(offset int64) int32 { return r.epochs.at(offset) }

// EndOfEpoch answers OffsetForLeaderEpoch: the latest epoch with records that is
// not above the given one, and where the next begins. An epoch that has not
// begun gives -1 and -1.
func (r *Reader) EndOfEpoch(epoch int32) (int32, int64) {
	switch latest := r.EpochAt(r.end); {
	case epoch < 0 || epoch > latest:
		return -1, -1
	case epoch == latest:
		return epoch, r.end
	}
	next := r.epochs[slices.IndexFunc(r.epochs, func(e epochStart) bool { return int32(e.start.View) > epoch })]
	if next.offset <= r.start {
		return epoch, r.start
	}
	return r.epochs.at(next.offset - 1), next.offset
}

// Blocks calls fn on each committed block from an op, until it returns false.
func (r *Reader) Blocks(from uint64, fn func(segment.Block) bool) error {
	return r.log.FromOp(from, fn)
}

// Batches returns whole batches, from the one that holds offset, up to
// maxBytes. With atLeastOne the first is returned whatever its size. Each slice
// holds one or more batches and is read-only. It may return less than there is.
// Compaction keeps the log's last record, so below the end there is always a batch,
// and likewise below the stable offset.
func (r *Reader) Batches(offset int64, maxBytes int, atLeastOne bool) ([][]byte, error) {
	if offset = max(offset, r.start); offset >= r.limit {
		return nil, nil
	}
	c := collector{offset: offset, limit: r.limit, room: maxBytes, force: atLeastOne}
	if len(r.cached) > 0 && max(r.cached[0].base, r.clean) <= offset && offset < r.cached[len(r.cached)-1].end {
		for _, b := range r.cached {
			if b.end > offset && !c.take(b.payload) {
				break
			}
		}
		return c.result(nil)
	}
	err := r.log.Into(r.memory).FromOffset(offset, func(b segment.Block) bool {
		if b.Kind != segment.KindRecords {
			return true
		}
		if b.BaseOffset >= r.limit {
			return false
		}
		var payload []byte
		payload, c.err = b.Payload(r.memory)
		// The next block is likely as large, and the next fetch would read it again.
		return c.err == nil && c.take(payload) && (len(payload) < largeBlockBytes || c.room >= len(payload) || len(c.parts) == 0)
	})
	return c.result(err)
}

// collector gathers the batches of a fetch from block payloads.
type collector struct {
	offset, limit int64
	room          int
	force         bool
	parts         [][]byte
	err           error
}

// take adds what fits of a payload, and reports whether there is room for more.
func (c *collector) take(payload []byte) bool {
	from, to := 0, 0
	for to < len(payload) {
		var b protocol.Batch
		if b, _, c.err = protocol.NextBatch(payload[to:]); c.err != nil {
			break
		}
		if b.LastOffset() < c.offset {
			from += len(b)
		} else if b.BaseOffset() < c.limit && (len(b) <= c.room || c.force) {
			c.room, c.force = c.room-len(b), false
		} else {
			break
		}
		to += len(b)
	}
	if to > from {
		c.parts = append(c.parts, payload[from:to:to])
	}
	return to == len(payload) && (c.room > 0 || c.force)
}

// result keeps the batches that come before a failure: the next fetch meets it.
func (c *collector) result(err error) ([][]byte, error) {
	if len(c.parts) > 0 {
		return c.parts, nil
	}
	return nil, storageError(c.err, err)
}

// storageError gives a failed read Kafka's code, and keeps its cause for Repair.
func storageError(errs ...error) error {
	err := errors.Join(errs...)
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", protocol.Errorf(errcode.KafkaStorageError, "cannot read the log"), err)
}
