package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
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
	pendingUploadOffset = -6
)

// debuggingReplica is the replica id with which a tool asks for one broker's own view.
const debuggingReplica = -2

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
	local       bool // spares the confirmation
	log         *partition.Reader
	err         error
}

// bounds answers the queries that have no error yet.
func (c *conn) bounds(queries []boundsQuery) error {
	return c.visit(func(v *visit) {
		for i := range queries {
			if q := &queries[i]; q.err == nil && q.local {
				q.log, q.err = v.LocalBounds(q.id, q.leaderEpoch)
			} else if q.err == nil {
				v.expect()
				v.Bounds(q.id, q.leaderEpoch, func(log *partition.Reader, err error) {
					q.log, q.err = log, err
					v.done()
				})
			}
		}
	})
}

// An offsetLookup is one partition of a ListOffsets request.
type offsetLookup struct {
	boundsQuery
	timestamp int64
	found     partition.Found
}

func (c *conn) listOffsets(req *kmsg.ListOffsetsRequest) (kmsg.Response, error) {
	var lookups []offsetLookup
	topics := c.resolver()
	for _, t := range req.Topics {
		for _, p := range t.Partitions {
			l := offsetLookup{boundsQuery: boundsQuery{leaderEpoch: p.CurrentLeaderEpoch}, timestamp: p.Timestamp}
			_, l.id, l.err = topics.partition(topicRef{name: t.Topic}, p.Partition)
			lookups = append(lookups, l)
		}
	}
	var pending []failedRead
	twice := repeated(lookups, func(l offsetLookup) node.PartitionID { return l.id })
	for i, l := range lookups {
		switch {
		case l.err != nil:
		case twice[l.id]:
			lookups[i].err = protocol.Errorf(errcode.InvalidRequest, "the partition is listed twice")
		default:
			pending = append(pending, failedRead{index: i, id: l.id})
		}
	}
	lookUp := func(which []failedRead) ([]failedRead, error) { return c.lookUpOffsets(req, lookups, which) }
	failed, err := lookUp(pending)
	if err == nil {
		err = c.reread(failed, repairPatience, lookUp)
	}
	if err != nil {
		return nil, err
	}

	resp := req.ResponseKind().(*kmsg.ListOffsetsResponse)
	for _, t := range req.Topics {
		rt := kmsg.ListOffsetsResponseTopic{Topic: t.Topic}
		for _, p := range t.Partitions {
			l := lookups[0]
			lookups = lookups[1:]
			rp := kmsg.NewListOffsetsResponseTopicPartition()
			rp.Partition, rp.ErrorCode = p.Partition, codeOf(l.err)
			if l.err == nil {
				rp.Offset, rp.Timestamp, rp.LeaderEpoch = l.found.Offset, l.found.Timestamp, l.found.Epoch
			} else {
				c.logReadFailure(l.id, l.err)
			}
			rt.Partitions = append(rt.Partitions, rp)
		}
		resp.Topics = append(resp.Topics, rt)
	}
	return resp, nil
}

// lookUpOffsets does some of the lookups, each on a fresh view of its log, and
// returns those that failed for a reason that may pass.
func (c *conn) lookUpOffsets(req *kmsg.ListOffsetsRequest, lookups []offsetLookup, which []failedRead) (failed []failedRead, err error) {
	queries := make([]boundsQuery, len(which))
	for i, w := range which {
		queries[i] = boundsQuery{id: w.id, leaderEpoch: lookups[w.index].leaderEpoch, local: req.ReplicaID == debuggingReplica}
	}
	if err := c.bounds(queries); err != nil {
		return nil, err
	}
	for i, w := range which {
		l := &lookups[w.index]
		if l.boundsQuery = queries[i]; l.err == nil {
			l.found, l.err = c.findOffset(req, l.log, l.timestamp)
		}
		if l.err != nil && mayPass(l.err) {
			failed = append(failed, failedRead{w.index, w.id, l.err})
		}
	}
	return failed, nil
}

func (c *conn) findOffset(req *kmsg.ListOffsetsRequest, log *partition.Reader, timestamp int64) (partition.Found, error) {
	version, latest := req.Version, log.EndOffset()
	if req.IsolationLevel == readCommitted {
		log, latest = log.Stable(), log.StableOffset()
	}
	switch {
	case timestamp == latestOffset:
		return partition.Found{Offset: latest, Timestamp: -1, Epoch: log.EpochAt(log.EndOffset())}, nil
	case timestamp == earliestOffset, timestamp == earliestLocalOffset && version >= 8:
		return partition.Found{Offset: log.StartOffset(), Timestamp: -1, Epoch: log.EpochAt(log.StartOffset())}, nil
	case timestamp == latestTieredOffset && version >= 9, timestamp == pendingUploadOffset && version >= 11:
		return partition.Found{Offset: -1, Timestamp: -1, Epoch: -1}, nil
	case timestamp < 0 && (timestamp != maxTimestampOffset || version < 7):
		return partition.Found{}, protocol.Errorf(errcode.UnsupportedVersion, "timestamp %d means nothing in version %d", timestamp, version)
	}
	// These two look inside a batch.
	c.inflating <- struct{}{}
	defer func() { <-c.inflating }()
	if timestamp == maxTimestampOffset {
		return log.MaxTimestamp()
	}
	return log.OffsetForTime(timestamp)
}
