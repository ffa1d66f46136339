package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
)

func scanDeleteTopics(s *scanner) {
	if s.version < 6 {
		s.strings()
	} else {
		s.structs(func() {
			s.string()
			s.skip(16)
		})
	}
	s.skip(4)
}

func (c *conn) deleteTopics(req *kmsg.DeleteTopicsRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*kmsg.DeleteTopicsResponse)
	for i := range req.TopicNames {
		resp.Topics = append(resp.Topics, kmsg.DeleteTopicsResponseTopic{Topic: &req.TopicNames[i]})
	}
	for _, t := range req.Topics {
		resp.Topics = append(resp.Topics, kmsg.DeleteTopicsResponseTopic{Topic: t.Topic, TopicID: t.TopicID})
	}

	topics := c.resolver()
	topics.catchUp() // a stale image may know the name by the id of an earlier life
	orders := make([]order, len(resp.Topics))
	for i := range resp.Topics {
		t, o := &resp.Topics[i], &orders[i]
		ref := topicRef{id: t.TopicID, byID: t.TopicID != metadata.TopicID{}}
		if t.Topic != nil {
			ref.name = *t.Topic
		}
		if ref.byID == (t.Topic != nil) {
			o.refuse(errcode.InvalidRequest, "give either a topic's name or its id")
			continue
		}
		var topic *metadata.Topic
		if topic, o.Err = topics.topic(ref); o.Err == nil {
			t.Topic, t.TopicID = &topic.Name, topic.ID
			o.command = metadata.DeleteTopic{ID: topic.ID}
		} else if !ref.byID && ref.in(topics.image) == nil && c.guard().may(opDescribe, onTopic, ref.name) {
			o.Err = topics.unknown(ref) // which is no secret from this client
		}
	}
	twice := repeated(resp.Topics, func(t kmsg.DeleteTopicsResponseTopic) metadata.TopicID { return t.TopicID })
	for i, t := range resp.Topics {
		if orders[i].Err == nil && twice[t.TopicID] {
			orders[i].refuse(errcode.InvalidRequest, "the topic is listed twice")
		}
	}
	if err := c.submit(orders, adminTimeout(req.TimeoutMillis), false); err != nil {
		return nil, err
	}
	for i, o := range orders {
		resp.Topics[i].ErrorCode, resp.Topics[i].ErrorMessage = o.status()
	}
	return resp, nil
}
