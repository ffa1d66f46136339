package protocol

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"reflect"
	"testing"
	"testing/synctest"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

var allCodecs = []Codec{Uncompressed, Gzip, Snappy, LZ4, Zstd}

func sampleRecords() []Record {
	return []Record{
		{Offset: 0, Timestamp: 1000, Key: []byte("k"), Value: []byte("first")},
		{Offset: 1, Timestamp: 3000, Key: []byte{}, Value: nil, Headers: []RecordHeader{{"a", []byte("1")}, {"", nil}}},
		{Offset: 2, Timestamp: 500, Key: nil, Value: bytes.Repeat([]byte("long "), 40_000)},
	}
}

func TestBuiltBatchesPassTheCheckAndDecode(t *testing.T) {
	for _, codec := range allCodecs {
		t.Run(codec.String(), func(t *testing.T) {
			built := BuildBatch(sampleRecords(), BatchOptions{Codec: codec, Idempotent: true, ProducerID: 7, ProducerEpoch: 2, BaseSequence: 40})
			b, err := CheckBatch(built, CheckOptions{AllowZstd: true})
			if err != nil {
				t.Fatal(err)
			}
			b.Place(100, 9)
			got := fmt.Sprint(b.BaseOffset(), b.LastOffset(), b.Count(), b.LeaderEpoch(), b.MaxTimestamp(),
				b.ProducerID(), b.ProducerEpoch(), b.BaseSequence(), b.Codec() == codec, b.Transactional(), b.Control())
			if want := "100 102 3 9 3000 7 2 40 true false false"; got != want {
				t.Errorf("header is %s, want %s", got, want)
			}
			want := sampleRecords()
			for i := range want {
				want[i].Offset += 100
			}
			if records, err := b.Records(); err != nil || !reflect.DeepEqual(records, want) {
				t.Errorf("records differ after a round trip (error %v)", err)
			}
		})
	}
}

func TestAnotherClientReadsBuiltBatches(t *testing.T) {
	for _, codec := range allCodecs {
		b := BuildBatch(sampleRecords(), BatchOptions{Codec: codec})
		b.Place(5, 1)
		b.SetLogAppendTime(777)
		part, next := kgo.ProcessFetchPartition(kgo.ProcessFetchPartitionOpts{Offset: 5},
			&kmsg.FetchResponseTopicPartition{RecordBatches: b}, kgo.DefaultDecompressor(), nil)
		if part.Err != nil || len(part.Records) != 3 || next != 8 {
			t.Fatalf("%v: kgo read %d records up to %d: %v", codec, len(part.Records), next, part.Err)
		}
		ours, err := b.Records()
		if err != nil {
			t.Fatal(err)
		}
		for i, r := range part.Records {
			if !bytes.Equal(r.Value, sampleRecords()[i].Value) || r.Timestamp.UnixMilli() != 777 || ours[i].Timestamp != 777 {
				t.Errorf("%v: record %d differs", codec, i)
			}
		}
	}
}

func TestPlaceLeavesTheCRCValid(t *testing.T) {
	b := BuildBatch(sampleRecords(), BatchOptions{})
	b.Place(1<<40, 3)
	var parsed kmsg.RecordBatch
	if err := parsed.ReadFrom(b); err != nil {
		t.Fatal(err)
	}
	if want := crc32.Checksum(b[21:], crc32.MakeTable(crc32.Castagnoli)); uint32(parsed.CRC) != want || parsed.FirstOffset != 1<<40 || parsed.ProducerID != -1 {
		t.Errorf("CRC %x (want %x), offset %d, producer %d", parsed.CRC, want, parsed.FirstOffset, parsed.ProducerID)
	}
}

func TestNextBatchSplitsAndRefusesBadFraming(t *testing.T) {
	first, second := BuildBatch(sampleRecords()[:1], BatchOptions{}), BuildBatch(sampleRecords()[:2], BatchOptions{})
	b, rest, err := NextBatch(append(bytes.Clone(first), second...))
	if err != nil || !bytes.Equal(b, first) || !bytes.Equal(rest, second) {
		t.Fatalf("wrong split: %v", err)
	}
	for n := range len(first) {
		if _, _, err := NextBatch(first[:n]); CodeOf(err) != CorruptMessage {
			t.Fatalf("%d of %d bytes: %v", n, len(first), err)
		}
	}
}

// A pooled coder with a channel from one bubble would crash the next.
func TestCodecsWorkInSuccessiveBubbles(t *testing.T) {
	for range 2 {
		synctest.Test(t, func(t *testing.T) {
			for _, codec := range allCodecs {
				if _, err := CheckBatch(BuildBatch(sampleRecords(), BatchOptions{Codec: codec}), CheckOptions{AllowZstd: true}); err != nil {
					t.Errorf("%v: %v", codec, err)
				}
			}
		})
	}
}
