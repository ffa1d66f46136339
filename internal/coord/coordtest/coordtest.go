// Package coordtest stands in for the coordinator runtime in the tests of a state
// machine: a log that commits when told to, and a clock that moves when told to.
package coordtest

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/protocol"
)

// Term has the methods that a coord.Term gives a coordinator.
type Term struct {
	// Apply gets each appended record, with its offset and timestamp.
	Apply func(protocol.Record) error
	// Records is the log, of which the first Committed have committed.
	Records   []protocol.Record
	Committed int
	Clock     time.Time

	held   []func(error)
	timers []*timer
}

type timer struct {
	at time.Time
	fn func()
}

// Now returns the clock.
func (t *Term) Now() time.Time { return t.Clock }

// After sets a timer, which Advance fires.
func (t *Term) After(d time.Duration, fn func()) (stop func()) {
	set := &timer{at: t.Clock.Add(d), fn: fn}
	t.timers = append(t.timers, set)
	return func() { t.timers = slices.DeleteFunc(t.timers, func(o *timer) bool { return o == set }) }
}

// Append adds records to the log and applies them.
func (t *Term) Append(records ...protocol.Record) {
	for _, r := range records {
		r.Offset, r.Timestamp = int64(len(t.Records)), t.Clock.UnixMilli()
		t.Records = append(t.Records, r)
		if err := t.Apply(r); err != nil {
			panic(err)
		}
	}
}

// AfterCommit holds fn until Commit or End.
func (t *Term) AfterCommit(fn func(error)) { t.held = append(t.held, fn) }

// Commit commits the log and runs what waited for that, until nothing is left.
func (t *Term) Commit() {
	for t.Committed = len(t.Records); len(t.held) > 0; t.Committed = len(t.Records) {
		t.release(nil)
	}
}

// End is a view change: what has not committed is lost, and timers never fire.
func (t *Term) End() {
	t.Records, t.timers = t.Records[:t.Committed], nil
	t.release(protocol.Errorf(protocol.NotCoordinator, "the view has ended"))
}

func (t *Term) release(err error) {
	held := t.held
	t.held = nil
	for _, fn := range held {
		fn(err)
	}
}

// Advance moves the clock, and fires the timers on the way in order, committing after each.
func (t *Term) Advance(d time.Duration) {
	end := t.Clock.Add(d)
	for len(t.timers) > 0 {
		first := slices.MinFunc(t.timers, func(a, b *timer) int { return a.at.Compare(b.at) })
		if first.at.After(end) {
			break
		}
		t.timers = slices.DeleteFunc(t.timers, func(o *timer) bool { return o == first })
		if first.at.After(t.Clock) {
			t.Clock = first.at
		}
		first.fn()
		t.Commit()
	}
	t.Clock = end
}
