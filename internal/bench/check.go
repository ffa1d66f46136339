package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/viewlog/viewlog/protocol"
)

// A ledger checks the batches of one partition, from its first.
type ledger struct {
	partition int32
	next      int64 // offset
	streams   map[int64]*stream
}

// A stream is what has been read of one producer.
type stream struct {
	epoch            int16
	batches, inEpoch int64
}

var errContent = errors.New("its records are not those that were written")

// check takes the next batch, and returns its id unless it is a marker. Scratch is as for pool.body.
func (l *ledger) check(p *pool, b protocol.Batch, scratch []byte) (id batchID, isData bool, err error) {
	if b.BaseOffset() != l.next {
		return id, false, fmt.Errorf("the batch begins at offset %d instead", b.BaseOffset())
	}
	if b.Control() {
		marker, err := b.Marker()
		if err == nil && !marker.Commit {
			err = fmt.Errorf("a transaction of producer %d was aborted", marker.ProducerID)
		}
		if err == nil {
			l.next++
		}
		return id, false, err
	}
	s := l.streams[b.ProducerID()]
	if s == nil {
		s = new(stream)
		l.streams[b.ProducerID()] = s
	}
	if b.ProducerEpoch() > s.epoch {
		s.epoch, s.inEpoch = b.ProducerEpoch(), 0
	}
	id = batchID{b.ProducerID(), l.partition, s.batches}
	if b.ProducerID() < 0 || int(b.Count()) != p.records {
		return id, false, errContent
	}
	if want := p.sequence(s.inEpoch); b.BaseSequence() != want || b.ProducerEpoch() != s.epoch {
		return id, false, fmt.Errorf("producer %d has epoch %d and sequence %d where %d and %d belong, so records are lost, repeated or out of order",
			id.producer, b.ProducerEpoch(), b.BaseSequence(), s.epoch, want)
	}
	if b.Codec() != protocol.Uncompressed {
		if b, err = plainBatch(b); err != nil {
			return id, false, err
		}
	}
	body, sum := p.body(id, scratch)
	if len(b) != headerBytes+len(body) || crc32.Checksum(b[headerBytes:], castagnoli) != sum {
		return id, false, errContent
	}
	if p.checksum(b, sum) != binary.BigEndian.Uint32(b[atCRC:]) {
		return id, false, errors.New("the batch fails its checksum")
	}
	s.batches, s.inEpoch, l.next = s.batches+1, s.inEpoch+1, l.next+int64(p.records)
	return id, true, nil
}

// balance compares what was read with the batches that each producer had acknowledged.
func (l *ledger) balance(acknowledged map[int64]int64) error {
	read := map[int64]int64{}
	for producer, s := range l.streams {
		read[producer] = s.batches
	}
	for _, producers := range []map[int64]int64{acknowledged, read} {
		for producer := range producers {
			if read[producer] != acknowledged[producer] {
				return fmt.Errorf("partition %d holds %d batches of producer %d, but %d were acknowledged", l.partition, read[producer], producer, acknowledged[producer])
			}
		}
	}
	return nil
}
