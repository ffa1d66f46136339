//go:build compat

package compat

import (
	"fmt"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	topicResource  = kmsg.ConfigResourceTypeTopic
	brokerResource = kmsg.ConfigResourceTypeBroker
)

type configChange = kmsg.IncrementalAlterConfigsRequestResourceConfig

func set(name, value string) configChange { return configChange{Name: name, Value: &value} }

func unset(name string) configChange {
	return configChange{Name: name, Op: kmsg.IncrementalAlterConfigOpDelete}
}

func changeConfigs(kind kmsg.ConfigResourceType, name string, changes ...configChange) *kmsg.IncrementalAlterConfigsRequest {
	return &kmsg.IncrementalAlterConfigsRequest{Resources: []kmsg.IncrementalAlterConfigsRequestResource{{ResourceType: kind, ResourceName: name, Configs: changes}}}
}

func replaceConfigs(kind kmsg.ConfigResourceType, name string, configs ...string) *kmsg.AlterConfigsRequest {
	resource := kmsg.AlterConfigsRequestResource{ResourceType: kind, ResourceName: name}
	for _, config := range configs {
		name, value := splitConfig(config)
		resource.Configs = append(resource.Configs, kmsg.AlterConfigsRequestResourceConfig{Name: name, Value: value})
	}
	return &kmsg.AlterConfigsRequest{Resources: []kmsg.AlterConfigsRequestResource{resource}}
}

func describeConfigs(kind kmsg.ConfigResourceType, name string, configs ...string) *kmsg.DescribeConfigsRequest {
	return &kmsg.DescribeConfigsRequest{Resources: []kmsg.DescribeConfigsRequestResource{{ResourceType: kind, ResourceName: name, ConfigNames: configs}}}
}

func inFull(r *kmsg.DescribeConfigsRequest) { r.IncludeSynonyms, r.IncludeDocumentation = true, true }

func playConfigs(s *script) {
	s.topic("~t", 1, "retention.ms=1000000", "segment.ms=604800000", "min.cleanable.dirty.ratio=0.10", "preallocate=TRUE", "flush.ms= 007 ")
	s.ask("all", describeConfigs(topicResource, "~t"))
	s.ask("in full", with(describeConfigs(topicResource, "~t"), inFull))
	s.ask("some", describeConfigs(topicResource, "~t", "retention.ms", "retention.ms", "what"))
	s.ask("empty list", describeConfigs(topicResource, "~t", []string{}...))
	s.ask("internal", describeConfigs(topicResource, "__consumer_offsets", "cleanup.policy", "compression.type", "segment.bytes"))
	s.ask("twice", with(describeConfigs(topicResource, "~t", "retention.ms"), func(r *kmsg.DescribeConfigsRequest) { r.Resources = append(r.Resources, r.Resources...) }))
	for _, name := range []string{"~none", "~a b", ""} {
		step := fmt.Sprintf("topic %q", name)
		s.ask(step, describeConfigs(topicResource, name))
		s.ask(step, changeConfigs(topicResource, name, set("retention.ms", "1")))
		s.ask(step, replaceConfigs(topicResource, name, "retention.ms=1"))
	}
	for _, kind := range []kmsg.ConfigResourceType{0, 3} {
		step := fmt.Sprint("resource type ", int(kind))
		s.ask(step, describeConfigs(kind, "~t"))
		s.ask(step, changeConfigs(kind, "~t", set("retention.ms", "1")))
		s.ask(step, replaceConfigs(kind, "~t", "retention.ms=1"))
	}
	s.ask("group", describeConfigs(kmsg.ConfigResourceTypeGroupConfig, "~g", "consumer.session.timeout.ms"))
	s.ask("client metrics", describeConfigs(kmsg.ConfigResourceTypeClientMetrics, "~m", "interval.ms"))
	s.ask("logger", describeConfigs(kmsg.ConfigResourceTypeBrokerLogger, "1", "what"))

	change := func(step string, req kmsg.Request) {
		s.ask(step, req)
		s.askOn(s.main, "after "+step, describeConfigs(topicResource, "~t", "retention.ms", "segment.ms", "cleanup.policy", "leader.replication.throttled.replicas"))
	}
	changes := func(step string, changes ...configChange) {
		change(step, changeConfigs(topicResource, "~t", changes...))
	}
	op := func(op kmsg.IncrementalAlterConfigOp, name, value string) configChange {
		return configChange{Name: name, Op: op, Value: &value}
	}
	const add, subtract = kmsg.IncrementalAlterConfigOpAppend, kmsg.IncrementalAlterConfigOpSubtract
	changes("set and unset", set("retention.ms", "2000000"), unset("segment.ms"))
	changes("unset again", unset("segment.ms"))
	changes("unset unknown", unset("what"))
	changes("set unknown", set("what", "1"))
	changes("one bad value", set("retention.ms", "3000000"), set("segment.ms", "x"))
	changes("null", configChange{Name: "retention.ms"})
	changes("config twice", set("retention.ms", "4000000"), set("retention.ms", "5000000"))
	changes("append to the default", op(add, "cleanup.policy", "compact"))
	changes("append again", op(add, "cleanup.policy", "compact,delete"))
	changes("append a bad item", op(add, "cleanup.policy", "what"))
	changes("subtract", op(subtract, "cleanup.policy", "delete,what"))
	changes("subtract the last", op(subtract, "cleanup.policy", "compact"))
	changes("append to nothing", op(add, "leader.replication.throttled.replicas", "0:1"))
	changes("append to a number", op(add, "retention.ms", "1"))
	changes("append to unknown", op(add, "what", "1"))
	changes("lags out of order", set("min.compaction.lag.ms", "10"), set("max.compaction.lag.ms", "5"))
	changes("no change")
	change("validate", with(changeConfigs(topicResource, "~t", set("retention.ms", "6000000")), func(r *kmsg.IncrementalAlterConfigsRequest) { r.ValidateOnly = true }))

	change("replace", replaceConfigs(topicResource, "~t", "segment.ms=1000000"))
	change("replace with unknown", replaceConfigs(topicResource, "~t", "what=1"))
	change("replace with a bad value", replaceConfigs(topicResource, "~t", "segment.ms=x"))
	change("replace with null", replaceConfigs(topicResource, "~t", "segment.ms"))
	change("replace twice", replaceConfigs(topicResource, "~t", "segment.ms=2000000", "segment.ms=3000000"))
	change("replace in validation", with(replaceConfigs(topicResource, "~t"), func(r *kmsg.AlterConfigsRequest) { r.ValidateOnly = true }))
	change("replace with nothing", replaceConfigs(topicResource, "~t"))
}

// playValues tries values at the edges of every range on every topic config.
func playValues(s *script) {
	s.within(kmsg.CreateTopics, s.span(kmsg.CreateTopics).max, topLevel)
	s.topic("~t", 1)
	values := append(strings.Fields(`-131073 -131072 -3 -2 -1 0 1 +1 3 4 9 10 17 18 22 23 1048575 1048576 2147483647 2147483648 9223372036854775807 9223372036854775808
		0.5 1.0 .25 1e-4 1.5 NaN 0x10 1_0 true FALSE yes compact Compact delete,compact delete,delete delete, gzip GZIP none uncompressed producer
		LogAppendTime createtime * 0:1 0:1,1:1 0:1,0:1 0: *,0:1 a:b`), "", " ", " 5 ", "compact , delete")
	var names []string
	for _, config := range s.do(describeConfigs(topicResource, "~t")).(*kmsg.DescribeConfigsResponse).Resources[0].Configs {
		// Later releases of Kafka have these.
		if !strings.HasPrefix(config.Name, "remote.copy.lag.") {
			names = append(names, config.Name)
		}
	}
	slices.Sort(names)
	for _, name := range names {
		req := with(createTopics(), func(r *kmsg.CreateTopicsRequest) { r.ValidateOnly = true })
		for i, value := range values {
			req.Topics = append(req.Topics, newTopic(fmt.Sprint("~", i), 1, name+"="+value))
		}
		resp := s.exchange(s.main, s.top(req)).(*kmsg.CreateTopicsResponse)
		// Each entry is named for its value, and keeps the one config.
		for i := range resp.Topics {
			topic := &resp.Topics[i]
			topic.Topic = "=" + values[slices.IndexFunc(req.Topics, func(t kmsg.CreateTopicsRequestTopic) bool { return t.Topic == topic.Topic })]
			topic.TopicID = [16]byte{}
			topic.Configs = slices.DeleteFunc(topic.Configs, func(c kmsg.CreateTopicsResponseTopicConfig) bool { return c.Name != name })
		}
		s.record(name, req, resp)
	}
}

func playBrokerConfigs(s *script) {
	const rate = "follower.replication.throttled.rate"
	s.ask("what clients look up", describeConfigs(brokerResource, "1", "auto.create.topics.enable", "broker.id", "node.id", "broker.rack", "compression.type",
		"default.replication.factor", "delete.topic.enable", "group.max.session.timeout.ms", "group.min.session.timeout.ms", "log.cleanup.policy", "log.message.timestamp.type",
		"log.retention.bytes", "log.retention.hours", "log.retention.ms", "log.segment.bytes", "message.max.bytes", "num.partitions",
		"offsets.retention.minutes", "socket.request.max.bytes", "transaction.max.timeout.ms", "transactional.id.expiration.ms", "unclean.leader.election.enable"))
	for _, name := range []string{"9", "x"} {
		s.ask("broker "+name, describeConfigs(brokerResource, name))
		s.ask("broker "+name, changeConfigs(brokerResource, name, set(rate, "1")))
	}
	change := func(step string, req kmsg.Request) {
		s.ask(step, req)
		s.askOn(s.main, "broker after "+step, with(describeConfigs(brokerResource, "1", rate), inFull))
		s.askOn(s.main, "defaults after "+step, with(describeConfigs(brokerResource, "", rate), inFull))
	}
	change("set the default", changeConfigs(brokerResource, "", set(rate, "2000000000")))
	change("set", changeConfigs(brokerResource, "1", set(rate, "1000000000")))
	change("unset", changeConfigs(brokerResource, "1", unset(rate)))
	change("replace", replaceConfigs(brokerResource, "1", rate+"=3000000000"))
	change("replace with nothing", replaceConfigs(brokerResource, "1"))
	change("unset the default", changeConfigs(brokerResource, "", unset(rate)))
	check := func(step string, change configChange) {
		s.ask(step, with(changeConfigs(brokerResource, "1", change), func(r *kmsg.IncrementalAlterConfigsRequest) { r.ValidateOnly = true }))
	}
	check("bad value", set(rate, "x"))
	check("negative", set(rate, "-1"))
	check("read-only", set("node.id", "2"))
	check("unknown", set("what", "1"))
	check("a default for topics", set("log.retention.ms", "1000000"))
}
