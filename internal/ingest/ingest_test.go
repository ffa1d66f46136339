package ingest

import (
	"slices"
	"testing"

	"github.com/segmentio/kafka-go"
	"pgregory.net/rapid"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

func TestKeysGoWhereKafkaClientsPutThem(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		partitions := make([]int, rapid.IntRange(1, 1000).Draw(t, "partitions"))
		for i := range partitions {
			partitions[i] = i
		}
		key := append([]byte{}, rapid.SliceOf(rapid.Byte()).Draw(t, "key")...)
		r := &Request{Records: []protocol.Record{{Key: key}}, Partitions: []int32{AnyPartition}}
		split(r, int32(len(partitions)), nil)
		if want := (kafka.Murmur2Balancer{}).Balance(kafka.Message{Key: key}, partitions...); int(r.Partitions[0]) != want {
			t.Fatalf("partition %d, want %d", r.Partitions[0], want)
		}
	})
}

func TestBatchesHoldEveryRecordInOrderAndFitTheTopic(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := &metadata.Settings{
			MaxMessageBytes: rapid.IntRange(70, 3000).Draw(t, "limit"),
			Recompress:      rapid.Bool().Draw(t, "recompress"), Codec: protocol.Codec(rapid.IntRange(0, 4).Draw(t, "codec")),
		}
		bytes, r := rapid.SliceOfN(rapid.Byte(), 0, 400), new(Request)
		for range rapid.IntRange(1, 40).Draw(t, "records") {
			record := protocol.Record{Value: bytes.Draw(t, "value"), Headers: []protocol.RecordHeader{{Key: "h", Value: bytes.Draw(t, "header")}}}
			if sizeOf(&record) <= batchRoom(s) || checkAlone(record, s) == nil {
				r.Records, r.Partitions = append(r.Records, record), append(r.Partitions, rapid.Int32Range(-1, 2).Draw(t, "partition"))
			}
		}
		sent := 0
		for _, rest := range split(r, 3, func() int32 { return 1 }) {
			if !slices.IsSorted(rest.indexes) {
				t.Fatalf("partition %d gets the records %v", rest.partition(), rest.indexes)
			}
			for len(rest.indexes) > 0 {
				part, _ := rest.take(batchRoom(s), true)
				b, err := protocol.CheckBatch(build([]run{part}, protocol.BatchOptions{}, s), protocol.CheckOptions{MaxBytes: s.MaxMessageBytes, AllowZstd: true})
				if err != nil {
					t.Fatal(err)
				}
				sent += int(b.Count())
			}
		}
		if sent != len(r.Records) {
			t.Fatalf("%d of %d records are sent", sent, len(r.Records))
		}
	})
}
