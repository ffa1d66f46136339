package metadata

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

// render puts all of an image into text, through its lookups as well as its lists.
func render(m *Image) string {
	var text strings.Builder
	fmt.Fprintln(&text, m.Brokers(), m.deleted, len(m.byID))
	for _, topic := range m.Topics() {
		fmt.Fprintln(&text, *m.Topic(topic.Name), m.TopicByID(topic.ID).Name)
	}
	return text.String()
}

func drawCommand(t *rapid.T, h *harness) Command {
	var id TopicID
	partitions := 1
	if topics := h.Image().Topics(); len(topics) > 0 {
		topic := topics[rapid.IntRange(0, len(topics)-1).Draw(t, "topic")]
		id, partitions = topic.ID, len(topic.Partitions)
	}
	small := func(label string) int { return rapid.IntRange(1, 4).Draw(t, label) }
	index := rapid.Int32Range(0, int32(partitions-1)).Draw(t, "partition")
	switch rapid.IntRange(0, 9).Draw(t, "command") {
	case 0:
		return RegisterBroker{Broker{ID: int32(small("id")), Directory: uint64(small("directory")), Start: uint64(small("start"))}}
	case 1:
		return AllocateProducerIDs{int64(small("count"))}
	case 2, 3:
		return h.topic(rapid.SampledFrom([]string{"a", "b", "c", "d.e", "d_e"}).Draw(t, "name"), small("partitions"), small("replicas"))
	case 4:
		return DeleteTopic{id}
	case 5:
		return CreatePartitions{Token: uint64(small("token")), Topic: id, Count: int32(partitions + small("more"))}
	case 6:
		return AlterConfigs{Topic: id, Changes: []ConfigChange{{"retention.ms", fmt.Sprint(small("ms")), OpSet}}}
	case 7:
		return Reassign{id, index, rapid.Permutation([]int32{1, 2, 3, 4}).Draw(t, "goal")[:small("replicas")]}
	case 8:
		return CancelReassign{Topic: id, Partition: index}
	default:
		return Settle{id, index, uint64(small("version"))}
	}
}

// compact keeps, of the records below limit, only each key's last one below it,
// unless that is a tombstone below horizon.
func compact(log []protocol.Record, limit, horizon int64) []protocol.Record {
	last := map[string]int64{}
	for _, r := range log {
		if r.Offset < limit {
			last[string(r.Key)] = r.Offset
		}
	}
	return slices.DeleteFunc(slices.Clone(log), func(r protocol.Record) bool {
		return r.Offset < limit && (last[string(r.Key)] != r.Offset || r.Value == nil && r.Offset < horizon)
	})
}

func TestDeletedTopicLeavesOnlyItsMarker(t *testing.T) {
	h := newHarness(t, 3)
	before := len(h.log)
	id := h.create(h.topic("a", 4, 2)).ID
	h.must(CreatePartitions{Token: 1, Topic: id, Count: 6})
	h.must(Reassign{id, 5, []int32{3}})
	h.must(DeleteTopic{id})
	end := int64(len(h.log))
	equal(t, "records with tombstones", len(compact(h.log, end, 0)), before+1+6)
	marker := topicRecord(id, topicHeader{deleted: true})
	marker.Offset = end - 7
	equal(t, "records without", compact(h.log, end, end)[before:], []protocol.Record{marker})
}

// The reader has some of the log as it was written, perhaps none, and reads the
// rest while compaction goes on.
func TestCompactedLogReplaysToTheSameState(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := newHarness(t, 4)
		images := map[*Image]string{}
		for range rapid.IntRange(1, 60).Draw(t, "commands") {
			h.do(drawCommand(t, h))
			images[h.Image()] = render(h.Image())
		}
		for image, text := range images {
			equal(t, "an old image", render(image), text)
		}

		replay, log, end := NewState(), h.log, int64(len(h.log))
		readTo := func(to int64) {
			for _, r := range log {
				before := replay.Image()
				if r.Offset < before.Next() || r.Offset >= to {
					continue
				}
				if err := replay.Apply(r); err != nil {
					t.Fatal(err)
				}
				after := replay.Image()
				for _, topic := range after.Topics() {
					if slices.ContainsFunc(topic.Partitions, func(p Placement) bool { return p.Replicas == nil }) {
						t.Fatalf("topic %s shows with a gap", topic.Name)
					}
				}
				for _, topic := range before.Topics() {
					if after.TopicByID(topic.ID) == nil && !after.Deleted(topic.ID) {
						t.Fatalf("topic %s vanishes at offset %d", topic.Name, r.Offset)
					}
				}
			}
			replay.Skip(to)
		}
		offset := rapid.Int64Range(0, end)
		for range rapid.IntRange(1, 3).Draw(t, "passes") {
			readTo(offset.Draw(t, "read"))
			log = compact(log, offset.Draw(t, "limit"), offset.Draw(t, "horizon"))
		}
		readTo(end)
		equal(t, "the next offset", replay.Image().Next(), end)
		equal(t, "the replayed image", render(replay.Image()), render(h.Image()))
		// What no image shows (loads, tokens, producer ids) shows in the next decision.
		for _, c := range []Command{h.topic("next", 5, 2), AllocateProducerIDs{1}, drawCommand(t, h)} {
			got, _ := replay.Execute(c, h.env)
			want, _ := h.Execute(c, h.env)
			equal(t, "the next records", got, want)
		}
	})
}

func TestCloneIsIndependent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a := newHarness(t, 4)
		a.must(a.topic("a", 4, 3))
		b := *a
		b.State, b.log = a.Clone(), slices.Clone(a.log)
		for range 20 {
			a.do(drawCommand(t, a))
			b.do(drawCommand(t, &b))
		}
		for _, h := range []*harness{a, &b} {
			replay := NewState()
			for _, r := range h.log {
				if err := replay.Apply(r); err != nil {
					t.Fatal(err)
				}
			}
			equal(t, "the image", render(h.Image()), render(replay.Image()))
			equal(t, "the load", h.load, replay.load)
		}
	})
}

func TestTakeChangedReportsEachTopicOnce(t *testing.T) {
	h := newHarness(t, 1)
	a, b, c := h.create(h.topic("", 3, 1)), h.create(h.topic("", 1, 1)), h.create(h.topic("", 1, 1))
	equal(t, "changed", h.TakeChanged(), []TopicID{a.ID, b.ID, c.ID})
	h.must(DeleteTopic{c.ID})
	h.must(CreatePartitions{Token: 1, Topic: a.ID, Count: 5})
	equal(t, "changed", h.TakeChanged(), []TopicID{c.ID, a.ID})
	equal(t, "changed", h.TakeChanged(), nil)
	if m := h.Image(); m != h.Image() || m.TopicByID(b.ID) != b {
		t.Error("what has not changed was built again")
	}
}

func TestApplyDoesNotCopyAWideTopicPerRecord(t *testing.T) {
	h := newHarness(t, 3)
	const partitions = 20_000
	h.must(h.topic("wide", partitions, 3))
	s, moves := NewState(), 0
	var backing *Placement
	for _, r := range h.log {
		if err := s.Apply(r); err != nil {
			t.Fatal(err)
		}
		for _, topic := range s.topics {
			if len(topic.partitions) > 0 && &topic.partitions[0] != backing {
				backing, moves = &topic.partitions[0], moves+1
			}
		}
	}
	equal(t, "partitions", len(s.Image().Topic("wide").Partitions), partitions)
	if moves > 50 {
		t.Errorf("the partitions were copied %d times", moves)
	}
}

// These bytes are on users' disks: a change here needs a new record version.
func TestStoredRecordsStayReadable(t *testing.T) {
	const id = "07000000000000000000000000000000"
	s := NewState()
	for i, stored := range [][2]string{
		{"0102", "00" + "02" + "0500000000000000" + "03" + "0172" + "03683a31" + "01" + "016c" + "0168" + "04"},
		{"02" + id, "00" + "00" + "0174" + "02" + "0000000000000000" + "01" + "0a7365676d656e742e6d73" + "0139"},
		{"03" + id + "00", "00" + "01" + "02" + "0500000000000000" + "00" + "00" + "01" + "01" + "00"},
		{"0208000000000000000000000000000000", "0001"},
		{"04", "0014"},
	} {
		key, _ := hex.DecodeString(stored[0])
		value, _ := hex.DecodeString(stored[1])
		if err := s.Apply(protocol.Record{Offset: int64(i), Key: key, Value: value}); err != nil {
			t.Fatal(err)
		}
	}
	m := s.Image()
	equal(t, "brokers", m.Brokers(), []Broker{{1, 5, 3, "r", "h:1", []Endpoint{{"l", "h", 2}}}})
	equal(t, "configs", m.Topic("t").Configs, map[string]string{"segment.ms": "9"})
	equal(t, "partitions", m.TopicByID(TopicID{7}).Partitions, []Placement{{Replicas: []Replica{{1, 5}}, Version: 1, Created: 2}})
	equal(t, "deleted", m.Deleted(TopicID{8}), true)
	equal(t, "next producer id", s.nextProducerID, 10)
}

func TestDamagedRecordIsAnErrorThatChangesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := newHarness(t, 2)
		h.must(h.topic("a", 2, 2))
		h.must(DeleteTopic{h.create(h.topic("b", 1, 1)).ID})
		h.must(AllocateProducerIDs{1})
		r := rapid.SampledFrom(h.log).Draw(t, "record")
		field := &r.Key
		if r.Value != nil && rapid.Bool().Draw(t, "value") {
			field = &r.Value
		}
		*field = slices.Clone(*field)
		at := rapid.IntRange(0, len(*field)-1).Draw(t, "at")
		if (*field)[at] = rapid.Byte().Draw(t, "byte"); rapid.Bool().Draw(t, "cut") {
			*field = (*field)[:at]
		}
		r.Offset = h.Image().Next()
		before := h.Image()
		if err := h.Apply(r); err != nil && h.Image() != before {
			t.Fatalf("the state changed in spite of %v", err)
		}
		render(h.Image())
		h.Execute(h.topic("c", 2, 1), h.env)
	})
}

func TestArbitraryCommandBytesNeverCorruptTheState(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := newHarness(t, 4)
		h.must(h.topic("a", 2, 2))
		var w wire.Writer
		WriteCommand(&w, drawCommand(t, h))
		w.Buf[rapid.IntRange(0, len(w.Buf)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "byte")
		r := wire.NewReader(w.Buf)
		if c := ReadCommand(r); r.Close() == nil {
			h.do(c) // It fails the test if Apply refuses what Execute wrote.
		}
	})
}
