// Package coord runs a state machine on a partition.
//
// Every replica replays the committed records into one copy of the state. The
// primary decides requests against a second copy, which runs ahead by the
// records in flight and is dropped with the view. One Apply serves both, so
// what was decided and what is replayed cannot differ. No reply leaves before
// everything that was applied ahead of it has committed.
package coord

import (
	"fmt"
	"time"

	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// replayBytes bounds the records that one step of the loop applies.
const replayBytes = 1 << 20

// Machine is a state that is a function of a partition's records.
type Machine[S any] interface {
	Apply(r protocol.Record) error
	Clone() S
}

// Request is one call on the state machine.
type Request[S any] struct {
	// Decide returns the records that the request makes, and changes nothing.
	Decide func(state S) []protocol.Record
	// Done gets the offset that a replica must have applied up to in order to
	// show the outcome. After an error the outcome is unknown.
	Done func(next int64, err error)
}

// Runtime drives a Machine. It lives on the loop of its replica, and its Settle
// follows the replica's.
type Runtime[S Machine[S]] struct {
	replica *partition.Replica
	start   func(partition.Task)

	committed S
	applied   int64
	reading   bool
	read      *replay // finished, and not yet applied

	queued []Request[S] // waiting for the replay to reach the end of the log
	term   *term[S]
}

// term is the primary's state for one view.
type term[S any] struct {
	view    uint32
	working S
	next    int64
	held    []heldReply
}

// heldReply is a reply without records whose view is confirmed.
type heldReply struct {
	next int64
	done func(int64, error)
}

// New replays what the replica has committed into empty, reading from disk, and
// returns a runtime that hands later reads to start.
func New[S Machine[S]](replica *partition.Replica, empty S, start func(partition.Task)) (*Runtime[S], error) {
	rt := &Runtime[S]{replica: replica, start: start, committed: empty}
	for rt.applied < replica.Status().EndOffset {
		read := rt.nextReplay()
		read.run()
		if err := rt.apply(read); err != nil {
			return nil, err
		}
	}
	return rt, nil
}

// State returns the state as of the committed records applied so far.
func (rt *Runtime[S]) State() S { return rt.committed }

// Submit queues a request for the next Settle. It fails with Kafka's
// NOT_LEADER_OR_FOLLOWER unless the replica is the primary.
func (rt *Runtime[S]) Submit(req Request[S]) { rt.queued = append(rt.queued, req) }

// Settle applies what has been read, decides what is queued and answers what
// has committed. It reports whether State has changed, and whether the replica
// needs to settle again. An error means that the log cannot be replayed.
func (rt *Runtime[S]) Settle(now time.Time) (changed, again bool, err error) {
	if read := rt.read; read != nil {
		rt.read, changed = nil, true
		if err := rt.apply(read); err != nil {
			return false, false, err
		}
	}
	s := rt.replica.Status()
	if rt.applied < s.EndOffset && !rt.reading {
		rt.reading = true
		read := rt.nextReplay()
		rt.start(partition.Task{Run: read.run, Done: func() { rt.reading, rt.read = false, read }})
	}

	if t := rt.term; t != nil && (!s.Serving || s.Promise.View != t.view) {
		rt.term = nil
		for _, h := range t.held {
			h.done(0, errViewEnded)
		}
	}
	if rt.term == nil && s.Serving {
		if rt.applied < s.EndOffset {
			return changed, false, nil
		}
		rt.term = &term[S]{view: s.Promise.View, working: rt.committed.Clone(), next: rt.applied}
	}

	queued := rt.queued
	rt.queued = nil
	for _, req := range queued {
		if rt.term == nil {
			req.Done(0, errViewEnded)
		} else {
			rt.decide(now, req)
		}
	}
	if t := rt.term; t != nil {
		for len(t.held) > 0 && t.held[0].next <= s.EndOffset {
			h := t.held[0]
			t.held = t.held[1:]
			h.done(h.next, nil)
		}
	}
	return changed, len(queued) > 0, nil
}

var errViewEnded = protocol.Errorf(protocol.NotLeaderOrFollower, "this broker does not lead the state machine's partition")

func (rt *Runtime[S]) decide(now time.Time, req Request[S]) {
	t := rt.term
	records := req.Decide(t.working)
	for i := range records {
		records[i].Offset, records[i].Timestamp = t.next, now.UnixMilli()
		if err := t.working.Apply(records[i]); err != nil {
			panic(fmt.Sprintf("coord: the state machine refuses its own record: %v", err))
		}
		t.next++
	}
	next := t.next
	if len(records) > 0 {
		// One batch is never split, so the records commit together.
		rt.replica.Append(now, protocol.BuildBatch(records, protocol.BatchOptions{}), 0, func(_ partition.Produced, err error) {
			req.Done(next, err)
		})
		return
	}
	// With nothing to commit, only a majority can tell that the state is current.
	rt.replica.Confirm(now, func(err error) {
		if err != nil {
			req.Done(0, err)
			return
		}
		t.held = append(t.held, heldReply{next: next, done: req.Done})
	})
}

// replay reads and decodes the next committed records, off the loop.
type replay struct {
	reader  *partition.Reader
	from    int64
	next    int64
	records []protocol.Record
	err     error
}

func (rt *Runtime[S]) nextReplay() *replay {
	return &replay{reader: rt.replica.Reader(rt.applied, replayBytes), from: rt.applied}
}

func (r *replay) run() {
	var parts [][]byte
	parts, r.err = r.reader.Batches(r.from, replayBytes, true)
	r.next = r.reader.EndOffset()
	for _, rest := range parts {
		for len(rest) > 0 && r.err == nil {
			var b protocol.Batch
			if b, rest, r.err = protocol.NextBatch(rest); r.err == nil {
				var records []protocol.Record
				records, r.err = b.Records()
				r.records, r.next = append(r.records, records...), b.LastOffset()+1
			}
		}
	}
}

func (rt *Runtime[S]) apply(read *replay) error {
	if read.err != nil {
		return fmt.Errorf("read %s at offset %d: %w", rt.replica, read.from, read.err)
	}
	for _, record := range read.records {
		if err := rt.committed.Apply(record); err != nil {
			return fmt.Errorf("replay %s at offset %d: %w", rt.replica, record.Offset, err)
		}
	}
	rt.applied = read.next
	return nil
}
