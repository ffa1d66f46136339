package partition

import (
	"testing"

	"github.com/viewlog/viewlog/protocol"
)

func (s *solo) appendAt(timestamps ...int64) {
	s.t.Helper()
	records := make([]protocol.Record, len(timestamps))
	for i, ms := range timestamps {
		records[i].Timestamp = ms
	}
	_, err := s.append(protocol.BatchOptions{}, records...)
	s.must(err)
}

func TestLeaderEpochsAreTheViewsThatWrote(t *testing.T) {
	s := newSolo(t, Settings{}, Options{})
	for _, view := range []uint32{2, 5} {
		for s.Status().Promise.View < view {
			s.restart()
		}
		s.appendAt(1, 2, 3)
	}
	r := s.Reader(0, 0)
	for asked, want := range map[int32][2]int64{1: {1, 0}, 2: {2, 3}, 3: {2, 3}, 5: {5, 6}, 9: {-1, -1}, -1: {-1, -1}} {
		if epoch, end := r.EndOfEpoch(asked); [2]int64{int64(epoch), end} != want {
			t.Errorf("epoch %d ends at (%d, %d), want %v", asked, epoch, end, want)
		}
	}
	if earliest, latest := r.EpochAt(r.StartOffset()), r.EpochAt(r.EndOffset()); earliest != 2 || latest != 5 {
		t.Errorf("the earliest and latest offsets have epochs %d and %d, want 2 and 5", earliest, latest)
	}
}

func TestLookupsByTimeIgnoreDeletedRecords(t *testing.T) {
	s := newSolo(t, Settings{}, Options{})
	s.appendAt(2, 9, 4)
	s.appendAt(8, 6)
	check := func(highest int64, want map[int64]int64) {
		t.Helper()
		r := s.Reader(0, 0)
		for ms, offset := range want {
			if found, err := r.OffsetForTime(ms); err != nil || found.Offset != offset {
				t.Errorf("time %d gave %+v and %v, want offset %d", ms, found, err, offset)
			}
		}
		if found, err := r.MaxTimestamp(); err != nil || found.Offset != highest {
			t.Errorf("the highest timestamp gave %+v and %v, want offset %d", found, err, highest)
		}
	}
	check(1, map[int64]int64{0: 0, 3: 1, 9: 1, 10: -1})

	s.DeleteRecords(s.now, 2, func(_ int64, err error) { s.must(err) })
	s.run()
	check(3, map[int64]int64{0: 2, 5: 3, 9: -1})
}

func FuzzParseMessage(f *testing.F) {
	s := newSolo(f, Settings{}, Options{})
	s.expect(sent{count: 2})
	m := Message{transfer: &transfer{kind: haveList, segments: s.log.Reader(2).Segments(), state: s.Snapshot()}}
	m.Members = s.Status().Members
	f.Add(m.AppendTo(nil, nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, _, err := ParseMessage(data)
		if err != nil {
			return
		}
		if m.transfer != nil {
			_ = new(committed).decode(m.transfer.state) // it must only not panic
		}
		encoded := m.AppendTo(nil, nil)
		if again, rest, err := ParseMessage(encoded); err != nil || len(rest) > 0 || string(again.AppendTo(nil, nil)) != string(encoded) {
			t.Fatalf("a parsed message does not survive encoding: %v", err)
		}
	})
}
