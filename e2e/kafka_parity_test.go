package e2e

import (
	"fmt"
	"math"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// The values in this file are those that Kafka 4.2 gives.

func (k *kafkaConn) placeReplica(version int16, dir, topic string) protocol.ErrorCode {
	k.t.Helper()
	req := &kmsg.AlterReplicaLogDirsRequest{Version: version, Dirs: []kmsg.AlterReplicaLogDirsRequestDir{
		{Dir: dir, Topics: []kmsg.AlterReplicaLogDirsRequestDirTopic{{Topic: topic, Partitions: []int32{0}}}},
	}}
	return protocol.ErrorCode(kafkaAsk[*kmsg.AlterReplicaLogDirsResponse](k, req).Topics[0].Partitions[0].ErrorCode)
}

func TestKafkaWrongBrokerNamesTheLeader(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 2)
		k.createOn("t", 1, 1, 2, 3)
		hints := func(k *kafkaConn, clientEpoch int32) (produced, fetched string) {
			p := kafkaAsk[*kmsg.ProduceResponse](k, kafkaProduceRequest("t", 0, kafkaBatch("a")))
			produced = fmt.Sprint(protocol.ErrorCode(p.Topics[0].Partitions[0].ErrorCode), " ", p.Topics[0].Partitions[0].CurrentLeader.LeaderID, p.Topics[0].Partitions[0].CurrentLeader.LeaderEpoch)
			for _, b := range p.Brokers {
				produced += fmt.Sprintf(" %d=%s:%d", b.NodeID, b.Host, b.Port)
			}
			req := kafkaFetchRequest("t", 0)
			req.Version, req.Topics[0].TopicID, req.Topics[0].Partitions[0].CurrentLeaderEpoch = 16, k.topic("t").TopicID, clientEpoch
			f := kafkaAsk[*kmsg.FetchResponse](k, req)
			fetched = fmt.Sprint(protocol.ErrorCode(f.Topics[0].Partitions[0].ErrorCode), " ", f.Topics[0].Partitions[0].CurrentLeader.LeaderID, f.Topics[0].Partitions[0].CurrentLeader.LeaderEpoch)
			for _, b := range f.Brokers {
				fetched += fmt.Sprintf(" %d=%s:%d", b.NodeID, b.Host, b.Port)
			}
			return produced, fetched
		}
		first := k.topic("t").Partitions[0].LeaderEpoch
		produced, fetched := hints(k, first)
		want := fmt.Sprintf("NOT_LEADER_OR_FOLLOWER 1 %d 1=%s", first, c.Addr(1))
		kafkaEqual(t, "Produce at a backup", produced, want)
		kafkaEqual(t, "Fetch at a backup", fetched, want)

		c.Stop(1)
		leader := c.Leader("t", 0)
		k = kafkaDial(t, c, leader)
		kafkaEventually(t, "the new leader is listed", func() bool { return k.topic("t").Partitions[0].Leader == leader })
		produced, fetched = hints(k, first)
		kafkaEqual(t, "Produce at the new leader", produced, "NONE -1 -1")
		kafkaEqual(t, "Fetch in the old epoch", fetched, fmt.Sprintf("FENCED_LEADER_EPOCH %d %d %d=%s", leader, k.topic("t").Partitions[0].LeaderEpoch, leader, c.Addr(leader)))

		k = kafkaDial(t, c, 5-leader)
		c.Crash(leader)
		kafkaEventually(t, "a dead leader is not named", func() bool {
			p := k.produce(kafkaProduceRequest("t", 0, kafkaBatch("a")))
			return p.ErrorCode == int16(protocol.NotLeaderOrFollower) && p.CurrentLeader.LeaderID == -1
		})
	})
}

func TestKafkaReplicaIsOnlyInItsBrokersDirectory(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		k.createOn("here", 1, 1)
		k.createOn("there", 1, 2)
		dir := kafkaAsk[*kmsg.DescribeLogDirsResponse](k, &kmsg.DescribeLogDirsRequest{Version: 4}).Dirs[0].Dir
		kafkaEqual(t, "its own replica", k.placeReplica(2, dir, "here"), protocol.None)
		kafkaEqual(t, "another broker's", k.placeReplica(2, dir, "there"), errcode.ReplicaNotAvailable)
	})
}

func TestKafkaConfigsAreDescribedInKafkasWords(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		created := k.create(kafkaCreateRequest("t", 1, 1, "cleanup.policy", "compact, delete", "retention.ms", "5"), protocol.None)
		kafkaEqual(t, "the echo", *created.Configs[0].Value, "compact, delete")

		req := kafkaConfigsRequest(kmsg.ConfigResourceTypeTopic, "t", "cleanup.policy", "max.message.bytes", "retention.ms", "segment.ms")
		req.IncludeSynonyms = true
		var synonyms []string
		for _, config := range kafkaAsk[*kmsg.DescribeConfigsResponse](k, req).Resources[0].Configs {
			for _, s := range config.ConfigSynonyms {
				synonyms = append(synonyms, s.Name+"="+*s.Value)
			}
		}
		kafkaEqual(t, "synonyms", synonyms, []string{"cleanup.policy=compact,delete", "log.cleanup.policy=delete", "message.max.bytes=1048588", "retention.ms=5"})

		req = kafkaConfigsRequest(kmsg.ConfigResourceTypeBroker, "1", "broker.rack", "compression.type", "log.retention.bytes", "log.retention.hours", "log.retention.ms")
		var values []*string
		for _, config := range kafkaAsk[*kmsg.DescribeConfigsResponse](k, req).Resources[0].Configs {
			values = append(values, config.Value)
		}
		kafkaEqual(t, "the broker's configs", values, []*string{nil, new("producer"), new("-1"), new("168"), nil})

		set := func(topic, name, value string) int16 {
			req := kafkaAlterRequest(topic, name, kmsg.IncrementalAlterConfigOpSet, &value)
			return kafkaAsk[*kmsg.IncrementalAlterConfigsResponse](k, req).Resources[0].ErrorCode
		}
		for written, described := range map[string]string{"0.10": "0.1", "1": "1.0", "0": "0.0", ".001": "0.001", "0.0001": "1.0E-4", "25e-12": "2.5E-11"} {
			kafkaCode(t, written, set("t", "min.cleanable.dirty.ratio", written), protocol.None)
			kafkaEqual(t, written, k.config("t", "min.cleanable.dirty.ratio"), described)
		}
		kafkaCode(t, "half a replica", set("t", "leader.replication.throttled.replicas", "0:"), errcode.InvalidConfig)
		kafkaCode(t, "an illegal topic", set("a b", "retention.ms", "1"), errcode.InvalidTopic)
		kafkaCode(t, "no topic", set("", "retention.ms", "1"), errcode.InvalidRequest)
	})
}

func TestKafkaRefusalsHaveKafkasFields(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		k.groupCoordinator("g")
		refused := k.create(kafkaCreateRequest("__consumer_offsets", 1, 1), errcode.TopicAlreadyExists)
		kafkaEqual(t, "configs", refused.Configs, []kmsg.CreateTopicsResponseTopicConfig{})
		kafkaEqual(t, "aborted transactions", k.fetch(kafkaFetchRequest("none", 0))[0].AbortedTransactions, []kmsg.FetchResponseTopicPartitionAbortedTransaction{})
		kafkaEqual(t, "the metadata is an internal topic", k.topic("__cluster_metadata").IsInternal, false)

		req := kafkaMetadataRequest("none")
		kafkaEqual(t, "operations, unasked", kafkaAsk[*kmsg.MetadataResponse](k, req).Topics[0].AuthorizedOperations, math.MinInt32)
		req.IncludeTopicAuthorizedOperations = true
		kafkaEqual(t, "operations", kafkaAsk[*kmsg.MetadataResponse](k, req).Topics[0].AuthorizedOperations, 3576)
		kafkaEqual(t, "operations on a page", kafkaAsk[*kmsg.DescribeTopicPartitionsResponse](k, kafkaPartitionsRequest(10, "none")).Topics[0].AuthorizedOperations, 3576)

		producers := &kmsg.DescribeProducersRequest{Topics: []kmsg.DescribeProducersRequestTopic{{Topic: "a b", Partitions: []int32{0}}}}
		kafkaCode(t, "producers of an illegal topic", kafkaAsk[*kmsg.DescribeProducersResponse](k, producers).Topics[0].Partitions[0].ErrorCode, errcode.InvalidTopic)
		for _, types := range [][]string{{""}, {"ip", "user"}} {
			quotas := &kmsg.DescribeClientQuotasRequest{}
			for _, entityType := range types {
				quotas.Components = append(quotas.Components, kmsg.DescribeClientQuotasRequestComponent{EntityType: entityType, MatchType: kmsg.QuotasMatchTypeAny})
			}
			kafkaCode(t, fmt.Sprint("quotas of ", types), kafkaAsk[*kmsg.DescribeClientQuotasResponse](k, quotas).ErrorCode, errcode.InvalidRequest)
		}
	})
}

func TestKafkaNothingWaitsForTieredStorage(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		k.store("t", 0, kafkaBatch("a"))
		for version, want := range map[int16]string{10: "UNSUPPORTED_VERSION -1", 11: "NONE -1"} {
			p := kafkaAskIn(k, version)(kafkaOffsetRequest("t", -6)).(*kmsg.ListOffsetsResponse).Topics[0].Partitions[0]
			kafkaEqual(t, fmt.Sprint("version ", version), fmt.Sprint(protocol.ErrorCode(p.ErrorCode), " ", p.Offset), want)
		}
	})
}
