package e2e

import (
	"fmt"
	"testing"

	"github.com/viewlog/viewlog/e2e/cluster"
)

// BenchmarkScrape times whole scrapes, gzip included, of idle partitions on disks in memory.
func BenchmarkScrape(b *testing.B) {
	for _, size := range []struct{ brokers, partitions int }{{3, 10_000}, {1, 100_000}} {
		b.Run(fmt.Sprintf("%dx%d", size.partitions, size.brokers), func(b *testing.B) {
			c := cluster.Start(b, cluster.Options{Brokers: size.brokers, Disk: memoryDisk})
			for i := range size.partitions / 1000 {
				c.CreateTopic(fmt.Sprint("topic-", i), 1000, size.brokers)
			}
			for name, path := range map[string]string{"broker": "/metrics", "cluster": "/metrics/cluster"} {
				b.Run(name, func(b *testing.B) {
					var page string
					for b.Loop() {
						var err error
						page, err = httpGet(b.Context(), c.Dial, "http://"+c.HTTPAddr(1)+path)
						storageCheck(b, err)
					}
					got := parseSamples(b, page)
					if _, whole := got[`kafka_topic_partition_oldest_offset{partition="999",topic="topic-9"}`]; !whole && got["viewlog_partitions"] != float64(size.partitions) {
						b.Fatal("the page is incomplete")
					}
					b.ReportMetric(float64(len(page)), "page-bytes")
				})
			}
		})
	}
}
