package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func kafkaElectRequest(topic string, partitions ...int32) *kmsg.ElectLeadersRequest {
	return &kmsg.ElectLeadersRequest{Version: 2, TimeoutMillis: 10_000, Topics: []kmsg.ElectLeadersRequestTopic{{Topic: topic, Partitions: partitions}}}
}

func (k *kafkaConn) elect(req *kmsg.ElectLeadersRequest) (results []string) {
	k.t.Helper()
	for _, t := range kafkaAsk[*kmsg.ElectLeadersResponse](k, req).Topics {
		for _, p := range t.Partitions {
			results = append(results, fmt.Sprintf("%s-%d %s", t.Topic, p.Partition, protocol.ErrorCode(p.ErrorCode)))
		}
	}
	return results
}

func TestKafkaElectLeadersIsForPreferredLeadersOnly(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 2)
		k.createOn("t", 1, 1, 2, 3)
		k.createOn("calm", 1, 2, 3)
		k.createOn("lost", 1, 1)
		kafkaEqual(t, "at first", k.elect(kafkaElectRequest("t", 0, 1)), []string{"t-0 ELECTION_NOT_NEEDED", "t-1 UNKNOWN_TOPIC_OR_PARTITION"})

		c.Stop(1)
		kafkaEqual(t, "with the broker down", k.elect(kafkaElectRequest("t", 0)), []string{"t-0 PREFERRED_LEADER_NOT_AVAILABLE"})
		unclean := kafkaElectRequest("t", 0)
		unclean.ElectionType = 1
		kafkaEqual(t, "an unclean election beside a leader", k.elect(unclean), []string{"t-0 ELECTION_NOT_NEEDED"})
		unclean.Topics[0].Topic = "lost"
		kafkaEventually(t, "the partition has no leader", func() bool { return k.topic("lost").Partitions[0].Leader < 0 })
		unknown := &kmsg.ElectLeadersRequest{Version: 2, ElectionType: 9}
		kafkaCode(t, "an unknown type", kafkaAsk[*kmsg.ElectLeadersResponse](k, unknown).ErrorCode, errcode.InvalidRequest)
		refused := kafkaAsk[*kmsg.ElectLeadersResponse](k, unclean).Topics[0].Partitions[0]
		kafkaCode(t, "an unclean election", refused.ErrorCode, errcode.PolicyViolation)
		if !strings.Contains(*refused.ErrorMessage, "logctl partition recover") {
			t.Errorf("the refusal says %q", *refused.ErrorMessage)
		}

		c.Restart(1)
		k.requireReplicas("t", 1, 2, 3)
		kafkaEqual(t, "for all partitions", k.elect(&kmsg.ElectLeadersRequest{Version: 2}), []string{"t-0 NONE"})
		kafkaEqual(t, "leader", k.topic("t").Partitions[0].Leader, 1)
	})
}
