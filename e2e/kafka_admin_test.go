package e2e

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestKafkaCreateTopicsReportsWhatTheDefaultsCameTo(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 2)
		created := k.create(kafkaCreateRequest("t", -1, -1, "retention.ms", "1000"), protocol.None)
		kafkaEqual(t, "partitions", created.NumPartitions, 1)
		kafkaEqual(t, "replicas", created.ReplicationFactor, 3)
		kafkaEqual(t, "id", created.TopicID, k.topic("t").TopicID)
		described := kafkaAsk[*kmsg.DescribeConfigsResponse](k, kafkaConfigsRequest(kmsg.ConfigResourceTypeTopic, "t")).Resources[0].Configs
		if len(described) < 30 || len(created.Configs) != len(described) {
			t.Fatalf("%d configs in the reply and %d described", len(created.Configs), len(described))
		}
		for i, config := range created.Configs {
			kafkaEqual(t, config.Name, *config.Value, *described[i].Value)
			kafkaEqual(t, config.Name+" is an override", config.Source == int8(kmsg.ConfigSourceDynamicTopicConfig), config.Name == "retention.ms")
		}
	})
}

func TestKafkaCreateTopicsRefusals(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "old", 1)
		validate := func(req *kmsg.CreateTopicsRequest) *kmsg.CreateTopicsRequest { req.ValidateOnly = true; return req }
		k.create(validate(kafkaCreateRequest("old", 1, 1)), errcode.TopicAlreadyExists)
		k.create(validate(kafkaCreateRequest("new", 1, 1)), protocol.None)
		k.create(kafkaCreateRequest("old", 1, 1), errcode.TopicAlreadyExists)
		k.create(kafkaCreateRequest("new", 1, 3), errcode.InvalidReplicationFactor)
		k.create(kafkaCreateRequest("new", 0, 1), errcode.InvalidPartitions)
		k.create(kafkaCreateRequest("new", 1, 1, "compression.type", "foo"), errcode.InvalidConfig)
		k.create(kafkaCreateRequest("../new", 1, 1), errcode.InvalidTopic)
		req := kafkaCreateRequest("new", -1, -1)
		req.Topics[0].ReplicaAssignment = []kmsg.CreateTopicsRequestTopicReplicaAssignment{{Partition: 1, Replicas: []int32{1}}}
		k.create(req, errcode.InvalidReplicaAssignment)
		req = kafkaCreateRequest("new", 1, 1)
		req.Topics = append(req.Topics, req.Topics[0])
		k.create(req, errcode.InvalidRequest)
		kafkaEqual(t, "topics", len(kafkaAsk[*kmsg.MetadataResponse](k, &kmsg.MetadataRequest{Version: 12}).Topics), 1)
	})
}

func TestKafkaCreateTopicWhileABrokerIsDown(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		c.Crash(3)
		k := kafkaDial(t, c, 1)
		k.create(kafkaCreateRequest("t", 3, 3), protocol.None)
		for _, p := range k.topic("t").Partitions {
			kafkaCode(t, "partition", p.ErrorCode, protocol.None)
			kafkaEqual(t, "offline replicas", p.OfflineReplicas, []int32{3})
			kafkaDial(t, c, p.Leader).store("t", p.Partition, kafkaBatch("a"))
		}
		c.Restart(3)
		k = kafkaDial(t, c, c.Leader("t", 0))
		kafkaEventually(t, "broker 3 has the record and is in sync", func() bool {
			return len(k.topic("t").Partitions[0].ISR) == 3 &&
				slices.ContainsFunc(k.quorum("t").CurrentVoters, func(v kmsg.DescribeQuorumResponseTopicPartitionReplicaState) bool {
					return v.ReplicaID == 3 && v.LogEndOffset == 1
				})
		})
	})
}

func TestKafkaRecreatedTopicIsANewOne(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		k.store("t", 0, kafkaBatch("old"))
		id := k.topic("t").TopicID
		remove := func(topic kmsg.DeleteTopicsRequestTopic, want protocol.ErrorCode) {
			t.Helper()
			req := &kmsg.DeleteTopicsRequest{Version: 6, Topics: []kmsg.DeleteTopicsRequestTopic{topic}}
			kafkaCode(t, "delete", kafkaAsk[*kmsg.DeleteTopicsResponse](k, req).Topics[0].ErrorCode, want)
		}
		remove(kmsg.DeleteTopicsRequestTopic{Topic: new("t"), TopicID: id}, errcode.InvalidRequest)
		remove(kmsg.DeleteTopicsRequestTopic{TopicID: id}, protocol.None)
		remove(kmsg.DeleteTopicsRequestTopic{TopicID: id}, errcode.UnknownTopicID)
		remove(kmsg.DeleteTopicsRequestTopic{Topic: new("t")}, errcode.UnknownTopicOrPartition)

		k = kafkaTopic(t, c, "t", 1)
		kafkaEqual(t, "records", len(k.values("t")), 0)
		req := kafkaFetchRequest("", 0)
		req.Version, req.Topics[0].TopicID = 13, id
		kafkaCode(t, "fetch by the old id", k.fetch(req)[0].ErrorCode, errcode.UnknownTopicID)
	})
}

func TestKafkaCreatePartitions(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		grow := func(topic string, count int32, validate bool, want protocol.ErrorCode) {
			t.Helper()
			req := &kmsg.CreatePartitionsRequest{ValidateOnly: validate, Topics: []kmsg.CreatePartitionsRequestTopic{{Topic: topic, Count: count}}}
			kafkaCode(t, "CreatePartitions", kafkaAsk[*kmsg.CreatePartitionsResponse](k, req).Topics[0].ErrorCode, want)
		}
		grow("t", 9, true, protocol.None)
		grow("t", 1, false, errcode.InvalidPartitions)
		grow("nowhere", 2, false, errcode.UnknownTopicOrPartition)
		grow("t", 4, false, protocol.None)
		partitions := k.topic("t").Partitions
		kafkaEqual(t, "partitions", len(partitions), 4)
		for _, p := range partitions {
			kafkaDial(t, c, p.Leader).store("t", p.Partition, kafkaBatch("a"))
		}
	})
}

func TestKafkaConfigs(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k, other := kafkaDial(t, c, 1), kafkaDial(t, c, 2)
		k.create(kafkaCreateRequest("t", 1, 3, "retention.ms", "1000"), protocol.None)
		alter := func(req *kmsg.IncrementalAlterConfigsRequest, want protocol.ErrorCode) {
			t.Helper()
			kafkaCode(t, "alter", kafkaAsk[*kmsg.IncrementalAlterConfigsResponse](k, req).Resources[0].ErrorCode, want)
		}
		alter(kafkaAlterRequest("t", "cleanup.policy", kmsg.IncrementalAlterConfigOpAppend, new("compact")), protocol.None)
		kafkaEqual(t, "list after an append", other.config("t", "cleanup.policy"), "delete,compact")
		alter(kafkaAlterRequest("t", "retention.ms", kmsg.IncrementalAlterConfigOpSet, new("soon")), errcode.InvalidConfig)
		alter(kafkaAlterRequest("t", "retention.ms", kmsg.IncrementalAlterConfigOpSet, nil), errcode.InvalidRequest)
		alter(kafkaAlterRequest("nowhere", "retention.ms", kmsg.IncrementalAlterConfigOpDelete, nil), errcode.UnknownTopicOrPartition)
		kafkaEqual(t, "value after refusals", other.config("t", "retention.ms"), "1000")
		alter(kafkaAlterRequest("t", "retention.ms", kmsg.IncrementalAlterConfigOpDelete, nil), protocol.None)
		kafkaEqual(t, "value after a delete", other.config("t", "retention.ms"), "604800000")

		replace := &kmsg.AlterConfigsRequest{Resources: []kmsg.AlterConfigsRequestResource{{ResourceType: kmsg.ConfigResourceTypeTopic, ResourceName: "t"}}}
		kafkaCode(t, "replace", kafkaAsk[*kmsg.AlterConfigsResponse](k, replace).Resources[0].ErrorCode, protocol.None)
		kafkaEqual(t, "value that a replacement left out", other.config("t", "cleanup.policy"), "delete")

		broker := kafkaConfigsRequest(kmsg.ConfigResourceTypeBroker, "2", "log.dirs")
		if got := kafkaAsk[*kmsg.DescribeConfigsResponse](other, broker).Resources[0].Configs; len(got) != 1 || *got[0].Value != c.Dir(2) || !got[0].ReadOnly {
			t.Errorf("log.dirs is %+v", got)
		}
		kafkaCode(t, "another broker's configs", kafkaAsk[*kmsg.DescribeConfigsResponse](k, broker).Resources[0].ErrorCode, errcode.InvalidRequest)
		readOnly := kafkaAlterRequest("1", "num.partitions", kmsg.IncrementalAlterConfigOpSet, new("2"))
		readOnly.Resources[0].ResourceType = kmsg.ConfigResourceTypeBroker
		alter(readOnly, errcode.InvalidRequest)
	})
}

func TestKafkaMetadataCreatesTopicsOnlyWhereAsked(t *testing.T) {
	t.Parallel()
	ask := func(k *kafkaConn, topic string) kmsg.MetadataResponseTopic {
		req := kafkaMetadataRequest(topic)
		req.AllowAutoTopicCreation = true
		return kafkaAsk[*kmsg.MetadataResponse](k, req).Topics[0]
	}
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 3)
		kafkaCode(t, "without asking", k.topic("t").ErrorCode, errcode.UnknownTopicOrPartition)
		kafkaCode(t, "a bad name", ask(k, "a b").ErrorCode, errcode.InvalidTopic)
		created := ask(k, "t")
		kafkaCode(t, "asking", created.ErrorCode, protocol.None)
		kafkaEqual(t, "replicas", len(created.Partitions[0].Replicas), 3)
		kafkaDial(t, c, created.Partitions[0].Leader).store("t", 0, kafkaBatch("a"))
		byID := &kmsg.MetadataRequest{Version: 12, Topics: []kmsg.MetadataRequestTopic{{TopicID: created.TopicID}}}
		kafkaEqual(t, "name for the id", *kafkaAsk[*kmsg.MetadataResponse](k, byID).Topics[0].Topic, "t")
		none := &kmsg.MetadataRequest{Version: 1, Topics: []kmsg.MetadataRequestTopic{}}
		kafkaEqual(t, "topics for an empty list", len(kafkaAsk[*kmsg.MetadataResponse](k, none).Topics), 0)

		kafkaAsk[*kmsg.DeleteTopicsResponse](kafkaDial(t, c, 1), &kmsg.DeleteTopicsRequest{TopicNames: []string{"t"}})
		kafkaEventually(t, "the deletion shows", func() bool { return ask(k, "t").ErrorCode == int16(errcode.UnknownTopicOrPartition) })
		kafkaCode(t, "after that request", k.topic("t").ErrorCode, protocol.None)
	})
	synctest.Test(t, func(t *testing.T) {
		c := cluster.Start(t, cluster.Options{InMemory: true, NoAutoCreateTopics: true})
		kafkaCode(t, "with creation off", ask(kafkaDial(t, c, 1), "t").ErrorCode, errcode.UnknownTopicOrPartition)
	})
}

func TestKafkaMetadataNamesTheLastLeaderForFiveSeconds(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		c.CreateTopic("t", 1, 3)
		leader := c.Leader("t", 0)
		survivor := kafkaOther(leader)
		k, start := kafkaDial(t, c, survivor), time.Now()
		c.Crash(kafkaOther(survivor))
		c.Crash(leader)
		var resp *kmsg.MetadataResponse
		kafkaEventually(t, "the partition shows no leader", func() bool {
			resp = kafkaAsk[*kmsg.MetadataResponse](k, kafkaMetadataRequest("t"))
			named := resp.Topics[0].Partitions[0].Leader
			if named >= 0 && !slices.ContainsFunc(resp.Brokers, func(b kmsg.MetadataResponseBroker) bool { return b.NodeID == named }) {
				t.Fatalf("leader %d is not among the brokers", named)
			}
			return named < 0
		})
		if took := time.Since(start); took < 5*time.Second || took > 8*time.Second {
			t.Errorf("the leader was named for %v", took)
		}
		kafkaCode(t, "partition", resp.Topics[0].Partitions[0].ErrorCode, errcode.LeaderNotAvailable)
		kafkaEqual(t, "brokers", len(resp.Brokers), 1)
		kafkaEqual(t, "controller", resp.ControllerID, survivor)

		// Without a metadata majority, what needs it ends in bounded time.
		start = time.Now()
		kafkaCode(t, "unknown topic", k.topic("nowhere").ErrorCode, errcode.UnknownTopicOrPartition)
		req := kafkaCreateRequest("new", 1, 1)
		req.TimeoutMillis = 1000
		k.create(req, errcode.RequestTimedOut)
		if took := time.Since(start); took > 4*time.Second {
			t.Errorf("that took %v", took)
		}
	})
}

func TestKafkaInternalTopicsAreHiddenAndProtected(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		for _, name := range []string{"__cluster_metadata", "__consumer_offsets", "__transaction_state"} {
			k.create(kafkaCreateRequest(name, 1, 1), errcode.InvalidRequest)
			auto := kafkaMetadataRequest(name)
			auto.AllowAutoTopicCreation = true
			kafkaCode(t, "metadata", kafkaAsk[*kmsg.MetadataResponse](k, auto).Topics[0].ErrorCode, errcode.UnknownTopicOrPartition)
			kafkaCode(t, "produce", k.produce(kafkaProduceRequest(name, 0, kafkaBatch("x"))).ErrorCode, errcode.UnknownTopicOrPartition)
			kafkaCode(t, "fetch", k.fetch(kafkaFetchRequest(name, 0))[0].ErrorCode, errcode.UnknownTopicOrPartition)
		}
		id := [16]byte{15: 1} // Kafka's fixed id for the metadata log
		produce, fetch := kafkaProduceRequest("", 0, kafkaBatch("x")), kafkaFetchRequest("", 0)
		produce.Version, produce.Topics[0].TopicID, fetch.Version, fetch.Topics[0].TopicID = 13, id, 13, id
		remove := &kmsg.DeleteTopicsRequest{Version: 6, Topics: []kmsg.DeleteTopicsRequestTopic{{TopicID: id}}}
		kafkaCode(t, "produce by id", k.produce(produce).ErrorCode, errcode.UnknownTopicID)
		kafkaCode(t, "fetch by id", k.fetch(fetch)[0].ErrorCode, errcode.UnknownTopicID)
		kafkaCode(t, "delete by id", kafkaAsk[*kmsg.DeleteTopicsResponse](k, remove).Topics[0].ErrorCode, errcode.UnknownTopicID)
		kafkaEqual(t, "listed topics", len(kafkaAsk[*kmsg.MetadataResponse](k, &kmsg.MetadataRequest{Version: 12}).Topics), 0)
		kafkaEqual(t, "topics on disk", len(kafkaAsk[*kmsg.DescribeLogDirsResponse](k, &kmsg.DescribeLogDirsRequest{}).Dirs[0].Topics), 0)
	})
}

func TestKafkaDescribesADeadBroker(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		k.store("t", 0, kafkaBatch("a", "b"))
		leader := c.Leader("t", 0)
		dead := kafkaOther(leader)
		kafkaCode(t, "quorum at a backup", kafkaDial(t, c, dead).quorum("t").ErrorCode, protocol.NotLeaderOrFollower)
		c.Crash(dead)

		req := &kmsg.DescribeClusterRequest{Version: 2, EndpointType: 1}
		kafkaEventually(t, "two brokers are listed", func() bool { return len(kafkaAsk[*kmsg.DescribeClusterResponse](k, req).Brokers) == 2 })
		req.IncludeFencedBrokers = true
		brokers := kafkaAsk[*kmsg.DescribeClusterResponse](k, req).Brokers
		kafkaEqual(t, "brokers with the fenced", len(brokers), 3)
		for _, b := range brokers {
			kafkaEqual(t, "fenced", b.IsFenced, b.NodeID == dead)
		}

		q := k.quorum("t")
		kafkaEqual(t, "leader, end and voters", []int64{int64(q.LeaderID), q.HighWatermark, int64(len(q.CurrentVoters))}, []int64{int64(leader), 2, 3})
		for _, v := range q.CurrentVoters {
			kafkaEqual(t, "end offset", v.LogEndOffset, map[bool]int64{true: -1, false: 2}[v.ReplicaID == dead])
			if v.ReplicaID == leader {
				kafkaEqual(t, "the leader's time", v.LastCaughtUpTimestamp, time.Now().UnixMilli())
			}
		}
		kafkaEventually(t, "the controller describes the metadata partition", func() bool {
			controller := kafkaAsk[*kmsg.DescribeClusterResponse](k, req).ControllerID
			q := kafkaDial(t, c, controller).quorum("__cluster_metadata")
			return q.ErrorCode == 0 && q.LeaderID == controller && len(q.CurrentVoters) == 3
		})
	})
}
