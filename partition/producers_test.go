package partition

import (
	"math"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// sent is one batch of an idempotent producer, and what must come of it.
type sent struct {
	producer        int64
	epoch           int16
	sequence, count int32
	offset          int64
	code            protocol.ErrorCode
}

func (s *solo) expect(batches ...sent) {
	s.t.Helper()
	for _, b := range batches {
		opts := protocol.BatchOptions{Idempotent: true, ProducerID: b.producer, ProducerEpoch: b.epoch, BaseSequence: b.sequence}
		got, err := s.append(opts, make([]protocol.Record, max(b.count, 1))...)
		if protocol.CodeOf(err) != b.code || err == nil && got.BaseOffset != b.offset {
			s.t.Fatalf("%+v gave offset %d and error %v", b, got.BaseOffset, err)
		}
	}
}

func TestSequences(t *testing.T) {
	const outOfOrder = errcode.OutOfOrderSequenceNumber
	for name, batches := range map[string][]sent{
		"a repeat gets the first offset": {{count: 2}, {sequence: 2, offset: 2}, {count: 2}, {sequence: 3, offset: 3}},
		"a gap is refused":               {{}, {sequence: 2, code: outOfOrder}, {sequence: 1, offset: 1}},
		"a repeat must be whole":         {{count: 2}, {count: 1, code: outOfOrder}},
		"only five batches are kept": {
			{}, {sequence: 1, offset: 1}, {sequence: 2, offset: 2}, {sequence: 3, offset: 3}, {sequence: 4, offset: 4},
			{}, {sequence: 5, offset: 5}, {code: outOfOrder}, {sequence: 1, offset: 1},
		},
		"an unknown producer begins anywhere": {{sequence: 77}, {sequence: 78, offset: 1}},
		"a new epoch begins at 0 and fences the old": {
			{}, {epoch: 1, sequence: 1, code: outOfOrder}, {epoch: 1, offset: 1}, {sequence: 1, code: errcode.InvalidProducerEpoch},
		},
		"sequences wrap": {{sequence: math.MaxInt32 - 1, count: 3}, {sequence: 1, offset: 3}},
	} {
		t.Run(name, func(t *testing.T) { newSolo(t, Settings{}, Options{}).expect(batches...) })
	}
}

func TestProducerStateOutlivesRestartsAndRetention(t *testing.T) {
	s := newSolo(t, Settings{Delete: true, RetentionMs: 1000, RetentionBytes: -1}, Options{})
	s.expect(sent{count: 3})
	s.restart()
	s.expect(sent{count: 3})

	s.pass(time.Minute)
	s.pass(time.Minute)
	if s.restart(); s.Status().StartOffset != 3 || s.log.Floor() == 0 {
		t.Fatalf("the records are still there: %+v", s.Status())
	}
	s.expect(sent{count: 3}, sent{sequence: 5, code: errcode.OutOfOrderSequenceNumber})
}

func TestProducersExpireByTimeAndAreCappedByCount(t *testing.T) {
	s := newSolo(t, Settings{}, Options{MaxProducers: 3})
	s.expect(sent{producer: 0}, sent{producer: 1, offset: 1}, sent{producer: 2, offset: 2}, sent{producer: 0, sequence: 1, offset: 3})
	// Producer 1 wrote longest ago, so the fourth displaces it and not producer 0.
	s.expect(sent{producer: 3, offset: 4}, sent{producer: 0, sequence: 1, offset: 3}, sent{producer: 1, offset: 5})

	s.pass(25 * time.Hour)
	s.expect(sent{producer: 9, offset: 6})
	if n := len(s.committed.producers.byID); n != 1 {
		t.Fatalf("%d producers are remembered after a day, want 1", n)
	}
}

func TestBatchDoesNotOvertakeItsProducersRefusedFirst(t *testing.T) {
	s := newSolo(t, Settings{}, Options{})
	first := protocol.BuildBatch(make([]protocol.Record, 1), protocol.BatchOptions{Idempotent: true})
	s.Append(s.now, first, AppendOptions{MinInSync: 2}, func(_ Produced, err error) {
		if protocol.CodeOf(err) != errcode.NotEnoughReplicas {
			t.Fatalf("the first batch got %v", err)
		}
	})
	s.expect(sent{sequence: 1, code: errcode.OutOfOrderSequenceNumber}, sent{}, sent{sequence: 1, offset: 1})
}
