//go:build unix

package e2e

import (
	"flag"
	"hash/crc32"
	"io/fs"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/internal/gosource"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

var (
	benchLines = flag.Int("bench.lines", 0, "lines of Go's source for the throughput benchmark; 0 is all")
	benchLoad  = flag.Duration("bench.load", time.Minute, "how long the steady load lasts")
)

// measure runs a benchmark whose own metrics replace ns/op. They are the last run's, so use -benchtime 1x and -count.
func measure(b *testing.B, run func()) {
	for range b.N {
		run()
	}
	b.ReportMetric(0, "ns/op")
}

// A digest sums up records in any order.
type digest struct{ records, bytes, checksum uint64 }

func (d *digest) add(value []byte) {
	d.records, d.bytes, d.checksum = d.records+1, d.bytes+uint64(len(value)), d.checksum+uint64(crc32.ChecksumIEEE(value))
}

// report counts the values' bytes only.
func (d *digest) report(b *testing.B, phase string, took time.Duration) {
	b.ReportMetric(float64(d.bytes)/1e6/took.Seconds(), phase+"-MB/s")
	b.ReportMetric(float64(d.records)/took.Seconds(), phase+"-records/s")
}

// produceLines sends lines without keys, round and round while more says so, and waits for them all.
func produceLines(b *testing.B, client *kgo.Client, lines [][]byte, more func(sent int) bool) (sent int) {
	var failure atomic.Pointer[error]
	promise := func(_ *kgo.Record, err error) {
		if err != nil {
			failure.Store(new(err))
		}
	}
	for ctx := b.Context(); more(sent); sent++ {
		client.Produce(ctx, kgo.SliceRecord(lines[sent%len(lines)]), promise)
	}
	if err := client.Flush(patientContext(b)); err != nil {
		b.Fatal(err)
	}
	if err := failure.Load(); err != nil {
		b.Fatal(*err)
	}
	return sent
}

func bulkClient(b *testing.B, c *procs.Cluster, codec kgo.CompressionCodec) *kgo.Client {
	return eagerClient(b, c.Addrs(), kgo.ProducerBatchCompression(codec), kgo.MaxBufferedRecords(100_000))
}

// BenchmarkSourceTree writes Go's source, a record per line, to 6 partitions of
// 3 replicas, and reads it back with kgo.
func BenchmarkSourceTree(b *testing.B) {
	lines := gosource.Lines(b, *benchLines)
	withKgo := func(codec kgo.CompressionCodec) func(*testing.B, *procs.Cluster) {
		return func(b *testing.B, c *procs.Cluster) {
			produceLines(b, bulkClient(b, c, codec), lines, func(sent int) bool { return sent < len(lines) })
		}
	}
	withKafkaGo := func(b *testing.B, c *procs.Cluster) {
		w := sourceWriter(b, c)
		w.Balancer = &kafka.RoundRobin{ChunkSize: w.BatchSize}
		for chunk := range slices.Chunk(lines, 8*sourcePartitions*w.BatchSize) {
			messages := make([]kafka.Message, len(chunk))
			for i, line := range chunk {
				messages[i].Value = line
			}
			if err := w.WriteMessages(b.Context(), messages...); err != nil {
				b.Fatal(err)
			}
		}
	}
	for _, client := range []struct {
		name    string
		produce func(*testing.B, *procs.Cluster)
	}{{"kgo", withKgo(kgo.NoCompression())}, {"kgo-zstd", withKgo(kgo.ZstdCompression())}, {"kafka-go", withKafkaGo}} {
		b.Run(client.name, func(b *testing.B) { measure(b, func() { sourceTreeRun(b, lines, client.produce) }) })
	}
}

func sourceTreeRun(b *testing.B, lines [][]byte, produce func(*testing.B, *procs.Cluster)) {
	var want, got digest
	for _, line := range lines {
		want.add(line)
	}
	c := startWithTopic(b, sourcePartitions)

	began := time.Now()
	produce(b, c)
	want.report(b, "produce", time.Since(began))

	began = time.Now()
	readSource(b, c, func(r *kgo.Record) { got.add(r.Value) })
	got.report(b, "consume", time.Since(began))
	if got != want {
		b.Fatalf("read %+v, but wrote %+v", got, want)
	}

	// A clean stop moves all that is in the journal to the segments.
	c.AwaitHealthy()
	c.Terminate(1)
	b.ReportMetric(float64(want.records), "records")
	b.ReportMetric(float64(want.bytes)/1e6, "values-MB")
	b.ReportMetric(megabytesBelow(b, filepath.Join(c.Dir(1), "topics", sourceTopic)), "topic-MB/broker")
	b.ReportMetric(megabytesBelow(b, c.Dir(1)), "directory-MB/broker")
}

func megabytesBelow(b *testing.B, dir string) float64 {
	var total int64
	err := filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			total += info.Size()
		}
		return err
	})
	if err != nil {
		b.Fatal(err)
	}
	return float64(total) / 1e6
}

// BenchmarkViewChangesUnderLoad counts the leader epochs that pass while a
// producer writes as fast as it can and nothing fails.
func BenchmarkViewChangesUnderLoad(b *testing.B) {
	lines := gosource.Lines(b, 500_000)
	measure(b, func() {
		c := startWithTopic(b, sourcePartitions)
		client := bulkClient(b, c, kgo.NoCompression())
		before := sumOfEpochs(b, c, client)

		var over atomic.Bool
		time.AfterFunc(*benchLoad, func() { over.Store(true) })
		began := time.Now()
		sent := produceLines(b, client, lines, func(int) bool { return !over.Load() })
		took := time.Since(began)

		c.AwaitHealthy()
		b.ReportMetric(float64(sumOfEpochs(b, c, client)-before), "view-changes")
		load := digest{records: uint64(sent)}
		for i := range sent {
			load.bytes += uint64(len(lines[i%len(lines)]))
		}
		load.report(b, "produce", took)
		ends, err := kadm.NewClient(client).ListEndOffsets(b.Context(), sourceTopic)
		var stored int64
		ends.Each(func(end kadm.ListedOffset) { stored += end.Offset })
		if err != nil || stored != int64(sent) {
			b.Fatalf("%d records are stored, but %d were acknowledged: %v", stored, sent, err)
		}
	})
}

// sumOfEpochs covers the topic's partitions and the metadata partition.
func sumOfEpochs(b *testing.B, c *procs.Cluster, client *kgo.Client) (sum int32) {
	for _, p := range sourceMetadata(b, directTo(b, c, 1)).Partitions {
		sum += p.LeaderEpoch
	}
	req := kmsg.NewPtrDescribeQuorumRequest()
	req.Topics = []kmsg.DescribeQuorumRequestTopic{{Topic: "__cluster_metadata", Partitions: make([]kmsg.DescribeQuorumRequestTopicPartition, 1)}}
	for _, id := range c.IDs() {
		resp, err := req.RequestWith(b.Context(), client.Broker(int(id)))
		if err != nil {
			b.Fatal(err)
		}
		if p := resp.Topics[0].Partitions[0]; p.ErrorCode == 0 {
			return sum + p.LeaderEpoch
		}
	}
	b.Fatal("the metadata partition has no primary")
	return 0
}
