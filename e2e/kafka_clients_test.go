package e2e

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/protocol"
)

// These tests use real sockets, and clients as their users set them up.

func kafkaContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func kafkaKgo(t *testing.T, c *cluster.Cluster, opts ...kgo.Opt) *kgo.Client {
	t.Helper()
	client, err := kgo.NewClient(append(opts, kgo.SeedBrokers(c.Addrs()...), kgo.MetadataMinAge(50*time.Millisecond), kgo.AlwaysRetryEOF())...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

func kafkaKgoRead(t *testing.T, c *cluster.Cluster, topic string, n int) []string {
	t.Helper()
	client, ctx := kafkaKgo(t, c, kgo.ConsumeTopics(topic)), kafkaContext(t)
	defer client.Close()
	var values []string
	for len(values) < n {
		fetches := client.PollFetches(ctx)
		if err := fetches.Err(); err != nil {
			t.Fatalf("after %d of %d records: %v", len(values), n, err)
		}
		fetches.EachRecord(func(r *kgo.Record) { values = append(values, string(r.Value)) })
	}
	return values
}

func TestKafkaClientsReadEachOtherInEveryCodec(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, cluster.Options{Brokers: 3})
	kgoCodecs := []kgo.CompressionCodec{kgo.NoCompression(), kgo.GzipCompression(), kgo.SnappyCompression(), kgo.Lz4Compression(), kgo.ZstdCompression()}
	for codec := protocol.Uncompressed; codec <= protocol.Zstd; codec++ {
		t.Run(codec.String(), func(t *testing.T) {
			ctx, topic := kafkaContext(t), codec.String()
			var want []string
			var records []*kgo.Record
			var messages []kafka.Message
			for i := range 200 {
				want = append(want, strings.Repeat(fmt.Sprint("record ", i), i))
				if i < 100 {
					messages = append(messages, kafka.Message{Value: []byte(want[i]), Headers: []kafka.Header{{Key: "h"}}})
				} else {
					records = append(records, kgo.StringRecord(want[i]))
				}
			}

			transport := &kafka.Transport{}
			defer transport.CloseIdleConnections()
			w := &kafka.Writer{Addr: kafka.TCP(c.Addrs()...), Topic: topic, Transport: transport, AllowAutoTopicCreation: true,
				RequiredAcks: kafka.RequireAll, Compression: kafka.Compression(codec)}
			defer func() { _ = w.Close() }()
			if err := w.WriteMessages(ctx, messages...); err != nil {
				t.Fatal(err)
			}
			producer := kafkaKgo(t, c, kgo.DefaultProduceTopic(topic), kgo.ProducerBatchCompression(kgoCodecs[codec]))
			if err := producer.ProduceSync(ctx, records...).FirstErr(); err != nil {
				t.Fatal(err)
			}

			k := kafkaDial(t, c, c.Leader(topic, 0))
			for _, offset := range []int64{0, 199} {
				kafkaEqual(t, "stored codec", protocol.Batch(k.fetch(kafkaFetchRequest(topic, offset))[0].RecordBatches).Codec(), codec)
			}
			kafkaEqual(t, "what kgo reads", kafkaKgoRead(t, c, topic, len(want)), want)
			r := kafka.NewReader(kafka.ReaderConfig{Brokers: c.Addrs(), Topic: topic, MaxWait: 100 * time.Millisecond})
			defer func() { _ = r.Close() }()
			for i := range want {
				if m, err := r.ReadMessage(ctx); err != nil || m.Offset != int64(i) || string(m.Value) != want[i] {
					t.Fatalf("kafka-go's record %d has offset %d and %d bytes: %v", i, m.Offset, len(m.Value), err)
				}
			}
		})
	}
}

func TestKafkaGoConn(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, cluster.Options{})
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	admin, err := kafka.DialContext(kafkaContext(t), "tcp", c.Addr(1))
	check(err)
	defer func() { _ = admin.Close() }()
	check(admin.CreateTopics(kafka.TopicConfig{Topic: "t", NumPartitions: 1, ReplicationFactor: 1}))
	conn, err := kafka.DialLeader(kafkaContext(t), "tcp", c.Addr(1), "t", 0)
	check(err)
	defer func() { _ = conn.Close() }()
	check(conn.SetDeadline(time.Now().Add(time.Minute)))

	early := time.Now().Add(-time.Hour)
	_, err = conn.WriteMessages(kafka.Message{Time: early}, kafka.Message{Time: early.Add(time.Minute), Value: []byte("late")}, kafka.Message{Time: early})
	check(err)
	offset, err := conn.ReadOffset(early.Add(time.Second))
	check(err)
	kafkaEqual(t, "offset by time", offset, 1)
	_, err = conn.Seek(offset, kafka.SeekAbsolute)
	check(err)
	m, err := conn.ReadMessage(1 << 20)
	check(err)
	kafkaEqual(t, "record", string(m.Value), "late")
	check(admin.DeleteTopics("t"))
}

func TestKafkaKgoStoresEachRecordOnceThroughACrash(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, cluster.Options{Brokers: 3})
	c.CreateTopic("t", 1, 3)
	ctx, leader := kafkaContext(t), c.Leader("t", 0)
	producer := kafkaKgo(t, c, kgo.DefaultProduceTopic("t"), kgo.ProducerBatchMaxBytes(2048), kgo.MaxBufferedRecords(2000))
	results := kgo.AbortingFirstErrPromise(producer)
	want := make([]string, 20_000)
	for i := range want {
		if i == len(want)/2 {
			c.Crash(leader)
		}
		want[i] = fmt.Sprint(i)
		producer.Produce(ctx, kgo.StringRecord(want[i]), results.Promise())
	}
	if err := results.Err(); err != nil {
		t.Fatal(err)
	}
	ends, err := kadm.NewClient(producer).ListEndOffsets(ctx, "t")
	if err != nil {
		t.Fatal(err)
	}
	kafkaEqual(t, "end offset", ends["t"][0].Offset, int64(len(want)))
	for i, value := range kafkaKgoRead(t, c, "t", len(want)) {
		kafkaEqual(t, "record", value, want[i])
	}
}
