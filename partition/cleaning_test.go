package partition

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

func (s *solo) expectOffsets(want ...int64) {
	s.t.Helper()
	var got []int64
	for _, r := range s.records() {
		got = append(got, r.Offset)
	}
	if !slices.Equal(got, want) {
		s.t.Fatalf("the log holds offsets %v, want %v", got, want)
	}
}

func TestRetentionByTimeEmptiesAnIdleLog(t *testing.T) {
	s := newSolo(t, Settings{SegmentMs: 10_000, Delete: true, RetentionMs: 60_000, RetentionBytes: -1}, Options{})
	s.put("k", "v")
	s.pass(30 * time.Second)
	s.put("k", "v")
	s.pass(30 * time.Second)
	s.expectOffsets(0, 1)
	s.pass(time.Millisecond)
	s.expectOffsets(1)
	s.pass(30 * time.Second)
	s.expectOffsets()
	if st := s.Status(); st.StartOffset != 2 || st.EndOffset != 2 || s.log.ClosedSegments() != 0 {
		t.Fatalf("%+v, with %d closed segments", st, s.log.ClosedSegments())
	}
}

func TestRetentionBySizeKeepsAtLeastThatMuch(t *testing.T) {
	s := newSolo(t, Settings{SegmentBytes: 1000, Delete: true, RetentionMs: -1, RetentionBytes: 3000}, Options{})
	for i := range 200 {
		s.put("k", "v")
		s.pass(0)
		if size := s.log.Size(); size > 4200 || i > 50 && size < 3000 {
			t.Fatalf("after %d records the log has %d bytes", i+1, size)
		}
	}
}

func TestTombstoneLastsFromTheCompactionThatUsedIt(t *testing.T) {
	s := newSolo(t, Settings{SegmentMs: 1000, Compact: true, MinCompactionLagMs: 5000, DeleteRetentionMs: 60_000}, Options{})
	s.put("a", "1")
	s.put("a", "")
	s.put("b", "1")
	s.pass(4999 * time.Millisecond)
	s.expectOffsets(0, 1, 2)
	s.pass(time.Hour)
	s.expectOffsets(1, 2)
	s.pass(59 * time.Second)
	s.expectOffsets(1, 2)
	s.pass(time.Second)
	s.expectOffsets(2)
}

func TestLastRecordStaysUntilAnotherFollows(t *testing.T) {
	s := newSolo(t, Settings{SegmentMs: 1000, Compact: true}, Options{})
	s.put("a", "1")
	s.put("a", "")
	s.pass(time.Hour)
	s.expectOffsets(1)
	s.put("b", "1")
	s.pass(time.Hour)
	s.expectOffsets(2)
}

func TestMaxCompactionLagOverridesTheDirtyRatio(t *testing.T) {
	s := newSolo(t, Settings{Compact: true, MinDirtyRatio: 0.99, MaxCompactionLagMs: 60_000}, Options{})
	s.put("a", "1")
	s.put("b", "1")
	s.pass(time.Minute)
	s.put("a", "2")
	s.pass(59 * time.Second)
	s.expectOffsets(0, 1, 2)
	s.pass(time.Second)
	s.expectOffsets(1, 2)
}

// However small the key table is, compaction ends with just the last record of each
// key that has a value, at its own offset.
func TestCompactionMatchesAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		settings := Settings{SegmentBytes: rapid.Int64Range(200, 3000).Draw(t, "segment"), SegmentMs: 1000, Compact: true}
		s := newSolo(t, settings, Options{CompactionKeys: rapid.IntRange(1, 20).Draw(t, "table")})
		var log []protocol.Record
		t.Repeat(map[string]func(*rapid.T){
			"append": func(t *rapid.T) {
				batch := rapid.SliceOfN(rapid.IntRange(0, 29), 1, 6).Draw(t, "keys")
				for _, k := range batch {
					r := protocol.Record{Offset: int64(len(log)), Timestamp: s.now.UnixMilli(), Key: fmt.Append(nil, k/2)}
					if k%4 != 0 {
						r.Value = []byte(strings.Repeat("v", len(log)%50))
					}
					log = append(log, r)
				}
				codec := protocol.Codec(rapid.IntRange(0, 4).Draw(t, "codec"))
				_, err := s.append(protocol.BatchOptions{Codec: codec}, log[len(log)-len(batch):]...)
				s.must(err)
			},
			"wait":    func(t *rapid.T) { s.pass(time.Duration(rapid.IntRange(0, 1500).Draw(t, "ms")) * time.Millisecond) },
			"restart": func(*rapid.T) { s.restart() },
		})
		s.pass(time.Hour)

		var want []int64
		for i, r := range log {
			replaced := slices.ContainsFunc(log[i+1:], func(o protocol.Record) bool { return string(o.Key) == string(r.Key) })
			if !replaced && r.Value != nil || i == len(log)-1 {
				want = append(want, r.Offset)
			}
		}
		s.expectOffsets(want...)
		for _, r := range s.records() {
			if o := log[r.Offset]; string(r.Key) != string(o.Key) || string(r.Value) != string(o.Value) || r.Timestamp != o.Timestamp {
				t.Fatalf("offset %d holds %+v, want %+v", r.Offset, r, o)
			}
		}
	})
}

func TestTombstoneHorizonStaysFineWithFewMarks(t *testing.T) {
	var c cleaned
	for i := range int64(10_000) {
		c.reached(order{}, i+1, i)
	}
	for by := int64(0); by < 10_000; by += 100 {
		if horizon := c.horizon(by); len(c.marks) > maxMarks || horizon > by+1 || horizon < by-1000 {
			t.Fatalf("with %d marks, the horizon for time %d is %d", len(c.marks), by, horizon)
		}
	}
}

func TestSoleReplicaReportsDamagedOffsetsAndServesTheRest(t *testing.T) {
	s := newSolo(t, Settings{}, Options{})
	for range 3 {
		s.put("k", "v")
	}
	s.pass(time.Minute)
	s.pass(time.Minute)
	s.restart()
	name := s.firstSegmentFile()
	end := 0
	s.must(s.Reader(0, 0).Blocks(1, func(b segment.Block) bool {
		end += len(b.Bytes())
		return b.BaseOffset < 1
	}))
	s.must(s.fs.FlipBit(name, 8*int64(end)-1)) // the last bit of the block with offset 1

	_, readErr := s.Reader(1, 1).Batches(1, 1, true)
	var repairErr error
	s.Repair(readErr, func(err error) { repairErr = err })
	s.run()
	if protocol.CodeOf(readErr) != errcode.KafkaStorageError || repairErr == nil || !strings.Contains(repairErr.Error(), "from offset 1") {
		t.Fatalf("the read gave %v, and the repair %v", readErr, repairErr)
	}
	for _, offset := range []int64{0, 2} {
		if parts, err := s.Reader(offset, 1).Batches(offset, 1, true); err != nil || protocol.Batch(parts[0]).BaseOffset() != offset {
			t.Fatalf("offset %d: %v", offset, err)
		}
	}
}

func TestTinyRecordsAndHeadersDoNotMultiplyABatch(t *testing.T) {
	for name, records := range map[string][]protocol.Record{
		"headers": {{Key: []byte("k"), Value: []byte("v"), Headers: make([]protocol.RecordHeader, 1<<17)}},
		"records": slices.Repeat([]protocol.Record{{Key: []byte{}, Value: []byte{}}}, 1<<15),
	} {
		batch := protocol.BuildBatch(records, protocol.BatchOptions{})
		block := segment.Pack(segment.PackOptions{}, batch).Seal(segment.LogID{}, segment.Header{Kind: segment.KindRecords, Op: 1, Count: batch.Count()})
		w := &rewriter{latest: make(map[keyHash]int64)}
		for job, run := range map[string]func() error{
			"indexing":        func() error { _, err := w.indexBlock(block); return err },
			"filtering":       func() error { _, err := w.filter(batch); return err },
			"a time's lookup": func() error { return new(Reader).eachRecord(block, 0, func(Found) {}) },
		} {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			err := run()
			runtime.ReadMemStats(&after)
			if used := after.TotalAlloc - before.TotalAlloc; err != nil || used > 2*uint64(len(batch)) {
				t.Errorf("%s in %d bytes of tiny %s allocates %d, with error %v", job, len(batch), name, used, err)
			}
		}
	}
}
