package txn

import (
	"fmt"
	"testing"
	"time"

	"github.com/viewlog/viewlog/protocol"
)

func TestTimeoutCountsFromTheStartAndFences(t *testing.T) {
	h := newHost(t, stored(empty, current, none))
	h.Advance(time.Hour)
	h.add(1, current, a0).ok()
	h.Advance(timeout / 2)
	h.add(1, current, b0).ok()
	h.failover()
	h.Advance(timeout/2 - time.Millisecond)
	equal(t, "status before the deadline", h.entry().status, ongoing)

	h.Advance(time.Millisecond)
	markers := h.settle()
	equal(t, "markers", len(markers), 2)
	equal(t, "marker", markers[0].Marker, protocol.Marker{ProducerID: 7, ProducerEpoch: 6, CoordinatorEpoch: 2})
	h.join(current, a0).is(badEpoch)
	h.end(1, older, current, commit).is(fenced)
	h.end(1, newer, current, commit).is(fenced)

	equal(t, "after an abort", h.end(1, newer, current, abort).ok().producer, ahead)
	equal(t, "after InitProducerID", h.init(1, current).ok().producer, ahead)
}

func TestTimeoutDoesNotReachTheNextTransaction(t *testing.T) {
	h := newHost(t, stored(ongoing, current, none))
	h.Advance(timeout - time.Second)
	h.end(1, older, current, commit).ok()
	h.settle()
	h.add(1, current, a0).ok()
	h.Advance(timeout - time.Second)
	equal(t, "status", h.entry().status, ongoing)
}

func TestTimeoutIsBoundedWhenClocksDiffer(t *testing.T) {
	for skew, wait := range map[time.Duration]time.Duration{time.Hour: timeout, -time.Hour: 0} {
		e := stored(ongoing, current, none)
		e.startMs += skew.Milliseconds()
		h := newHost(t, e)
		h.Advance(wait)
		equal(t, "status", h.entry().status, prepareAbort)
	}
}

func TestIdleIDsExpireInBoundedSteps(t *testing.T) {
	var entries []entry
	for i := range 2*sweepIDs + 1 {
		e := stored(completeCommit, producer{int64(i), 0}, none)
		e.id = fmt.Sprint("idle-", i)
		entries = append(entries, e)
	}
	h := newHost(t, entries...)
	h.opts.IDExpiry = 2 * sweepInterval
	h.failover()
	h.Advance(sweepInterval + time.Second)
	equal(t, "ids before they are due", len(h.state.entries), len(entries))

	h.Advance(sweepInterval - time.Second + 2*sweepPause)
	for _, want := range []int{sweepIDs + 1, 1, 0} {
		equal(t, "ids", len(h.state.entries), want)
		h.Advance(sweepPause)
	}
	equal(t, "timers", h.timers, 0)
	h.requireReplayMatches()
}

func TestOnlyIdleIDsExpire(t *testing.T) {
	h := newHost(t)
	equal(t, "timers of an empty coordinator", h.timers, 0)
	const week = 7 * 24 * time.Hour
	p := h.init(1, noProducer).ok().producer
	h.Advance(week - time.Minute)
	h.add(1, p, a0).ok()
	h.end(1, older, p, commit).ok()
	h.Advance(2 * week)
	equal(t, "status while a marker is stuck", h.entry().status, prepareCommit)

	h.settle()
	h.Advance(week - time.Minute)
	equal(t, "status", h.entry().status, completeCommit)
	h.Advance(sweepInterval + time.Minute)
	equal(t, "ids, sessions and timers", len(h.state.entries)+len(h.c.sessions)+h.timers, 0)
	h.add(1, p, a0).is(badMapping)

	equal(t, "producer", h.init(1, noProducer).ok().producer, producer{101, 0})
	h.Advance(week + sweepInterval)
	equal(t, "ids", len(h.state.entries), 0)
}
