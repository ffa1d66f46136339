//go:build unix

package e2e

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/viewlog/viewlog/e2e/cluster"
)

// BenchmarkConsole reports the share of a core that three idle brokers and their viewers use
// together, while each viewer asks once a second as the page does.
func BenchmarkConsole(b *testing.B) {
	const watched = 20 * time.Second
	cpu := func() time.Duration {
		var usage syscall.Rusage
		storageCheck(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	for _, size := range []struct {
		name                       string
		topics, partitions, groups int
		route                      string
	}{
		{"partitions", 1, 10_000, 0, "topic?name=topic-0"},
		{"topics-and-groups", 10_000, 1, 10_000, "overview"},
	} {
		b.Run(size.name, func(b *testing.B) {
			c := cluster.Start(b, cluster.Options{Brokers: 3, Disk: memoryDisk})
			fillForConsole(b, c, size.topics, size.partitions, size.groups)
			time.Sleep(10 * time.Second) // for the new partitions to fall idle
			for _, viewers := range []int{0, 1, 10} {
				b.Run(fmt.Sprint("viewers=", viewers), func(b *testing.B) {
					began, used, page := time.Now(), cpu(), ""
					for tick := time.Tick(time.Second); time.Since(began) < watched; <-tick {
						for range viewers {
							var err error
							page, err = httpGet(b.Context(), c.Dial, "http://"+c.HTTPAddr(1)+"/console/api/"+size.route)
							storageCheck(b, err)
						}
					}
					b.ReportMetric(100*float64(cpu()-used)/float64(time.Since(began)), "%core")
					b.ReportMetric(float64(len(page)), "page-bytes")
				})
			}
			got := consoleAsk[struct{ Partitions, Groups int }](b, c, 1, "overview")
			if got.Partitions != size.topics*size.partitions || got.Groups != size.groups {
				b.Fatalf("the console shows %+v", got)
			}
		})
	}
}

// fillForConsole has group i commit in topic i.
func fillForConsole(b *testing.B, c *cluster.Cluster, topics, partitions, groups int) {
	client, err := kgo.NewClient(kgo.SeedBrokers(c.Addrs()...))
	storageCheck(b, err)
	defer client.Close()
	admin := kadm.NewClient(client)
	admin.SetTimeoutMillis(120_000)
	for first := 0; first < topics; first += 500 {
		var names []string
		for i := first; i < min(first+500, topics); i++ {
			names = append(names, fmt.Sprint("topic-", i))
		}
		created, err := admin.CreateTopics(b.Context(), int32(partitions), 3, nil, names...)
		storageCheck(b, err)
		storageCheck(b, created.Error())
	}
	var commits errgroup.Group
	commits.SetLimit(50)
	for i := range groups {
		commits.Go(func() error {
			var offsets kadm.Offsets
			offsets.AddOffset(fmt.Sprint("topic-", i), 0, 0, -1)
			return admin.CommitAllOffsets(b.Context(), fmt.Sprint("group-", i), offsets)
		})
	}
	storageCheck(b, commits.Wait())
}
