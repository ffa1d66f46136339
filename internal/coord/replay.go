package coord

import (
	"errors"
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
	batches []replayed
	// readErr is the disk's failure, and may pass. decodeErr will not.
	readErr, decodeErr error
}

// replayed is one batch, decoded.
type replayed struct {
	records []protocol.Record
	// producer is -1 outside a transaction, and marker is set at its end.
	producer int64
	marker   *protocol.Marker
}

// startReplay begins the next read, if one is due.
func (rt *Runtime[S]) startReplay(urgent bool) {
	now := rt.host.Now()
	if rt.failed {
		rt.pause = min(max(2*rt.pause, minPause), maxPause)
		rt.failed, rt.readAt = false, now.Add(rt.pause)
	}
	if rt.reading || now.Before(rt.readAt) || !urgent && now.Before(rt.restAt) || !rt.Behind() {
		return
	}
	rt.reading = true
	read := rt.nextReplay()
	rt.host.Go(partition.Task{Run: read.run, Done: func() { rt.reading, rt.read = false, read }})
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
				var d replayed
				d, r.decodeErr = decode(b)
				r.batches, r.next = append(r.batches, d), b.LastOffset()+1
			}
		}
	}
}

func decode(b protocol.Batch) (d replayed, err error) {
	if d.producer = -1; b.Transactional() {
		d.producer = b.ProducerID()
	}
	if b.Control() {
		d.marker = new(protocol.Marker)
		*d.marker, err = b.Marker()
	} else {
		d.records, err = b.Records()
	}
	return d, err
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
		rt.committed, rt.purged = rt.machine.Empty(), purged
	}
	for _, b := range read.batches {
		if err := rt.applyBatch(b); err != nil {
			return fmt.Errorf("replay %s: %w", rt.replica, err)
		}
	}
	if rt.machine.Skip != nil {
		rt.machine.Skip(rt.committed, read.next)
	}
	rt.applied, rt.exact = read.next, read.next >= compacted
	if read.next == read.reader.EndOffset() {
		rt.restAt = rt.host.Now().Add(rt.machine.Lag)
	}
	return nil
}

func (rt *Runtime[S]) applyBatch(b replayed) (err error) {
	m := &rt.machine
	switch {
	case b.producer >= 0 && m.ApplyPending == nil:
		return errors.New("it holds a transaction")
	case b.marker != nil:
		m.ApplyMarker(rt.committed, *b.marker)
	}
	for i := 0; i < len(b.records) && err == nil; i++ {
		if b.producer >= 0 {
			err = m.ApplyPending(rt.committed, b.producer, b.records[i])
		} else {
			err = m.Apply(rt.committed, b.records[i])
		}
	}
	return err
}
