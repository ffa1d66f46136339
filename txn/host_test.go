package txn

import (
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/coord/coordtest"
	"github.com/viewlog/viewlog/protocol"
)

const (
	app     = "app"
	timeout = time.Minute
	// The newest EndTxn of each protocol.
	older, newer = 4, 5
	commit       = true
	abort        = false
)

var a0, a1, b0 = Partition{"a", 0}, Partition{"a", 1}, Partition{"b", 0}

// failer is what testing.T and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

type marker struct {
	protocol.Marker
	to       Partition
	decision int64
	done     func()
}

// host runs a coordinator, and leaves commits and markers to the test.
type host struct {
	*coordtest.Term
	t     failer
	c     *Coordinator
	state *State
	opts  Options

	timers  int
	markers []marker // not yet written
	// Producer ids count from 100. With slowIDs the requests wait in fetches.
	nextID  int64
	slowIDs bool
	fetches []func(int64, error)
	// With prompt, commits and markers finish before the host returns.
	prompt bool
}

// newHost starts a coordinator on a log that has the entries.
func newHost(t failer, entries ...entry) *host {
	h := &host{Term: &coordtest.Term{Clock: time.UnixMilli(1_000_000)}, t: t, nextID: 100}
	for i, e := range entries {
		r := e.record()
		r.Offset = int64(i)
		h.Records = append(h.Records, r)
	}
	h.Committed = len(h.Records)
	h.start()
	return h
}

func (h *host) start() {
	h.state = replay(h.t, h.Records)
	h.Apply = h.state.Apply
	h.opts.Epoch++
	h.c = NewCoordinator(h.state, h, h.opts)
}

// failover loses what has not committed, and starts the next coordinator.
func (h *host) failover() {
	h.t.Helper()
	h.c.Close()
	h.End()
	equal(h.t, "timers after Close", h.timers, 0)
	h.markers, h.fetches = nil, nil
	h.start()
}

func replay(t failer, records []protocol.Record) *State {
	t.Helper()
	s := NewState()
	for _, r := range records {
		if err := s.Apply(r); err != nil {
			t.Fatalf("replay: %v", err)
		}
	}
	return s
}

func (h *host) After(d time.Duration, fn func()) func() {
	h.timers++
	stop := h.Term.After(d, func() { h.timers--; fn() })
	return func() { h.timers--; stop() }
}

func (h *host) AfterCommit(fn func(error)) {
	h.Term.AfterCommit(fn)
	if h.prompt {
		h.Commit()
	}
}

func (h *host) NewProducerID(done func(int64, error)) {
	if h.slowIDs {
		h.fetches = append(h.fetches, done)
		return
	}
	h.nextID++
	done(h.nextID-1, nil)
}

func (h *host) WriteMarker(p Partition, m protocol.Marker, decision int64, done func()) {
	if decision >= int64(h.Committed) {
		h.t.Fatalf("a marker left for decision %d with %d records committed", decision, h.Committed)
	}
	if h.prompt {
		done()
		return
	}
	h.markers = append(h.markers, marker{m, p, decision, done})
}

// writeMarkers finishes the markers that have been sent, and returns them.
func (h *host) writeMarkers() []marker {
	sent := h.markers
	h.markers = nil
	for _, m := range sent {
		m.done()
	}
	return sent
}

// settle commits and writes markers until nothing is left to do.
func (h *host) settle() (written []marker) {
	for h.Commit(); len(h.markers) > 0; h.Commit() {
		written = append(written, h.writeMarkers()...)
	}
	return written
}

func (h *host) entry() *entry { return h.state.entries[app] }

// call is a request and, once it has come, its answer.
type call struct {
	h        *host
	answered bool
	code     protocol.ErrorCode
	err      error // in place of a response
	producer producer
	since    int64
	then     func()
}

func (c *call) answer(code protocol.ErrorCode, err error) {
	if c.answered {
		c.h.t.Fatalf("a request was answered twice")
	}
	c.answered, c.code, c.err = true, code, err
	if c.then != nil {
		c.then()
	}
}

// is commits, and requires a response with the code.
func (c *call) is(code protocol.ErrorCode) *call {
	c.h.t.Helper()
	if c.h.Commit(); !c.answered || c.err != nil || c.code != code {
		c.h.t.Fatalf("answered %v with %v and error %v, want %v", c.answered, c.code, c.err, code)
	}
	return c
}

func (c *call) ok() *call {
	c.h.t.Helper()
	return c.is(protocol.None)
}

// held commits, and requires that there is no answer yet.
func (c *call) held() *call {
	c.h.t.Helper()
	if c.h.Commit(); c.answered {
		c.h.t.Fatalf("answered with %v and error %v, want it held", c.code, c.err)
	}
	return c
}

func (c *call) superseded() {
	c.h.t.Helper()
	if c.h.Commit(); !errors.Is(c.err, ErrSuperseded) {
		c.h.t.Fatalf("answered %v with %v and error %v, want ErrSuperseded", c.answered, c.code, c.err)
	}
}

func (c *call) lost() {
	c.h.t.Helper()
	if protocol.CodeOf(c.err) != protocol.NotCoordinator || errors.Is(c.err, ErrSuperseded) {
		c.h.t.Fatalf("answered %v with %v and error %v, want NOT_COORDINATOR", c.answered, c.code, c.err)
	}
}

func initRequest(id string, claim producer) *kmsg.InitProducerIDRequest {
	return &kmsg.InitProducerIDRequest{
		Version: 5, TransactionalID: &id, TransactionTimeoutMillis: int32(timeout.Milliseconds()),
		ProducerID: claim.id, ProducerEpoch: claim.epoch,
	}
}

func (h *host) init(conn uint64, claim producer) *call {
	return h.sendInit(conn, initRequest(app, claim))
}

func (h *host) sendInit(conn uint64, req *kmsg.InitProducerIDRequest) *call {
	c := &call{h: h}
	h.c.InitProducerID(conn, req, func(resp *kmsg.InitProducerIDResponse, err error) {
		if err != nil {
			c.answer(0, err)
			return
		}
		equal(h.t, "version", resp.Version, req.Version)
		c.producer = producer{resp.ProducerID, resp.ProducerEpoch}
		c.answer(protocol.ErrorCode(resp.ErrorCode), nil)
	})
	return c
}

func addRequest(id string, p producer, partitions ...Partition) *kmsg.AddPartitionsToTxnRequest {
	req := &kmsg.AddPartitionsToTxnRequest{Version: 3, TransactionalID: id, ProducerID: p.id, ProducerEpoch: p.epoch}
	for _, t := range byTopic(partitions) {
		req.Topics = append(req.Topics, kmsg.AddPartitionsToTxnRequestTopic{Topic: t.Topic, Partitions: t.Partitions})
	}
	return req
}

func (h *host) add(conn uint64, p producer, partitions ...Partition) *call {
	return h.sendAdd(conn, addRequest(app, p, partitions...))
}

func (h *host) sendAdd(conn uint64, req *kmsg.AddPartitionsToTxnRequest) *call {
	c := &call{h: h}
	h.c.AddPartitions(conn, req, func(resp *kmsg.AddPartitionsToTxnResponse, err error) {
		if err != nil {
			c.answer(0, err)
			return
		}
		code := resp.Topics[0].Partitions[0].ErrorCode
		var answered []kmsg.AddPartitionsToTxnRequestTopic
		for _, t := range resp.Topics {
			topic := kmsg.AddPartitionsToTxnRequestTopic{Topic: t.Topic}
			for _, p := range t.Partitions {
				equal(h.t, "each partition's code", p.ErrorCode, code)
				topic.Partitions = append(topic.Partitions, p.Partition)
			}
			answered = append(answered, topic)
		}
		equal(h.t, "partitions in the response", answered, req.Topics)
		c.answer(protocol.ErrorCode(code), nil)
	})
	return c
}

func (h *host) addOffsets(conn uint64, version int16, p producer, offsets Partition) *call {
	c := &call{h: h}
	req := &kmsg.AddOffsetsToTxnRequest{Version: version, TransactionalID: app, ProducerID: p.id, ProducerEpoch: p.epoch, Group: "g"}
	h.c.AddOffsets(conn, req, offsets, func(resp *kmsg.AddOffsetsToTxnResponse, err error) {
		if err != nil {
			c.answer(0, err)
			return
		}
		c.answer(protocol.ErrorCode(resp.ErrorCode), nil)
	})
	return c
}

func (h *host) end(conn uint64, version int16, p producer, commit bool) *call {
	return h.sendEnd(conn, &kmsg.EndTxnRequest{Version: version, TransactionalID: app, ProducerID: p.id, ProducerEpoch: p.epoch, Commit: commit})
}

func (h *host) sendEnd(conn uint64, req *kmsg.EndTxnRequest) *call {
	c := &call{h: h}
	h.c.EndTxn(conn, req, func(resp *kmsg.EndTxnResponse, err error) {
		if err != nil {
			c.answer(0, err)
			return
		}
		c.producer = producer{resp.ProducerID, resp.ProducerEpoch}
		c.answer(protocol.ErrorCode(resp.ErrorCode), nil)
	})
	return c
}

// join is the implicit add of KIP-890.
func (h *host) join(p producer, to Partition) *call {
	return h.verify(Verification{ID: app, ProducerID: p.id, ProducerEpoch: p.epoch, Partition: to, Add: true})
}

func (h *host) check(p producer, in Partition) *call {
	return h.verify(Verification{ID: app, ProducerID: p.id, ProducerEpoch: p.epoch, Partition: in, Abortable: true})
}

func (h *host) verify(v Verification) *call {
	c := &call{h: h}
	h.c.Verify(v, func(since int64, err error) {
		c.since = since
		if code := protocol.CodeOf(err); code != protocol.NotCoordinator {
			c.answer(code, nil)
			return
		}
		c.answer(0, err)
	})
	return c
}

// stored returns an entry of app as a coordinator leaves it, with a0 in any
// transaction that has not completed.
func stored(status kmsg.TransactionState, p producer, lastEpoch int16) entry {
	e := entry{
		id: app, status: status, producer: p, lastEpoch: lastEpoch, previousID: none, nextID: none,
		timeoutMs: int32(timeout.Milliseconds()), startMs: 1_000_000, updatedMs: 1_000_000,
	}
	if !e.idle() {
		e.partitions = []Partition{a0}
	}
	return e
}

func equal[T any](t failer, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

// compacted keeps each key's last record, and that only if keepTombstones or it has a value.
func compacted(records []protocol.Record, keepTombstones bool) []protocol.Record {
	last := map[string]int64{}
	for _, r := range records {
		last[string(r.Key)] = r.Offset
	}
	return slices.DeleteFunc(slices.Clone(records), func(r protocol.Record) bool {
		return last[string(r.Key)] != r.Offset || r.Value == nil && !keepTombstones
	})
}

func (h *host) requireReplayMatches() {
	h.t.Helper()
	equal(h.t, "replay", replay(h.t, h.Records), h.state)
	equal(h.t, "replay after compaction", replay(h.t, compacted(h.Records, true)), h.state)
	equal(h.t, "replay without tombstones", replay(h.t, compacted(h.Records, false)), h.state)
}
