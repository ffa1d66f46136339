package protocol

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"testing"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
)

func plainBatch() Batch { return BuildBatch(sampleRecords()[:2], BatchOptions{}) }

// edited returns a plain batch with a change that its CRC covers.
func edited(edit func(b Batch)) Batch {
	b := plainBatch()
	edit(b)
	b.seal()
	return b
}

func withBody(header Batch, codec Codec, body []byte) Batch {
	b := append(slices.Clone(header[:batchHeaderSize]), body...)
	b[atAttributes+1] = byte(codec)
	b.seal()
	return b
}

func put32(b []byte, v int32) { binary.BigEndian.PutUint32(b, uint32(v)) }

func xerial(plain []byte, blockSize int) []byte {
	out := []byte(xerialMagic + "\x00\x00\x00\x01\x00\x00\x00\x01")
	for block := range slices.Chunk(plain, blockSize) {
		packed := snappy.Encode(nil, block)
		out = append(binary.BigEndian.AppendUint32(out, uint32(len(packed))), packed...)
	}
	return out
}

// zstdStream compresses as Java producers do, without stating the size.
func zstdStream(t *testing.T, plain []byte) []byte {
	var out bytes.Buffer
	w, err := zstd.NewWriter(&out)
	if err != nil {
		t.Fatal(err)
	}
	_, _ = w.Write(plain)
	_ = w.Flush()
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func TestCheckBatchCodes(t *testing.T) {
	at := func(timestamps ...int64) Batch {
		var records []Record
		for _, ts := range timestamps {
			records = append(records, Record{Timestamp: ts})
		}
		return BuildBatch(records, BatchOptions{})
	}
	unsealed := func(i int, v byte) Batch { b := plainBatch(); b[i] = v; return b }
	counts := func(count, lastDelta int32) Batch {
		return edited(func(b Batch) { put32(b[atRecordCount:], count); put32(b[atLastOffsetDelta:], lastDelta) })
	}
	flagged := func(flag byte) Batch { return edited(func(b Batch) { b[atAttributes+1] |= flag }) }
	record := func(fields ...byte) Batch {
		return withBody(at(0), Uncompressed, append([]byte{byte(2 * len(fields))}, fields...))
	}
	body := []byte(plainBatch()[batchHeaderSize:])
	long := BuildBatch(sampleRecords(), BatchOptions{})
	linked := deflate(nil, LZ4, 0, body)
	linked[4] &^= lz4IndependentBlocks
	const now, hour = 10_000_000, 3_600_000

	for _, c := range []struct {
		name  string
		batch []byte
		opts  CheckOptions
		want  ErrorCode
	}{
		{"no batch", nil, CheckOptions{}, InvalidRecord},
		{"cut off", plainBatch()[:70], CheckOptions{}, InvalidRecord},
		{"two batches", append(plainBatch(), plainBatch()...), CheckOptions{}, InvalidRecord},
		{"negative length", unsealed(atLength, 0xff), CheckOptions{}, CorruptMessage},
		{"shorter than a header", unsealed(atLength+3, 30)[:42], CheckOptions{}, CorruptMessage},
		{"magic 1", unsealed(atMagic, 1), CheckOptions{}, InvalidRecord},
		{"magic 3", unsealed(atMagic, 3), CheckOptions{}, CorruptMessage},
		{"flipped byte", unsealed(batchHeaderSize+8, 0), CheckOptions{}, CorruptMessage},
		{"base offset", unsealed(atBaseOffset+7, 1), CheckOptions{}, InvalidRecord},
		{"any leader epoch", unsealed(atLeaderEpoch, 0), CheckOptions{}, None},
		{"at the size limit", plainBatch(), CheckOptions{MaxBytes: len(plainBatch())}, None},
		{"above the size limit", plainBatch(), CheckOptions{MaxBytes: len(plainBatch()) - 1}, MessageTooLarge},
		{"above the default limit", BuildBatch([]Record{{Value: make([]byte, 1048588)}}, BatchOptions{}), CheckOptions{}, MessageTooLarge},
		{"no records", counts(0, -1), CheckOptions{}, InvalidRecord},
		{"count against span", counts(2, 5), CheckOptions{}, InvalidRecord},
		{"span overflows", counts(math.MinInt32, math.MaxInt32), CheckOptions{}, InvalidRecord},
		{"missing records", counts(math.MaxInt32, math.MaxInt32-1), CheckOptions{}, InvalidRecord},
		{"extra record", counts(1, 0), CheckOptions{}, InvalidRecord},
		{"control", flagged(attrControl), CheckOptions{}, InvalidRecord},
		{"negative sequence", BuildBatch(sampleRecords(), BatchOptions{Idempotent: true, BaseSequence: -1}), CheckOptions{}, InvalidRecord},
		{"smallest record", record(0, 0, 0, 1, 1, 0), CheckOptions{}, None},
		{"offset delta", record(0, 0, 2, 1, 1, 0), CheckOptions{}, InvalidRecord},
		{"value past its record", record(0, 0, 0, 1, 20, 0), CheckOptions{}, InvalidRecord},
		{"length below null", record(0, 0, 0, 3, 1, 0), CheckOptions{}, InvalidRecord},
		{"negative header count", record(0, 0, 0, 1, 1, 1), CheckOptions{}, InvalidRecord},
		{"null header key", record(0, 0, 0, 1, 1, 2, 1, 1), CheckOptions{}, InvalidRecord},
		{"bytes left in a record", record(0, 0, 0, 1, 1, 0, 0), CheckOptions{}, InvalidRecord},
		{"empty key when compacted", plainBatch(), CheckOptions{RequireKeys: true}, None},
		{"null key when compacted", long, CheckOptions{RequireKeys: true}, InvalidRecord},
		{"an hour ahead", at(now + hour), CheckOptions{Now: now}, None},
		{"more than an hour ahead", at(now, now+hour+1), CheckOptions{Now: now}, InvalidTimestamp},
		{"no limit ahead", at(math.MaxInt64), CheckOptions{Now: now, MaxAfterMs: math.MaxInt64}, None},
		{"too old", at(now - 11), CheckOptions{Now: now, MaxBeforeMs: 10}, InvalidTimestamp},
		{"no timestamp", at(-1), CheckOptions{Now: now, MaxBeforeMs: 10}, None},
		{"time is replaced anyway", at(now + 2*hour), CheckOptions{Now: now, LogAppendTime: true}, None},
		{"producer claims append time", flagged(attrLogAppendTime), CheckOptions{LogAppendTime: true}, InvalidTimestamp},
		{"zstd too early", BuildBatch(sampleRecords(), BatchOptions{Codec: Zstd}), CheckOptions{}, UnsupportedCompressionType},
		{"unknown codec", flagged(5), CheckOptions{}, UnsupportedCompressionType},
		{"xerial snappy", withBody(long, Snappy, xerial(long[batchHeaderSize:], 32<<10)), CheckOptions{}, None},
		{"xerial cut off", withBody(long, Snappy, xerial(long[batchHeaderSize:], 32<<10)[:100]), CheckOptions{}, InvalidRecord},
		{"xerial too large", withBody(long, Snappy, xerial(long[batchHeaderSize:], 32<<10)), CheckOptions{MaxDecompressedBytes: 100_000}, MessageTooLarge},
		{"S2 passed off as snappy", withBody(long, Snappy, s2.Encode(nil, long[batchHeaderSize:])), CheckOptions{}, InvalidRecord},
		{"linked lz4 blocks", withBody(plainBatch(), LZ4, linked), CheckOptions{}, InvalidRecord},
	} {
		if _, err := CheckBatch(c.batch, c.opts); CodeOf(err) != c.want {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
	}
}

func TestDecompressionIsBounded(t *testing.T) {
	plain := BuildBatch([]Record{{Value: make([]byte, 9<<20)}}, BatchOptions{})
	body := []byte(plain[batchHeaderSize:])
	batches := []Batch{withBody(plain, Zstd, zstdStream(t, body))}
	for _, codec := range allCodecs[1:] {
		batches = append(batches, withBody(plain, codec, deflate(nil, codec, 0, body)))
	}
	for _, b := range batches {
		for limit, want := range map[int]ErrorCode{1000: MessageTooLarge, len(body) - 1: MessageTooLarge, len(body): None} {
			if _, err := CheckBatch(b, CheckOptions{AllowZstd: true, MaxDecompressedBytes: limit}); CodeOf(err) != want {
				t.Errorf("%v with limit %d: got %v, want %v", b.Codec(), limit, err, want)
			}
		}
	}
}

func TestDamagedCompressionIsRefused(t *testing.T) {
	for _, codec := range allCodecs[1:] {
		packed := deflate(nil, codec, 0, plainBatch()[batchHeaderSize:])
		for n := range len(packed) {
			if _, err := CheckBatch(withBody(plainBatch(), codec, packed[:n]), CheckOptions{AllowZstd: true}); CodeOf(err) != InvalidRecord {
				t.Errorf("%v cut to %d of %d bytes: %v", codec, n, len(packed), err)
			}
		}
	}
}

func TestCheckBatchMendsTheHeader(t *testing.T) {
	for name, b := range map[string]Batch{
		"highest timestamp": edited(func(b Batch) { binary.BigEndian.PutUint64(b[atMaxTimestamp:], 1) }),
		"timestamp type":    edited(func(b Batch) { b[atAttributes+1] |= attrLogAppendTime }),
	} {
		if _, err := CheckBatch(b, CheckOptions{}); err != nil || !bytes.Equal(b, plainBatch()) {
			t.Errorf("%s is not mended (error %v)", name, err)
		}
	}
}

func manyRecords(n int) []Record {
	records := make([]Record, n)
	for i := range records {
		value := binary.AppendUvarint([]byte("a line of about the length that a log line has, with a number: "), uint64(i)*2654435761)
		records[i] = Record{Timestamp: int64(i), Key: []byte("key"), Value: value, Headers: []RecordHeader{{"h", nil}}}
	}
	return records
}

func TestCheckBatchAllocatesNothingPerRecord(t *testing.T) {
	for _, codec := range allCodecs {
		b := BuildBatch(manyRecords(5000), BatchOptions{Codec: codec})
		allocs := testing.AllocsPerRun(20, func() { _, _ = CheckBatch(b, CheckOptions{AllowZstd: true}) })
		if allocs > 100 || codec == Uncompressed && allocs > 0 {
			t.Errorf("%v: %v allocations for 5000 records", codec, allocs)
		}
	}
}

func BenchmarkCheckBatch(b *testing.B) {
	records := manyRecords(5000)
	for _, codec := range allCodecs {
		b.Run(codec.String(), func(b *testing.B) {
			batch := BuildBatch(records, BatchOptions{Codec: codec})
			b.SetBytes(int64(len(BuildBatch(records, BatchOptions{}))))
			b.ReportAllocs()
			for b.Loop() {
				if _, err := CheckBatch(batch, CheckOptions{AllowZstd: true}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// FuzzCheckBatch holds that whatever passes can be read back as its header says.
func FuzzCheckBatch(f *testing.F) {
	for _, codec := range allCodecs {
		f.Add([]byte(BuildBatch(manyRecords(3), BatchOptions{Codec: codec})), true)
	}
	f.Add([]byte(withBody(plainBatch(), Snappy, xerial(plainBatch()[batchHeaderSize:], 10))), false)
	f.Fuzz(func(t *testing.T, data []byte, reseal bool) {
		data = bytes.Clone(data)
		if reseal && len(data) >= batchHeaderSize {
			Batch(data).seal() // or the CRC would stop nearly every input
		}
		opts := CheckOptions{AllowZstd: true, MaxDecompressedBytes: 1 << 20}
		b, err := CheckBatch(data, opts)
		if err != nil {
			if CodeOf(err) == UnknownServerError {
				t.Fatalf("error without a code: %v", err)
			}
			return
		}
		records, err := b.Records()
		if err != nil || len(records) != int(b.Count()) {
			t.Fatalf("read %d of %d records: %v", len(records), b.Count(), err)
		}
		for i, r := range records {
			if r.Offset != int64(i) || r.Timestamp > b.MaxTimestamp() {
				t.Fatalf("record %d has offset %d and timestamp %d", i, r.Offset, r.Timestamp)
			}
		}
		if _, err := CheckBatch(b, opts); err != nil {
			t.Fatalf("a second check fails: %v", err)
		}
	})
}

func TestABombIsRefusedBeforeItIsInflated(t *testing.T) {
	const limit = 1 << 20
	plain, body := plainBatch(), make([]byte, 64*limit)
	bombs := []Batch{withBody(plain, Zstd, zstdStream(t, body)), withBody(plain, Snappy, xerial(body, 32<<10))}
	for _, codec := range allCodecs[1:] {
		bombs = append(bombs, withBody(plain, codec, deflate(nil, codec, 0, body)))
	}
	for _, b := range bombs {
		in := new(inflater)
		if _, err := in.inflate(b.Codec(), b[batchHeaderSize:], limit); CodeOf(err) != MessageTooLarge || cap(in.buf) > limit+zstdBlockRoom {
			t.Errorf("%v: got %v, with a buffer of %d bytes", b.Codec(), err, cap(in.buf))
		}
	}
}
