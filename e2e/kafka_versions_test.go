package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/protocol"
)

func TestKafkaApiVersionsFromTheFuture(t *testing.T) {
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		k.send(&kmsg.ApiVersionsRequest{Version: 99})
		resp := kafkaReply[*kmsg.ApiVersionsResponse](k, &kmsg.ApiVersionsRequest{Version: 0})
		kafkaCode(t, "ApiVersions", resp.ErrorCode, protocol.UnsupportedVersion)
		kafkaEqual(t, "range", resp.ApiKeys, []kmsg.ApiVersionsResponseApiKey{{ApiKey: 18, MaxVersion: 4}})

		advertised := kafkaAsk[*kmsg.ApiVersionsResponse](k, &kmsg.ApiVersionsRequest{}).ApiKeys
		// Old clients ignore or misread a raised minimum.
		for key, need := range map[kmsg.Key][2]int16{
			kmsg.Produce: {0, 11}, kmsg.Fetch: {4, 12}, kmsg.ListOffsets: {1, 7}, kmsg.Metadata: {0, 12}, kmsg.CreateTopics: {2, 7}, kmsg.InitProducerID: {0, 4},
		} {
			if !slices.ContainsFunc(advertised, func(a kmsg.ApiVersionsResponseApiKey) bool {
				return a.ApiKey == key.Int16() && a.MinVersion == need[0] && a.MaxVersion >= need[1]
			}) {
				t.Errorf("%s is not advertised from %d to at least %d", key.Name(), need[0], need[1])
			}
		}
	})
}

func TestKafkaEveryAdvertisedVersionWorks(t *testing.T) {
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		for _, api := range kafkaAsk[*kmsg.ApiVersionsResponse](k, &kmsg.ApiVersionsRequest{}).ApiKeys {
			for version := api.MinVersion; version <= api.MaxVersion; version++ {
				name := fmt.Sprint(kmsg.NameForKey(api.ApiKey), "-v", version)
				id := k.create(kafkaCreateRequest(name, 1, 1), protocol.None).TopicID
				k.store(name, 0, kafkaBatch("a"))
				got, want := kafkaExercise(k, kmsg.Key(api.ApiKey), version, name, id)
				kafkaEqual(t, name, got, want)
			}
		}
	})
}

// kafkaExercise uses one version of an API on a topic that holds the record "a",
// and returns the gist of what happened and what it should be.
func kafkaExercise(k *kafkaConn, key kmsg.Key, version int16, topic string, id [16]byte) (got, want string) {
	ask := func(req kmsg.Request) kmsg.Response {
		req.SetVersion(version)
		return kafkaAsk[kmsg.Response](k, req)
	}
	gist := func(format string, args ...any) string { return fmt.Sprintf(format, args...) }
	switch key {
	case kmsg.Produce:
		req := kafkaProduceRequest(topic, 0, kafkaBatch("b"))
		req.Topics[0].TopicID = id
		p := ask(req).(*kmsg.ProduceResponse).Topics[0].Partitions[0]
		want = "0 1 [a b]"
		if version < 3 {
			want = "35 -1 [a]"
		}
		return gist("%d %d %v", p.ErrorCode, p.BaseOffset, k.values(topic)), want
	case kmsg.Fetch:
		req := kafkaFetchRequest(topic, 0)
		req.Topics[0].TopicID, req.IsolationLevel = id, 1
		p := ask(req).(*kmsg.FetchResponse).Topics[0].Partitions[0]
		return gist("%d %d %d %v", p.ErrorCode, p.HighWatermark, p.LastStableOffset, kafkaValues(k.t, p.RecordBatches)), "0 1 1 [a]"
	case kmsg.ListOffsets:
		p := ask(kafkaOffsetRequest(topic, -1)).(*kmsg.ListOffsetsResponse).Topics[0].Partitions[0]
		return gist("%d %d", p.ErrorCode, p.Offset), "0 1"
	case kmsg.Metadata:
		resp := ask(kafkaMetadataRequest(topic)).(*kmsg.MetadataResponse)
		p := resp.Topics[0].Partitions[0]
		return gist("%s:%d %d %v %v", resp.Brokers[0].Host, resp.Brokers[0].Port, p.Leader, p.Replicas, p.ISR), k.RemoteAddr().String() + " 1 [1] [1]"
	case kmsg.ApiVersions:
		resp := ask(&kmsg.ApiVersionsRequest{ClientSoftwareName: "test", ClientSoftwareVersion: "1.0"}).(*kmsg.ApiVersionsResponse)
		return gist("%d %v", resp.ErrorCode, len(resp.ApiKeys) > 1), "0 true"
	case kmsg.CreateTopics:
		code := ask(kafkaCreateRequest(topic+"-new", 2, 1)).(*kmsg.CreateTopicsResponse).Topics[0].ErrorCode
		return gist("%d %d", code, len(k.topic(topic+"-new").Partitions)), "0 2"
	case kmsg.DeleteTopics:
		req := &kmsg.DeleteTopicsRequest{TopicNames: []string{topic}, Topics: []kmsg.DeleteTopicsRequestTopic{{Topic: &topic}}}
		deleted := ask(req).(*kmsg.DeleteTopicsResponse).Topics[0]
		return gist("%d %s %d", deleted.ErrorCode, *deleted.Topic, k.topic(topic).ErrorCode), "0 " + topic + " 3"
	case kmsg.DeleteRecords:
		p := ask(storageTrimRequest(topic, -1)).(*kmsg.DeleteRecordsResponse).Topics[0].Partitions[0]
		return gist("%d %d %d", p.ErrorCode, p.LowWatermark, k.offset(topic, -2).Offset), "0 1 1"
	case kmsg.InitProducerID:
		resp := ask(kmsg.NewPtrInitProducerIDRequest()).(*kmsg.InitProducerIDResponse)
		return gist("%d %v %d", resp.ErrorCode, resp.ProducerID >= 0, resp.ProducerEpoch), "0 true 0"
	case kmsg.OffsetForLeaderEpoch:
		p := ask(kafkaEpochRequest(topic, k.topic(topic).Partitions[0].LeaderEpoch)).(*kmsg.OffsetForLeaderEpochResponse).Topics[0].Partitions[0]
		return gist("%d %d", p.ErrorCode, p.EndOffset), "0 1"
	case kmsg.DescribeConfigs:
		config := ask(kafkaConfigsRequest(kmsg.ConfigResourceTypeTopic, topic, "cleanup.policy")).(*kmsg.DescribeConfigsResponse).Resources[0].Configs[0]
		return gist("%s %v", *config.Value, config.IsDefault || config.Source == kmsg.ConfigSourceDefaultConfig), "delete true"
	case kmsg.AlterConfigs:
		code := ask(&kmsg.AlterConfigsRequest{Resources: []kmsg.AlterConfigsRequestResource{{
			ResourceType: kmsg.ConfigResourceTypeTopic, ResourceName: topic,
			Configs: []kmsg.AlterConfigsRequestResourceConfig{{Name: "retention.ms", Value: new("5")}},
		}}}).(*kmsg.AlterConfigsResponse).Resources[0].ErrorCode
		return gist("%d %s", code, k.config(topic, "retention.ms")), "0 5"
	case kmsg.IncrementalAlterConfigs:
		code := ask(kafkaAlterRequest(topic, "retention.ms", kmsg.IncrementalAlterConfigOpSet, new("5"))).(*kmsg.IncrementalAlterConfigsResponse).Resources[0].ErrorCode
		return gist("%d %s", code, k.config(topic, "retention.ms")), "0 5"
	case kmsg.CreatePartitions:
		code := ask(&kmsg.CreatePartitionsRequest{Topics: []kmsg.CreatePartitionsRequestTopic{{Topic: topic, Count: 3}}}).(*kmsg.CreatePartitionsResponse).Topics[0].ErrorCode
		return gist("%d %d", code, len(k.topic(topic).Partitions)), "0 3"
	case kmsg.DescribeLogDirs:
		req := &kmsg.DescribeLogDirsRequest{Topics: []kmsg.DescribeLogDirsRequestTopic{{Topic: topic, Partitions: []int32{0}}}}
		topics := ask(req).(*kmsg.DescribeLogDirsResponse).Dirs[0].Topics
		return gist("%d %s %v", len(topics), topics[0].Topic, topics[0].Partitions[0].Size > 0), "1 " + topic + " true"
	case kmsg.DescribeQuorum:
		p := ask(kafkaQuorumRequest(topic)).(*kmsg.DescribeQuorumResponse).Topics[0].Partitions[0]
		return gist("%d %d %d %d", p.ErrorCode, p.LeaderID, p.HighWatermark, p.CurrentVoters[0].LogEndOffset), "0 1 1 1"
	case kmsg.DescribeProducers:
		k.store(topic, 0, protocol.BuildBatch(kafkaRecords("b", "c"), protocol.BatchOptions{Idempotent: true, ProducerID: 7, ProducerEpoch: 2}))
		req := &kmsg.DescribeProducersRequest{Topics: []kmsg.DescribeProducersRequestTopic{{Topic: topic, Partitions: []int32{0}}}}
		p := ask(req).(*kmsg.DescribeProducersResponse).Topics[0].Partitions[0].ActiveProducers[0]
		return gist("%d %d %d %d %d", p.ProducerID, p.ProducerEpoch, p.LastSequence, p.CoordinatorEpoch, p.CurrentTxnStartOffset), "7 2 1 -1 -1"
	case kmsg.DescribeCluster:
		resp := ask(kmsg.NewPtrDescribeClusterRequest()).(*kmsg.DescribeClusterResponse)
		return gist("%d %d %d %d", resp.ErrorCode, len(resp.ClusterID), resp.ControllerID, len(resp.Brokers)), "0 22 1 1"
	default:
		return "advertised", "a case in this test"
	}
}
