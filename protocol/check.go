package protocol

import (
	"cmp"
	"encoding/binary"
	"math"
)

const (
	defaultMaxBatchBytes        = 1048588
	defaultMaxDecompressedBytes = 64 << 20
	defaultMaxAfterMs           = 60 * 60 * 1000
	// minLegacySize is the smallest message of any format version.
	minLegacySize = 26
)

// CheckOptions holds what a topic and a request allow. Zero limits mean Kafka's
// defaults.
type CheckOptions struct {
	// MaxBytes limits the batch as sent (1,048,588), and MaxDecompressedBytes
	// what a compressed one expands to (64 MiB).
	MaxBytes, MaxDecompressedBytes int
	// RequireKeys is for compacted topics.
	RequireKeys bool
	// LogAppendTime says that the broker replaces the timestamps, so any will do.
	LogAppendTime bool
	// AllowZstd is true from version 7 of Produce.
	AllowZstd bool
	// Timestamps must lie between MaxBeforeMs before Now (no limit) and
	// MaxAfterMs after it (an hour). A zero Now allows all.
	Now, MaxBeforeMs, MaxAfterMs int64
}

// CheckBatch checks what a producer sent for one partition, and fails with an
// *Error that has the code Kafka gives. The result is the same memory as
// records. If the header's highest timestamp is wrong, it is mended in place:
// lookups by time rely on it, and some clients do not compute it.
func CheckBatch(records []byte, opts CheckOptions) (Batch, error) {
	b, err := onlyBatch(records)
	if err != nil {
		return nil, err
	}
	if err := checkHeader(b, opts); err != nil {
		return nil, err
	}
	data := []byte(b[batchHeaderSize:])
	if b.Codec() != Uncompressed {
		in := inflaters.Get().(*inflater)
		defer in.release()
		if data, err = in.inflate(b.Codec(), data, cmp.Or(opts.MaxDecompressedBytes, defaultMaxDecompressedBytes)); err != nil {
			return nil, err
		}
	}
	highest, err := checkRecords(b, data, opts)
	if err != nil {
		return nil, err
	}
	if highest != b.MaxTimestamp() || b.logAppendTime() {
		b[atAttributes+1] &^= attrLogAppendTime // the topic decides the type, not the producer
		b.setMaxTimestamp(highest)
	}
	return b, nil
}

// onlyBatch checks that records is exactly one batch of the current format.
func onlyBatch(records []byte) (Batch, error) {
	b := Batch(records)
	if len(b) <= atMagic {
		return nil, Errorf(InvalidRecord, "a produce request needs one record batch for each partition, and this has %d bytes", len(b))
	}
	size, magic := b.declaredSize(), int8(b[atMagic])
	switch {
	case size < minLegacySize:
		return nil, Errorf(CorruptMessage, "record batch claims a size of %d bytes", size)
	case magic < 0 || magic > batchMagic:
		return nil, Errorf(CorruptMessage, "record batch has unknown magic %d", magic)
	case size > int64(len(b)):
		return nil, Errorf(InvalidRecord, "record batch of %d bytes is cut off after %d", size, len(b))
	case magic != batchMagic:
		return nil, Errorf(InvalidRecord, "messages have magic %d, and only 2 is accepted: set the client's Kafka version to 0.11 or later", magic)
	case size < batchHeaderSize:
		return nil, Errorf(CorruptMessage, "record batch of %d bytes is shorter than its header", size)
	case size < int64(len(b)):
		return nil, Errorf(InvalidRecord, "a produce request takes exactly one record batch for each partition, and %d bytes follow the first", int64(len(b))-size)
	}
	return b, nil
}

func checkHeader(b Batch, opts CheckOptions) error {
	limit, count := cmp.Or(opts.MaxBytes, defaultMaxBatchBytes), b.int32At(atRecordCount)
	switch {
	case b.Codec() == Zstd && !opts.AllowZstd:
		return Errorf(UnsupportedCompressionType, "zstd needs version 7 or later of Produce")
	case b.BaseOffset() != 0:
		return Errorf(InvalidRecord, "a produced batch must have base offset 0, not %d", b.BaseOffset())
	case len(b) > limit:
		return Errorf(MessageTooLarge, "batch of %d bytes is larger than max.message.bytes, which is %d", len(b), limit)
	case binary.BigEndian.Uint32(b[atCRC:]) != b.checksum():
		return Errorf(CorruptMessage, "batch does not match its CRC")
	case count <= 0 || count != b.Count():
		return Errorf(InvalidRecord, "batch claims %d records and spans %d offsets", count, b.Count())
	case b.Control():
		return Errorf(InvalidRecord, "clients may not write control batches")
	case b.ProducerID() >= 0 && b.BaseSequence() < 0:
		return Errorf(InvalidRecord, "batch of producer %d has sequence number %d", b.ProducerID(), b.BaseSequence())
	case b.logAppendTime() && (opts.LogAppendTime || b.MaxTimestamp() == noTimestamp):
		return Errorf(InvalidTimestamp, "producers may not set the timestamp type to LogAppendTime")
	}
	return nil
}

// checkRecords walks the decompressed records and returns their highest timestamp.
func checkRecords(b Batch, data []byte, opts CheckOptions) (int64, error) {
	earliest, latest := opts.window()
	base, count, highest := b.int64At(atBaseTimestamp), int(b.Count()), int64(noTimestamp)
	keyless := -1
	var r Record
	for i := range count {
		if data = parseRecord(data, &r, false); data == nil {
			return 0, malformedRecord(i)
		}
		if r.Offset != int64(i) {
			return 0, Errorf(InvalidRecord, "record %d of the batch has offset delta %d", i, r.Offset)
		}
		timestamp := base + r.Timestamp
		if r.Key == nil && opts.RequireKeys {
			// Reported last, because Kafka lets a bad timestamp decide the code.
			if keyless < 0 {
				keyless = i
			}
		} else if (timestamp < earliest || timestamp > latest) && timestamp != noTimestamp {
			return 0, Errorf(InvalidTimestamp, "record %d of the batch has timestamp %d, outside [%d, %d]: see message.timestamp.before.max.ms and message.timestamp.after.max.ms", i, timestamp, earliest, latest)
		}
		highest = max(highest, timestamp)
	}
	if len(data) > 0 {
		return 0, bytesAfterRecords(len(data), count)
	}
	if keyless >= 0 {
		return 0, Errorf(InvalidRecord, "record %d of the batch has no key, which a compacted topic requires", keyless)
	}
	return highest, nil
}

// window returns the lowest and highest timestamps allowed.
func (o CheckOptions) window() (earliest, latest int64) {
	if o.LogAppendTime || o.Now <= 0 {
		return math.MinInt64, math.MaxInt64
	}
	after := min(cmp.Or(o.MaxAfterMs, defaultMaxAfterMs), math.MaxInt64-o.Now)
	return o.Now - cmp.Or(o.MaxBeforeMs, math.MaxInt64), o.Now + after
}
