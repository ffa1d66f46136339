package partition

import (
	"slices"

	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// Reader is an immutable view of a replica's committed log. It may be used on
// any goroutine, and its methods read from disk and decompress.
type Reader struct {
	start, end int64
	epochs     epochs
	cached     []cachedBlock
	log        *segment.Reader
}

// Found is a record that a lookup by time found. All is -1 if there is none.
type Found struct {
	Offset, Timestamp int64
	Epoch             int32
}

var notFound = Found{Offset: -1, Timestamp: -1, Epoch: -1}

// Reader returns a view of what is committed now. It takes along the cached
// batches for a read of maxBytes at offset.
func (r *Replica) Reader(offset int64, maxBytes int) *Reader {
	cached, _ := r.cached(offset, maxBytes)
	return &Reader{
		end: r.committed.end, epochs: r.committed.epochs,
		cached: slices.Clone(cached), log: r.log.Reader(r.committed.last.Op),
	}
}

// StartOffset returns the first offset of the log.
func (r *Reader) StartOffset() int64 { return r.start }

// EndOffset returns the offset after the last committed record.
func (r *Reader) EndOffset() int64 { return r.end }

// Epoch returns the latest leader epoch in the log, or -1.
func (r *Reader) Epoch() int32 { return r.epochs.at(r.end) }

// EpochAt returns the leader epoch in which an offset was written. For the end
// offset it is the latest.
func (r *Reader) EpochAt(offset int64) int32 { return r.epochs.at(offset) }

// EndOfEpoch answers OffsetForLeaderEpoch: the latest epoch with records that is
// not above the given one, and where the next begins. An epoch that has not
// begun gives -1 and -1.
func (r *Reader) EndOfEpoch(epoch int32) (int32, int64) {
	switch latest := r.Epoch(); {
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
func (r *Reader) Batches(offset int64, maxBytes int, atLeastOne bool) ([][]byte, error) {
	if offset >= r.end {
		return nil, nil
	}
	c := collector{offset: offset, room: maxBytes, force: atLeastOne}
	if len(r.cached) > 0 && r.cached[0].base <= offset && offset < r.cached[len(r.cached)-1].end {
		for _, b := range r.cached {
			if b.end > offset && !c.take(b.payload) {
				break
			}
		}
		return c.result(nil)
	}
	err := r.log.FromOffset(offset, func(b segment.Block) bool {
		if b.Kind != segment.KindRecords {
			return true
		}
		var payload []byte
		payload, c.err = b.Payload()
		return c.err == nil && c.take(payload)
	})
	return c.result(err)
}

// collector gathers the batches of a fetch from block payloads.
type collector struct {
	offset int64
	room   int
	force  bool
	parts  [][]byte
	err    error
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
		} else if len(b) <= c.room || c.force {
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

func storageError(errs ...error) error {
	for _, err := range errs {
		if err != nil {
			return protocol.Errorf(protocol.KafkaStorageError, "%v", err)
		}
	}
	return nil
}

// OffsetForTime finds the first record whose timestamp is at least ms.
func (r *Reader) OffsetForTime(ms int64) (Found, error) {
	found := notFound
	var blockErr error
	err := r.log.FromTime(ms, func(b segment.Block) bool {
		if b.Kind == segment.KindRecords && b.MaxTimestamp >= ms {
			found, blockErr = findTime(b, ms)
		}
		return found == notFound && blockErr == nil
	})
	return found, storageError(blockErr, err)
}

func findTime(block segment.Block, ms int64) (Found, error) {
	rest, err := block.Payload()
	for err == nil && len(rest) > 0 {
		var b protocol.Batch
		if b, rest, err = protocol.NextBatch(rest); err != nil || b.MaxTimestamp() < ms {
			continue
		}
		var records []protocol.Record
		records, err = b.Records()
		for _, record := range records {
			if record.Timestamp >= ms {
				return Found{Offset: record.Offset, Timestamp: record.Timestamp, Epoch: b.LeaderEpoch()}, nil
			}
		}
	}
	return notFound, err
}

// MaxTimestamp finds the first record with the highest timestamp.
func (r *Reader) MaxTimestamp() (Found, error) {
	highest := r.log.MaxTimestamp()
	if highest < 0 {
		return notFound, nil
	}
	return r.OffsetForTime(highest)
}
