//go:build linux

package e2e

import (
	"flag"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

var (
	benchPartitions = flag.Int("bench.partitions", 10_000, "partitions, of three replicas each")
	benchIdle       = flag.Duration("bench.idle", 45*time.Second, "how long idle brokers are left to settle, past their first checkpoint, and then watched")
)

// BenchmarkManyPartitions measures what partitions cost when nothing is
// written. CPU and memory are those of the broker that uses most.
func BenchmarkManyPartitions(b *testing.B) {
	measure(b, func() {
		c := procs.Start(b, 3)
		timed := func(metric string, step func()) {
			began := time.Now()
			step()
			b.ReportMetric(time.Since(began).Seconds(), metric)
		}
		timed("create-s", func() {
			c.Logctl(nil, "topic", "create", sourceTopic, "-p", strconv.Itoa(*benchPartitions), "-r", "3", "--timeout", procs.Patience.String())
		})
		c.AwaitHealthy()
		reportIdleCost(b, c)
		timed("health-s", func() { c.Logctl(nil, "cluster", "health") })

		survivor := directTo(b, c, 2)
		timed("sigkill-failover-s", func() {
			c.Kill(1)
			awaitPrimariesOtherThan(b, survivor, 1)
		})
		requireAllServed(b, c, 2)
		timed("rejoin-s", func() {
			c.Restart(1)
			c.AwaitHealthy()
		})

		b.ReportMetric(float64(partitionsLedBy(b, survivor, 3)), "sigterm-primaries")
		timed("sigterm-s", func() { c.Terminate(3) })
		awaitPrimariesOtherThan(b, survivor, 3)
		requireAllServed(b, c, 2)
	})
}

func reportIdleCost(b *testing.B, c *procs.Cluster) {
	time.Sleep(*benchIdle)
	before := map[int32]time.Duration{}
	for _, id := range c.IDs() {
		before[id], _ = c.Usage(id)
	}
	began := time.Now()
	time.Sleep(*benchIdle)
	var share, resident float64
	for _, id := range c.IDs() {
		cpu, bytes := c.Usage(id)
		share, resident = max(share, (cpu-before[id]).Seconds()/time.Since(began).Seconds()), max(resident, float64(bytes))
	}
	b.ReportMetric(100*share, "idle-%core")
	b.ReportMetric(resident/(1<<20), "idle-RSS-MiB")
}

func partitionsLedBy(b *testing.B, broker kmsg.Requestor, leaders ...int32) (n int) {
	for _, p := range sourceMetadata(b, broker).Partitions {
		if slices.Contains(leaders, p.Leader) {
			n++
		}
	}
	return n
}

// awaitPrimariesOtherThan polls slowly, since each reply lists every partition.
func awaitPrimariesOtherThan(b *testing.B, broker kmsg.Requestor, gone int32) {
	awaitCondition(b, "every partition has a live primary", 50*time.Millisecond, func() bool { return partitionsLedBy(b, broker, gone, -1) == 0 })
}

// requireAllServed takes the primaries at their word: an end offset needs a majority's confirmation.
func requireAllServed(b *testing.B, c *procs.Cluster, via int32) {
	client := eagerClient(b, []string{c.Addr(via)})
	defer client.Close()
	ends, err := kadm.NewClient(client).ListEndOffsets(patientContext(b), sourceTopic)
	if err != nil || ends.Error() != nil || len(ends[sourceTopic]) != *benchPartitions {
		b.Fatalf("%d of %d partitions are listed: %v, %v", len(ends[sourceTopic]), *benchPartitions, err, ends.Error())
	}
}
