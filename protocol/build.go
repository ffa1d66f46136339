package protocol

import (
	"encoding/binary"
	"math/bits"
)

// BatchOptions says how BuildBatch encodes. The zero value is uncompressed and
// names no producer.
type BatchOptions struct {
	Codec Codec
	// Idempotent puts the next three fields into the batch.
	Idempotent    bool
	ProducerID    int64
	ProducerEpoch int16
	BaseSequence  int32
	// Transactional makes an idempotent batch part of its producer's transaction.
	Transactional bool
}

// BuildBatch encodes records as a producer does: at offsets from 0, whatever
// their Offset fields say, and with no leader epoch. It panics without records
// or with an unknown codec.
func BuildBatch(records []Record, opts BatchOptions) Batch {
	if len(records) == 0 {
		panic("protocol: a batch needs at least one record")
	}
	if !opts.Idempotent {
		opts.ProducerID, opts.ProducerEpoch, opts.BaseSequence = -1, -1, -1
	}
	base, highest, size := records[0].Timestamp, int64(noTimestamp), batchHeaderSize
	for i := range records {
		highest = max(highest, records[i].Timestamp)
		n := recordBodySize(&records[i], i, base)
		size += varintSize(int64(n)) + n
	}

	b := make(Batch, batchHeaderSize, size)
	b.Place(0, -1)
	b[atMagic] = batchMagic
	if opts.Idempotent && opts.Transactional {
		b[atAttributes+1] |= attrTransactional
	}
	binary.BigEndian.PutUint32(b[atLastOffsetDelta:], uint32(len(records)-1))
	binary.BigEndian.PutUint64(b[atBaseTimestamp:], uint64(base))
	binary.BigEndian.PutUint64(b[atMaxTimestamp:], uint64(highest))
	binary.BigEndian.PutUint64(b[atProducerID:], uint64(opts.ProducerID))
	binary.BigEndian.PutUint16(b[atProducerEpoch:], uint16(opts.ProducerEpoch))
	binary.BigEndian.PutUint32(b[atBaseSequence:], uint32(opts.BaseSequence))
	binary.BigEndian.PutUint32(b[atRecordCount:], uint32(len(records)))
	for i := range records {
		b = appendRecord(b, &records[i], i, base)
	}
	if opts.Codec != Uncompressed {
		b = b.withRecords(b[batchHeaderSize:], opts.Codec, 0)
	}
	b.seal()
	return b
}

func appendRecord(buf []byte, r *Record, index int, baseTimestamp int64) []byte {
	buf = binary.AppendVarint(buf, int64(recordBodySize(r, index, baseTimestamp)))
	buf = append(buf, 0) // a record's attributes are unused
	buf = binary.AppendVarint(buf, r.Timestamp-baseTimestamp)
	buf = binary.AppendVarint(buf, int64(index))
	buf = appendBytes(buf, r.Key)
	buf = appendBytes(buf, r.Value)
	buf = binary.AppendVarint(buf, int64(len(r.Headers)))
	for _, h := range r.Headers {
		buf = append(binary.AppendVarint(buf, int64(len(h.Key))), h.Key...)
		buf = appendBytes(buf, h.Value)
	}
	return buf
}

func appendBytes(buf, v []byte) []byte {
	if v == nil {
		return binary.AppendVarint(buf, -1)
	}
	return append(binary.AppendVarint(buf, int64(len(v))), v...)
}

func recordBodySize(r *Record, index int, baseTimestamp int64) int {
	n := 1 + varintSize(r.Timestamp-baseTimestamp) + varintSize(int64(index)) +
		fieldSize(len(r.Key)) + fieldSize(len(r.Value)) + varintSize(int64(len(r.Headers)))
	for _, h := range r.Headers {
		n += fieldSize(len(h.Key)) + fieldSize(len(h.Value))
	}
	return n
}

// fieldSize holds for null too: -1 and 0 both take one byte.
func fieldSize(n int) int { return varintSize(int64(n)) + n }

func varintSize(v int64) int {
	return (bits.Len64(uint64(v<<1^v>>63)|1) + 6) / 7
}
