package coord

import (
	"fmt"
	"time"

	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// A batch takes no further request's records beyond shareBytes, and no further
	// Append's beyond splitBytes. Below that, all that one request appends commits together.
	shareBytes = 256 << 10
	splitBytes = 16 << 20
)

// Term is the primary's side of a state machine, for one view. It also ends if the
// replica refuses its records or cannot confirm the view, since State is then wrong.
type Term[S any] struct {
	// State is as of all that has been appended.
	State S
	View  uint32

	rt            *Runtime[S]
	end           func()
	failed, ended bool

	// pending has been applied, and is to be the next batch.
	pending      []protocol.Record
	pendingBytes int
	// next follows the last record appended, and committed the last one committed.
	next, committed int64

	holds  []hold
	unsent int // how many of the last holds came since the last flush
	// wrote says that a batch has gone to the replica since the last flush.
	wrote bool
}

// hold is a callback that waits for the log to commit up to next, and perhaps for
// the view to be confirmed.
type hold struct {
	next      int64
	confirmed *bool
	fn        func(error)
}

// Ended reports that nothing more that the term appends will be stored.
func (t *Term[S]) Ended() bool { return t.ended }

func (t *Term[S]) current() bool {
	r := t.rt.replica
	return !t.ended && !t.failed && r.NextOffset() == t.next-int64(len(t.pending)) && r.Status().Promise.View == t.View
}

// Now returns the loop's time.
func (t *Term[S]) Now() time.Time { return t.rt.host.Now() }

// Next returns the offset that follows all that has been appended.
func (t *Term[S]) Next() int64 { return t.next }

func (t *Term[S]) beginRequest() {
	if t.pendingBytes >= shareBytes {
		t.sendPending()
	}
}

// Append applies records, which then commit together or not at all.
func (t *Term[S]) Append(records ...protocol.Record) {
	if t.pendingBytes >= splitBytes {
		t.sendPending()
	}
	now := t.Now().UnixMilli()
	for _, r := range records {
		r.Offset, r.Timestamp = t.next, now
		mustApply(t.rt.machine.Apply(t.State, r))
		t.pending, t.pendingBytes, t.next = append(t.pending, r), t.pendingBytes+len(r.Key)+len(r.Value), t.next+1
	}
	t.rt.host.Wake()
}

func mustApply(err error) {
	if err != nil {
		panic(fmt.Sprintf("coord: the state machine refuses its own record: %v", err))
	}
}

func (t *Term[S]) sendPending() {
	if len(t.pending) == 0 {
		return
	}
	if t.current() {
		next := t.next
		t.rt.replica.Append(t.Now(), protocol.BuildBatch(t.pending, protocol.BatchOptions{}), partition.AppendOptions{}, func(_ partition.Produced, err error) { t.stored(next, err) })
	} else {
		t.failed = true
	}
	t.pending, t.pendingBytes, t.wrote = nil, 0, true
	t.rt.host.Wake()
}

func (t *Term[S]) stored(next int64, err error) {
	if err != nil {
		t.failed = true
	} else {
		t.committed = max(t.committed, next)
	}
	t.rt.host.Wake()
}

// Producer is a producer in one of its epochs.
type Producer struct {
	ID    int64
	Epoch int16
}

// batch has no sequence numbers: the coordinator writes it in the producer's name.
func (p Producer) batch(records []protocol.Record) protocol.Batch {
	return protocol.BuildBatch(records, protocol.BatchOptions{Idempotent: true, Transactional: true, ProducerID: p.ID, ProducerEpoch: p.Epoch, BaseSequence: -1})
}

// NeedsVerification reports whether AppendPending would open a transaction.
func (t *Term[S]) NeedsVerification(p Producer) bool {
	return t.rt.replica.NeedsVerification(p.batch(make([]protocol.Record, 1)))
}

// AppendPending is Append for records of a producer's transaction, unless the replica
// refuses them. since is that of partition.AppendOptions, or -1.
func (t *Term[S]) AppendPending(p Producer, since int64, records []protocol.Record) error {
	if t.sendPending(); !t.current() {
		return errViewEnded
	}
	now, replica, next := t.Now(), t.rt.replica, t.next+int64(len(records))
	for i := range records {
		records[i].Offset, records[i].Timestamp = t.next+int64(i), now.UnixMilli()
	}
	var refusal error
	taken := false
	done := func(_ partition.Produced, err error) {
		if refusal = err; taken {
			t.stored(next, err)
		}
	}
	replica.Append(now, p.batch(records), partition.AppendOptions{Verified: since >= 0, Since: since}, done)
	if taken = refusal == nil; !taken {
		return refusal
	}
	for _, r := range records {
		mustApply(t.rt.machine.ApplyPending(t.State, p.ID, r))
	}
	t.next, t.wrote = next, true
	t.rt.host.Wake()
	return nil
}

// AppendMarker is partition.Replica.AppendMarker, and applies the marker if it counts.
func (t *Term[S]) AppendMarker(m protocol.Marker, decision int64, done func(error)) {
	if t.sendPending(); !t.current() {
		done(errViewEnded)
		return
	}
	next, appended := t.next+1, false
	appended = t.rt.replica.AppendMarker(t.Now(), m, decision, func(err error) {
		if appended {
			t.stored(next, err)
		}
		done(err)
	})
	if appended {
		t.rt.machine.ApplyMarker(t.State, m)
		t.next, t.wrote = next, true
	}
	t.rt.host.Wake()
}

// AfterCommit calls fn once all that is appended has committed, and a majority has
// accepted this primary at some moment after the call. An error means that the term
// has ended, with an unknown outcome. Calls keep their order.
func (t *Term[S]) AfterCommit(fn func(error)) {
	if t.ended {
		fn(errViewEnded)
		return
	}
	t.holds, t.unsent = append(t.holds, hold{fn: fn}), t.unsent+1
	t.rt.host.Wake()
}

// flush sends the pending batch, and tells the new holds what to wait for.
func (t *Term[S]) flush() {
	t.sendPending()
	fresh, wrote := t.holds[len(t.holds)-t.unsent:], t.wrote
	if t.unsent, t.wrote = 0, false; len(fresh) == 0 {
		return
	}
	// A batch leaves this broker only after the flush, so its commit confirms the view.
	// With nothing to commit, only a majority can tell that the state is current.
	confirmed := new(wrote)
	for i := range fresh {
		fresh[i].next, fresh[i].confirmed = t.next, confirmed
	}
	if !wrote {
		t.rt.replica.Confirm(t.Now(), func(err error) { *confirmed, t.failed = err == nil, t.failed || err != nil })
		t.rt.host.Wake()
	}
}

func (t *Term[S]) release() {
	for len(t.holds) > t.unsent && t.holds[0].next <= t.committed && *t.holds[0].confirmed {
		h := t.holds[0]
		t.holds[0], t.holds = hold{}, t.holds[1:]
		h.fn(nil)
	}
}
