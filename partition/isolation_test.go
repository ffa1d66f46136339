package partition

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// history is everything that was ever committed, by offset. It knows nothing of
// notes, indexes or passes.
type history []written

type written struct {
	producer       int64 // -1 outside transactions
	marker, commit bool
	key, value     string
}

// markerOf returns the offset of the marker that ends a record's transaction, or -1.
func (h history) markerOf(offset int) int {
	for i := offset; i < len(h); i++ {
		if h[i].marker && h[i].producer == h[offset].producer {
			return i
		}
	}
	return -1
}

// visible returns the offsets of the records that read_committed may see from start.
func (h history) visible(start int64) (offsets []int64, stable int64) {
	for i, w := range h {
		end := h.markerOf(i)
		if w.producer >= 0 && end < 0 {
			return offsets, max(start, int64(i))
		}
		if int64(i) >= start && !w.marker && (w.producer < 0 || h[end].commit) {
			offsets = append(offsets, int64(i))
		}
	}
	return offsets, int64(len(h))
}

// table returns the offset of each key's value after the given records.
func (h history) table(offsets []int64) map[string]int64 {
	table := map[string]int64{}
	for _, offset := range offsets {
		if table[h[offset].key] = offset; h[offset].value == "" {
			delete(table, h[offset].key)
		}
	}
	return table
}

// consume reads as Kafka's clients do at read_committed, and returns what they
// hand to the application.
func consume(r *Reader, offset int64, maxBytes int) (seen []protocol.Record, err error) {
	for r = r.Stable(); offset < r.StableOffset(); {
		batches, err := batchesAt(r, offset, maxBytes)
		if err != nil {
			return nil, err
		}
		next := batches[len(batches)-1].LastOffset() + 1
		aborted, dropping := r.Aborted(offset, next), map[int64]bool{}
		for _, b := range batches {
			aborted = slices.DeleteFunc(aborted, func(t AbortedTransaction) bool {
				begun := t.FirstOffset <= b.LastOffset()
				dropping[t.ProducerID] = dropping[t.ProducerID] || begun
				return begun
			})
			records, err := b.Records()
			if err != nil {
				return nil, err
			}
			if b.Control() {
				if m, _ := b.Marker(); !m.Commit {
					delete(dropping, m.ProducerID)
				}
			} else if !b.Transactional() || !dropping[b.ProducerID()] {
				seen = append(seen, slices.DeleteFunc(records, func(r protocol.Record) bool { return r.Offset < offset })...)
			}
		}
		offset = next
	}
	return seen, nil
}

func batchesAt(r *Reader, offset int64, maxBytes int) (batches []protocol.Batch, err error) {
	parts, err := r.Batches(offset, maxBytes, true)
	for rest := slices.Concat(parts...); len(rest) > 0 && err == nil; {
		var b protocol.Batch
		b, rest, err = protocol.NextBatch(rest)
		batches = append(batches, b)
	}
	if err == nil && len(batches) == 0 {
		err = fmt.Errorf("a consumer is stuck at offset %d", offset)
	}
	return batches, err
}

// isolation drives a trio, and holds what it must show.
type isolation struct {
	*trio
	history history
	compact bool
	// ticket is the end of the coordinator's log.
	ticket    int64
	epochs    [3]int16
	sequences [3]int32
	earlier   []*Reader
}

func (m *isolation) await(what string, call func(p *member, done func(error))) {
	err := errUnanswered
	p := m.primary()
	call(p, func(e error) { err = e })
	m.until(what+" is answered", func() bool { return !errors.Is(err, errUnanswered) })
	p.must(err)
}

func (m *isolation) produce(producer int64, keys ...int) {
	var records []protocol.Record
	for _, k := range keys {
		w := written{producer: producer, key: fmt.Sprint(k / 4)}
		r := protocol.Record{Timestamp: m.now.UnixMilli(), Key: []byte(w.key)}
		if k%4 != 3 {
			w.value = fmt.Sprint("value ", len(m.history))
			r.Value = []byte(w.value)
		}
		m.history, records = append(m.history, w), append(records, r)
	}
	b := protocol.BuildBatch(records, protocol.BatchOptions{})
	if producer >= 0 {
		b = txnBatch(producer, m.epochs[producer], m.sequences[producer], records...)
		m.sequences[producer] += b.Count()
	}
	m.await("a batch", func(p *member, done func(error)) {
		if stored := func(_ Produced, err error) { done(err) }; p.NeedsVerification(b) {
			p.Append(m.now, b, AppendOptions{Verified: true, Since: m.ticket}, stored)
		} else {
			p.Append(m.now, b, AppendOptions{}, stored)
		}
	})
}

func (m *isolation) end(producer int64, commit, bump bool) {
	if m.ticket++; bump {
		m.epochs[producer], m.sequences[producer] = m.epochs[producer]+1, 0
	}
	m.history = append(m.history, written{producer: producer, marker: true, commit: commit})
	m.await("a marker", func(p *member, done func(error)) {
		p.AppendMarker(m.now, protocol.Marker{ProducerID: producer, ProducerEpoch: m.epochs[producer], Commit: commit}, m.ticket, done)
	})
}

func (m *isolation) reconnect() {
	for _, member := range m.members {
		if member.cutOff {
			member.setCutOff(false)
		}
	}
}

// depose has the primary take writes that never commit, and then lose its view.
func (m *isolation) depose(producer int64) {
	m.converge()
	old := m.primary()
	old.setCutOff(true)
	old.AppendMarker(m.now, protocol.Marker{ProducerID: producer, ProducerEpoch: m.epochs[producer] + 1}, m.ticket+1, func(error) {})
	old.Append(m.now, txnBatch(producer, m.epochs[producer]+1, 0), AppendOptions{Verified: true, Since: m.ticket + 1}, func(Produced, error) {})
	m.primary()
}

// check compares a Reader, however old, with the history up to its end.
func (m *isolation) check(r *Reader, from int64, maxBytes int) error {
	h := m.history[:r.EndOffset()]
	from = max(from, r.StartOffset())
	want, _ := h.visible(from)
	if _, stable := h.visible(r.StartOffset()); r.StableOffset() != stable {
		return fmt.Errorf("the stable offset is %d, want %d", r.StableOffset(), stable)
	}
	seen, err := consume(r, from, maxBytes)
	if err != nil {
		return err
	}
	var got []int64
	for _, record := range seen {
		if w := h[record.Offset]; !slices.Contains(want, record.Offset) || w.key != string(record.Key) || w.value != string(record.Value) {
			return fmt.Errorf("offset %d is read as %q, and holds %+v; visible are %v", record.Offset, record.Value, w, want)
		}
		got = append(got, record.Offset)
	}
	if !maps.Equal(h.table(got), h.table(want)) || !m.compact && !slices.Equal(got, want) {
		return fmt.Errorf("read offsets %v from %d, where %v are visible", got, from, want)
	}
	return nil
}

func (m *isolation) checkAll(t *rapid.T) {
	from, maxBytes := rapid.IntRange(0, len(m.history)).Draw(t, "from"), rapid.SampledFrom([]int{1, 300, 1 << 20}).Draw(t, "bytes")
	for _, r := range m.earlier {
		if err := m.check(r, 0, 1<<20); err != nil && !errors.Is(err, segment.ErrDeleted) {
			t.Fatalf("an earlier Reader: %v", err)
		}
	}
	m.earlier = nil
	for i, member := range m.members {
		r := member.Reader(int64(from), maxBytes)
		if err := errors.Join(m.check(r, 0, 1<<20), m.check(r, int64(from), maxBytes)); err != nil {
			t.Fatalf("broker %d: %v", i+1, err)
		}
		m.earlier = append(m.earlier, r)
	}
}

// checkEnd ends every transaction and lets cleaning finish. All that remains then is
// each key's value, and the markers of the transactions that wrote those.
func (m *isolation) checkEnd() {
	m.converge()
	for producer := range int64(len(m.epochs)) {
		m.end(producer, false, false)
	}
	m.produce(-1, 0)
	for range 4 {
		m.converge()
		m.pass(time.Hour)
	}
	m.converge()
	visible, _ := m.history.visible(m.primary().Status().StartOffset)
	var want []int64
	for _, offset := range m.history.table(visible) {
		if want = append(want, offset); m.history[offset].producer >= 0 {
			want = append(want, int64(m.history.markerOf(int(offset))))
		}
	}
	slices.Sort(want)
	want = slices.Compact(want)
	for _, member := range m.members {
		member.expectOffsets(want...)
		if ps := &member.committed.producers; len(ps.aborted) > 0 || !slices.Equal(member.Producers(), m.primary().Producers()) {
			m.t.Fatalf("broker %d is left with %+v and %+v", member.opts.Broker, ps.aborted, member.Producers())
		}
	}
}

func TestReadCommittedMatchesAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		settings := Settings{
			SegmentBytes: rapid.Int64Range(200, 1500).Draw(t, "segment"), SegmentMs: 1000,
			Compact: rapid.IntRange(0, 3).Draw(t, "compact") > 0, DeleteRetentionMs: rapid.Int64Range(0, 3000).Draw(t, "tombstones"),
		}
		if !settings.Compact || rapid.IntRange(0, 3).Draw(t, "delete") == 0 {
			settings.Delete, settings.RetentionMs, settings.RetentionBytes = true, 10_000, -1
		}
		opts := Options{CompactionKeys: rapid.IntRange(1, 8).Draw(t, "table"), LeaveBehindAfter: time.Second}
		m := &isolation{trio: newTrio(t, settings, opts), compact: settings.Compact}
		producer, keys := rapid.Int64Range(0, 2), rapid.SliceOfN(rapid.IntRange(0, 23), 1, 3)
		work := func(t *rapid.T) {
			for range rapid.IntRange(1, 4).Draw(t, "transactions") {
				p := producer.Draw(t, "producer")
				m.produce(p, keys.Draw(t, "keys")...)
				m.end(p, rapid.Bool().Draw(t, "commit"), rapid.Bool().Draw(t, "bump"))
			}
		}
		wait := func(t *rapid.T) { m.pass(time.Duration(rapid.IntRange(0, 8).Draw(t, "wait")) * 500 * time.Millisecond) }
		t.Repeat(map[string]func(*rapid.T){
			"":      m.checkAll,
			"put":   func(t *rapid.T) { m.produce(-1, keys.Draw(t, "keys")...) },
			"write": func(t *rapid.T) { m.produce(producer.Draw(t, "producer"), keys.Draw(t, "keys")...) },
			"end": func(t *rapid.T) {
				m.end(producer.Draw(t, "producer"), rapid.Bool().Draw(t, "commit"), rapid.Bool().Draw(t, "bump"))
			},
			"work":          work,
			"wait":          wait,
			"work and wait": func(t *rapid.T) { work(t); wait(t); wait(t) },
			"trim":          func(t *rapid.T) { m.trim(int64(max(0, len(m.history)-rapid.IntRange(0, 30).Draw(t, "keep")))) },
			"restart": func(t *rapid.T) {
				m.earlier = nil // their files are closed
				m.members[rapid.IntRange(0, 2).Draw(t, "broker")].restart()
			},
			"cut off": func(t *rapid.T) {
				m.converge()
				m.members[rapid.IntRange(0, 2).Draw(t, "broker")].setCutOff(true)
			},
			"reconnect": func(*rapid.T) { m.reconnect() },
			"hold":      func(t *rapid.T) { m.members[rapid.IntRange(0, 2).Draw(t, "broker")].holdCompaction(true) },
			"depose":    func(t *rapid.T) { m.depose(producer.Draw(t, "producer")) },
		})
		if m.converge(); m.compact && !settings.Delete {
			m.checkEnd()
		}
		m.checkAll(t)
	})
}
