package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// Timestamps that ask for something other than a time.
const (
	latestOffset        = -1
	earliestOffset      = -2
	maxTimestampOffset  = -3
	earliestLocalOffset = -4
	latestTieredOffset  = -5
)

func scanListOffsets(s *scanner) {
	s.skip(4)
	s.since(2, 1)
	s.structs(func() {
		s.string()
		s.structs(func() {
			s.skip(4 + 8)
			s.since(4, 4)
		})
	})
	s.since(10, 4)
}

// A boundsQuery asks for a partition's committed log, as of a confirmed view.
type boundsQuery struct {
	id          node.PartitionID
	leaderEpoch int32
	log         *partition.Reader
	err         error
}

// bounds answers the queries that have no error yet.
func (c *conn) bounds(queries []boundsQuery) error {
	return c.visit(func(v *visit) {
		for i := range queries {
			if q := &queries[i]; q.err == nil {
				v.expect()
				v.Bounds(q.id, q.leaderEpoch, func(log *partition.Reader, err error) {
					q.log, q.err = log, err
					v.done()
				})
			}
		}
	})
}

func (c *conn) listOffsets(req *kmsg.ListOffsetsRequest) (kmsg.Response, error) {
	var queries []boundsQuery
	topics := c.resolver()
	for _, t := range req.Topics {
		for _, p := range t.Partitions {
			q := boundsQuery{leaderEpoch: p.CurrentLeaderEpoch}
			_, q.id, q.err = topics.partition(topicRef{name: t.Topic}, p.Partition)
			queries = append(queries, q)
		}
	}
	twice := repeated(queries, func(q boundsQuery) node.PartitionID { return q.id })
	for i, q := range queries {
		if q.err == nil && twice[q.id] {
			queries[i].err = protocol.Errorf(protocol.InvalidRequest, "the partition is listed twice")
		}
	}
	if err := c.bounds(queries); err != nil {
		return nil, err
	}

	resp := req.ResponseKind().(*kmsg.ListOffsetsResponse)
	for _, t := range req.Topics {
		rt := kmsg.ListOffsetsResponseTopic{Topic: t.Topic}
		for _, p := range t.Partitions {
			q := queries[0]
			queries = queries[1:]
			rp := kmsg.NewListOffsetsResponseTopicPartition()
			rp.Partition, rp.ErrorCode = p.Partition, codeOf(q.err)
			if q.err == nil {
				if found, err := c.findOffset(q.log, p.Timestamp, req.Version); err != nil {
					rp.ErrorCode = codeOf(err)
					c.logReadFailure(q.id, err)
				} else {
					rp.Offset, rp.Timestamp, rp.LeaderEpoch = found.Offset, found.Timestamp, found.Epoch
				}
			}
			rt.Partitions = append(rt.Partitions, rp)
		}
		resp.Topics = append(resp.Topics, rt)
	}
	return resp, nil
}

func (c *conn) findOffset(log *partition.Reader, timestamp int64, version int16) (partition.Found, error) {
	switch {
	case timestamp == latestOffset:
		return partition.Found{Offset: log.EndOffset(), Timestamp: -1, Epoch: log.Epoch()}, nil
	case timestamp == earliestOffset, timestamp == earliestLocalOffset && version >= 8:
		return partition.Found{Offset: log.StartOffset(), Timestamp: -1, Epoch: log.EpochAt(log.StartOffset())}, nil
	case timestamp == latestTieredOffset && version >= 9:
		return partition.Found{Offset: -1, Timestamp: -1, Epoch: -1}, nil
	case timestamp < 0 && (timestamp != maxTimestampOffset || version < 7):
		return partition.Found{}, protocol.Errorf(protocol.UnsupportedVersion, "timestamp %d means nothing in version %d", timestamp, version)
	}
	// These two look inside a batch.
	c.inflating <- struct{}{}
	defer func() { <-c.inflating }()
	if timestamp == maxTimestampOffset {
		return log.MaxTimestamp()
	}
	return log.OffsetForTime(timestamp)
}
