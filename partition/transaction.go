package partition

import (
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// ByOperator is the decision behind a marker that an operator sends, not a coordinator.
const ByOperator int64 = -1

// NeedsVerification reports whether this replica serves as the primary and b
// would open a transaction, which takes AppendOptions.Verified. It is false for a
// repeat and for a fenced epoch. It does not look at gaps in the sequence: the
// batches before b may still be waiting for their own verification.
func (r *Replica) NeedsVerification(b protocol.Batch) bool {
	if !b.Transactional() || b.ProducerID() < 0 || !r.serving(r.vr.Status()) {
		return false
	}
	p := r.producer(b.ProducerID())
	_, repeat := p.repeated(b)
	return !repeat && !p.fences(b.ProducerEpoch()) && (!p.open || p.epoch != b.ProducerEpoch())
}

// checkTransaction refuses a batch that does not fit its producer's transaction.
func (p *producerState) checkTransaction(b protocol.Batch, verified bool) error {
	id, epoch := b.ProducerID(), b.ProducerEpoch()
	switch {
	case p.open && !b.Transactional():
		return protocol.Errorf(errcode.InvalidTxnState, "producer %d sent a batch outside the transaction that it opened at offset %d", id, p.first)
	case p.open && epoch != p.epoch:
		return protocol.Errorf(errcode.InvalidTxnState,
			"producer %d sent epoch %d, but its transaction of epoch %d is still open from offset %d", id, epoch, p.epoch, p.first)
	case !p.open && b.Transactional() && !verified:
		return protocol.Errorf(errcode.InvalidTxnState, "producer %d has no transaction open in this partition", id)
	}
	return nil
}

// AppendMarker ends a producer's transaction, and calls done once that is
// committed. It reports whether the marker took an offset. It needs neither room
// beyond the disks' reserves nor more replicas than a majority.
//
// The decision is the offset in the coordinator's log of the record that decided
// the outcome. A marker that the producer has left behind, with a later
// transaction or a higher epoch, succeeds and changes nothing. With ByOperator, a
// marker ends whatever is open, unless its epoch or its coordinator's is too low.
func (r *Replica) AppendMarker(now time.Time, m protocol.Marker, decision int64, done func(error)) (appended bool) {
	r.now = now
	if !r.serving(r.vr.Status()) {
		done(r.notLeader())
		return false
	}
	l, id := r.lead, m.ProducerID
	p := r.producer(id)
	w := waiter{producer: id, since: now, done: func(_ Produced, err error) { done(err) }}
	switch {
	case id < 0:
		done(protocol.Errorf(errcode.InvalidRequest, "a marker needs a producer, and %d is none", id))
	case decision == ByOperator && p.fences(m.ProducerEpoch):
		done(p.fencedError(id, m.ProducerEpoch))
	case decision == ByOperator && p.known && m.CoordinatorEpoch < p.coordinatorEpoch:
		done(protocol.Errorf(errcode.TransactionCoordinatorFenced,
			"the marker of producer %d has coordinator epoch %d, but one with %d is stored", id, m.CoordinatorEpoch, p.coordinatorEpoch))
	case decision != ByOperator && (p.fences(m.ProducerEpoch) || p.open && p.since >= decision):
		// What makes the marker needless may yet be lost with the view.
		if pending, inFlight := l.overlay[id]; inFlight {
			w.end = pending.end
			l.await(w)
		} else {
			done(nil)
		}
	default:
		note := batchNote{kind: noteAbort, producer: id, epoch: m.ProducerEpoch, sequence: noSequence, count: 1, coordinatorEpoch: m.CoordinatorEpoch}
		if m.Commit {
			note.kind = noteCommit
		}
		r.enqueue(m.Batch(now.UnixMilli()), note, p)
		w.end = l.nextOffset
		l.await(w)
		return true
	}
	return false
}

// stable returns the last stable offset: every transaction with records between
// the start offset and it has ended.
func (c *committed) stable() int64 { return max(c.producers.firstOpen(c.end), c.start) }
