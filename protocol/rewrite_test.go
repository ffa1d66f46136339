package protocol

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"testing/synctest"

	"pgregory.net/rapid"
)

func eventRecords(n int) []Record {
	records := make([]Record, n)
	for i := range records {
		records[i] = Record{
			Timestamp: int64(1000 + i*7%10), Key: fmt.Append(nil, "key", i), Value: fmt.Append(nil, "value ", i*i%977, " of ", i%31),
			Headers: []RecordHeader{{Key: "h", Value: []byte{byte(i)}}},
		}
	}
	return records
}

func soundRecords(t rapid.TB, b Batch) []Record {
	t.Helper()
	if b.declaredSize() != int64(len(b)) || binary.BigEndian.Uint32(b[atCRC:]) != b.checksum() {
		t.Fatalf("the batch's length or CRC is wrong")
	}
	records, err := b.Records()
	if err != nil {
		t.Fatal(err)
	}
	return records
}

func TestFilterKeepsOffsetsProducerAndCodec(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		codec := Codec(rapid.Int8Range(0, int8(Zstd)).Draw(t, "codec"))
		b := BuildBatch(eventRecords(8), BatchOptions{Codec: codec, Idempotent: true, ProducerID: 5, ProducerEpoch: 6, BaseSequence: 7})
		b.Place(100, 3)
		if rapid.Bool().Draw(t, "append time") {
			b.SetLogAppendTime(5000)
		}
		for range 2 { // the second pass meets gaps
			drop := rapid.SliceOf(rapid.Int64Range(100, 107)).Draw(t, "drop")
			keep := func(r Record) bool { return !slices.Contains(drop, r.Offset) }
			want := slices.DeleteFunc(soundRecords(t, b), func(r Record) bool { return !keep(r) })
			keepRecord := func(r *Record, _ int) bool { return keep(*r) }
			got, err := b.Filter(0, keepRecord)
			if again, _ := b.Filter(0, keepRecord); err != nil || !bytes.Equal(got, again) {
				t.Fatalf("Filter failed or differs from itself: %v", err)
			}
			if len(want) == 0 {
				if got != nil {
					t.Fatalf("a batch remains without records")
				}
				return
			}
			if records := soundRecords(t, got); !reflect.DeepEqual(records, want) {
				t.Fatalf("records are %v, want %v", records, want)
			}
			if same := &got[0] == &b[0]; same != (len(want) == len(soundRecords(t, b))) {
				t.Fatalf("with %d records kept, the batch is the original: %v", len(want), same)
			}
			highest := slices.MaxFunc(want, func(a, b Record) int { return int(a.Timestamp - b.Timestamp) }).Timestamp
			header := fmt.Sprint(got.BaseOffset(), got.LastOffset(), got.LeaderEpoch(), got.ProducerID(), got.ProducerEpoch(), got.BaseSequence(), got.Codec(), got.MaxTimestamp())
			if want := fmt.Sprint(100, 107, 3, 5, 6, 7, codec, highest); header != want {
				t.Fatalf("header is %s, want %s", header, want)
			}
			b = got
		}
	})
}

func TestRecompressKeepsTheRecords(t *testing.T) {
	for from := Uncompressed; from <= Zstd; from++ {
		// Each bubble takes over the compressors that the one before has left.
		synctest.Test(t, func(t *testing.T) {
			b := BuildBatch(eventRecords(6000), BatchOptions{Codec: from})
			want := soundRecords(t, b)
			for to := Uncompressed; to <= Zstd; to++ {
				got, err := b.Recompress(to, 0)
				if err != nil || got.Codec() != to || !reflect.DeepEqual(soundRecords(t, got), want) {
					t.Fatalf("%v to %v: error %v, or another codec or other records", from, to, err)
				}
				if _, err := CheckBatch(got, CheckOptions{AllowZstd: true}); err != nil {
					t.Fatalf("%v to %v: %v", from, to, err)
				}
			}
		})
	}
	if _, err := BuildBatch(eventRecords(1), BatchOptions{}).Recompress(7, 0); CodeOf(err) != UnsupportedCompressionType {
		t.Errorf("an unknown codec gives %v", err)
	}
}

func TestHigherLevelsCompressFurther(t *testing.T) {
	b := BuildBatch(eventRecords(3000), BatchOptions{})
	for codec, levels := range map[Codec][2]int{Gzip: {1, 9}, LZ4: {9, 17}, Zstd: {-131072, 22}} {
		fast, _ := b.Recompress(codec, levels[0])
		small, _ := b.Recompress(codec, levels[1])
		if len(small) >= len(fast) || !reflect.DeepEqual(soundRecords(t, small), soundRecords(t, fast)) {
			t.Errorf("%v at levels %v takes %d and %d bytes, or changes the records", codec, levels, len(fast), len(small))
		}
	}
}
