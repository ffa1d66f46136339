package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"
)

func scanOffsetDelete(s *scanner) {
	s.string()
	s.structs(func() {
		s.string()
		s.int32s()
	})
}

func (c *conn) offsetDelete(req *kmsg.OffsetDeleteRequest) (kmsg.Response, error) {
	topics := c.resolver()
	for _, t := range req.Topics {
		for _, p := range t.Partitions {
			topics.meet(topicRef{name: t.Topic}, p.Partition)
		}
	}
	return askOne(c, toGroup, req.Group, func(g groups, done func(*kmsg.OffsetDeleteResponse, error)) { g.OffsetDelete(req, done) },
		func(code int16) *kmsg.OffsetDeleteResponse {
			return &kmsg.OffsetDeleteResponse{Version: req.Version, ErrorCode: code}
		})
}
