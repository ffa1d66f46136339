package coord

import (
	"fmt"
	"time"

	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// replayBytes bounds the records that one step of the loop applies.
	replayBytes = 1 << 20
	// The replay waits between these after damage that was not repaired.
	minPause = time.Second
	maxPause = 16 * time.Second
)

// replay reads and decodes the next committed records, off the loop.
type replay struct {
	reader  *partition.Reader
	from    int64
	next    int64
	records []protocol.Record
	// readErr is the disk's failure, and may pass. decodeErr will not.
	readErr, decodeErr error
}

func (rt *Runtime[S]) nextReplay() *replay {
	read := &replay{reader: rt.replica.Reader(rt.applied, replayBytes), from: rt.applied}
	if _, purged := read.reader.Compacted(); purged > rt.applied && purged != rt.purged {
		// A tombstone for a record that is applied may be gone unread.
		read.from = 0
	}
	return read
}

func (r *replay) run() {
	var parts [][]byte
	parts, r.readErr = r.reader.Batches(r.from, replayBytes, true)
	r.next = r.reader.EndOffset()
	for _, rest := range parts {
		for len(rest) > 0 && r.decodeErr == nil {
			var b protocol.Batch
			if b, rest, r.decodeErr = protocol.NextBatch(rest); r.decodeErr == nil {
				var records []protocol.Record
				records, r.decodeErr = b.Records()
				r.records, r.next = append(r.records, records...), b.LastOffset()+1
			}
		}
	}
}

func (rt *Runtime[S]) apply(read *replay) error {
	if read.readErr != nil {
		rt.reading = true
		rt.replica.Repair(read.readErr, func(err error) { rt.reading, rt.failed, rt.stuck = false, err != nil, err })
		return nil //nolint:nilerr // the repair has the error, and the read is tried again
	}
	if read.decodeErr != nil {
		return fmt.Errorf("read %s at offset %d: %w", rt.replica, read.from, read.decodeErr)
	}
	rt.stuck, rt.pause = nil, 0
	compacted, purged := read.reader.Compacted()
	if read.from == 0 {
		rt.committed, rt.purged = rt.empty(), purged
	}
	for _, record := range read.records {
		if err := rt.committed.Apply(record); err != nil {
			return fmt.Errorf("replay %s at offset %d: %w", rt.replica, record.Offset, err)
		}
	}
	rt.committed.Skip(read.next)
	rt.applied, rt.exact = read.next, read.next >= compacted
	return nil
}
