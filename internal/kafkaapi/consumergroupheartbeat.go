package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"
)

func scanConsumerGroupHeartbeat(s *scanner) {
	s.string()
	s.string()
	s.skip(4)
	s.string()
	s.string()
	s.skip(4)
	s.strings()
	s.stringSince(1)
	s.string()
	s.structs(func() {
		s.skip(16)
		s.int32s()
	})
}

func (c *conn) consumerGroupHeartbeat(req *kmsg.ConsumerGroupHeartbeatRequest) (kmsg.Response, error) {
	denied := c.guard().check(onGroup, req.Group)
	for i := 0; i < len(req.SubscribedTopicNames) && denied == nil; i++ {
		denied = c.guard().check(onTopic, req.SubscribedTopicNames[i])
	}
	if denied != nil {
		return refuseWhole(req, denied), nil
	}
	if req.MemberEpoch == 0 {
		// Or else a topic that was created a moment ago would cost the member a heartbeat.
		topics := c.resolver()
		for _, name := range req.SubscribedTopicNames {
			topics.meet(topicRef{name: name}, 0)
		}
	}
	client := c.client()
	return askOne(c, toGroup, req.Group,
		func(g groups, done func(*kmsg.ConsumerGroupHeartbeatResponse, error)) {
			g.ConsumerGroupHeartbeat(client, req, done)
		},
		func(code int16) *kmsg.ConsumerGroupHeartbeatResponse {
			return &kmsg.ConsumerGroupHeartbeatResponse{Version: req.Version, ErrorCode: code}
		})
}
