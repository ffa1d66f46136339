package txn

import (
	"encoding/binary"
	"fmt"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

const (
	keyVersion   = 0
	valueVersion = 1

	// Kafka keeps the last epoch in memory only, and so fences a producer whose
	// retry meets a new coordinator. Tags far above Kafka's own, which its tools
	// skip, carry what its format lacks.
	tagLastEpoch = 10000
	tagReused    = 10001
)

// tombstone returns the record that removes a transactional id.
func tombstone(id string) protocol.Record {
	key := kmsg.TxnMetadataKey{Version: keyVersion, TransactionalID: id}
	return protocol.Record{Key: key.AppendTo(nil)}
}

func (e *entry) record() protocol.Record {
	v := kmsg.NewTxnMetadataValue()
	v.Version = valueVersion
	v.ProducerID, v.ProducerEpoch = e.producer.id, e.producer.epoch
	v.PreviousProducerID, v.NextProducerID = e.previousID, e.nextID
	v.State, v.ClientTransactionVersion = e.status, e.version
	v.TimeoutMillis, v.StartTimestamp, v.LastUpdateTimestamp = e.timeoutMs, e.startMs, e.updatedMs
	v.Topics = byTopic(e.partitions)
	if e.status == empty {
		v.Topics = nil // as Kafka writes it
	}
	if e.lastEpoch != none {
		v.UnknownTags.Set(tagLastEpoch, binary.BigEndian.AppendUint16(nil, uint16(e.lastEpoch)))
	}
	if e.reused {
		v.UnknownTags.Set(tagReused, []byte{1})
	}
	r := tombstone(e.id)
	r.Value = v.AppendTo(nil)
	return r
}

// byTopic groups sorted partitions.
func byTopic(partitions []Partition) []kmsg.TxnMetadataValueTopic {
	topics := []kmsg.TxnMetadataValueTopic{}
	for i, p := range partitions {
		if i == 0 || p.Topic != partitions[i-1].Topic {
			topics = append(topics, kmsg.TxnMetadataValueTopic{Topic: p.Topic})
		}
		last := &topics[len(topics)-1]
		last.Partitions = append(last.Partitions, p.Partition)
	}
	return topics
}

// decodeRecord returns a nil entry for a tombstone.
func decodeRecord(r protocol.Record) (string, *entry, error) {
	var key kmsg.TxnMetadataKey
	if err := key.ReadFrom(r.Key); err != nil {
		return "", nil, fmt.Errorf("key: %w", err)
	}
	if key.Version != keyVersion {
		return "", nil, fmt.Errorf("the key has unknown version %d", key.Version)
	}
	if len(r.Value) == 0 {
		return key.TransactionalID, nil, nil
	}
	e, err := decodeValue(r.Value)
	if err != nil {
		return "", nil, fmt.Errorf("value of %q: %w", key.TransactionalID, err)
	}
	e.id, e.offset = key.TransactionalID, r.Offset
	return e.id, e, nil
}

func decodeValue(value []byte) (*entry, error) {
	var v kmsg.TxnMetadataValue
	switch err := v.ReadFrom(value); {
	case v.Version < 0 || v.Version > valueVersion:
		return nil, fmt.Errorf("unknown version %d", v.Version)
	case err != nil:
		return nil, err
	case v.State < empty || v.State > completeAbort:
		return nil, fmt.Errorf("state %d is not one that is stored", v.State)
	case v.ProducerID < 0 || v.ProducerEpoch < 0 || v.NextProducerID < none:
		return nil, fmt.Errorf("invalid producer %d with epoch %d and successor %d", v.ProducerID, v.ProducerEpoch, v.NextProducerID)
	}
	e := &entry{
		status: v.State, producer: producer{v.ProducerID, v.ProducerEpoch}, version: v.ClientTransactionVersion,
		timeoutMs: v.TimeoutMillis, startMs: v.StartTimestamp, updatedMs: v.LastUpdateTimestamp,
		previousID: v.PreviousProducerID, nextID: v.NextProducerID, lastEpoch: none,
	}
	for _, t := range v.Topics {
		for _, p := range t.Partitions {
			e.partitions = append(e.partitions, Partition{t.Topic, p})
		}
	}
	e.partitions = partitionSet(e.partitions)
	v.UnknownTags.Each(func(tag uint32, b []byte) {
		switch {
		case tag == tagLastEpoch && len(b) == 2:
			e.lastEpoch = int16(binary.BigEndian.Uint16(b))
		case tag == tagReused && len(b) == 1:
			e.reused = b[0] != 0
		}
	})
	return e, nil
}
