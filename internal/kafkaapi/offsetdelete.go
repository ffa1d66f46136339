package kafkaapi

import "github.com/twmb/franz-go/pkg/kmsg"

func scanOffsetDelete(s *scanner) {
	s.string()
	scanPartitionLists(s)
}

func (c *conn) offsetDelete(req *kmsg.OffsetDeleteRequest) (kmsg.Response, error) {
	if err := c.guard().check(onGroup, req.Group); err != nil {
		return refuseWhole(req, err), nil
	}
	var refused []kmsg.OffsetDeleteResponseTopic
	topics := c.resolver()
	req.Topics = screen(topics, req.Topics, func(t kmsg.OffsetDeleteRequestTopic) topicRef { return topicRef{name: t.Topic} },
		func(t kmsg.OffsetDeleteRequestTopic, code int16) {
			rt := kmsg.OffsetDeleteResponseTopic{Topic: t.Topic}
			for _, p := range t.Partitions {
				rt.Partitions = append(rt.Partitions, kmsg.OffsetDeleteResponseTopicPartition{Partition: p.Partition, ErrorCode: code})
			}
			refused = append(refused, rt)
		})
	for _, t := range req.Topics {
		for _, p := range t.Partitions {
			topics.meet(topicRef{name: t.Topic}, p.Partition)
		}
	}
	resp, err := askOne(c, toGroup, req.Group, func(g groups, done func(*kmsg.OffsetDeleteResponse, error)) { g.OffsetDelete(req, done) },
		func(code int16) *kmsg.OffsetDeleteResponse {
			return &kmsg.OffsetDeleteResponse{Version: req.Version, ErrorCode: code}
		})
	if err == nil && resp.ErrorCode == 0 {
		resp.Topics = append(resp.Topics, refused...)
	}
	return resp, err
}
