package e2e

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/protocol"
)

func TestKafkaQuietSessionHearsThatItsLeaderIsDeposed(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		req := kafkaFetchRequest("t", 0)
		req.SessionEpoch = 0
		req.SessionID = kafkaAsk[*kmsg.FetchResponse](k, req).SessionID
		req.SessionEpoch, req.Topics = 1, nil
		kafkaEqual(t, "topics with news", len(kafkaAsk[*kmsg.FetchResponse](k, req).Topics), 0)

		c.Isolate(c.Leader("t", 0))
		req.MaxWaitMillis = 3_600_000
		for range 2 {
			req.SessionEpoch++
			kafkaCode(t, "the deposed leader", k.fetch(req)[0].ErrorCode, protocol.NotLeaderOrFollower)
		}
	})
}

func TestKafkaEveryReplicaDescribesProducers(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		kafkaTopic(t, c, "t", 1).store("t", 0, protocol.BuildBatch(kafkaRecords("a"), protocol.BatchOptions{Idempotent: true, ProducerID: 7}))
		req := &kmsg.DescribeProducersRequest{Topics: []kmsg.DescribeProducersRequestTopic{{Topic: "t", Partitions: []int32{0}}}}
		for _, broker := range c.IDs() {
			k := kafkaDial(t, c, broker)
			kafkaEventually(t, "the replica knows the producer", func() bool {
				producers := kafkaAsk[*kmsg.DescribeProducersResponse](k, req).Topics[0].Partitions[0].ActiveProducers
				return len(producers) == 1 && producers[0].ProducerID == 7
			})
		}
	})
}
