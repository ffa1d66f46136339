//go:build unix

package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"golang.org/x/sync/errgroup"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

var (
	benchGroups  = flag.Int("bench.groups", 1000, "groups of 100 offsets that one coordinator holds")
	benchCommits = flag.Int("bench.commits", 1_000_000, "commits, of one offset each, before that coordinator is killed")
)

func reportSpread(b *testing.B, name string, times []time.Duration) {
	slices.Sort(times)
	b.ReportMetric(times[len(times)/2].Seconds()*1000, name+"-median-ms")
	b.ReportMetric(times[len(times)-1].Seconds()*1000, name+"-max-ms")
}

// BenchmarkGroupFirstRecord times a lone consumer with default settings, from its creation to its
// first record. A cluster's first group also has __consumer_offsets created.
func BenchmarkGroupFirstRecord(b *testing.B) {
	for _, kind := range []groupKind{groupKafkaGo, groupCooperative, group848} {
		b.Run(string(kind), func(b *testing.B) {
			measure(b, func() {
				c := startWithTopic(b, 1)
				storageCheck(b, eagerClient(b, c.Addrs()).ProduceSync(patientContext(b), kgo.StringRecord("first")).FirstErr())
				b.ReportMetric(timeFirstRecord(b, c, kind, "first").Seconds()*1000, "first-group-ms")
				var later []time.Duration
				for i := range max(1, *benchTrials) {
					later = append(later, timeFirstRecord(b, c, kind, fmt.Sprint("later-", i)))
				}
				reportSpread(b, "later", later)
				c.Kill(c.IDs()...)
			})
		})
	}
}

func timeFirstRecord(b *testing.B, c *procs.Cluster, kind groupKind, group string) time.Duration {
	ctx, began := patientContext(b), time.Now()
	var value []byte
	if kind == groupKafkaGo {
		reader := kafka.NewReader(kafka.ReaderConfig{Brokers: c.Addrs(), GroupID: group, Topic: sourceTopic})
		// Close waits out a fetch of several seconds.
		defer func() { go func() { _ = reader.Close() }() }()
		m, err := reader.FetchMessage(ctx)
		storageCheck(b, err)
		value = m.Value
	} else {
		client, err := kgo.NewClient(append(kind.options(), kgo.MetadataMaxAge(5*time.Minute), kgo.SeedBrokers(c.Addrs()...), kgo.ConsumerGroup(group), kgo.ConsumeTopics(sourceTopic))...)
		storageCheck(b, err)
		defer client.Close()
		fetches := client.PollFetches(ctx)
		storageCheck(b, fetches.Err())
		value = fetches.Records()[0].Value
	}
	if string(value) != "first" {
		b.Fatalf("the first record is %q", value)
	}
	return time.Since(began)
}

const takeoverPartitions = 100

// BenchmarkGroupTakeover times the gap from SIGKILL to a coordinator until another answers
// OffsetFetch, and the same from a start of all brokers. All groups share one partition.
func BenchmarkGroupTakeover(b *testing.B) { measure(b, func() { takeoverRun(b) }) }

func takeoverRun(b *testing.B) {
	if *benchGroups < 1 || *benchCommits < *benchGroups*takeoverPartitions {
		b.Fatalf("-bench.groups must be positive, and -bench.commits at least %d times as much", takeoverPartitions)
	}
	c := procs.Start(b, 3, "--coordinator-partitions", "1")
	c.Logctl(nil, "topic", "create", sourceTopic, "-p", fmt.Sprint(takeoverPartitions), "-r", "3")
	id := sourceMetadata(b, directTo(b, c, 1)).TopicID
	rounds := int64(*benchCommits / (*benchGroups * takeoverPartitions))
	coordinator := func() int32 { return findGroupCoordinator(b, eagerClient(b, c.Addrs()).SeedBrokers(), "any") }
	want := func(group, partition int) int64 { return rounds + int64(group+partition) }

	const connections = 200
	began, first := time.Now(), coordinator()
	var committers errgroup.Group
	for start := range connections {
		broker := directTo(b, c, first)
		committers.Go(func() error {
			for behind := rounds - 1; behind >= 0; behind-- {
				for i := start; i < *benchGroups*takeoverPartitions; i += connections {
					group, partition := i/takeoverPartitions, i%takeoverPartitions
					req := groupCommitRequest(fmt.Sprint("group-", group), sourceTopic, want(group, partition)-behind)
					req.Topics[0].TopicID, req.Topics[0].Partitions[0].Partition = id, int32(partition)
					resp, err := req.RequestWith(b.Context(), broker)
					if err != nil || resp.Topics[0].Partitions[0].ErrorCode != 0 {
						return errors.Join(fmt.Errorf("a commit is answered with %+v", resp), err)
					}
				}
			}
			return nil
		})
	}
	storageCheck(b, committers.Wait())
	b.ReportMetric(float64(rounds)*float64(*benchGroups*takeoverPartitions)/time.Since(began).Seconds(), "commits/s")

	// answers fails the benchmark if the answer is wrong.
	answers := func(ctx context.Context, broker kmsg.Requestor, group int) bool {
		req := groupFetchRequest(fmt.Sprint("group-", group), sourceTopic, takeoverPartitions)
		req.Groups[0].Topics[0].TopicID = id
		resp, err := req.RequestWith(ctx, broker)
		if err != nil || resp.Groups[0].ErrorCode != 0 {
			return false
		}
		for i, p := range resp.Groups[0].Topics[0].Partitions {
			if p.ErrorCode != 0 || p.Offset != want(group, i) {
				b.Errorf("group %d has %+v, want offset %d", group, p, want(group, i))
				break
			}
		}
		return true
	}
	// gap times a fault until one of the brokers answers, which must then know all offsets.
	gap := func(brokers []int32, fault func()) (took time.Duration) {
		ctx, cancel := context.WithCancel(patientContext(b))
		defer cancel()
		var wg sync.WaitGroup
		var once sync.Once
		var winner kmsg.Requestor
		began := time.Now()
		fault()
		for _, id := range brokers {
			broker := directTo(b, c, id)
			wg.Go(func() {
				for ; ctx.Err() == nil; time.Sleep(probeInterval) {
					if answers(ctx, broker, *benchGroups-1) {
						once.Do(func() { took, winner = time.Since(began), broker })
						cancel()
					}
				}
			})
		}
		if wg.Wait(); winner == nil {
			b.Fatal("no broker answers")
		}
		for group := range *benchGroups {
			if !answers(b.Context(), winner, group) {
				b.Fatalf("no answer for group %d", group)
			}
		}
		return took
	}

	var takeovers, restarts []time.Duration
	for range max(1, *benchTrials) {
		dead := coordinator()
		takeovers = append(takeovers, gap(slices.DeleteFunc(c.IDs(), func(id int32) bool { return id == dead }), func() { c.Signal(dead, syscall.SIGKILL) }))
		c.Wait(dead)
		c.Restart(dead)
		c.AwaitHealthy()
	}
	for range max(1, *benchTrials) {
		c.Kill(c.IDs()...)
		restarts = append(restarts, gap(c.IDs(), func() { c.Restart(c.IDs()...) }))
		c.AwaitHealthy()
	}
	reportSpread(b, "takeover", takeovers)
	reportSpread(b, "restart", restarts)
}
