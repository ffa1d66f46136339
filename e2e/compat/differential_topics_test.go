//go:build compat

package compat

import (
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"
)

const timeoutMillis = 60_000

func metadata(topics ...string) *kmsg.MetadataRequest {
	req := &kmsg.MetadataRequest{}
	for _, topic := range topics {
		req.Topics = append(req.Topics, kmsg.MetadataRequestTopic{Topic: &topic})
	}
	return req
}

func newTopic(name string, partitions int32, configs ...string) kmsg.CreateTopicsRequestTopic {
	topic := kmsg.CreateTopicsRequestTopic{Topic: name, NumPartitions: partitions, ReplicationFactor: 1}
	for _, config := range configs {
		name, value := splitConfig(config)
		topic.Configs = append(topic.Configs, kmsg.CreateTopicsRequestTopicConfig{Name: name, Value: value})
	}
	return topic
}

// splitConfig takes NAME=VALUE, or NAME for a null value.
func splitConfig(config string) (string, *string) {
	if name, value, ok := strings.Cut(config, "="); ok {
		return name, &value
	}
	return config, nil
}

func createTopics(topics ...kmsg.CreateTopicsRequestTopic) *kmsg.CreateTopicsRequest {
	return &kmsg.CreateTopicsRequest{Topics: topics, TimeoutMillis: timeoutMillis}
}

func deleteTopics(names ...string) *kmsg.DeleteTopicsRequest {
	req := &kmsg.DeleteTopicsRequest{TopicNames: names, TimeoutMillis: timeoutMillis}
	for _, name := range names {
		req.Topics = append(req.Topics, kmsg.DeleteTopicsRequestTopic{Topic: &name})
	}
	return req
}

func playVersions(s *script) {
	versions := func(name, version string) *kmsg.ApiVersionsRequest {
		return &kmsg.ApiVersionsRequest{ClientSoftwareName: name, ClientSoftwareVersion: version}
	}
	s.askOn(s.main, "plain", versions("client", "1.0"))
	if s.version(kmsg.ApiVersions) >= 3 {
		s.ask("bad name", versions("a client", "1.0"))
		s.ask("empty version", versions("client", ""))
	}
	s.askAt(s.main, "too new", 100, versions("client", "1.0"))
	s.askAt(s.main, "too new", 100, metadata("~none"))
	s.askAt(s.main, "too old", 3, fetch(from("~none", 0, 0)))
	s.topic("~t", 1)
	for version := range int16(3) {
		s.askAt(s.main, "too old", version, produce("~t", 0, batch(1)))
	}
}

func playMetadata(s *script) {
	s.topic("~t", 2)
	s.topic("~u", 1)
	s.ask("one", metadata("~t"))
	s.ask("twice", metadata("~t", "~t"))
	s.ask("all", metadata())
	s.ask("empty list", &kmsg.MetadataRequest{Topics: []kmsg.MetadataRequestTopic{}})
	s.ask("internal", metadata("__consumer_offsets", "__transaction_state"))
	s.ask("illegal names", metadata("~a b", "", ".", "~"+strings.Repeat("x", 250)))
	s.askFrom(4, "unknown", metadata("~t", "~none", "__cluster_metadata"))
	s.askFrom(8, "operations", with(metadata("~t", "~none"), func(r *kmsg.MetadataRequest) {
		r.IncludeTopicAuthorizedOperations, r.IncludeClusterAuthorizedOperations = true, true
	}))
	byID := func(topics ...kmsg.MetadataRequestTopic) *kmsg.MetadataRequest {
		return &kmsg.MetadataRequest{Topics: topics}
	}
	s.askFrom(12, "by id", byID(kmsg.MetadataRequestTopic{TopicID: s.id("~t")}))
	s.askFrom(12, "unknown id", byID(kmsg.MetadataRequestTopic{TopicID: s.id("~none")}))
	s.askFrom(12, "id and another name", byID(kmsg.MetadataRequestTopic{TopicID: s.id("~t"), Topic: new("~u")}))
	s.askFrom(12, "one by id, one by name", byID(kmsg.MetadataRequestTopic{TopicID: s.id("~t")}, kmsg.MetadataRequestTopic{Topic: new("~u")}))
	s.ask("create illegal", with(metadata("~a b"), func(r *kmsg.MetadataRequest) { r.AllowAutoTopicCreation = true }))
	s.ask("create", with(metadata("~new"), func(r *kmsg.MetadataRequest) { r.AllowAutoTopicCreation = true }))
	s.learn("~new")
	s.ask("created", metadata("~new"))

	page := func(limit int32, cursor *kmsg.DescribeTopicPartitionsRequestCursor, topics ...string) kmsg.Request {
		req := &kmsg.DescribeTopicPartitionsRequest{ResponsePartitionLimit: limit, Cursor: cursor}
		for _, topic := range topics {
			req.Topics = append(req.Topics, kmsg.DescribeTopicPartitionsRequestTopic{Topic: topic})
		}
		return req
	}
	type cursor = kmsg.DescribeTopicPartitionsRequestCursor
	s.ask("page", page(100, nil, "~u", "~t", "~t", "~none", "~a b"))
	s.ask("page of all", page(2000, nil))
	s.ask("page ends in a topic", page(1, nil, "~t", "~u"))
	s.ask("page ends with a topic", page(2, nil, "~t", "~u"))
	s.ask("page of none", page(0, nil, "~t"))
	s.ask("next page", page(100, &cursor{Topic: "~t", Partition: 1}, "~new", "~t", "~u"))
	s.ask("cursor past the end", page(100, &cursor{Topic: "~t", Partition: 5}, "~t", "~u"))
	s.ask("cursor elsewhere", page(100, &cursor{Topic: "~u"}, "~t"))
	s.ask("negative cursor", page(100, &cursor{Topic: "~t", Partition: -1}, "~t"))
}

func playCluster(s *script) {
	s.topic("~t", 2)
	s.do(produce("~t", 0, batch(1)))
	s.ask("plain", &kmsg.DescribeClusterRequest{EndpointType: 1})
	s.ask("everything", &kmsg.DescribeClusterRequest{EndpointType: 1, IncludeClusterAuthorizedOperations: true, IncludeFencedBrokers: true})
	s.askFrom(1, "controllers", &kmsg.DescribeClusterRequest{EndpointType: 2})
	s.askFrom(1, "unknown endpoint type", &kmsg.DescribeClusterRequest{EndpointType: 9})

	s.ask("some", &kmsg.DescribeLogDirsRequest{Topics: []kmsg.DescribeLogDirsRequestTopic{{Topic: "~t", Partitions: []int32{0, 9}}, {Topic: "~none", Partitions: []int32{0}}}})
	s.ask("all", &kmsg.DescribeLogDirsRequest{})
	s.ask("none", &kmsg.DescribeLogDirsRequest{Topics: []kmsg.DescribeLogDirsRequestTopic{}})

	place := func(dir, topic string, partition int32) kmsg.Request {
		return &kmsg.AlterReplicaLogDirsRequest{Dirs: []kmsg.AlterReplicaLogDirsRequestDir{{Dir: dir, Topics: []kmsg.AlterReplicaLogDirsRequestDirTopic{{Topic: topic, Partitions: []int32{partition}}}}}}
	}
	dir := s.do(&kmsg.DescribeLogDirsRequest{}).(*kmsg.DescribeLogDirsResponse).Dirs[0].Dir
	s.ask("in place", place(dir, "~t", 0))
	s.ask("unknown directory", place("/elsewhere", "~t", 0))
	s.ask("unknown partition", place(dir, "~t", 9))
	s.ask("unknown topic", place(dir, "~none", 0))

	s.ask("all", &kmsg.ListConfigResourcesRequest{})
	s.askFrom(1, "topics", &kmsg.ListConfigResourcesRequest{ResourceTypes: []int8{2}})
	s.askFrom(1, "brokers and metrics", &kmsg.ListConfigResourcesRequest{ResourceTypes: []int8{4, 16}})
	s.askFrom(1, "unknown type", &kmsg.ListConfigResourcesRequest{ResourceTypes: []int8{2, 3}})

	quorum := func(topic string, partition int32) kmsg.Request {
		return &kmsg.DescribeQuorumRequest{Topics: []kmsg.DescribeQuorumRequestTopic{{Topic: topic, Partitions: []kmsg.DescribeQuorumRequestTopicPartition{{Partition: partition}}}}}
	}
	s.ask("metadata", quorum("__cluster_metadata", 0))
	s.ask("unknown partition", quorum("__cluster_metadata", 1))
	s.ask("a topic", quorum("~t", 0))
	s.ask("unknown broker", &kmsg.UnregisterBrokerRequest{BrokerID: 9})

	s.ask("group", findCoordinator(0, "~g"))
	s.ask("empty group", findCoordinator(0, ""))
	s.askFrom(1, "transaction", findCoordinator(1, "~x"))
	s.askFrom(1, "empty transaction", findCoordinator(1, ""))
	s.askFrom(1, "share", findCoordinator(2, "~g"))
	s.askFrom(1, "unknown type", findCoordinator(9, "~g"))
	s.askFrom(4, "several", findCoordinator(0, "~g", "~h", "~g"))
	s.askFrom(4, "no key", &kmsg.FindCoordinatorRequest{})
}

func playCreate(s *script) {
	type topic = kmsg.CreateTopicsRequestTopic
	counts := func(name string, partitions int32, replicas int16) topic {
		return topic{Topic: name, NumPartitions: partitions, ReplicationFactor: replicas}
	}
	placed := func(name string, first int32, replicas ...[]int32) topic {
		t := counts(name, -1, -1)
		for i, r := range replicas {
			t.ReplicaAssignment = append(t.ReplicaAssignment, kmsg.CreateTopicsRequestTopicReplicaAssignment{Partition: first + int32(i), Replicas: r})
		}
		return t
	}
	check := func(topics ...topic) kmsg.Request {
		return with(createTopics(topics...), func(r *kmsg.CreateTopicsRequest) { r.ValidateOnly = true })
	}
	one := []int32{1}
	s.ask("plain", createTopics(newTopic("~a.b", 2, "retention.ms=1000000", "cleanup.policy=compact, delete")))
	s.ask("defaults", createTopics(counts("~defaults", -1, -1)))
	s.ask("placed", createTopics(placed("~placed", 0, one, one)))
	s.ask("validate", check(newTopic("~checked", 3)))
	s.ask("nothing", createTopics())
	s.ask("twice", createTopics(newTopic("~twice", 1), newTopic("~twice", 1), newTopic("~once", 1)))
	bad := []topic{
		newTopic("~a.b", 1), newTopic("~a_b", 1), newTopic("", 1), newTopic("..", 1), newTopic("~a b", 1), newTopic("~é", 1), newTopic("~"+strings.Repeat("x", 250), 1),
		newTopic("__cluster_metadata", 1), newTopic("__consumer_offsets", 1),
		counts("~no-partitions", 0, 1), counts("~negative-partitions", -2, 1), counts("~no-replicas", 1, 0), counts("~negative-replicas", 1, -2), counts("~many-replicas", 1, 2), counts("~neither", 0, 0),
		placed("~unknown-broker", 0, []int32{9}), placed("~broker-twice", 0, []int32{1, 1}), placed("~no-broker", 0, []int32{}), placed("~from-one", 1, one),
		*with(new(placed("~partition-twice", 0, one, one)), func(t *topic) { t.ReplicaAssignment[1].Partition = 0 }),
		*with(new(placed("~placed-and-partitions", 0, one)), func(t *topic) { t.NumPartitions = 1 }),
		*with(new(placed("~placed-and-replicas", 0, one)), func(t *topic) { t.ReplicationFactor = 1 }),
		newTopic("~unknown-config", 1, "what=1"), newTopic("~bad-value", 1, "compression.type=foo"), newTopic("~null-value", 1, "retention.ms"), newTopic("~bad-value-and-count", 0, "retention.ms=x"),
	}
	s.ask("refused", createTopics(bad...))
	s.ask("refused in validation", check(bad...))
	s.ask("exists, with a bad value", createTopics(newTopic("~a.b", 0, "retention.ms=x")))
	s.ask("config twice", createTopics(newTopic("~config-twice", 1, "retention.ms=1000000", "retention.ms=2000000")))
	s.ask("huge", check(newTopic("~huge", 1<<30)))
	s.ask("afterwards", metadata())
	s.exchange(s.main, s.top(deleteTopics("~a.b", "~defaults", "~placed", "~once", "~config-twice")))
}

func playGrow(s *script) {
	type topic = kmsg.CreatePartitionsRequestTopic
	to := func(name string, count int32, replicas ...[]int32) topic {
		t := topic{Topic: name, Count: count}
		for _, r := range replicas {
			t.Assignment = append(t.Assignment, kmsg.CreatePartitionsRequestTopicAssignment{Replicas: r})
		}
		return t
	}
	grow := func(topics ...topic) *kmsg.CreatePartitionsRequest {
		return &kmsg.CreatePartitionsRequest{Topics: topics, TimeoutMillis: timeoutMillis}
	}
	s.topic("~t", 2)
	s.ask("plain", grow(to("~t", 3), to("~none", 3), to("~a b", 3)))
	s.ask("same", grow(to("~t", 3)))
	s.ask("fewer", grow(to("~t", 1)))
	s.ask("negative", grow(to("~t", -1)))
	s.ask("twice", grow(to("~t", 5), to("~t", 6)))
	s.ask("placed", grow(to("~t", 4, []int32{1})))
	s.ask("too few placed", grow(to("~t", 6, []int32{1})))
	s.ask("unknown broker", grow(to("~t", 5, []int32{9})))
	s.ask("broker twice", grow(to("~t", 5, []int32{1, 1})))
	s.ask("no broker", grow(to("~t", 5, []int32{})))
	s.ask("validate", with(grow(to("~t", 9)), func(r *kmsg.CreatePartitionsRequest) { r.ValidateOnly = true }))
	s.ask("validate internal", with(grow(to("__consumer_offsets", 9)), func(r *kmsg.CreatePartitionsRequest) { r.ValidateOnly = true }))
	s.learn("~t")
	s.ask("afterwards", metadata("~t"))
	s.ask("none placed", grow(topic{Topic: "~t", Count: 5, Assignment: []kmsg.CreatePartitionsRequestTopicAssignment{}}))
}

func playDelete(s *script) {
	for _, name := range []string{"~a", "~b", "~c", "~d"} {
		s.topic(name, 1)
	}
	s.do(produce("~a", 0, batch(1)))
	s.do(commitOffsets("~g", -1, "", offsetAt("~a", 0, 1), offsetAt("~d", 0, 1)))
	s.ask("plain", deleteTopics("~a", "~none", "~a b", ""))
	s.ask("again", deleteTopics("~a"))
	s.ask("twice", deleteTopics("~b", "~b"))
	s.ask("nothing", deleteTopics())
	type topic = kmsg.DeleteTopicsRequestTopic
	byID := func(topics ...topic) kmsg.Request {
		return &kmsg.DeleteTopicsRequest{Topics: topics, TimeoutMillis: timeoutMillis}
	}
	s.askFrom(6, "neither id nor name", byID(topic{}))
	s.askFrom(6, "both id and name", byID(topic{Topic: new("~c"), TopicID: s.id("~c")}))
	s.askFrom(6, "id twice", byID(topic{TopicID: s.id("~c")}, topic{TopicID: s.id("~c")}))
	s.askFrom(6, "by id and by name", byID(topic{TopicID: s.id("~c")}, topic{Topic: new("~c")}))
	s.askFrom(6, "by id", byID(topic{TopicID: s.id("~c")}, topic{TopicID: s.id("~none")}))
	s.ask("afterwards", metadata())
	s.ask("deleted", produce("~a", 0, batch(1)))
	s.ask("deleted", fetch(from("~a", 0, 0)))
	s.until("the offset is gone", fetchOffsets("~g"), func(resp kmsg.Response) bool { return len(resp.(*kmsg.OffsetFetchResponse).Groups[0].Topics) == 1 })
	s.ask("deleted", fetchOffsets("~g", "~a", "~d"))
	s.askOn(s.main, "brought back", with(metadata("~a"), func(r *kmsg.MetadataRequest) { r.AllowAutoTopicCreation = true }))
	s.until("the topic is back", metadata("~a"), succeeded)
	s.settle(createTopics())
	s.ask("created again, under the old id", fetch(from("~a", 0, 0)))
	s.ask("created again, under the old id", produce("~a", 0, batch(1)))
}

func playMoves(s *script) {
	s.topic("~t", 2)
	move := func(topic string, partition int32, replicas []int32) *kmsg.AlterPartitionAssignmentsRequest {
		return &kmsg.AlterPartitionAssignmentsRequest{TimeoutMillis: timeoutMillis, AllowReplicationFactorChange: true, Topics: []kmsg.AlterPartitionAssignmentsRequestTopic{
			{Topic: topic, Partitions: []kmsg.AlterPartitionAssignmentsRequestTopicPartition{{Partition: partition, Replicas: replicas}}},
		}}
	}
	s.ask("in place", move("~t", 0, []int32{1}))
	s.ask("same factor", with(move("~t", 0, []int32{1}), func(r *kmsg.AlterPartitionAssignmentsRequest) { r.AllowReplicationFactorChange = false }))
	s.ask("cancel none", move("~t", 0, nil))
	s.ask("no broker", move("~t", 0, []int32{}))
	s.ask("unknown broker", move("~t", 0, []int32{9}))
	s.ask("negative broker", move("~t", 0, []int32{-1}))
	s.ask("broker twice", move("~t", 0, []int32{1, 1}))
	s.ask("unknown partition", move("~t", 9, []int32{1}))
	s.ask("unknown topic", move("~none", 0, []int32{1}))
	s.ask("all", &kmsg.ListPartitionReassignmentsRequest{TimeoutMillis: timeoutMillis})
	s.ask("some", &kmsg.ListPartitionReassignmentsRequest{TimeoutMillis: timeoutMillis, Topics: []kmsg.ListPartitionReassignmentsRequestTopic{
		{Topic: "~t", Partitions: []int32{0, 9}}, {Topic: "~none", Partitions: []int32{0}},
	}})

	elect := func(kind int8) kmsg.Request {
		return &kmsg.ElectLeadersRequest{ElectionType: kind, TimeoutMillis: timeoutMillis, Topics: []kmsg.ElectLeadersRequestTopic{
			{Topic: "~t", Partitions: []int32{0, 9}}, {Topic: "~none", Partitions: []int32{0}},
		}}
	}
	s.ask("preferred", elect(0))
	s.askFrom(1, "unclean", elect(1))
	s.askFrom(1, "unknown type", elect(9))
	s.ask("all", &kmsg.ElectLeadersRequest{TimeoutMillis: timeoutMillis})
}
