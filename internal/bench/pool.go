package bench

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/bits"
	"math/rand/v2"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

const (
	// poolBytes is far more than a broker compresses at once, so that it gains nothing from the repeats.
	poolBytes    = 16 << 20
	minPoolCount = 8

	keyBytes         = 16
	keysPerPartition = 16

	// Places in a batch's header.
	atCRC       = 17
	atCovered   = 21
	headerBytes = 61

	attrTransactional = 0x10
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A pool holds bodies, which are the encoded records of a batch. All have the same shape.
type pool struct {
	records int // in each body
	bodies  [][]byte
	sums    []uint32
	// shift[i] is what bit i of a header's CRC becomes after a body. The CRC is linear, so these add up.
	shift [32]uint32

	keyAt []int    // where a body has its keys
	keys  [][]byte // for each partition, the keys that murmur2 sends there, end to end
}

// A batchID decides a batch's records.
type batchID struct {
	producer  int64
	partition int32
	number    int64 // among the producer's batches in the partition
}

func newPool(cfg *Config) *pool {
	var key []byte
	if cfg.Keyed {
		key = make([]byte, keyBytes)
	}
	// Later records take more bytes for their offsets, so the shape is found by encoding.
	p, size, value := &pool{}, 0, make([]byte, cfg.RecordBytes)
	for scratch := []byte(nil); ; p.records++ {
		scratch = appendRecord(scratch[:0], p.records, key, value)
		if p.records > 0 && headerBytes+size+len(scratch) > cfg.BatchBytes {
			break
		}
		if size += len(scratch); cfg.Keyed {
			p.keyAt = append(p.keyAt, size-1-len(value)-len(binary.AppendVarint(nil, int64(len(value))))-keyBytes)
		}
	}

	source := rand.NewChaCha8([32]byte{})
	rng := rand.New(source)
	for n := range max(minPoolCount, min(poolBytes/size, 1<<16)) {
		body := make([]byte, 0, size)
		for i := range p.records {
			if cfg.Payload == JSON {
				value = appendEvent(value[:0], rng, n*p.records+i, cfg.RecordBytes)
			} else {
				_, _ = source.Read(value) // it cannot fail
			}
			body = appendRecord(body, i, key, value)
		}
		p.bodies, p.sums = append(p.bodies, body), append(p.sums, crc32.Checksum(body, castagnoli))
	}
	for i := range p.shift {
		p.shift[i] = crc32.Update(1<<i, castagnoli, p.bodies[0]) ^ p.sums[0]
	}
	return p
}

func appendRecord(dst []byte, index int, key, value []byte) []byte {
	r := kmsg.Record{OffsetDelta: int32(index), Key: key, Value: value}
	r.Length = int32(len(r.AppendTo(dst)) - len(dst) - 1)
	return r.AppendTo(dst)
}

// findKeys gives each partition keys that the Java client would send to it.
func (p *pool) findKeys(partitions int) {
	p.keys = make([][]byte, partitions)
	partitioner := kgo.StickyKeyPartitioner(nil).ForTopic("")
	for n, missing := 0, partitions*keysPerPartition; missing > 0; n++ {
		key := fmt.Appendf(nil, "key-%012d", n)
		if i := partitioner.Partition(&kgo.Record{Key: key}, partitions); len(p.keys[i]) < keysPerPartition*keyBytes {
			p.keys[i], missing = append(p.keys[i], key...), missing-1
		}
	}
}

func (p *pool) bodyBytes() int { return len(p.bodies[0]) }

// body returns a batch's records and their CRC. Keyed ones are put together in scratch, which has bodyBytes.
func (p *pool) body(id batchID, scratch []byte) ([]byte, uint32) {
	// Each producer and partition starts somewhere else in the pool, and walks through it.
	start := (uint64(id.producer)<<24 + uint64(id.partition)) * 0x9e3779b97f4a7c15 >> 32
	n := start + uint64(id.number)
	i := n % uint64(len(p.bodies))
	if p.keys == nil {
		return p.bodies[i], p.sums[i]
	}
	copy(scratch, p.bodies[i])
	for j, at := range p.keyAt {
		copy(scratch[at:at+keyBytes], p.keys[id.partition][(n+uint64(j))%keysPerPartition*keyBytes:])
	}
	return scratch, crc32.Checksum(scratch, castagnoli)
}

// checksum returns the CRC of a batch from its header and the CRC of its body.
func (p *pool) checksum(header []byte, bodySum uint32) uint32 {
	for rest := crc32.Checksum(header[atCovered:headerBytes], castagnoli); rest != 0; rest &= rest - 1 {
		bodySum ^= p.shift[bits.TrailingZeros32(rest)]
	}
	return bodySum
}

// sequence returns that of the first record, after so many batches in the producer's epoch.
func (p *pool) sequence(batches int64) int32 { return int32(batches * int64(p.records) % (1 << 31)) }

// A stamp is what a producer puts into a batch's header.
type stamp struct {
	producer      int64
	epoch         int16
	sequence      int32
	timestamp     int64
	transactional bool
}

func (p *pool) appendHeader(dst []byte, s stamp, bodySum uint32) []byte {
	header := kmsg.RecordBatch{
		Length: int32(headerBytes - 12 + p.bodyBytes()), PartitionLeaderEpoch: -1, Magic: 2,
		LastOffsetDelta: int32(p.records - 1), NumRecords: int32(p.records),
		FirstTimestamp: s.timestamp, MaxTimestamp: s.timestamp,
		ProducerID: s.producer, ProducerEpoch: s.epoch, FirstSequence: s.sequence,
	}
	if s.transactional {
		header.Attributes = attrTransactional
	}
	dst = header.AppendTo(dst)
	written := dst[len(dst)-headerBytes:]
	binary.BigEndian.PutUint32(written[atCRC:], p.checksum(written, bodySum))
	return dst
}

// plainBatch undoes the compression of a topic that has a compression.type.
func plainBatch(b protocol.Batch) (protocol.Batch, error) {
	records, err := b.Records()
	if err != nil || len(records) == 0 {
		return b, err
	}
	return protocol.BuildBatch(records, protocol.BatchOptions{}), nil
}
