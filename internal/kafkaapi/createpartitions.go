package kafkaapi

import (
	"math/rand/v2"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
)

func scanCreatePartitions(s *scanner) {
	s.structs(func() {
		s.string()
		s.skip(4)
		s.structs(s.int32s)
	})
	s.skip(4 + 1)
}

func (c *conn) createPartitions(req *kmsg.CreatePartitionsRequest) (kmsg.Response, error) {
	twice := repeated(req.Topics, func(t kmsg.CreatePartitionsRequestTopic) string { return t.Topic })
	topics := c.resolver()
	topics.catchUp() // a stale image may know the name by the id of an earlier life
	orders := make([]order, len(req.Topics))
	for i, t := range req.Topics {
		o := &orders[i]
		switch topic, err := topics.topic(topicRef{name: t.Topic}); {
		case twice[t.Topic]:
			o.refuse(errcode.InvalidRequest, "the topic is listed twice")
		case err != nil:
			o.Err = err
		case topic.Internal():
			o.refuse(errcode.InvalidRequest, "topic %s is internal: its keys are placed by its number of partitions", topic.Name)
		default:
			grow := metadata.CreatePartitions{Token: rand.Uint64() | 1, Topic: topic.ID, Count: t.Count, ValidateOnly: req.ValidateOnly}
			// Some clients cannot send null, so an empty assignment means none.
			for _, a := range t.Assignment {
				grow.Assignment = append(grow.Assignment, a.Replicas)
			}
			o.command = grow
		}
	}
	if err := c.submit(orders, adminTimeout(req.TimeoutMillis), !req.ValidateOnly); err != nil {
		return nil, err
	}

	resp := req.ResponseKind().(*kmsg.CreatePartitionsResponse)
	for i, o := range orders {
		t := kmsg.CreatePartitionsResponseTopic{Topic: req.Topics[i].Topic}
		t.ErrorCode, t.ErrorMessage = o.status()
		resp.Topics = append(resp.Topics, t)
	}
	return resp, nil
}
