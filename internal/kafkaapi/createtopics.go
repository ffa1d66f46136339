package kafkaapi

import (
	"crypto/rand"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

func scanCreateTopics(s *scanner) {
	s.structs(func() {
		s.string()
		s.skip(4 + 2)
		s.structs(func() {
			s.skip(4)
			s.int32s()
		})
		s.structs(func() {
			s.string()
			s.string()
		})
	})
	s.skip(4 + 1)
}

func (c *conn) createTopics(req *kmsg.CreateTopicsRequest) (kmsg.Response, error) {
	twice := repeated(req.Topics, func(t kmsg.CreateTopicsRequestTopic) string { return t.Topic })
	orders := make([]order, len(req.Topics))
	for i, t := range req.Topics {
		if err := c.guard().check(onTopic, t.Topic); err != nil {
			orders[i].Err = err
		} else if twice[t.Topic] {
			orders[i].refuse(errcode.InvalidRequest, "the topic is listed twice")
		} else {
			orders[i].command, orders[i].Err = createCommand(t, req.ValidateOnly)
		}
	}
	if err := c.submit(orders, adminTimeout(req.TimeoutMillis), !req.ValidateOnly); err != nil {
		return nil, err
	}

	resp := req.ResponseKind().(*kmsg.CreateTopicsResponse)
	for i, o := range orders {
		t := kmsg.NewCreateTopicsResponseTopic()
		t.Topic, t.Configs = req.Topics[i].Topic, []kmsg.CreateTopicsResponseTopicConfig{}
		t.ErrorCode, t.ErrorMessage = o.status()
		if o.Err == nil {
			if c.guard().may(opDescribeConfigs, onTopic, t.Topic) {
				t.NumPartitions, t.ReplicationFactor = o.Partitions, o.ReplicationFactor
				t.Configs = createdConfigs(o.command.(metadata.CreateTopic).Configs)
			} else {
				t.ConfigErrorCode = int16(errcode.TopicAuthorizationFailed)
			}
			if !req.ValidateOnly {
				t.TopicID = o.Topic
			}
		}
		resp.Topics = append(resp.Topics, t)
	}
	return resp, nil
}

// createCommand checks only what a command cannot express. The metadata
// partition decides the rest.
func createCommand(t kmsg.CreateTopicsRequestTopic, validateOnly bool) (metadata.Command, *protocol.Error) {
	create := metadata.CreateTopic{
		ID:                metadata.NewTopicID(rand.Read),
		Name:              t.Topic,
		Partitions:        t.NumPartitions,
		ReplicationFactor: t.ReplicationFactor,
		Assignment:        make([][]int32, len(t.ReplicaAssignment)),
		Configs:           make(map[string]string, len(t.Configs)),
		ValidateOnly:      validateOnly,
	}
	for _, a := range t.ReplicaAssignment {
		if a.Partition < 0 || int(a.Partition) >= len(create.Assignment) || create.Assignment[a.Partition] != nil {
			return nil, protocol.Errorf(errcode.InvalidReplicaAssignment, "an assignment must list the partitions from 0 up, each once, and partition %d does not fit", a.Partition)
		}
		create.Assignment[a.Partition] = append([]int32{}, a.Replicas...)
	}
	for _, config := range t.Configs {
		if config.Value == nil {
			return nil, protocol.Errorf(errcode.InvalidConfig, "config %.80q has a null value", config.Name)
		}
		create.Configs[config.Name] = *config.Value
	}
	return create, nil
}

// createdConfigs returns every config of a topic with those valid overrides, which it
// echoes as they were written.
func createdConfigs(overrides map[string]string) []kmsg.CreateTopicsResponseTopicConfig {
	topic := metadata.Topic{Configs: overrides}
	configs := make([]kmsg.CreateTopicsResponseTopicConfig, 0, len(metadata.ConfigDefs()))
	for _, def := range metadata.ConfigDefs() {
		value, overridden := topic.Config(def.Name)
		configs = append(configs, kmsg.CreateTopicsResponseTopicConfig{Name: def.Name, Value: &value, Source: int8(topicConfigSource(overridden))})
	}
	return configs
}
