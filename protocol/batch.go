package protocol

import (
	"encoding/binary"
	"hash/crc32"
)

// Positions of the fields of a version 2 batch header.
const (
	atBaseOffset      = 0
	atLength          = 8
	atLeaderEpoch     = 12 // the length counts from here
	atMagic           = 16
	atCRC             = 17
	atAttributes      = 21 // the CRC covers from here
	atLastOffsetDelta = 23
	atBaseTimestamp   = 27
	atMaxTimestamp    = 35
	atProducerID      = 43
	atProducerEpoch   = 51
	atBaseSequence    = 53
	atRecordCount     = 57
	batchHeaderSize   = 61
)

// Bits of a batch's attributes.
const (
	attrCodec         = 0x07
	attrLogAppendTime = 0x08
	attrTransactional = 0x10
	attrControl       = 0x20
)

const (
	batchMagic  = 2
	noTimestamp = -1
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Batch is one whole record batch in Kafka's format version 2. Its methods
// expect a value from CheckBatch, NextBatch or BuildBatch.
type Batch []byte

// NextBatch splits the first batch off buf. It checks the framing, not the CRC.
func NextBatch(buf []byte) (b Batch, rest []byte, err error) {
	if len(buf) < batchHeaderSize {
		return nil, buf, Errorf(CorruptMessage, "%d bytes are too few for a record batch", len(buf))
	}
	if buf[atMagic] != batchMagic {
		return nil, buf, Errorf(CorruptMessage, "record batch has magic %d, not %d", int8(buf[atMagic]), batchMagic)
	}
	size := Batch(buf).declaredSize()
	if size < batchHeaderSize || size > int64(len(buf)) {
		return nil, buf, Errorf(CorruptMessage, "record batch claims %d bytes, and %d are there", size, len(buf))
	}
	return Batch(buf[:size:size]), buf[size:], nil
}

// BaseOffset returns the offset of the first record.
func (b Batch) BaseOffset() int64 { return b.int64At(atBaseOffset) }

// LastOffset returns the offset of the last record.
func (b Batch) LastOffset() int64 { return b.BaseOffset() + int64(b.int32At(atLastOffsetDelta)) }

// Count returns how many offsets the batch spans. After compaction it may hold
// fewer records than that.
func (b Batch) Count() int32 { return b.int32At(atLastOffsetDelta) + 1 }

// LeaderEpoch returns the epoch of the leader that appended the batch.
func (b Batch) LeaderEpoch() int32 { return b.int32At(atLeaderEpoch) }

// MaxTimestamp returns the highest timestamp in milliseconds, or -1.
func (b Batch) MaxTimestamp() int64 { return b.int64At(atMaxTimestamp) }

// ProducerID returns the id of an idempotent producer, or a negative number.
func (b Batch) ProducerID() int64 { return b.int64At(atProducerID) }

// ProducerEpoch returns the epoch of an idempotent producer.
func (b Batch) ProducerEpoch() int16 { return int16(binary.BigEndian.Uint16(b[atProducerEpoch:])) }

// BaseSequence returns an idempotent producer's number for the first record.
func (b Batch) BaseSequence() int32 { return b.int32At(atBaseSequence) }

// Codec returns how the records are compressed.
func (b Batch) Codec() Codec { return Codec(b.attributes() & attrCodec) }

// Transactional reports whether the batch belongs to a transaction.
func (b Batch) Transactional() bool { return b.attributes()&attrTransactional != 0 }

// Control reports whether the batch holds a marker rather than data.
func (b Batch) Control() bool { return b.attributes()&attrControl != 0 }

// Place sets the batch's position in a log. Both fields lie outside the CRC.
func (b Batch) Place(baseOffset int64, leaderEpoch int32) {
	binary.BigEndian.PutUint64(b[atBaseOffset:], uint64(baseOffset))
	binary.BigEndian.PutUint32(b[atLeaderEpoch:], uint32(leaderEpoch))
}

// SetLogAppendTime makes ms the timestamp of every record. Only the header
// changes: readers ignore the records' own timestamps once its flag is set.
func (b Batch) SetLogAppendTime(ms int64) {
	b[atAttributes+1] |= attrLogAppendTime
	b.setMaxTimestamp(ms)
}

func (b Batch) setMaxTimestamp(ms int64) {
	binary.BigEndian.PutUint64(b[atMaxTimestamp:], uint64(ms))
	b.seal()
}

// seal makes the length and the CRC agree with the bytes.
func (b Batch) seal() {
	binary.BigEndian.PutUint32(b[atLength:], uint32(len(b)-atLeaderEpoch))
	binary.BigEndian.PutUint32(b[atCRC:], b.checksum())
}

func (b Batch) checksum() uint32     { return crc32.Checksum(b[atAttributes:], castagnoli) }
func (b Batch) declaredSize() int64  { return int64(b.int32At(atLength)) + atLeaderEpoch }
func (b Batch) attributes() byte     { return b[atAttributes+1] }
func (b Batch) logAppendTime() bool  { return b.attributes()&attrLogAppendTime != 0 }
func (b Batch) int32At(at int) int32 { return int32(binary.BigEndian.Uint32(b[at:])) }
func (b Batch) int64At(at int) int64 { return int64(binary.BigEndian.Uint64(b[at:])) }
