package protocol

import (
	"encoding/binary"
	"slices"
)

// The types of control record that end a transaction.
const (
	controlAbort  = 0
	controlCommit = 1
)

// Marker ends a producer's transaction in one partition.
type Marker struct {
	ProducerID    int64
	ProducerEpoch int16
	// Commit is false for an abort.
	Commit           bool
	CoordinatorEpoch int32
}

// Batch encodes the marker as a control batch, which takes one offset.
func (m Marker) Batch(timestamp int64) Batch {
	key := []byte{0, 0, 0, controlAbort}
	if m.Commit {
		key[3] = controlCommit
	}
	value := binary.BigEndian.AppendUint32([]byte{0, 0}, uint32(m.CoordinatorEpoch))
	b := BuildBatch([]Record{{Timestamp: timestamp, Key: key, Value: value}}, BatchOptions{
		Idempotent: true, Transactional: true, ProducerID: m.ProducerID, ProducerEpoch: m.ProducerEpoch, BaseSequence: -1,
	})
	b[atAttributes+1] |= attrControl
	b.seal()
	return b
}

// Marker decodes a control batch.
func (b Batch) Marker() (Marker, error) {
	var key, value []byte
	if b.Control() && b.int32At(atRecordCount) == 1 {
		err := b.Walk(0, func(r *Record, _ int) bool {
			key, value = slices.Clone(r.Key), slices.Clone(r.Value)
			return true
		})
		if err != nil {
			return Marker{}, err
		}
	}
	if len(key) < 4 || len(value) < 6 {
		return Marker{}, Errorf(InvalidRecord, "the batch at offset %d is not a transaction marker", b.BaseOffset())
	}
	kind := binary.BigEndian.Uint16(key[2:])
	if kind != controlAbort && kind != controlCommit {
		return Marker{}, Errorf(InvalidRecord, "the control record at offset %d has unknown type %d", b.BaseOffset(), kind)
	}
	return Marker{
		ProducerID: b.ProducerID(), ProducerEpoch: b.ProducerEpoch(), Commit: kind == controlCommit,
		CoordinatorEpoch: int32(binary.BigEndian.Uint32(value[2:])),
	}, nil
}
