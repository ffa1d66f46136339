//go:build linux

package e2e

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/internal/procs"
	"github.com/viewlog/viewlog/protocol"
)

var (
	benchStored    = flag.String("bench.stored", "1000,10000", "megabytes stored at each restart, rising, with commas")
	benchUpdates   = flag.Int("bench.updates", 10_000_000, "updates to the 1,000 keys of a compacted partition")
	benchProducers = flag.Int("bench.producers", 1_000_000, "producers that send one batch each")
	benchLatency   = flag.Duration("bench.latency", 20*time.Second, "how long each latency is sampled")
	benchSnapshot  = flag.Int("bench.snapshot", 2000, "megabytes that a snapshot copies")
)

const benchRecordBytes = 10_000

// defaultBatches fit a topic with the default max.message.bytes.
var defaultBatches = kgo.ProducerBatchMaxBytes(1_000_000)

// storeNoise stores that many megabytes that do not compress.
func storeNoise(b *testing.B, c *procs.Cluster, megabytes int) {
	lines, random := make([][]byte, 1000), rand.NewChaCha8([32]byte{})
	for i := range lines {
		lines[i] = make([]byte, benchRecordBytes)
		_, _ = random.Read(lines[i]) // it never fails
	}
	client := eagerClient(b, c.Addrs(), kgo.MaxBufferedRecords(2000), defaultBatches)
	defer client.Close()
	produceLines(b, client, lines, func(sent int) bool { return sent < megabytes*(1e6/benchRecordBytes) })
}

func residentMiB(c *procs.Cluster, id int32) float64 {
	_, resident := c.Usage(id)
	return float64(resident) / (1 << 20)
}

func sourceEnd(b *testing.B, client *kgo.Client) (total int64) {
	ends, err := kadm.NewClient(client).ListEndOffsets(patientContext(b), sourceTopic)
	storageCheck(b, err)
	storageCheck(b, ends.Error())
	ends.Each(func(end kadm.ListedOffset) { total += end.Offset })
	return total
}

// BenchmarkRestartByStoredBytes kills one broker right after writing, and times
// its start until it has acknowledged a write. The time depends on what the
// journal holds, so each size is tried three times, each after another 200 MB:
// most of what comes between two checkpoints. The page cache stays warm.
func BenchmarkRestartByStoredBytes(b *testing.B) {
	const trials, between = 3, 200
	measure(b, func() {
		c := procs.Start(b, 1)
		c.Logctl(nil, "topic", "create", sourceTopic, "-p", strconv.Itoa(sourcePartitions))
		stored, probes := 0, 0
		for text := range strings.SplitSeq(*benchStored, ",") {
			megabytes, err := strconv.Atoi(text)
			storageCheck(b, err)
			step := min(between, (megabytes-stored)/trials)
			storeNoise(b, c, megabytes-stored-trials*step)
			stored = megabytes

			var took []time.Duration
			var serving, restarted float64
			for range trials {
				storeNoise(b, c, step)
				serving = max(serving, residentMiB(c, 1))
				c.Kill(1)
				began := time.Now()
				c.Restart(1)
				broker := directTo(b, c, 1)
				awaitCondition(b, "a write is acknowledged", 2*time.Millisecond, func() bool { return produceOnce(b.Context(), broker, kafkaBatch("probe")) == nil })
				took, probes = append(took, time.Since(began)), probes+1
				restarted = max(restarted, residentMiB(c, 1))
			}
			if got, want := sourceEnd(b, eagerClient(b, c.Addrs())), int64(stored*(1e6/benchRecordBytes)+probes); got != want {
				b.Fatalf("%d records are stored, want %d", got, want)
			}
			slices.Sort(took)
			b.ReportMetric(took[trials/2].Seconds()*1000, text+"MB-restart-median-ms")
			b.ReportMetric(took[trials-1].Seconds()*1000, text+"MB-restart-max-ms")
			b.ReportMetric(serving, text+"MB-writing-RSS-MiB")
			b.ReportMetric(restarted, text+"MB-restarted-RSS-MiB")
		}
	})
}

// A namedProduce is a Produce at the last version that names its topic.
type namedProduce struct{ *kmsg.ProduceRequest }

func (namedProduce) MaxVersion() int16 { return 12 }

// produceOnce sends batches to partition 0, with no retry.
func produceOnce(ctx context.Context, broker kmsg.Requestor, batches ...protocol.Batch) error {
	req := kafkaProduceRequest(sourceTopic, 0, batches[0])
	for _, batch := range batches[1:] {
		req.Topics[0].Partitions = append(req.Topics[0].Partitions, kmsg.ProduceRequestTopicPartition{Records: batch})
	}
	resp, err := broker.Request(ctx, namedProduce{req})
	if err != nil {
		return err
	}
	for _, p := range resp.(*kmsg.ProduceResponse).Topics[0].Partitions {
		if p.ErrorCode != 0 {
			return fmt.Errorf("produce: %v", protocol.ErrorCode(p.ErrorCode))
		}
	}
	return nil
}

// BenchmarkCompactionWithAReplicaDown writes 100-byte updates that do not
// compress, in segments of 16 MiB, and leaves the absent replica behind after
// five seconds rather than ten minutes.
func BenchmarkCompactionWithAReplicaDown(b *testing.B) {
	const keys = 1000
	measure(b, func() {
		c := procs.Start(b, 3, "--leave-behind-after", "5s")
		c.Logctl(nil, "topic", "create", sourceTopic, "-r", "3", "-c", "cleanup.policy=compact", "-c", "segment.bytes=16777216")
		c.AwaitHealthy()
		primary := primaryOf(b, c, 0)
		absent := kafkaOther(primary)
		c.Kill(absent)
		size := func(id int32) float64 { return segmentMegabytes(c, id) }

		client, random, peak := eagerClient(b, c.Addrs(), kgo.MaxBufferedRecords(100_000), defaultBatches), rand.NewChaCha8([32]byte{}), 0.0
		results, began := kgo.AbortingFirstErrPromise(client), time.Now()
		for n := range *benchUpdates {
			value := make([]byte, 100)
			_, _ = random.Read(value) // it never fails
			binary.BigEndian.PutUint64(value, uint64(n))
			client.Produce(b.Context(), kgo.KeySliceRecord(strconv.AppendInt(nil, int64(n%keys), 10), value), results.Promise())
			if n%50_000 == 0 {
				peak = max(peak, size(primary))
			}
		}
		storageCheck(b, results.Err())
		b.ReportMetric(float64(*benchUpdates)/time.Since(began).Seconds(), "updates/s")
		b.ReportMetric(max(peak, size(primary)), "peak-MB")
		b.ReportMetric(residentMiB(c, primary), "primary-RSS-MiB")
		// Only the active segment, and too little to be worth a pass, is not compacted.
		awaitCondition(b, "the partition is under two segments", 100*time.Millisecond, func() bool { return size(primary) < 2*16.8 })
		b.ReportMetric(size(primary), "afterwards-MB")

		began = time.Now()
		c.Restart(absent)
		c.AwaitHealthy()
		b.ReportMetric(time.Since(began).Seconds(), "converge-s")
		c.Logctl(nil, "partition", "verify", sourceTopic)
		b.ReportMetric(size(absent), "returned-replica-MB")

		for tries := 0; primary != absent; tries++ {
			if tries == 10 {
				b.Fatalf("broker %d never becomes the primary", absent)
			}
			c.Terminate(primary)
			c.Restart(primary)
			c.AwaitHealthy()
			primary = primaryOf(b, c, 0)
		}
		last := map[string]uint64{}
		for line := range strings.Lines(string(c.Logctl(nil, "consume", sourceTopic, "-o", ":end", "-f", `%k %v{hex}\n`))) {
			key, value, _ := strings.Cut(line, " ")
			last[key], _ = strconv.ParseUint(value[:16], 16, 64)
		}
		for n := max(0, *benchUpdates-keys); n < *benchUpdates; n++ {
			if got, ok := last[strconv.Itoa(n%keys)]; !ok || got != uint64(n) {
				b.Fatalf("the returned replica has update %d for key %d, want %d", got, n%keys, n)
			}
		}
	})
}

// segmentMegabytes may run while files come and go.
func segmentMegabytes(c *procs.Cluster, id int32) float64 {
	names, _ := filepath.Glob(filepath.Join(c.Dir(id), "topics", sourceTopic, "*", "*.seg"))
	return float64(totalFileBytes(names)) / 1e6
}

// BenchmarkShortLivedProducers reports the largest broker's memory as producers
// pile up on one partition. Each has an id of its own from InitProducerId.
func BenchmarkShortLivedProducers(b *testing.B) {
	const connections, perRequest = 8, 100
	measure(b, func() {
		c := startWithTopic(b, 1)
		report := func(when string) {
			b.ReportMetric(max(residentMiB(c, 1), residentMiB(c, 2), residentMiB(c, 3)), when+"-RSS-MiB")
		}
		report("start")
		var brokers []kmsg.Requestor
		for range connections {
			brokers = append(brokers, directTo(b, c, primaryOf(b, c, 0)))
		}
		rounds, sent := max(1, *benchProducers/(10*connections*perRequest)), 0
		for tenth := 1; tenth <= 10; tenth++ {
			errs := make([]error, connections)
			var wg sync.WaitGroup
			for i, broker := range brokers {
				wg.Go(func() {
					for round := 0; round < rounds && errs[i] == nil; round++ {
						errs[i] = produceAsNewProducers(b.Context(), broker, perRequest)
					}
				})
			}
			wg.Wait()
			storageCheck(b, errors.Join(errs...))
			if sent += rounds * connections * perRequest; tenth == 1 || tenth == 5 || tenth == 10 {
				report(strconv.Itoa(sent))
			}
		}
		if got := sourceEnd(b, eagerClient(b, c.Addrs())); got != int64(sent) {
			b.Fatalf("%d records are stored, want %d", got, sent)
		}
	})
}

func produceAsNewProducers(ctx context.Context, broker kmsg.Requestor, n int) error {
	batches := make([]protocol.Batch, n)
	for i := range batches {
		resp, err := kmsg.NewPtrInitProducerIDRequest().RequestWith(ctx, broker)
		if err != nil {
			return err
		}
		if resp.ErrorCode != 0 {
			return fmt.Errorf("InitProducerId: %v", protocol.ErrorCode(resp.ErrorCode))
		}
		batches[i] = protocol.BuildBatch(kafkaRecords("only"), protocol.BatchOptions{Idempotent: true, ProducerID: resp.ProducerID, ProducerEpoch: resp.ProducerEpoch})
	}
	return produceOnce(ctx, broker, batches...)
}

// latencyClient is connected on return, so a broker that freezes later cannot hold
// up its first requests.
func latencyClient(b *testing.B, c *procs.Cluster, primary int32) *kgo.Client {
	client := eagerClient(b, []string{c.Addr(primary)}, kgo.ProducerLinger(0), kgo.MaxBufferedRecords(10_000), defaultBatches)
	storageCheck(b, client.ProduceSync(patientContext(b), kgo.StringRecord("connect")).FirstErr())
	return client
}

// sampleLatency sends 16 KB that do not compress every 2 ms, which is 8 MB/s,
// while more says so. Each latency counts from when the write was due, so a
// stall weighs as much as the writes that it holds up.
func sampleLatency(b *testing.B, c *procs.Cluster, client *kgo.Client, primary int32, name string, more func() bool) {
	const interval = 2 * time.Millisecond
	random := rand.NewChaCha8([32]byte{})

	var took []time.Duration // promises run one at a time, and before Flush returns
	var failure error
	var resident float64
	for n, began := 0, time.Now(); more(); n++ {
		value, due := make([]byte, 16_000), began.Add(time.Duration(n)*interval)
		_, _ = random.Read(value) // it never fails
		time.Sleep(time.Until(due))
		client.Produce(b.Context(), kgo.SliceRecord(value), func(_ *kgo.Record, err error) {
			took, failure = append(took, time.Since(due)), cmp.Or(failure, err)
		})
		if n%100 == 0 {
			resident = max(resident, residentMiB(c, primary))
		}
	}
	storageCheck(b, client.Flush(patientContext(b)))
	storageCheck(b, failure)
	slices.Sort(took)
	for metric, rank := range map[string]int{"p50": len(took) / 2, "p99": len(took) * 99 / 100, "max": len(took) - 1} {
		b.ReportMetric(took[rank].Seconds()*1000, name+"-"+metric+"-ms")
	}
	b.ReportMetric(resident, name+"-primary-RSS-MiB")
}

func lasting(d time.Duration) func() bool {
	end := time.Now().Add(d)
	return func() bool { return time.Now().Before(end) }
}

// BenchmarkLatencyWithAStoppedBackup freezes a backup, so that its connections stay open.
func BenchmarkLatencyWithAStoppedBackup(b *testing.B) {
	measure(b, func() {
		c := startWithTopic(b, 1)
		primary := primaryOf(b, c, 0)
		client := latencyClient(b, c, primary)
		sampleLatency(b, c, client, primary, "all-up", lasting(*benchLatency))
		c.Signal(kafkaOther(primary), syscall.SIGSTOP)
		sampleLatency(b, c, client, primary, "stopped", lasting(*benchLatency))
		c.Signal(kafkaOther(primary), syscall.SIGCONT)
		c.AwaitHealthy()
		c.Logctl(nil, "partition", "verify", sourceTopic)
	})
}

// BenchmarkLatencyDuringASnapshot wipes a backup of a trimmed partition, and
// samples until it is a voter again.
func BenchmarkLatencyDuringASnapshot(b *testing.B) {
	measure(b, func() {
		c := startWithTopic(b, 1)
		c.Logctl(nil, "topic", "alter", sourceTopic, "-c", "segment.bytes=16777216")
		primary := primaryOf(b, c, 0)
		storeNoise(b, c, *benchSnapshot+20)
		whole := segmentMegabytes(c, primary)
		c.Logctl(nil, "topic", "trim", sourceTopic, "--before", strconv.Itoa(20*1e6/benchRecordBytes), "--execute")
		awaitCondition(b, "the first segment is gone", 10*time.Millisecond, func() bool { return segmentMegabytes(c, primary) < whole-10 })
		client := latencyClient(b, c, primary)
		sampleLatency(b, c, client, primary, "without", lasting(*benchLatency))

		wiped := kafkaOther(primary)
		c.Wipe(wiped)
		copied, began := segmentMegabytes(c, primary), time.Now()
		c.Restart(wiped)
		health := c.LogctlCommand("cluster", "health", "--exit-when-healthy", "--max-wait", "30m")
		healthy := make(chan error, 1)
		go func() { healthy <- health.Run() }()
		sampleLatency(b, c, client, primary, "during", func() bool { return len(healthy) == 0 })
		storageCheck(b, <-healthy)
		b.ReportMetric(copied, "snapshot-MB")
		b.ReportMetric(time.Since(began).Seconds(), "snapshot-s")
		c.Logctl(nil, "partition", "verify", sourceTopic)
	})
}
