package e2e

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/cluster"
)

func TestConsoleFollowsAViewChangeWithoutWaitingForTheSilentBroker(t *testing.T) {
	t.Parallel()
	lagBubble(t, func(t *testing.T, c *cluster.Cluster) {
		old := c.Leader("t", 0)
		asked := kafkaOther(old)
		row := func() consolePartition {
			began := time.Now()
			p := consoleAsk[consoleTopic](t, c, asked, "topic?name=t").Partitions.Rows[0]
			if waited := time.Since(began); waited > 2*time.Second {
				t.Fatalf("the page waited %v", waited)
			}
			return p
		}
		before := row()
		kafkaEqual(t, "replicas", []string{before.state(old), before.state(asked)}, []string{"primary 0", "in-sync 0"})

		c.Isolate(old)
		kafkaEventually(t, "a new view shows", func() bool { p := row(); return p.View > before.View && p.state(old) == "down -1" })
		kafkaEqual(t, "primary", row().Primary, c.Leader("t", 0))

		c.Crash(kafkaOther(asked))
		kafkaEventually(t, "the loss of the majority shows", func() bool { return row().state(asked) == "waiting -1" })
		kafkaEqual(t, "primary", row().Primary, -1)
		kafkaEqual(t, "partitions that cannot be read", len(consoleAsk[consoleRecords](t, c, asked, "records?name=t").Problems), 3)
	})
}

func TestConsoleGivesRatesLagAndOwners(t *testing.T) {
	t.Parallel()
	lagBubble(t, func(t *testing.T, c *cluster.Cluster) {
		type group struct {
			Group   struct{ Lag, Members int }
			Members consolePage[struct{ Partitions, Lag int }]
			Offsets consolePage[struct {
				Committed string
				Owner     *struct{ Client string }
			}]
		}
		for name, opts := range map[string][]kgo.Opt{"classic": nil, "consumer": {kgo.ServerSideBalancer()}} {
			commitOffsets(t, c, name, "t", 1, 1<<62+1)
			kafkaKgo(t, c, append(opts, kgo.Dialer(c.Dial), kgo.ConsumeTopics("t"), kgo.ConsumerGroup(name), kgo.ClientID("worker"), kgo.DisableAutoCommit())...)
			time.Sleep(time.Second)
			var g group
			kafkaEventually(t, "the member owns all", func() bool {
				g = consoleAsk[group](t, c, 2, "group?name=%s", name)
				return g.Group.Members == 1 && g.Members.Rows[0].Partitions == 3
			})
			kafkaEqual(t, "lags", []int{g.Group.Lag, g.Members.Rows[0].Lag}, []int{4, 4})
			for i, want := range []string{"1", "4611686018427387905", "-1"} {
				kafkaEqual(t, "offset", g.Offsets.Rows[i].Committed+" "+g.Offsets.Rows[i].Owner.Client, want+" worker")
			}
		}

		type overview struct {
			At   int64
			Rate float64
		}
		time.Sleep(time.Second)
		first := consoleAsk[overview](t, c, 2, "overview")
		kafkaDial(t, c, c.Leader("t", 1)).store("t", 1, kafkaBatch(make([]string, 30)...))
		time.Sleep(time.Until(time.UnixMilli(first.At + 3000)))
		kafkaEqual(t, "records per second", int(consoleAsk[overview](t, c, 2, "overview").Rate+0.5), 10)
		time.Sleep(time.Minute)
		kafkaEqual(t, "rate after nobody has looked", consoleAsk[overview](t, c, 2, "overview").Rate, -1)
	})
}

func TestConsoleViewersShareQuestionsAndLeaveOtherPartitionsAlone(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := cluster.Start(t, cluster.Options{InMemory: true, Disk: memoryDisk})
		c.CreateTopic("wide", 600, 1)
		for i := range 60 {
			c.CreateTopic(fmt.Sprintf("small-%02d", i), 1, 1)
		}
		for range 20 {
			p := consoleAsk[consoleTopic](t, c, 1, "topic?name=wide&page=2").Partitions
			kafkaEqual(t, "page", []int{len(p.Rows), int(p.Rows[0].ID), p.Total}, []int{50, 50, 600})
			type topics struct {
				Topics consolePage[struct{ Name string }]
			}
			kafkaEqual(t, "filtered", consoleAsk[topics](t, c, 1, "topics?q=SMALL&page=2").Topics.Rows[9].Name, "small-59")
			kafkaEqual(t, "sorted", consoleAsk[topics](t, c, 1, "topics?sort=partitions").Topics.Rows[0].Name, "wide")
		}
		asked := scrape(t, c, 1, "/metrics")
		asked.require(t, samples{
			`viewlog_requests_total{api="DescribeQuorum"}`: 1, `viewlog_requests_total{api="ListOffsets"}`: 2, `viewlog_requests_total{api="ListGroups"}`: 1,
		})

		// A tail with nothing new fetches nothing, and nothing at all is asked once nobody looks.
		consoleAsk[consoleRecords](t, c, 1, "records?name=wide&since=0")
		tailed := scrape(t, c, 1, "/metrics")
		time.Sleep(time.Minute)
		scrape(t, c, 1, "/metrics").require(t, samples{`viewlog_requests_total{api="Fetch"}`: 0, "viewlog_received_bytes_total": tailed["viewlog_received_bytes_total"]})
	})
}
