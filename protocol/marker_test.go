package protocol_test

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

func TestMarkerIsKafkasControlRecord(t *testing.T) {
	for commit, kind := range map[bool]kmsg.ControlRecordKeyType{true: kmsg.ControlRecordKeyTypeCommit, false: kmsg.ControlRecordKeyTypeAbort} {
		want := protocol.Marker{ProducerID: 7, ProducerEpoch: 3, Commit: commit, CoordinatorEpoch: 9}
		b := want.Batch(1000)
		records, err := b.Records()
		if err != nil || !b.Control() || !b.Transactional() || b.Count() != 1 || b.BaseSequence() != -1 {
			t.Fatalf("batch %x: %v", b, err)
		}
		var key kmsg.ControlRecordKey
		var value kmsg.EndTxnMarker
		if key.ReadFrom(records[0].Key) != nil || value.ReadFrom(records[0].Value) != nil || key.Type != kind || value.CoordinatorEpoch != 9 {
			t.Errorf("key %+v and value %+v for %+v", key, value, want)
		}
		if got, err := b.Marker(); got != want || err != nil {
			t.Errorf("read back %+v, %v; want %+v", got, err, want)
		}
	}
	plain := protocol.BuildBatch([]protocol.Record{{Key: make([]byte, 4), Value: make([]byte, 6)}}, protocol.BatchOptions{})
	if _, err := plain.Marker(); protocol.CodeOf(err) != protocol.InvalidRecord {
		t.Errorf("a data batch read as a marker: %v", err)
	}
}
