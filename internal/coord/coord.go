// Package coord runs a state machine on a partition.
//
// Every replica replays the committed records into one copy of the state, so a
// backup is ready to take over. The primary decides requests against a second
// copy, which runs ahead by the records in flight and is dropped with the view.
// One Apply serves both, so what was decided and what is replayed cannot differ.
// No reply leaves before everything that was applied ahead of it has committed.
package coord

import (
	"cmp"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// Machine describes a state that is a function of a partition's records.
type Machine[S any] struct {
	Empty func() S
	Clone func(S) S
	Apply func(S, protocol.Record) error

	// The rest is optional.

	// Skip says that compaction has left no further record before an offset.
	Skip func(state S, next int64)
	// ApplyPending and ApplyMarker take the records and the ends of transactions.
	ApplyPending func(state S, producer int64, r protocol.Record) error
	ApplyMarker  func(S, protocol.Marker)
	// Begin is told of each term, and returns what to call at its end.
	Begin func(*Term[S]) (end func())
	// Lag is how far the replay may trail the log while no term waits for it.
	// Reading many commits at a time costs far less than reading each.
	Lag time.Duration
}

// Host is the loop that a Runtime and its replica live on.
type Host interface {
	Now() time.Time
	Go(partition.Task)
	// Wake has the replica, and then the runtime, settled before the loop's step ends.
	Wake()
}

// Runtime drives a Machine. Its Settle follows the replica's.
type Runtime[S any] struct {
	machine Machine[S]
	replica *partition.Replica
	host    Host

	committed S
	applied   int64
	exact     bool
	// purged is where tombstones were gone up to when the replay last began.
	purged int64

	reading bool      // or waiting for a repair
	failed  bool      // the repair did
	readAt  time.Time // no new read before this, after a failure
	restAt  time.Time // nor before this, unless a term waits
	pause   time.Duration
	stuck   error
	broken  bool    // by a record that cannot be applied
	read    *replay // finished, and not yet applied

	queued []func(*Term[S], error) // waiting for the replay to reach the end of the log
	term   *Term[S]
	closed bool
}

// New returns a runtime that has yet to replay the replica's log.
func New[S any](replica *partition.Replica, machine Machine[S], host Host) *Runtime[S] {
	return &Runtime[S]{machine: machine, replica: replica, host: host, committed: machine.Empty(), exact: true}
}

// Load replays what the replica has committed, reading from disk on this goroutine.
// If it meets damage, the replay goes on once that is repaired.
func (rt *Runtime[S]) Load() error {
	for rt.Behind() && !rt.reading && !rt.failed {
		read := rt.nextReplay()
		read.run()
		if err := rt.apply(read); err != nil {
			return err
		}
	}
	return nil
}

// State returns the state as of the committed records applied so far. It reports
// false in the middle of a compacted stretch, where they make a state that never
// existed.
func (rt *Runtime[S]) State() (state S, exact bool) { return rt.committed, rt.exact }

// Behind reports that committed records are still to be applied. Settle is then
// due again within some tens of milliseconds.
func (rt *Runtime[S]) Behind() bool { return !rt.broken && rt.applied < rt.replica.Status().EndOffset }

// Stuck returns the damage that keeps the replay from going on, or nil.
func (rt *Runtime[S]) Stuck() error { return rt.stuck }

var errViewEnded = protocol.Errorf(protocol.NotCoordinator, "this broker does not lead the state machine's partition")

// Submit calls fn with the primary's term: at once, or when the replay has reached the
// end of the log. If this replica is not the primary, fn gets an error.
func (rt *Runtime[S]) Submit(fn func(*Term[S], error)) {
	switch {
	case rt.closed:
		fn(nil, errViewEnded)
	case rt.term != nil && rt.term.current() && len(rt.queued) == 0:
		rt.term.beginRequest()
		fn(rt.term, nil)
	default:
		rt.queued = append(rt.queued, fn)
		rt.host.Wake()
	}
}

// Close ends the term and fails what is queued.
func (rt *Runtime[S]) Close() {
	rt.closed = true
	rt.endTerm()
	rt.runQueued()
}

// Settle applies what has been read, appends what the term has decided and answers
// what has committed. It reports whether State has changed. An error means that the
// log cannot be replayed, and comes once.
func (rt *Runtime[S]) Settle() (changed bool, err error) {
	if read := rt.read; read != nil {
		rt.read, changed = nil, true
		if err = rt.apply(read); err != nil {
			rt.broken, rt.stuck = true, protocol.Errorf(errcode.CoordinatorNotAvailable, "%v", err)
		}
	}
	if t := rt.term; t != nil {
		// What has committed is answered even if the view has ended since, as in a hand-over.
		if t.release(); !t.current() || rt.broken {
			rt.endTerm()
		}
	}

	end := rt.replica.NextOffset()
	loading := rt.term == nil && end >= 0 && !rt.broken
	rt.startReplay(loading)
	// After a term that ended within its view, end also covers that term's records in flight.
	if loading && rt.applied == end {
		rt.beginTerm()
	} else if loading && rt.stuck == nil {
		return changed, nil
	}
	rt.runQueued()
	if rt.term != nil {
		rt.term.flush()
	}
	return changed, err
}

func (rt *Runtime[S]) runQueued() {
	queued := rt.queued
	rt.queued = nil
	for _, fn := range queued {
		if rt.term == nil {
			fn(nil, cmp.Or[error](rt.stuck, errViewEnded))
		} else {
			rt.term.beginRequest()
			fn(rt.term, nil)
		}
	}
}

func (rt *Runtime[S]) beginTerm() {
	t := &Term[S]{
		State: rt.machine.Clone(rt.committed), View: rt.replica.Status().Promise.View,
		rt: rt, next: rt.applied, committed: rt.applied,
	}
	if rt.term = t; rt.machine.Begin != nil {
		t.end = rt.machine.Begin(t)
	}
}

func (rt *Runtime[S]) endTerm() {
	t := rt.term
	if t == nil {
		return
	}
	rt.term, t.ended = nil, true
	if t.end != nil {
		t.end()
	}
	holds := t.holds
	t.holds, t.unsent = nil, 0
	for _, h := range holds {
		h.fn(errViewEnded)
	}
}
