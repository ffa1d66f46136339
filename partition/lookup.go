package partition

import (
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// Found is a record that a lookup by time found. All is -1 if there is none.
type Found struct {
	Offset, Timestamp int64
	Epoch             int32
}

var notFound = Found{Offset: -1, Timestamp: -1, Epoch: -1}

// OffsetForTime finds the first record whose timestamp is at least ms.
func (r *Reader) OffsetForTime(ms int64) (Found, error) { return r.withinLimit(r.firstAt(ms)) }

// withinLimit hides a record beyond the Reader's limit. As in Kafka, no other
// takes its place.
func (r *Reader) withinLimit(found Found, err error) (Found, error) {
	if found.Offset >= r.limit {
		return notFound, err
	}
	return found, err
}

func (r *Reader) firstAt(ms int64) (Found, error) {
	found := notFound
	var blockErr error
	err := r.log.FromTime(ms, func(b segment.Block) bool {
		blockErr = r.eachRecord(b, ms, func(f Found) {
			if found == notFound {
				found = f
			}
		})
		return found == notFound && blockErr == nil
	})
	return found, storageError(blockErr, err)
}

// eachRecord calls fn on a block's retained records whose timestamp is at least ms.
func (r *Reader) eachRecord(block segment.Block, ms int64, fn func(Found)) error {
	if block.MaxTimestamp < ms || block.EndOffset() <= r.start {
		return nil
	}
	return eachBatch(block, func(b protocol.Batch) error {
		if b.MaxTimestamp() < ms {
			return nil
		}
		return b.Walk(0, func(record *protocol.Record, _ int) bool {
			if record.Timestamp >= ms && record.Offset >= r.start {
				fn(Found{Offset: record.Offset, Timestamp: record.Timestamp, Epoch: b.LeaderEpoch()})
			}
			return true
		})
	})
}

// MaxTimestamp finds the first record with the highest timestamp.
func (r *Reader) MaxTimestamp() (Found, error) { return r.withinLimit(r.firstHighest()) }

func (r *Reader) firstHighest() (Found, error) {
	highest := r.log.MaxTimestamp()
	if highest < 0 {
		return notFound, nil
	}
	found, err := r.firstAt(highest)
	if found != notFound || err != nil {
		return found, err
	}
	// The highest lies below the start offset, in a segment that is still there.
	var blockErr error
	err = r.log.FromOffset(r.start, func(b segment.Block) bool {
		blockErr = r.eachRecord(b, found.Timestamp+1, func(f Found) {
			if f.Timestamp > found.Timestamp {
				found = f
			}
		})
		return blockErr == nil
	})
	return found, storageError(blockErr, err)
}
