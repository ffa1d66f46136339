// Package coord runs a state machine on a partition.
//
// Every replica replays the committed records into one copy of the state. The
// primary decides requests against a second copy, which runs ahead by the
// records in flight and is dropped with the view. One Apply serves both, so
// what was decided and what is replayed cannot differ. No reply leaves before
// everything that was applied ahead of it has committed.
package coord

import (
	"cmp"
	"fmt"
	"time"

	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// Machine is a state that is a function of a partition's records.
type Machine[S any] interface {
	Apply(r protocol.Record) error
	// Skip says that compaction has left no further record before an offset.
	Skip(next int64)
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

	empty     func() S
	committed S
	applied   int64
	exact     bool
	// purged is where tombstones were gone up to when the replay last began.
	purged int64

	reading bool      // or waiting for a repair
	failed  bool      // the repair did
	readAt  time.Time // no new read before this
	pause   time.Duration
	stuck   error
	read    *replay // finished, and not yet applied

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

// New replays what the replica has committed, reading from disk, and returns a
// runtime that hands later reads to start. If it meets damage, the replay goes on
// once that is repaired.
func New[S Machine[S]](replica *partition.Replica, empty func() S, start func(partition.Task)) (*Runtime[S], error) {
	rt := &Runtime[S]{replica: replica, start: start, empty: empty, committed: empty(), exact: true}
	for rt.Behind() && !rt.reading && !rt.failed {
		read := rt.nextReplay()
		read.run()
		if err := rt.apply(read); err != nil {
			return nil, err
		}
	}
	return rt, nil
}

// State returns the state as of the committed records applied so far. It reports
// false in the middle of a compacted stretch, where they make a state that never
// existed.
func (rt *Runtime[S]) State() (state S, exact bool) { return rt.committed, rt.exact }

// Behind reports that committed records are still to be applied. Settle is then
// due again within some tens of milliseconds.
func (rt *Runtime[S]) Behind() bool { return rt.applied < rt.replica.Status().EndOffset }

// Stuck returns the damage that keeps the replay from going on, or nil.
func (rt *Runtime[S]) Stuck() error { return rt.stuck }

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
	if rt.failed {
		rt.pause = min(max(2*rt.pause, minPause), maxPause)
		rt.failed, rt.readAt = false, now.Add(rt.pause)
	}
	if rt.applied < s.EndOffset && !rt.reading && !now.Before(rt.readAt) {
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
		if rt.applied == s.EndOffset {
			rt.term = &term[S]{view: s.Promise.View, working: rt.committed.Clone(), next: rt.applied}
		} else if rt.stuck == nil {
			return changed, false, nil
		}
	}

	queued := rt.queued
	rt.queued = nil
	for _, req := range queued {
		if rt.term == nil {
			req.Done(0, cmp.Or[error](rt.stuck, errViewEnded))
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
