package kafkaapi

import "github.com/twmb/franz-go/pkg/kmsg"

func scanOffsetForLeaderEpoch(s *scanner) {
	s.since(3, 4)
	s.structs(func() {
		s.string()
		s.structs(func() { s.skip(4 + 4 + 4) })
	})
}

func (c *conn) offsetForLeaderEpoch(req *kmsg.OffsetForLeaderEpochRequest) (kmsg.Response, error) {
	var queries []boundsQuery
	topics := c.resolver()
	for _, t := range req.Topics {
		for _, p := range t.Partitions {
			q := boundsQuery{leaderEpoch: p.CurrentLeaderEpoch}
			_, q.id, q.err = topics.partition(topicRef{name: t.Topic}, p.Partition)
			queries = append(queries, q)
		}
	}
	if err := c.bounds(queries); err != nil {
		return nil, err
	}

	resp := req.ResponseKind().(*kmsg.OffsetForLeaderEpochResponse)
	for _, t := range req.Topics {
		rt := kmsg.OffsetForLeaderEpochResponseTopic{Topic: t.Topic}
		for _, p := range t.Partitions {
			q := queries[0]
			queries = queries[1:]
			rp := kmsg.NewOffsetForLeaderEpochResponseTopicPartition()
			rp.Partition, rp.ErrorCode = p.Partition, codeOf(q.err)
			if q.err == nil {
				rp.LeaderEpoch, rp.EndOffset = q.log.EndOfEpoch(p.LeaderEpoch)
			}
			rt.Partitions = append(rt.Partitions, rp)
		}
		resp.Topics = append(resp.Topics, rt)
	}
	return resp, nil
}
