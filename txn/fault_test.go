package txn

import (
	"errors"
	"testing"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestNextCoordinatorFinishesADecidedTransaction(t *testing.T) {
	for version, epoch := range map[int16]int16{older: 5, newer: 6} {
		h := newHost(t, stored(empty, current, none))
		h.add(1, current, a0, b0).ok()
		first := h.end(1, version, current, commit).ok()
		decision := h.entry().offset
		h.markers[0].done()
		equal(t, "status with a marker missing", h.entry().status, prepareCommit)

		h.failover()
		equal(t, "markers before the view is confirmed", len(h.markers), 0)
		equal(t, "repeated EndTxn", h.end(2, version, current, commit).ok().producer, first.producer)
		var marked []Partition
		for _, m := range h.settle() {
			equal(t, "marker", m.Marker, protocol.Marker{ProducerID: 7, ProducerEpoch: epoch, Commit: true, CoordinatorEpoch: 2})
			equal(t, "decision", m.decision, decision)
			marked = append(marked, m.to)
		}
		equal(t, "marked", marked, []Partition{a0, b0})
		equal(t, "status", h.entry().status, completeCommit)
	}
}

func TestNothingLeavesFromStateThatNeverCommits(t *testing.T) {
	h := newHost(t, stored(ongoing, current, none))
	calls := []*call{
		h.join(current, b0),
		h.end(1, newer, current, commit),
		h.end(1, newer, current, commit), // a repeat of a decision that is then lost
		h.join(current, a1),              // a refusal that rests on it
		h.join(ahead, a1),                // held
		h.init(2, noProducer),            // held
	}
	equal(t, "markers", len(h.markers), 0)
	closed := h.c
	h.failover()
	for _, c := range calls {
		c.lost()
	}
	equal(t, "markers", len(h.settle()), 0)

	h.end(1, newer, current, abort).ok()
	equal(t, "the marker commits", h.settle()[0].Commit, false)

	h.c = closed
	h.init(3, noProducer).lost()
}

func TestDelayedRequestsOfKIP890MissTheNextTransaction(t *testing.T) {
	h := newHost(t, stored(empty, current, none))
	h.join(current, a0).ok()
	next := h.end(2, newer, current, abort).ok().producer
	h.join(current, a1).is(badEpoch)
	h.settle()
	h.join(current, a1).is(badEpoch)
	h.join(next, b0).ok()

	for range 2 {
		h.end(1, newer, current, abort).is(fenced)
		h.end(3, newer, current, commit).is(fenced)
		h.join(current, a1).is(badEpoch)
		h.init(3, current).is(fenced)
		h.failover()
	}
	equal(t, "status", h.entry().status, ongoing)
	equal(t, "partitions", h.entry().partitions, []Partition{b0})
}

func TestDelayedRequestsOfTheOlderProtocolAreSuperseded(t *testing.T) {
	h := newHost(t)
	p := h.init(1, noProducer).ok().producer
	h.add(1, p, a0).ok()
	h.end(2, older, p, commit).ok()
	h.settle()
	h.add(1, p, a1).superseded()
	equal(t, "status", h.entry().status, completeCommit)

	h.add(2, p, b0).ok()
	h.end(1, older, p, commit).superseded()
	h.addOffsets(1, 4, p, a1).superseded()
	equal(t, "status", h.entry().status, ongoing)
	equal(t, "partitions", h.entry().partitions, []Partition{b0})
}

func TestHeldRequestIsSupersededWhileItWaits(t *testing.T) {
	h := newHost(t, stored(prepareCommit, current, none))
	first := h.add(1, current, a1).held()
	second := h.add(2, current, b0).held()
	h.settle()
	first.superseded()
	second.ok()
	equal(t, "partitions", h.entry().partitions, []Partition{b0})
}

func TestInitProducerIDSupersedesConnections(t *testing.T) {
	h := newHost(t, stored(empty, behind, none))
	h.init(2, behind).ok()
	h.add(1, current, a0).superseded()
	h.init(1, behind).ok()
	h.add(1, current, a0).superseded()
}

func TestZombieCannotSupersedeOrAbortTheLiveProducer(t *testing.T) {
	h := newHost(t)
	zombie := h.init(5, noProducer).ok().producer
	h.add(5, zombie, a0).ok()
	takeover := h.init(2, noProducer).held()
	h.end(6, newer, zombie, abort).is(fenced)
	equal(t, "marker", h.settle()[0].Marker, protocol.Marker{ProducerID: 100, ProducerEpoch: 1, CoordinatorEpoch: 1})
	live := takeover.ok().producer
	h.add(2, live, a0).ok()

	h.add(7, zombie, a0).is(fenced)
	h.end(8, older, zombie, abort).is(fenced)
	h.init(9, zombie).is(fenced)
	h.end(2, older, live, commit).ok()
}

func TestLateAddCannotUseAnEpochThatOutlivedItsTransaction(t *testing.T) {
	h := newHost(t, stored(empty, current, none))
	h.join(current, a0).ok()
	h.end(1, older, current, commit).ok()
	h.join(current, a0).is(abortable)
	h.settle()
	h.failover()
	h.join(current, a0).is(abortable)

	h.add(1, current, b0).ok()
	h.join(current, a0).is(abortable)
	h.join(current, b0).ok()

	next := h.end(1, newer, current, abort).ok().producer
	h.settle()
	h.join(next, a0).ok()
}

func TestSinceLiesBetweenDecisions(t *testing.T) {
	h := newHost(t, stored(empty, current, none))
	previous := int64(none)
	for range 3 {
		h.add(1, current, a0).ok()
		first := h.check(current, a0).ok().since
		h.add(1, current, b0).ok()
		second := h.check(current, a0).ok().since
		h.end(1, older, current, commit).ok()
		decision := h.settle()[0].decision
		if first <= previous || second < first || decision <= second {
			t.Fatalf("since %d and %d, between decisions %d and %d", first, second, previous, decision)
		}
		previous = decision
	}
}

func TestEpochBumpCanBeRepeatedAtTheNextCoordinator(t *testing.T) {
	for name, h := range map[string]*host{
		"bump":       newHost(t, stored(empty, current, none)),
		"rotation":   newHost(t, stored(empty, exhausted, none)),
		"expired id": newHost(t),
	} {
		claim := current
		if e := h.entry(); e != nil {
			claim = e.producer
		}
		granted := h.init(1, claim).ok().producer
		h.failover()
		equal(t, name, h.init(2, claim).ok().producer, granted)

		h.init(3, noProducer).ok()
		h.init(4, claim).is(fenced)
		h.init(4, granted).is(fenced)
	}
}

func TestNextTransactionSharesABatchWithTheCompleteRecord(t *testing.T) {
	h := newHost(t, stored(ongoing, current, none))
	next := h.end(1, newer, current, commit).ok().producer
	first, second := h.join(next, b0).held(), h.join(next, a1).held()
	h.writeMarkers()
	equal(t, "records awaiting one commit", len(h.Records)-h.Committed, 3)
	equal(t, "order", first.ok().since+1, second.ok().since)
}

func TestHoldsAreBounded(t *testing.T) {
	h := newHost(t, stored(prepareCommit, current, 4))
	var calls []*call
	for range maxHeld {
		calls = append(calls, h.join(current, b0).held())
	}
	h.join(current, b0).is(errcode.ConcurrentTransactions)
	h.end(1, newer, behind, commit).ok()

	h.Advance(maxHold - 1)
	calls[0].held()
	h.Advance(1)
	for _, c := range calls {
		c.is(errcode.ConcurrentTransactions)
	}
	h.settle()
	equal(t, "status", h.entry().status, completeCommit)
}

func TestRequestsWaitInOrderForAProducerID(t *testing.T) {
	h := newHost(t)
	h.slowIDs = true
	failed := h.init(1, noProducer).held()
	h.fetches[0](0, errors.New("no metadata primary"))
	failed.is(errcode.CoordinatorLoadInProgress)
	equal(t, "sessions", len(h.c.sessions), 0)

	late := h.init(1, noProducer).held()
	h.Advance(maxHold)
	late.is(errcode.ConcurrentTransactions)
	first, second := h.init(2, noProducer).held(), h.init(3, noProducer).held()
	equal(t, "fetches", len(h.fetches), 2)
	h.fetches[1](42, nil)
	equal(t, "first", first.ok().producer, producer{42, 0})
	equal(t, "second", second.ok().producer, producer{42, 1})
}

func TestTimeoutOvertakesACommitThatWaitsForAProducerID(t *testing.T) {
	h := newHost(t, stored(ongoing, exhausted, none))
	h.slowIDs = true
	h.Advance(timeout - 1)
	end := h.end(1, newer, exhausted, commit).held()
	h.Advance(1)
	equal(t, "marker", h.settle()[0].Marker, protocol.Marker{ProducerID: 7, ProducerEpoch: spent.epoch, CoordinatorEpoch: 1})
	h.fetches[0](42, nil)
	end.is(fenced)
}

func TestMarkersOfARotationCarryTheOldProducerID(t *testing.T) {
	h := newHost(t, stored(ongoing, exhausted, none))
	equal(t, "next", h.end(1, newer, exhausted, commit).ok().producer, fresh)
	h.failover()
	equal(t, "marker", h.settle()[0].Marker, protocol.Marker{ProducerID: 7, ProducerEpoch: spent.epoch, Commit: true, CoordinatorEpoch: 2})
	h.join(fresh, a0).ok()
}

func TestHostMayCallBackAtOnce(t *testing.T) {
	h := newHost(t, stored(ongoing, producer{7, lastClientEpoch - 3}, none))
	h.prompt = true
	p := h.init(1, noProducer).ok().producer
	for range 3 {
		h.add(1, p, a0, a1, b0).ok()
		p = h.end(1, newer, p, commit).ok().producer
		equal(t, "status", h.entry().status, completeCommit)
	}
	equal(t, "producer", p, producer{100, 1})
	equal(t, "timers, of which the sweep has one", h.timers, 1)
}
