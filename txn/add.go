package txn

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// maxPartitionBytes bounds a transaction's list of partitions, which each of its
// records repeats, so that a record fits in a batch of the default size.
const maxPartitionBytes = 512 << 10

// AddPartitions adds partitions to the producer's transaction, and begins one if
// none is ongoing. It serves versions 0 to 3. The caller checks that they exist.
func (c *Coordinator) AddPartitions(conn uint64, req *kmsg.AddPartitionsToTxnRequest, done func(*kmsg.AddPartitionsToTxnResponse, error)) {
	var partitions []Partition
	for _, t := range req.Topics {
		for _, p := range t.Partitions {
			partitions = append(partitions, Partition{t.Topic, p})
		}
	}
	c.submit(req.TransactionalID, &request{
		run: c.addOn(conn, producer{req.ProducerID, req.ProducerEpoch}, partitions),
		reply: func(refusal error) {
			resp := kmsg.NewPtrAddPartitionsToTxnResponse()
			resp.Version = req.Version
			code := errorCode(refusal, req.Version >= fencedSinceOther)
			for _, t := range req.Topics {
				topic := kmsg.AddPartitionsToTxnResponseTopic{Topic: t.Topic}
				for _, p := range t.Partitions {
					topic.Partitions = append(topic.Partitions, kmsg.AddPartitionsToTxnResponseTopicPartition{Partition: p, ErrorCode: code})
				}
				resp.Topics = append(resp.Topics, topic)
			}
			done(resp, nil)
		},
		fail: func(err error) { done(nil, err) },
	})
}

// AddOffsets is AddPartitions for offsets, the partition of __consumer_offsets
// that holds the request's group. It serves versions 0 to 4.
func (c *Coordinator) AddOffsets(conn uint64, req *kmsg.AddOffsetsToTxnRequest, offsets Partition, done func(*kmsg.AddOffsetsToTxnResponse, error)) {
	c.submit(req.TransactionalID, &request{
		run: c.addOn(conn, producer{req.ProducerID, req.ProducerEpoch}, []Partition{offsets}),
		reply: func(refusal error) {
			resp := kmsg.NewPtrAddOffsetsToTxnResponse()
			resp.Version, resp.ErrorCode = req.Version, errorCode(refusal, req.Version >= fencedSinceOther)
			done(resp, nil)
		},
		fail: func(err error) { done(nil, err) },
	})
}

func (c *Coordinator) addOn(conn uint64, p producer, partitions []Partition) func(*session, *entry) error {
	return func(s *session, e *entry) error {
		if err := s.admitOn(conn, e, p); err != nil {
			return err
		}
		_, err := c.add(s, e, partitions, 0)
		return err
	}
}

// add returns an ongoing entry that has the partitions.
func (c *Coordinator) add(s *session, e *entry, partitions []Partition, version int16) (*entry, error) {
	if e.preparing() {
		return nil, errWait
	}
	begins := e.status != ongoing
	if !begins && !slices.ContainsFunc(partitions, func(p Partition) bool { return !e.has(p) }) {
		return e, nil
	}
	next := *e
	next.status, next.version, next.lastEpoch = ongoing, version, none
	next.partitions = partitionSet(slices.Concat(e.partitions, partitions))
	if size := storedSize(next.partitions); size > maxPartitionBytes {
		return nil, protocol.Errorf(errcode.InvalidRequest,
			"the list of a transaction's partitions may take %d bytes, and these %d take %d", maxPartitionBytes, len(next.partitions), size)
	}
	if begins {
		next.startMs = c.nowMs()
		c.startTimeout(s, &next)
	}
	return c.write(next), nil
}

// storedSize estimates, from above, the bytes that sorted partitions take in a record.
func storedSize(partitions []Partition) int {
	size := 4 * len(partitions)
	for i, p := range partitions {
		if i == 0 || p.Topic != partitions[i-1].Topic {
			size += len(p.Topic) + 8
		}
	}
	return size
}
