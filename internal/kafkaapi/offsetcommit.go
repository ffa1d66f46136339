package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"
)

func scanOffsetCommit(s *scanner) {
	s.string()
	s.skip(4)
	s.string()
	s.stringSince(7)
	if s.version >= 2 && s.version <= 4 {
		s.skip(8)
	}
	s.structs(func() {
		s.topic(10)
		s.structs(func() {
			if s.skip(4 + 8); s.version == 1 {
				s.skip(8)
			}
			s.since(6, 4)
			s.string()
		})
	})
}

func (c *conn) offsetCommit(req *kmsg.OffsetCommitRequest) (kmsg.Response, error) {
	refused := req.ResponseKind().(*kmsg.OffsetCommitResponse)
	refuse := func(t kmsg.OffsetCommitRequestTopic, code int16) {
		rt := kmsg.OffsetCommitResponseTopic{Topic: t.Topic, TopicID: t.TopicID}
		for _, p := range t.Partitions {
			rt.Partitions = append(rt.Partitions, kmsg.OffsetCommitResponseTopicPartition{Partition: p.Partition, ErrorCode: code})
		}
		refused.Topics = append(refused.Topics, rt)
	}
	refOf := func(t kmsg.OffsetCommitRequestTopic) topicRef {
		return topicRef{name: t.Topic, id: t.TopicID, byID: req.Version >= 10}
	}
	topics := c.resolver()
	if c.guard().check(onGroup, req.Group) == nil {
		req.Topics = screen(topics, req.Topics, refOf, refuse)
		for _, t := range req.Topics {
			for _, p := range t.Partitions {
				topics.meet(refOf(t), p.Partition)
			}
		}
	}
	resp, err := askOne(c, toGroup, req.Group, func(g groups, done func(*kmsg.OffsetCommitResponse, error)) { g.OffsetCommit(req, done) },
		func(code int16) *kmsg.OffsetCommitResponse {
			for _, t := range req.Topics {
				refuse(t, code)
			}
			return req.ResponseKind().(*kmsg.OffsetCommitResponse)
		})
	if err != nil {
		return nil, err
	}
	resp.Topics = append(resp.Topics, refused.Topics...)
	return resp, nil
}
