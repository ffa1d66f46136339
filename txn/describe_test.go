package txn

import (
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

type (
	description    = kmsg.DescribeTransactionsResponseTransactionState
	describedTopic = kmsg.DescribeTransactionsResponseTransactionStateTopic
	listing        = []kmsg.ListTransactionsResponseTransactionState
)

func (h *host) describe(id string) (got description) {
	h.c.Describe(id, func(d description, err error) {
		equal(h.t, "error", err, nil)
		got = d
	})
	h.Commit()
	return got
}

func TestDescribeShowsThePartitionsThatAwaitAMarker(t *testing.T) {
	h := newHost(t, stored(ongoing, current, none))
	h.add(1, current, b0, a1).ok()
	want := description{
		TransactionalID: app, State: "Ongoing", TimeoutMillis: 60_000, StartTimestamp: 1_000_000, ProducerID: 7, ProducerEpoch: 5,
		Topics: []describedTopic{{Topic: "a", Partitions: []int32{0, 1}}, {Topic: "b", Partitions: []int32{0}}},
	}
	equal(t, "ongoing", h.describe(app), want)

	h.end(1, older, current, commit).ok()
	h.markers[0].done()
	want.State, want.Topics[0].Partitions = "PrepareCommit", []int32{1}
	equal(t, "decided", h.describe(app), want)

	h.settle()
	want.State, want.Topics = "CompleteCommit", nil
	equal(t, "complete", h.describe(app), want)

	equal(t, "unknown", h.describe("other").ErrorCode, int16(errcode.TransactionalIDNotFound))
	equal(t, "empty", h.describe("").ErrorCode, int16(errcode.InvalidRequest))
}

func TestReadsFailWithTheView(t *testing.T) {
	h := newHost(t)
	h.init(1, noProducer)
	closed := h.c
	var codes []protocol.ErrorCode
	for range 2 {
		closed.Describe(app, func(_ description, err error) { codes = append(codes, protocol.CodeOf(err)) })
		closed.List(Filter{}, func(_ listing, err error) { codes = append(codes, protocol.CodeOf(err)) })
		h.failover()
	}
	const lost = protocol.NotCoordinator
	equal(t, "codes", codes, []protocol.ErrorCode{lost, lost, lost, lost})
}

func TestListFilters(t *testing.T) {
	h := newHost(t)
	for _, id := range []string{"ab", "a", "b"} {
		p := h.sendInit(1, initRequest(id, noProducer)).ok().producer
		h.sendAdd(1, addRequest(id, p, a0)).ok()
		h.Advance(time.Second)
	}
	h.sendEnd(1, &kmsg.EndTxnRequest{TransactionalID: "b", ProducerID: 102}).ok()
	a := listing{{TransactionalID: "a", ProducerID: 101, TransactionState: "Ongoing"}}[0]
	ab := listing{{TransactionalID: "ab", ProducerID: 100, TransactionState: "Ongoing"}}[0]
	b := listing{{TransactionalID: "b", ProducerID: 102, TransactionState: "PrepareAbort"}}[0]

	type req = kmsg.ListTransactionsRequest
	for name, tc := range map[string]struct {
		req     req
		want    listing
		unknown []string
	}{
		"all":            {req{DurationFilterMillis: 5000}, listing{a, ab, b}, nil},
		"states":         {req{StateFilters: []string{"PrepareAbort", "Dead", "x"}}, listing{b}, []string{"x"}},
		"unknown states": {req{StateFilters: []string{"ongoing", "ongoing"}}, nil, []string{"ongoing"}},
		"producers":      {req{ProducerIDFilters: []int64{100, 102, 9}}, listing{ab, b}, nil},
		"duration":       {req{Version: 1, DurationFilterMillis: 2000}, listing{ab}, nil},
		"no duration":    {req{Version: 1, DurationFilterMillis: -1}, listing{a, ab, b}, nil},
		"whole ids":      {req{Version: 2, TransactionalIDPattern: new("a|b")}, listing{a, b}, nil},
		"longer choice":  {req{Version: 2, TransactionalIDPattern: new("a|ab")}, listing{a, ab}, nil},
		"empty pattern":  {req{Version: 2, TransactionalIDPattern: new("")}, listing{a, ab, b}, nil},
		"together":       {req{Version: 2, TransactionalIDPattern: new(".*b"), StateFilters: []string{"Ongoing"}}, listing{ab}, nil},
	} {
		f, unknown, err := NewFilter(&tc.req)
		equal(t, name, err, nil)
		equal(t, name, unknown, tc.unknown)
		var got []listing
		h.c.List(f, func(l listing, _ error) { got = append(got, l) })
		h.Commit()
		equal(t, name, got, []listing{tc.want})
	}

	_, _, err := NewFilter(&req{Version: 2, TransactionalIDPattern: new("a)|(b")})
	equal(t, "bad pattern", protocol.CodeOf(err), errcode.InvalidRegularExpression)
}
