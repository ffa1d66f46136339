package ingest

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"
)

// split settles each record's partition, and returns a run for each partition. Records
// without a key all go to the one that keyless returns, and so stay in order.
func split(r *Request, partitions int32, keyless func() int32) []run {
	spare, mixed := int32(AnyPartition), false
	indexes := make([]int32, len(r.Records))
	for i := range r.Records {
		switch p, key := &r.Partitions[i], r.Records[i].Key; {
		case *p != AnyPartition:
		case key != nil:
			*p = int32(murmur2(key)&math.MaxInt32) % partitions
		default:
			if spare == AnyPartition {
				spare = keyless()
			}
			*p = spare
		}
		indexes[i], mixed = int32(i), mixed || r.Partitions[i] != r.Partitions[0]
	}
	if mixed {
		slices.SortFunc(indexes, func(a, b int32) int { return cmp.Or(cmp.Compare(r.Partitions[a], r.Partitions[b]), cmp.Compare(a, b)) })
	}
	var runs []run
	for len(indexes) > 0 {
		n := 1
		for n < len(indexes) && r.Partitions[indexes[n]] == r.Partitions[indexes[0]] {
			n++
		}
		runs, indexes = append(runs, run{r, indexes[:n]}), indexes[n:]
	}
	return runs
}

func (r run) partition() int32 { return r.request.Partitions[r.indexes[0]] }

// murmur2 is the 32-bit MurmurHash2 with the seed of Kafka's Java client. The libraries that
// have it would bring a whole Kafka client into the broker.
func murmur2(data []byte) uint32 {
	const seed, m = 0x9747b28c, 0x5bd1e995
	h := seed ^ uint32(len(data))
	for ; len(data) >= 4; data = data[4:] {
		k := binary.LittleEndian.Uint32(data) * m
		h = h*m ^ (k^k>>24)*m
	}
	if len(data) > 0 {
		var tail [4]byte
		copy(tail[:], data)
		h = (h ^ binary.LittleEndian.Uint32(tail[:])) * m
	}
	h = (h ^ h>>13) * m
	return h ^ h>>15
}
