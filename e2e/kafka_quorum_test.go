package e2e

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
)

func TestEveryBrokerDescribesTheMetadataQuorum(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		kafkaTopic(t, c, "orders", 1)
		leaders := map[int32]bool{}
		for broker := int32(1); broker <= 3; broker++ {
			req := kafkaQuorumRequest("__cluster_metadata")
			req.Version = 2
			resp := kafkaAsk[*kmsg.DescribeQuorumResponse](kafkaDial(t, c, broker), req)
			kafkaEqual(t, "listener", resp.Nodes[0].Listeners[0].Name, "DEFAULT")
			quorum := resp.Topics[0].Partitions[0]
			kafkaEqual(t, "error", quorum.ErrorCode, 0)
			kafkaEqual(t, "voters", len(quorum.CurrentVoters), 3)
			leaders[quorum.LeaderID] = true
		}
		kafkaEqual(t, "leaders named", len(leaders), 1)
	})
}
