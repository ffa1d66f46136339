package e2e

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/protocol"
)

// lagBubble gives a test five records in each of the three partitions of topic t.
func lagBubble(t *testing.T, test func(*testing.T, *cluster.Cluster)) {
	t.Helper()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		c.CreateTopic("t", 3, 3)
		for p := range int32(3) {
			kafkaDial(t, c, c.Leader("t", p)).store("t", p, kafkaBatch("a", "b", "c", "d", "e"))
		}
		test(t, c)
	})
}

func ofPartition(name string, p int32) string {
	return fmt.Sprintf(`kafka_topic_partition_%s{partition="%d",topic="t"}`, name, p)
}

func lagOf(p int32) string {
	return fmt.Sprintf(`kafka_consumergroup_lag{consumergroup="g",partition="%d",topic="t"}`, p)
}

func TestClusterMetricsAreTheSameFromEveryBroker(t *testing.T) {
	t.Parallel()
	lagBubble(t, func(t *testing.T, c *cluster.Cluster) {
		kafkaCode(t, "trim", kafkaDial(t, c, c.Leader("t", 0)).trim(storageTrimRequest("t", 2)).ErrorCode, protocol.None)
		// Below the start, within the log, and past its end.
		commitOffsets(t, c, "g", "t", 1, 4, 99)
		for _, odd := range []string{`a "b" \ é`, "line\nbreak\x1b[2J", "\xff", "\xfe"} {
			commitOffsets(t, c, odd, "t", 5)
		}
		awaitMetric(t, c, "viewlog_under_replicated_partitions", 0, c.IDs()...)
		for _, id := range c.IDs() {
			scrape(t, c, id, "/metrics/cluster").require(t, samples{
				"kafka_brokers": 3, fmt.Sprintf(`kafka_broker_info{address=%q,id="2"}`, c.Addr(2)): 1, `viewlog_cluster_broker_answered{id="3"}`: 1,
				`kafka_topic_partitions{topic="t"}`: 3,
				ofPartition("current_offset", 0):    5, ofPartition("oldest_offset", 0): 2, ofPartition("leader", 1): float64(c.Leader("t", 1)),
				ofPartition("replicas", 2): 3, ofPartition("in_sync_replica", 2): 3,
				ofPartition("under_replicated_partition", 2): 0, ofPartition("leader_is_preferred", 2): 1,
				lagOf(0): 3, lagOf(1): 1, lagOf(2): 0,
				`kafka_consumergroup_lag_sum{consumergroup="g",topic="t"}`:                      4,
				`kafka_consumergroup_current_offset{consumergroup="g",partition="2",topic="t"}`: 99,
				`kafka_consumergroup_current_offset_sum{consumergroup="g",topic="t"}`:           104,
				`kafka_consumergroup_members{consumergroup="g"}`:                                0,
				`kafka_consumergroup_members{consumergroup="a \"b\" \\ é"}`:                     0,
				`kafka_consumergroup_members{consumergroup="\"line\\nbreak\\x1b[2J\""}`:         0,
				`kafka_consumergroup_members{consumergroup="\"\\xff\""}`:                        0,
				`kafka_consumergroup_members{consumergroup="\"\\xfe\""}`:                        0,
			})
		}
		kafkaEqual(t, "groups", metricTotal(t, c, "viewlog_groups", c.IDs()...), 5)
	})
}

func TestClusterMetricsCountMembersOfBothProtocols(t *testing.T) {
	t.Parallel()
	lagBubble(t, func(t *testing.T, c *cluster.Cluster) {
		for range 2 {
			kafkaKgo(t, c, kgo.Dialer(c.Dial), kgo.ConsumeTopics("t"), kgo.ConsumerGroup("classic"))
		}
		kafkaKgo(t, c, kgo.Dialer(c.Dial), kgo.ConsumeTopics("t"), kgo.ConsumerGroup("consumer"), kgo.ServerSideBalancer())
		awaitMetric(t, c, "viewlog_group_members", 3, c.IDs()...)
		scrape(t, c, 1, "/metrics/cluster").require(t, samples{
			`kafka_consumergroup_members{consumergroup="classic"}`: 2, `kafka_consumergroup_members{consumergroup="consumer"}`: 1,
		})
	})
}

func TestClusterMetricsOutliveABroker(t *testing.T) {
	t.Parallel()
	lagBubble(t, func(t *testing.T, c *cluster.Cluster) {
		commitOffsets(t, c, "g", "t", 1, 2, 3)
		dead := c.GroupCoordinator("g")
		c.Crash(dead)
		asked, began := kafkaOther(dead), time.Now()
		kafkaEventually(t, "the survivors lead everything", func() bool {
			return scrape(t, c, asked, "/metrics/cluster")[`kafka_consumergroup_lag_sum{consumergroup="g",topic="t"}`] == 9
		})
		if waited := time.Since(began); waited > 2*time.Second {
			t.Errorf("scrapes waited %v of the fake clock for a dead broker", waited)
		}
		scrape(t, c, asked, "/metrics/cluster").require(t, samples{
			"kafka_brokers": 2, fmt.Sprintf(`viewlog_cluster_broker_answered{id="%d"}`, dead): 0, ofPartition("under_replicated_partition", 0): 1,
		})
	})
}

func TestClusterScrapesShareOneBoundedWaitForASilentBroker(t *testing.T) {
	t.Parallel()
	lagBubble(t, func(t *testing.T, c *cluster.Cluster) {
		commitOffsets(t, c, "g", "t", 1, 1, 1)
		asked := c.GroupCoordinator("g")
		silent := kafkaOther(asked)
		want := samples{"kafka_brokers": 3, fmt.Sprintf(`viewlog_cluster_broker_answered{id="%d"}`, silent): 0}
		for p := range int32(3) {
			if want[lagOf(p)] = 4; c.Leader("t", p) == silent {
				want[lagOf(p)], want[ofPartition("current_offset", p)] = absent, absent
			}
		}
		c.Isolate(silent)

		pages, began := make([]string, 4), time.Now()
		var scrapes sync.WaitGroup
		for i := range pages {
			scrapes.Go(func() {
				time.Sleep(time.Duration(i) * 500 * time.Millisecond)
				var err error
				if pages[i], err = httpGet(t.Context(), c.Dial, "http://"+c.HTTPAddr(asked)+"/metrics/cluster"); err != nil {
					t.Error(err)
				}
			})
		}
		scrapes.Wait()
		kafkaEqual(t, "time for all scrapes", time.Since(began), 2*time.Second) // that of one dial
		for _, page := range pages {
			parseSamples(t, page).require(t, want)
		}
		scrape(t, c, asked, "/metrics").require(t, samples{`viewlog_requests_total{api="ListGroups"}`: 1})
	})
}

func TestClusterMetricsReadOffsetsWithoutAskingAMajority(t *testing.T) {
	t.Parallel()
	lagBubble(t, func(t *testing.T, c *cluster.Cluster) {
		primary := c.Leader("t", 0)
		c.Isolate(primary)
		scrape(t, c, primary, "/metrics/cluster").require(t, samples{ofPartition("current_offset", 0): 5})
		kafkaCode(t, "a consumer's latest offset", kafkaDial(t, c, primary).offset("t", -1).ErrorCode, protocol.NotLeaderOrFollower)
	})
}
