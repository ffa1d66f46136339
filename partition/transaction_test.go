package partition

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

var errUnanswered = errors.New("no answer")

func txnBatch(producer int64, epoch int16, sequence int32, records ...protocol.Record) protocol.Batch {
	if len(records) == 0 {
		records = make([]protocol.Record, 1)
	}
	return protocol.BuildBatch(records, protocol.BatchOptions{
		Idempotent: true, Transactional: true, ProducerID: producer, ProducerEpoch: epoch, BaseSequence: sequence,
	})
}

// write stores a record in a producer's transaction, as a coordinator does.
func (s *solo) write(producer int64, key, value string) {
	s.t.Helper()
	record, err := protocol.Record{Timestamp: s.now.UnixMilli(), Key: []byte(key)}, errUnanswered
	if value != "" {
		record.Value = []byte(value)
	}
	s.Append(s.now, txnBatch(producer, 0, noSequence, record), AppendOptions{Verified: true}, func(_ Produced, e error) { err = e })
	s.run()
	s.must(err)
}

func (s *solo) end(producer int64, commit bool) {
	s.t.Helper()
	err := errUnanswered
	s.AppendMarker(s.now, protocol.Marker{ProducerID: producer, Commit: commit}, 1, func(e error) { err = e })
	s.run()
	s.must(err)
}

// move is one call for producer 1, and what must come of it.
type move struct {
	call     call
	epoch    int16
	sequence int32
	// at is the offset in the coordinator's log: since, or decision.
	at          int64
	coordinator int32

	needs  bool  // verification
	offset int64 // of a batch
	idle   bool  // a marker succeeds without taking an offset
	code   protocol.ErrorCode
}

type call int

const (
	unverified call = iota
	verified
	outside // of any transaction
	marker
)

func (s *solo) start(m move) (check func()) {
	s.t.Helper()
	got, err := Produced{}, errUnanswered
	if m.call == marker {
		appended := s.AppendMarker(s.now, protocol.Marker{ProducerID: 1, ProducerEpoch: m.epoch, CoordinatorEpoch: m.coordinator}, m.at, func(e error) { err = e })
		if appended != (!m.idle && m.code == protocol.None) {
			s.t.Fatalf("%+v: appended is %v", m, appended)
		}
	} else {
		b := protocol.BuildBatch(make([]protocol.Record, 1), protocol.BatchOptions{
			Idempotent: true, Transactional: m.call != outside, ProducerID: 1, ProducerEpoch: m.epoch, BaseSequence: m.sequence,
		})
		if s.NeedsVerification(b) != m.needs {
			s.t.Fatalf("%+v: NeedsVerification says otherwise", m)
		}
		if done := func(p Produced, e error) { got, err = p, e }; m.call == verified {
			s.Append(s.now, b, AppendOptions{Verified: true, Since: m.at}, done)
		} else {
			s.Append(s.now, b, AppendOptions{}, done)
		}
	}
	if m.code != protocol.None && errors.Is(err, errUnanswered) {
		s.t.Fatalf("%+v is not refused at once", m)
	}
	return func() {
		if protocol.CodeOf(err) != m.code || got.BaseOffset != m.offset {
			s.t.Fatalf("%+v gave offset %d and error %v", m, got.BaseOffset, err)
		}
	}
}

func TestTransactionRules(t *testing.T) {
	const state, fenced, gap = errcode.InvalidTxnState, errcode.InvalidProducerEpoch, errcode.OutOfOrderSequenceNumber
	open := move{call: verified, at: 10, needs: true}
	for name, c := range map[string]struct {
		moves       []move
		stable, end int64
	}{
		"only a verified batch opens":                              {[]move{{needs: true, code: state}, open, {sequence: 1, offset: 1}}, 0, 2},
		"a late batch does not reopen":                             {[]move{open, {call: marker, at: 11}, {sequence: 1, needs: true, code: state}}, 2, 2},
		"a repeat is answered after the marker, and opens nothing": {[]move{open, {call: marker, at: 11}, {}, {call: verified}}, 2, 2},
		"sequences go on within an epoch": {[]move{
			open, {call: marker, at: 11}, {call: verified, sequence: 2, needs: true, code: gap}, {call: verified, sequence: 1, needs: true, offset: 2},
		}, 2, 3},
		"a marker raises the epoch, and sequences begin again": {[]move{
			open, {call: marker, epoch: 1, at: 11}, {sequence: 1, code: fenced}, {call: verified, code: fenced},
			{call: verified, epoch: 1, sequence: 1, needs: true, code: gap}, {call: verified, epoch: 1, needs: true, offset: 2},
		}, 2, 3},
		"a marker without a transaction fences too":   {[]move{{call: marker, epoch: 1}, {call: verified, code: fenced}}, 1, 1},
		"an older epoch's transaction must end first": {[]move{open, {call: verified, epoch: 1, needs: true, code: state}}, 0, 1},
		"no batch outside an open transaction": {[]move{
			open, {call: outside, sequence: 1, code: state}, {call: outside, epoch: 1, code: state}, {call: marker, at: 11}, {call: outside, sequence: 1, offset: 2},
		}, 3, 3},
		"a delayed marker leaves a later transaction open": {[]move{open, {call: marker, at: 9, idle: true}, {call: marker, at: 10, idle: true}}, 0, 1},
		"a second verification keeps the first's place":    {[]move{open, {call: verified, sequence: 1, at: 20, offset: 1}, {call: marker, at: 11}}, 3, 3},
		"a marker of a lower epoch changes nothing": {[]move{
			{call: verified, epoch: 2, needs: true}, {call: marker, epoch: 1, at: 99, idle: true}, {call: marker, epoch: 1, at: ByOperator, code: fenced},
		}, 0, 1},
		"only a forced marker minds the coordinator's epoch": {[]move{
			{call: marker, coordinator: 5}, {call: marker, coordinator: 3}, {call: verified, at: 10, needs: true, offset: 2},
			{call: marker, at: ByOperator, coordinator: 4, code: errcode.TransactionCoordinatorFenced}, {call: marker, at: ByOperator, coordinator: 5},
		}, 4, 4},
		"a coordinator's batch has no sequence": {[]move{
			{sequence: -1, needs: true, code: state}, {call: verified, epoch: 1, sequence: -1, needs: true}, {epoch: 1, sequence: -1, offset: 1}, {sequence: -1, code: fenced},
		}, 0, 2},
	} {
		// The answers are the same from the overlay, the log and a checkpoint.
		for source, between := range map[string]func(*solo){
			"in flight":    func(*solo) {},
			"committed":    (*solo).run,
			"replayed":     func(s *solo) { s.run(); s.restart() },
			"checkpointed": func(s *solo) { s.run(); s.pass(time.Minute); s.pass(time.Minute); s.restart() },
		} {
			t.Run(name+"/"+source, func(t *testing.T) {
				s := newSolo(t, Settings{}, Options{})
				var checks []func()
				for _, m := range c.moves {
					checks = append(checks, s.start(m))
					between(s)
				}
				next := s.NextOffset()
				s.run()
				for _, check := range checks {
					check()
				}
				if st := s.Status(); st.StableOffset != c.stable || st.EndOffset != c.end || next != c.end || len(s.lead.overlay) > 0 {
					t.Fatalf("stable at %d of %d, with %d next and overlay %v; want %d of %d", st.StableOffset, st.EndOffset, next, s.lead.overlay, c.stable, c.end)
				}
			})
		}
	}
}

func TestBatchDoesNotOvertakeAFirstThatTheHostRefused(t *testing.T) {
	s := newSolo(t, Settings{}, Options{})
	s.NoteRefusal(txnBatch(1, 0, 0))
	s.start(move{call: verified, sequence: 1, needs: true, code: errcode.OutOfOrderSequenceNumber})()
	check := s.start(move{call: verified, needs: true})
	s.run()
	check()
}

func TestNeedlessMarkerFailsWithTheStateThatItRestsOn(t *testing.T) {
	g := newTrio(t, Settings{}, Options{})
	old := g.primary()
	old.setCutOff(true)
	err := errUnanswered
	old.Append(g.now, txnBatch(1, 0, 0), AppendOptions{Verified: true, Since: 10}, func(Produced, error) {})
	if old.AppendMarker(g.now, protocol.Marker{ProducerID: 1}, 5, func(e error) { err = e }) {
		t.Fatal("the delayed marker was appended")
	}
	g.until("the marker is answered", func() bool { return !errors.Is(err, errUnanswered) })
	if protocol.CodeOf(err) != protocol.NotLeaderOrFollower || old.NextOffset() != -1 || old.NeedsVerification(txnBatch(2, 0, 0)) {
		t.Fatalf("the marker got %v, and the next offset is %d", err, old.NextOffset())
	}
}

func TestMarkersPassOnAFullDisk(t *testing.T) {
	s := newSolo(t, Settings{}, Options{})
	s.write(1, "k", "v")
	s.space = segment.SpaceLow
	s.start(move{sequence: -1, code: errcode.KafkaStorageError})()
	if s.end(1, true); s.Status().StableOffset != 2 {
		t.Fatalf("%+v", s.Status())
	}
}

func TestOpenTransactionOutlivesExpiryTheCapAndItsRecords(t *testing.T) {
	s := newSolo(t, Settings{Delete: true, RetentionMs: 1000, RetentionBytes: -1}, Options{MaxProducers: 1})
	began := s.now.UnixMilli()
	s.put("k", "v")
	s.write(1, "k", "v")
	s.expect(sent{producer: 2, offset: 2})
	s.pass(25 * time.Hour)
	s.expect(sent{producer: 3, offset: 3}, sent{producer: 4, count: 3, offset: 4})
	s.restart()
	want := []Producer{
		{ID: 1, LastSequence: -1, LastTimestamp: began, CoordinatorEpoch: -1, TransactionStart: 1},
		{ID: 4, LastSequence: 2, LastTimestamp: s.now.UnixMilli(), CoordinatorEpoch: -1, TransactionStart: -1},
	}
	if got, st := s.Producers(), s.Status(); !slices.Equal(got, want) || st.StartOffset != 3 || st.StableOffset != 3 {
		t.Fatalf("the producers are %+v, and the log is stable at %d from %d", got, st.StableOffset, st.StartOffset)
	}
	s.end(1, false)
	if got := s.Reader(0, 0).Aborted(3, 8); !slices.Equal(got, []AbortedTransaction{{1, 1}}) || len(s.Producers()) != 1 {
		t.Fatalf("aborted are %v, and the producers %+v", got, s.Producers())
	}
	if s.pass(time.Minute); len(s.committed.producers.aborted) > 0 {
		t.Fatalf("retention has left %+v", s.committed.producers.aborted)
	}
}

func TestStableReaderEndsAtTheOpenTransaction(t *testing.T) {
	s := newSolo(t, Settings{}, Options{})
	s.appendAt(5)
	s.write(1, "k", "v")
	all := s.Reader(0, 1<<20)
	stable := all.Stable()
	for _, c := range []struct {
		lookUp       func(*Reader) (Found, error)
		all, visible int64
	}{
		{func(r *Reader) (Found, error) { return r.OffsetForTime(5) }, 0, 0},
		{func(r *Reader) (Found, error) { return r.OffsetForTime(6) }, 1, -1},
		{(*Reader).MaxTimestamp, 1, -1},
	} {
		a, errA := c.lookUp(all)
		v, errV := c.lookUp(stable)
		if s.must(errors.Join(errA, errV)); a.Offset != c.all || v.Offset != c.visible {
			t.Errorf("found %d and %d, want %d and %d", a.Offset, v.Offset, c.all, c.visible)
		}
	}
	if parts, err := stable.Batches(1, 1<<20, true); len(parts) > 0 || err != nil || s.BytesBetween(1, 1, 100) != 0 {
		t.Errorf("the open transaction gave %d parts and %v", len(parts), err)
	}
	if parts, _ := stable.Batches(0, 1<<20, true); s.BytesBetween(0, 1, 1<<20) != len(slices.Concat(parts...)) {
		t.Errorf("%d bytes are counted, and %d read", s.BytesBetween(0, 1, 1<<20), len(slices.Concat(parts...)))
	}
}

func TestAbortedListStopsAtTheRange(t *testing.T) {
	var index abortedIndex
	for i := range int64(1000) {
		index = append(index, abortedTxn{producer: i, first: 2 * i, marker: 2*i + 1, stable: 2*i + 2})
	}
	// A search that went on would meet this one, which contradicts those before it.
	index = append(index, abortedTxn{producer: -1, marker: 2000, stable: 2001})
	r := &Reader{aborted: index}
	if got := r.Aborted(101, 104); !slices.Equal(got, []AbortedTransaction{{50, 100}, {51, 102}}) {
		t.Fatalf("got %v", got)
	}
}

func TestOnlyTransactionsNeedTheSecondVersion(t *testing.T) {
	s := newSolo(t, Settings{}, Options{})
	check := func(want byte) {
		t.Helper()
		s.must(s.Reader(0, 0).Blocks(s.Status().Commit, func(b segment.Block) bool {
			if notes, snapshot := b.Notes()[0], s.Snapshot()[0]; notes != want || snapshot != want {
				t.Fatalf("the notes have version %d and the snapshot %d, want %d", notes, snapshot, want)
			}
			return false
		}))
	}
	s.expect(sent{})
	check(firstVersion)
	s.end(0, true)
	check(transactionsVersion)
}

func BenchmarkSnapshotOfAMillionAborts(b *testing.B) {
	var c committed
	for i := range int64(1_000_000) {
		c.producers.aborted = append(c.producers.aborted, abortedTxn{producer: 100_000 + i%100, first: 1000 * i, marker: 1000*i + 500, stable: 1000*i + 200})
	}
	size := 0
	for b.Loop() {
		size = len(c.encode())
	}
	b.ReportMetric(float64(size), "bytes")
}

var compacting = Settings{SegmentMs: 1000, Compact: true, DeleteRetentionMs: 60_000}

func TestCompactionWaitsForAnOpenTransaction(t *testing.T) {
	s := newSolo(t, compacting, Options{})
	s.put("a", "1")
	s.write(1, "a", "2")
	s.put("b", "1")
	s.put("b", "2")
	s.pass(time.Hour)
	s.expectOffsets(0, 1, 2, 3)
	s.end(1, true)
	s.pass(time.Hour)
	s.expectOffsets(1, 3, 4)
}

func TestAbortedRecordsGoFirstAndTheirMarkerLater(t *testing.T) {
	s := newSolo(t, compacting, Options{})
	s.put("a", "1")
	s.write(1, "a", "2")
	s.end(1, false)
	s.write(1, "b", "1")
	s.end(1, true)
	s.put("c", "1")
	before := s.Reader(0, 0)
	s.pass(time.Second)
	s.expectOffsets(0, 2, 3, 4, 5)
	if old, now := before.Aborted(0, 6), s.Reader(0, 0).Aborted(0, 6); len(old) != 1 || len(now) != 0 {
		t.Fatalf("aborted were %v, and are %v", old, now)
	}
	s.pass(59 * time.Second)
	s.expectOffsets(0, 2, 3, 4, 5)
	s.pass(time.Second)
	s.expectOffsets(0, 3, 4, 5)

	// The commit marker is below the horizon already, and waits for the next.
	s.put("b", "2")
	s.pass(time.Second)
	s.expectOffsets(0, 4, 5, 6)
	s.pass(time.Minute)
	s.expectOffsets(0, 5, 6)
}

func TestCompactionKeepsARecordBelowTheStableOffset(t *testing.T) {
	s := newSolo(t, compacting, Options{})
	s.write(1, "a", "1")
	s.write(1, "b", "1")
	s.pass(time.Second)
	s.write(2, "c", "1")
	s.end(1, false)
	s.pass(time.Hour)
	s.pass(time.Hour)
	s.expectOffsets(1, 2, 3)
	if got := s.Reader(0, 0).Aborted(0, 2); !slices.Equal(got, []AbortedTransaction{{1, 0}}) {
		t.Fatalf("aborted are %v", got)
	}
	s.end(2, false)
	s.pass(time.Hour)
	s.pass(time.Hour)
	s.expectOffsets(4)
}

// abortOver leaves a trio with an aborted value, at offset 1, over a committed one.
func abortOver(g *trio) {
	p := g.primary()
	record := func(key, value string) protocol.Record {
		return protocol.Record{Timestamp: g.now.UnixMilli(), Key: []byte(key), Value: []byte(value)}
	}
	done := func(_ Produced, err error) { p.must(err) }
	p.Append(g.now, protocol.BuildBatch([]protocol.Record{record("a", "kept")}, protocol.BatchOptions{}), AppendOptions{}, done)
	p.Append(g.now, txnBatch(1, 0, 0, record("a", "aborted")), AppendOptions{Verified: true}, done)
	p.AppendMarker(g.now, protocol.Marker{ProducerID: 1}, 1, func(err error) { p.must(err) })
	for i := range 2 {
		p.Append(g.now, protocol.BuildBatch([]protocol.Record{record(fmt.Sprint(i), "v")}, protocol.BatchOptions{}), AppendOptions{}, done)
	}
	g.converge()
}

func (g *trio) backup() *member { return g.members[g.primary().opts.Broker%3] }

func TestLateCompactionSeesAbortsBelowALaterStartOffset(t *testing.T) {
	g := newTrio(t, compacting, Options{})
	abortOver(g)
	late := g.backup()
	late.holdCompaction(true)
	g.pass(time.Second)
	g.primary().DeleteRecords(g.now, 4, func(_ int64, err error) { late.must(err) })
	g.until("the start offset has moved", func() bool { return late.Status().StartOffset == 4 })
	if len(late.committed.orders) == 0 {
		t.Fatal("the replica is not late")
	}
	g.converge()
}

func TestAdoptedCompactionTakesTheAbortsWithIt(t *testing.T) {
	g := newTrio(t, compacting, Options{})
	abortOver(g)
	late := g.backup()
	late.holdCompaction(true)
	for range 4 {
		g.pass(time.Minute)
	}
	late.must(late.fs.FlipBit(late.firstSegmentFile(), 8*late.log.Segment(0).Size-1))
	g.converge()
	late.expectOffsets(0, 3, 4)
	if len(late.committed.producers.aborted) > 0 {
		t.Fatalf("%+v has outlived its marker", late.committed.producers.aborted)
	}
}
