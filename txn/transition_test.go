package txn

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// The tables begin with producer 7 at epoch 5, which may have come from epoch 4.
var (
	current, behind = producer{7, 5}, producer{7, 4}
	stale, ahead    = producer{7, 3}, producer{7, 6}
	stranger        = producer{8, 5}
	exhausted       = producer{7, lastClientEpoch}
	spent           = producer{7, math.MaxInt16}
	fresh           = producer{100, 0}
)

const (
	success    = protocol.None
	fenced     = errcode.ProducerFenced
	badEpoch   = errcode.InvalidProducerEpoch
	badState   = errcode.InvalidTxnState
	badMapping = errcode.InvalidProducerIDMapping
	abortable  = errcode.TransactionAbortable
)

// outcome is what a request leads to once all markers are written.
type outcome struct {
	held   bool
	code   protocol.ErrorCode
	status kmsg.TransactionState
	holder producer
}

// requireOutcome also requires that a refusal writes nothing of its own.
func requireOutcome(t *testing.T, from entry, send func(*host) *call, want outcome) *call {
	t.Helper()
	h := newHost(t, from)
	c := send(h)
	equal(t, "answered before the commit", c.answered, false)
	h.Commit()
	held := !c.answered
	h.settle()
	equal(t, "error", c.is(want.code).err, nil)
	if want.code != success {
		untouched := newHost(t, from)
		untouched.settle()
		equal(t, "log", h.Records, untouched.Records)
		want.status, want.holder = untouched.entry().status, untouched.entry().producer
	}
	equal(t, "outcome", outcome{held, c.code, h.entry().status, h.entry().producer}, want)
	h.requireReplayMatches()
	return c
}

func refused(code protocol.ErrorCode) outcome { return outcome{code: code} }

func leaves(status kmsg.TransactionState, holder producer) outcome {
	return outcome{status: status, holder: holder}
}

func waitsAndLeaves(status kmsg.TransactionState, holder producer) outcome {
	return outcome{held: true, status: status, holder: holder}
}

func rotating(status kmsg.TransactionState) entry {
	e := stored(status, spent, lastClientEpoch)
	e.nextID = 50
	return e
}

func rotated(status kmsg.TransactionState) entry {
	e := stored(status, producer{50, 0}, lastClientEpoch)
	e.previousID = 7
	return e
}

func caseName(from entry, by producer) string {
	return fmt.Sprintf("%v at %v after %d by %v", from.status, from.producer, from.lastEpoch, by)
}

func TestInitProducerIDTransitions(t *testing.T) {
	for _, tc := range []struct {
		from  entry
		claim producer
		want  outcome
	}{
		{stored(empty, current, none), noProducer, leaves(empty, ahead)},
		{stored(completeCommit, current, 4), noProducer, leaves(empty, ahead)},
		{stored(completeAbort, current, none), noProducer, leaves(empty, ahead)},
		{stored(prepareCommit, current, none), noProducer, waitsAndLeaves(empty, ahead)},
		{stored(prepareAbort, current, 4), noProducer, waitsAndLeaves(empty, ahead)},
		{stored(ongoing, current, none), noProducer, waitsAndLeaves(empty, producer{7, 7})},

		{stored(empty, current, none), current, leaves(empty, ahead)},
		{stored(ongoing, current, none), current, waitsAndLeaves(empty, ahead)},
		{stored(empty, current, 4), behind, leaves(empty, current)},
		{stored(completeAbort, current, 4), behind, leaves(empty, current)},
		{stored(prepareCommit, current, 4), behind, waitsAndLeaves(empty, current)},
		{stored(empty, current, none), behind, refused(fenced)},
		{stored(empty, current, 4), stale, refused(fenced)},
		{stored(empty, current, 4), ahead, refused(fenced)},
		{stored(empty, current, 4), stranger, refused(fenced)},
		{stored(ongoing, current, none), behind, refused(fenced)},
		{stored(prepareAbort, current, none), behind, refused(fenced)},

		{stored(empty, producer{7, lastClientEpoch - 1}, none), noProducer, leaves(empty, exhausted)},
		{stored(empty, exhausted, lastClientEpoch-1), producer{7, lastClientEpoch - 1}, leaves(empty, exhausted)},
		{stored(empty, exhausted, none), noProducer, leaves(empty, fresh)},
		{stored(empty, exhausted, none), exhausted, leaves(empty, fresh)},
		{stored(ongoing, exhausted, none), noProducer, waitsAndLeaves(empty, fresh)},
		{stored(ongoing, exhausted, none), exhausted, waitsAndLeaves(empty, fresh)},
		{stored(completeAbort, spent, lastClientEpoch), exhausted, leaves(empty, fresh)},
		{stored(completeAbort, spent, lastClientEpoch), spent, refused(fenced)},
		{rotated(empty), exhausted, leaves(empty, producer{50, 0})},
		{rotated(empty), producer{50, lastClientEpoch}, refused(fenced)},
		{rotating(prepareCommit), exhausted, waitsAndLeaves(empty, producer{50, 0})},
		{rotating(prepareCommit), producer{50, 0}, waitsAndLeaves(empty, producer{50, 1})},
	} {
		t.Run(caseName(tc.from, tc.claim), func(t *testing.T) {
			c := requireOutcome(t, tc.from, func(h *host) *call { return h.init(1, tc.claim) }, tc.want)
			if c.code != success {
				tc.want.holder = noProducer
			}
			equal(t, "granted", c.producer, tc.want.holder)
		})
	}
}

func TestInitProducerIDChecksItsRequest(t *testing.T) {
	type req = kmsg.InitProducerIDRequest
	for name, tc := range map[string]struct {
		change func(*req)
		want   protocol.ErrorCode
	}{
		"no id":            {func(r *req) { r.TransactionalID = nil }, errcode.InvalidRequest},
		"empty id":         {func(r *req) { r.TransactionalID = new("") }, errcode.InvalidRequest},
		"longest id":       {func(r *req) { r.TransactionalID = new(strings.Repeat("x", 32767)) }, success},
		"id too long":      {func(r *req) { r.TransactionalID = new(strings.Repeat("x", 32768)) }, errcode.InvalidRequest},
		"no timeout":       {func(r *req) { r.TransactionTimeoutMillis = 0 }, errcode.InvalidTransactionTimeout},
		"longest timeout":  {func(r *req) { r.TransactionTimeoutMillis = 900_000 }, success},
		"timeout too long": {func(r *req) { r.TransactionTimeoutMillis = 900_001 }, errcode.InvalidTransactionTimeout},
		"id alone":         {func(r *req) { r.ProducerID = 3 }, errcode.InvalidRequest},
		"epoch alone":      {func(r *req) { r.ProducerEpoch = 3 }, errcode.InvalidRequest},
		"v2 has no claim":  {func(r *req) { r.Version, r.ProducerEpoch = 2, 3 }, success},
	} {
		t.Run(name, func(t *testing.T) {
			h, r := newHost(t), initRequest(app, noProducer)
			tc.change(r)
			h.sendInit(1, r).is(tc.want)
			equal(t, "stored", len(h.Records) > 0, tc.want == success)
			equal(t, "sessions", len(h.c.sessions), len(h.Records))
		})
	}
}

func TestAddTransitions(t *testing.T) {
	for _, tc := range []struct {
		from entry
		by   producer
		want outcome
	}{
		{stored(empty, current, 4), current, leaves(ongoing, current)},
		{stored(ongoing, current, none), current, leaves(ongoing, current)},
		{stored(completeCommit, current, 4), current, leaves(ongoing, current)},
		{stored(completeAbort, current, 4), current, leaves(ongoing, current)},
		{stored(prepareCommit, current, 4), current, waitsAndLeaves(ongoing, current)},
		{stored(prepareAbort, current, 4), current, waitsAndLeaves(ongoing, current)},
		{rotating(prepareCommit), producer{50, 0}, waitsAndLeaves(ongoing, producer{50, 0})},
		{rotating(prepareCommit), exhausted, refused(badMapping)},
		{stored(completeCommit, current, 4), behind, refused(fenced)},
		{stored(prepareCommit, current, 4), behind, refused(fenced)},
		{stored(ongoing, current, none), ahead, refused(fenced)},
		{stored(ongoing, current, none), stranger, refused(badMapping)},
		{stored(completeAbort, spent, none), spent, refused(fenced)},
	} {
		t.Run(caseName(tc.from, tc.by), func(t *testing.T) {
			requireOutcome(t, tc.from, func(h *host) *call { return h.add(1, tc.by, a1, b0) }, tc.want)
			requireOutcome(t, tc.from, func(h *host) *call { return h.addOffsets(1, 4, tc.by, b0) }, tc.want)
			if tc.want.code == fenced {
				tc.want.code = badEpoch
			}
			requireOutcome(t, tc.from, func(h *host) *call { return h.join(tc.by, b0) }, tc.want)
		})
	}
}

func TestVerifyOnlyChecks(t *testing.T) {
	for _, tc := range []struct {
		status kmsg.TransactionState
		by     producer
		in     Partition
		want   outcome
	}{
		{ongoing, current, a0, leaves(ongoing, current)},
		{ongoing, current, a1, refused(abortable)},
		{ongoing, behind, a0, refused(badEpoch)},
		{ongoing, stranger, a0, refused(badMapping)},
		{empty, current, a0, refused(abortable)},
		{prepareCommit, current, a0, refused(abortable)},
		{prepareAbort, current, a0, refused(abortable)},
		{completeCommit, current, a0, refused(abortable)},
		{completeAbort, current, a0, refused(abortable)},
	} {
		from := stored(tc.status, current, none)
		t.Run(fmt.Sprint(caseName(from, tc.by), tc.in), func(t *testing.T) {
			c := requireOutcome(t, from, func(h *host) *call { return h.check(tc.by, tc.in) }, tc.want)
			equal(t, "has since", c.since != none, c.code == success)
		})
	}
}

func TestEndTxnTransitionsOfTheOlderProtocol(t *testing.T) {
	for _, tc := range []struct {
		status            kmsg.TransactionState
		by                producer
		onCommit, onAbort outcome
	}{
		{ongoing, current, leaves(completeCommit, current), leaves(completeAbort, current)},
		{empty, current, refused(badState), refused(badState)},
		{prepareCommit, current, leaves(completeCommit, current), refused(badState)},
		{completeCommit, current, leaves(completeCommit, current), refused(badState)},
		{prepareAbort, current, refused(badState), leaves(completeAbort, current)},
		{completeAbort, current, refused(badState), leaves(completeAbort, current)},
		{completeAbort, behind, refused(fenced), refused(fenced)},
		{ongoing, behind, refused(fenced), refused(fenced)},
		{ongoing, ahead, refused(fenced), refused(fenced)},
		{ongoing, stranger, refused(badMapping), refused(badMapping)},
	} {
		from := stored(tc.status, current, none)
		t.Run(caseName(from, tc.by), func(t *testing.T) {
			requireOutcome(t, from, func(h *host) *call { return h.end(1, older, tc.by, commit) }, tc.onCommit)
			requireOutcome(t, from, func(h *host) *call { return h.end(1, older, tc.by, abort) }, tc.onAbort)
		})
	}
}

func TestEndTxnTransitionsOfKIP890(t *testing.T) {
	lateRefusal := outcome{held: true, code: badState}
	successor := producer{50, 0}
	for _, tc := range []struct {
		from              entry
		by                producer
		onCommit, onAbort outcome
	}{
		{stored(ongoing, current, none), current, leaves(completeCommit, ahead), leaves(completeAbort, ahead)},
		{stored(empty, current, 4), current, refused(badState), leaves(completeAbort, ahead)},
		{stored(completeCommit, current, 4), current, refused(badState), leaves(completeAbort, ahead)},
		{stored(completeAbort, current, 4), current, refused(badState), leaves(completeAbort, ahead)},
		{stored(prepareCommit, current, 4), current, lateRefusal, waitsAndLeaves(completeAbort, ahead)},
		{stored(prepareAbort, current, 4), current, lateRefusal, waitsAndLeaves(completeAbort, ahead)},

		{stored(ongoing, current, none), behind, refused(fenced), refused(fenced)},
		{stored(empty, current, 4), behind, refused(fenced), refused(fenced)},
		{stored(prepareCommit, current, 4), behind, leaves(completeCommit, current), refused(badState)},
		{stored(completeCommit, current, 4), behind, leaves(completeCommit, current), refused(badState)},
		{stored(prepareAbort, current, 4), behind, refused(fenced), leaves(completeAbort, current)},
		{stored(completeAbort, current, 4), behind, refused(fenced), leaves(completeAbort, current)},
		{stored(prepareAbort, current, none), behind, refused(fenced), refused(fenced)},
		{stored(completeCommit, current, 4), stale, refused(fenced), refused(fenced)},
		{stored(ongoing, current, none), ahead, refused(fenced), refused(fenced)},
		{stored(completeCommit, current, 4), producer{8, 4}, refused(badMapping), refused(badMapping)},

		{stored(ongoing, exhausted, none), exhausted, leaves(completeCommit, fresh), leaves(completeAbort, fresh)},
		{stored(empty, exhausted, none), exhausted, refused(badState), leaves(completeAbort, fresh)},
		{rotating(prepareCommit), exhausted, leaves(completeCommit, successor), refused(badState)},
		{rotated(completeCommit), exhausted, leaves(completeCommit, successor), refused(badState)},
		{rotated(completeAbort), exhausted, refused(fenced), leaves(completeAbort, successor)},
		{rotated(empty), exhausted, refused(badMapping), refused(badMapping)},
		{stored(prepareAbort, spent, lastClientEpoch), exhausted, refused(fenced), waitsAndLeaves(completeAbort, fresh)},
		{stored(completeAbort, spent, lastClientEpoch), exhausted, refused(fenced), leaves(completeAbort, fresh)},
	} {
		t.Run(caseName(tc.from, tc.by), func(t *testing.T) {
			for i, want := range []outcome{tc.onCommit, tc.onAbort} {
				c := requireOutcome(t, tc.from, func(h *host) *call { return h.end(1, newer, tc.by, i == 0) }, want)
				if c.code != success {
					want.holder = noProducer
				}
				equal(t, "next producer", c.producer, want.holder)
				// A repeat gets the same answer, even from another coordinator.
				c.h.failover()
				equal(t, "next producer again", c.h.end(1, newer, tc.by, i == 0).is(c.code).producer, want.holder)
			}
		})
	}
}

func TestUnknownAndEmptyIDsAreRefused(t *testing.T) {
	h := newHost(t)
	for id, want := range map[string]protocol.ErrorCode{app: badMapping, "": errcode.InvalidRequest} {
		h.sendAdd(1, addRequest(id, current, a0)).is(want)
		h.sendEnd(1, &kmsg.EndTxnRequest{Version: older, TransactionalID: id}).is(want)
		h.sendEnd(1, &kmsg.EndTxnRequest{Version: newer, TransactionalID: id}).is(want)
		h.verify(Verification{ID: id, Add: true}).is(want)
		h.verify(Verification{ID: id}).is(want)
	}
	h.addOffsets(1, 4, current, b0).is(badMapping)
	equal(t, "records, sessions and timers", len(h.Records)+len(h.c.sessions)+h.timers, 0)
}

func TestOldVersionsGetCodesThatTheyKnow(t *testing.T) {
	h := newHost(t, stored(ongoing, current, none))
	for version, want := range []protocol.ErrorCode{badEpoch, badEpoch, fenced, fenced} {
		add := addRequest(app, stale, a0)
		add.Version = int16(version)
		h.sendAdd(1, add).is(want)
		h.addOffsets(1, int16(version), stale, b0).is(want)
		h.end(1, int16(version), stale, commit).is(want)
	}
	for version, want := range map[int16]protocol.ErrorCode{3: badEpoch, 4: fenced} {
		req := initRequest(app, stale)
		req.Version = version
		h.sendInit(1, req).is(want)
	}
	h.verify(Verification{ID: app, ProducerID: 7, ProducerEpoch: 5, Partition: b0}).is(badState)
}

func TestPartitionsAreStoredOnceAndUpToALimit(t *testing.T) {
	h := newHost(t, stored(empty, current, none))
	h.add(1, current, b0, a1, b0).ok()
	h.Advance(timeout / 2)
	h.addOffsets(1, 4, current, a0).ok()
	equal(t, "partitions", h.entry().partitions, []Partition{a0, a1, b0})
	equal(t, "start", h.entry().startMs, 1_000_000)

	h.add(1, current, a0, b0).ok()
	h.join(current, a1).ok()
	equal(t, "records", len(h.Records), 3)

	var many []Partition
	for i := range 2100 {
		many = append(many, Partition{fmt.Sprintf("%0249d", i), 0})
	}
	h.add(1, current, many...).is(errcode.InvalidRequest)
	h.add(1, current, many[:2000]...).ok()
	equal(t, "the record fits", len(h.Records[3].Value) <= maxPartitionBytes, true)
}
