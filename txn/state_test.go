package txn

import (
	"encoding/hex"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/viewlog/viewlog/protocol"
)

// Kafka 4.2.0's TransactionLogKey and TransactionLogValue wrote these.
const (
	kafkaKey     = "00000003617070"
	kafkaValueV1 = "000100000000000000077fff0000ea600203026103000000000000000100026202000000000000000000000007d000000000000003e803000800000000000000060108000000000000000802020002"
	kafkaValueV0 = "000000000000000000077fff0000ea600200000002000161000000020000000000000001000162000000010000000000000000000007d000000000000003e8"
)

func kafkaRecord(t failer, value string) protocol.Record {
	raw, err := hex.DecodeString(kafkaKey + value)
	equal(t, "hex", err, nil)
	return protocol.Record{Key: raw[:len(kafkaKey)/2], Value: raw[len(kafkaKey)/2:]}
}

func TestRecordsHaveKafkasFormat(t *testing.T) {
	want := entry{
		id: app, status: prepareCommit, producer: spent, partitions: []Partition{a0, a1, b0},
		timeoutMs: 60_000, startMs: 1000, updatedMs: 2000, version: kip890, previousID: 6, nextID: 8, lastEpoch: none,
	}
	r := kafkaRecord(t, kafkaValueV1)
	equal(t, "written", want.record(), r)
	s := replay(t, []protocol.Record{r})
	clear(r.Key)
	clear(r.Value)
	equal(t, "read, with the record's bytes gone", *s.entries[app], want)

	want.version, want.previousID, want.nextID = 0, none, none
	equal(t, "version 0", *replay(t, []protocol.Record{kafkaRecord(t, kafkaValueV0)}).entries[app], want)

	want.lastEpoch, want.reused = lastClientEpoch, true
	equal(t, "our own tags", *replay(t, []protocol.Record{want.record()}).entries[app], want)
}

func TestBadRecordsChangeNothing(t *testing.T) {
	good := kafkaRecord(t, kafkaValueV1)
	changed := func(b []byte, at int, to byte) []byte {
		b = slices.Clone(b)
		b[at] = to
		return b
	}
	bad := []protocol.Record{
		{},
		{Key: good.Key[:5], Value: good.Value},
		{Key: changed(good.Key, 1, 1)},
		{Key: good.Key, Value: changed(good.Value, 1, 2)},     // version
		{Key: good.Key, Value: changed(good.Value, 2, 0xff)},  // producer id
		{Key: good.Key, Value: changed(good.Value, 10, 0xff)}, // epoch
		{Key: good.Key, Value: changed(good.Value, 16, 6)},    // state
	}
	for n := 1; n < len(good.Value); n++ {
		bad = append(bad, protocol.Record{Key: good.Key, Value: good.Value[:n]})
	}
	s := replay(t, []protocol.Record{good})
	before := s.Clone()
	for _, r := range bad {
		if s.Apply(r) == nil {
			t.Fatalf("applied key %x with value %x", r.Key, r.Value)
		}
		equal(t, "state", s, before)
	}
}

func TestAnyRecordThatAppliesCanBeServed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := kafkaRecord(t, kafkaValueV1)
		for range rapid.IntRange(1, 4).Draw(t, "changes") {
			r.Value[rapid.IntRange(0, len(r.Value)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "to")
		}
		s := NewState()
		if s.Apply(r) != nil {
			equal(t, "ids", len(s.entries), 0)
			return
		}
		h := newHost(t, *s.entries[app])
		c := h.init(1, noProducer)
		h.settle()
		h.add(1, c.ok().producer, a0).ok()
	})
}

func TestCloneIsIndependent(t *testing.T) {
	h := newHost(t, stored(ongoing, current, none))
	clone := h.state.Clone()
	h.add(1, current, b0).ok()
	h.end(1, newer, current, commit).ok()
	h.settle()
	equal(t, "clone", clone, replay(t, h.Records[:1]))

	equal(t, "error", clone.Apply(tombstone(app)), nil)
	h.requireReplayMatches()
}
