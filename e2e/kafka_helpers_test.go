package e2e

import (
	"encoding/binary"
	"io"
	"net"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// kafkaBubble runs a test on an in-memory cluster with a fake clock, so that it
// can state exactly how long a request waits.
func kafkaBubble(t *testing.T, brokers int, test func(*testing.T, *cluster.Cluster)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		test(t, cluster.Start(t, cluster.Options{Brokers: brokers, InMemory: true, Disk: memoryDisk}))
	})
}

// memoryDisk is for tests that do not look at files.
func memoryDisk(int32) segment.FS { return memfs.New() }

// A kafkaConn speaks raw requests to one broker, with no retries.
type kafkaConn struct {
	net.Conn
	t              *testing.T
	sent, received int32
}

func kafkaDial(t *testing.T, c *cluster.Cluster, broker int32) *kafkaConn {
	t.Helper()
	socket, err := c.Dial(t.Context(), "tcp", c.Addr(broker))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = socket.Close() })
	return &kafkaConn{Conn: socket, t: t}
}

// kafkaTopic creates a topic on all brokers and connects to its first partition's leader.
func kafkaTopic(t *testing.T, c *cluster.Cluster, topic string, partitions int) *kafkaConn {
	t.Helper()
	c.CreateTopic(topic, partitions, len(c.IDs()))
	return kafkaDial(t, c, c.Leader(topic, 0))
}

// send writes the requests together, without waiting for replies.
func (k *kafkaConn) send(requests ...kmsg.Request) {
	k.t.Helper()
	var frames []byte
	for _, req := range requests {
		k.sent++
		frames = append(frames, kmsg.NewRequestFormatter().AppendRequest(nil, req, k.sent)...)
	}
	k.write(frames)
}

func (k *kafkaConn) write(b []byte) {
	k.t.Helper()
	if _, err := k.Write(b); err != nil {
		k.t.Fatal(err)
	}
}

// receive reads the next reply, which must be in order and decode to its last byte.
func (k *kafkaConn) receive(resp kmsg.Response) {
	k.t.Helper()
	_ = k.SetReadDeadline(time.Now().Add(2 * time.Minute))
	var header struct{ Size, CorrelationID int32 }
	if err := binary.Read(k, binary.BigEndian, &header); err != nil {
		k.t.Fatalf("no reply to %s: %v", kmsg.NameForKey(resp.Key()), err)
	}
	body := make([]byte, header.Size-4)
	if _, err := io.ReadFull(k, body); err != nil {
		k.t.Fatal(err)
	}
	k.received++
	kafkaEqual(k.t, "correlation id", header.CorrelationID, k.received)
	if resp.IsFlexible() && resp.Key() != kmsg.ApiVersions.Int16() {
		body = body[1:]
	}
	if err := resp.ReadFrom(body); err != nil || len(resp.AppendTo(nil)) != len(body) {
		k.t.Fatalf("malformed %s reply of %d bytes: %v", kmsg.NameForKey(resp.Key()), len(body), err)
	}
}

func (k *kafkaConn) requireClosed(why string) {
	k.t.Helper()
	_ = k.SetReadDeadline(time.Now().Add(time.Minute))
	if rest, err := io.ReadAll(k); err != nil || len(rest) > 0 {
		k.t.Fatalf("%s: want a closed connection, got %d bytes and error %v", why, len(rest), err)
	}
}

func kafkaReply[R kmsg.Response](k *kafkaConn, req kmsg.Request) R {
	k.t.Helper()
	resp := req.ResponseKind()
	k.receive(resp)
	return resp.(R)
}

func kafkaAsk[R kmsg.Response](k *kafkaConn, req kmsg.Request) R {
	k.t.Helper()
	k.send(req)
	return kafkaReply[R](k, req)
}

func kafkaEqual[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func kafkaCode(t *testing.T, what string, got int16, want protocol.ErrorCode) {
	t.Helper()
	kafkaEqual(t, what, protocol.ErrorCode(got), want)
}

func kafkaEventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still not so after a minute: %s", what)
		}
	}
}

// patiently returns holds, which now pauses after a no for as long as it took. On a busy
// machine the asking must leave time for what is awaited.
func patiently(holds func() bool) func() bool {
	return func() bool {
		began := time.Now()
		if holds() {
			return true
		}
		time.Sleep(min(time.Since(began), 250*time.Millisecond))
		return false
	}
}

func kafkaRecords(values ...string) []protocol.Record {
	records := make([]protocol.Record, len(values))
	for i, v := range values {
		records[i] = protocol.Record{Timestamp: time.Now().UnixMilli(), Value: []byte(v)}
	}
	return records
}

func kafkaBatch(values ...string) protocol.Batch {
	return protocol.BuildBatch(kafkaRecords(values...), protocol.BatchOptions{})
}

func kafkaValues(t *testing.T, batches []byte) []string {
	t.Helper()
	var values []string
	for len(batches) > 0 {
		b, rest, err := protocol.NextBatch(batches)
		if err != nil {
			t.Fatal(err)
		}
		records, err := b.Records()
		if err != nil {
			t.Fatal(err)
		}
		for _, r := range records {
			values = append(values, string(r.Value))
		}
		batches = rest
	}
	return values
}

func kafkaProduceRequest(topic string, partition int32, records []byte) *kmsg.ProduceRequest {
	return &kmsg.ProduceRequest{Version: 11, Acks: -1, TimeoutMillis: 30_000, Topics: []kmsg.ProduceRequestTopic{
		{Topic: topic, Partitions: []kmsg.ProduceRequestTopicPartition{{Partition: partition, Records: records}}},
	}}
}

func (k *kafkaConn) produce(req *kmsg.ProduceRequest) kmsg.ProduceResponseTopicPartition {
	k.t.Helper()
	return kafkaAsk[*kmsg.ProduceResponse](k, req).Topics[0].Partitions[0]
}

// store produces a batch that must be accepted, and returns its base offset.
func (k *kafkaConn) store(topic string, partition int32, batch []byte) int64 {
	k.t.Helper()
	p := k.produce(kafkaProduceRequest(topic, partition, batch))
	kafkaCode(k.t, "produce", p.ErrorCode, protocol.None)
	return p.BaseOffset
}

// kafkaFetchRequest reads partition i from offsets[i], without a session or a wait.
func kafkaFetchRequest(topic string, offsets ...int64) *kmsg.FetchRequest {
	req := kmsg.NewPtrFetchRequest()
	req.Version, req.MinBytes, req.Topics = 12, 1, []kmsg.FetchRequestTopic{{Topic: topic}}
	for i, offset := range offsets {
		p := kmsg.NewFetchRequestTopicPartition()
		p.Partition, p.FetchOffset, p.PartitionMaxBytes = int32(i), offset, 1<<20
		req.Topics[0].Partitions = append(req.Topics[0].Partitions, p)
	}
	return req
}

func (k *kafkaConn) fetch(req *kmsg.FetchRequest) []kmsg.FetchResponseTopicPartition {
	k.t.Helper()
	resp := kafkaAsk[*kmsg.FetchResponse](k, req)
	kafkaCode(k.t, "fetch", resp.ErrorCode, protocol.None)
	return resp.Topics[0].Partitions
}

// values reads all of a topic's first partition.
func (k *kafkaConn) values(topic string) []string {
	k.t.Helper()
	var values []string
	for {
		p := k.fetch(kafkaFetchRequest(topic, int64(len(values))))[0]
		kafkaCode(k.t, "fetch", p.ErrorCode, protocol.None)
		if len(p.RecordBatches) == 0 {
			kafkaEqual(k.t, "high watermark", p.HighWatermark, int64(len(values)))
			return values
		}
		values = append(values, kafkaValues(k.t, p.RecordBatches)...)
	}
}

func kafkaOffsetRequest(topic string, timestamp int64) *kmsg.ListOffsetsRequest {
	return &kmsg.ListOffsetsRequest{Version: 7, ReplicaID: -1, Topics: []kmsg.ListOffsetsRequestTopic{
		{Topic: topic, Partitions: []kmsg.ListOffsetsRequestTopicPartition{{CurrentLeaderEpoch: -1, Timestamp: timestamp}}},
	}}
}

func (k *kafkaConn) offset(topic string, timestamp int64) kmsg.ListOffsetsResponseTopicPartition {
	k.t.Helper()
	return kafkaAsk[*kmsg.ListOffsetsResponse](k, kafkaOffsetRequest(topic, timestamp)).Topics[0].Partitions[0]
}

func kafkaEpochRequest(topic string, epoch int32) *kmsg.OffsetForLeaderEpochRequest {
	return &kmsg.OffsetForLeaderEpochRequest{Version: 4, ReplicaID: -1, Topics: []kmsg.OffsetForLeaderEpochRequestTopic{
		{Topic: topic, Partitions: []kmsg.OffsetForLeaderEpochRequestTopicPartition{{CurrentLeaderEpoch: -1, LeaderEpoch: epoch}}},
	}}
}

func kafkaMetadataRequest(topic string) *kmsg.MetadataRequest {
	return &kmsg.MetadataRequest{Version: 12, Topics: []kmsg.MetadataRequestTopic{{Topic: &topic}}}
}

func (k *kafkaConn) topic(name string) kmsg.MetadataResponseTopic {
	k.t.Helper()
	return kafkaAsk[*kmsg.MetadataResponse](k, kafkaMetadataRequest(name)).Topics[0]
}

// kafkaCreateRequest takes configs as alternating names and values.
func kafkaCreateRequest(topic string, partitions int32, replicas int16, configs ...string) *kmsg.CreateTopicsRequest {
	t := kmsg.CreateTopicsRequestTopic{Topic: topic, NumPartitions: partitions, ReplicationFactor: replicas}
	for i := 0; i < len(configs); i += 2 {
		t.Configs = append(t.Configs, kmsg.CreateTopicsRequestTopicConfig{Name: configs[i], Value: &configs[i+1]})
	}
	return &kmsg.CreateTopicsRequest{Version: 7, TimeoutMillis: 30_000, Topics: []kmsg.CreateTopicsRequestTopic{t}}
}

func (k *kafkaConn) create(req *kmsg.CreateTopicsRequest, want protocol.ErrorCode) kmsg.CreateTopicsResponseTopic {
	k.t.Helper()
	t := kafkaAsk[*kmsg.CreateTopicsResponse](k, req).Topics[0]
	kafkaCode(k.t, "creating "+t.Topic, t.ErrorCode, want)
	return t
}

func kafkaConfigsRequest(kind kmsg.ConfigResourceType, name string, configs ...string) *kmsg.DescribeConfigsRequest {
	return &kmsg.DescribeConfigsRequest{Version: 4, Resources: []kmsg.DescribeConfigsRequestResource{
		{ResourceType: kind, ResourceName: name, ConfigNames: configs},
	}}
}

func (k *kafkaConn) config(topic, name string) string {
	k.t.Helper()
	r := kafkaAsk[*kmsg.DescribeConfigsResponse](k, kafkaConfigsRequest(kmsg.ConfigResourceTypeTopic, topic, name)).Resources[0]
	kafkaCode(k.t, "describing configs", r.ErrorCode, protocol.None)
	kafkaEqual(k.t, "configs named "+name, len(r.Configs), 1)
	return *r.Configs[0].Value
}

func kafkaAlterRequest(topic, name string, op kmsg.IncrementalAlterConfigOp, value *string) *kmsg.IncrementalAlterConfigsRequest {
	return &kmsg.IncrementalAlterConfigsRequest{Version: 1, Resources: []kmsg.IncrementalAlterConfigsRequestResource{{
		ResourceType: kmsg.ConfigResourceTypeTopic, ResourceName: topic,
		Configs: []kmsg.IncrementalAlterConfigsRequestResourceConfig{{Name: name, Op: op, Value: value}},
	}}}
}

func kafkaQuorumRequest(topic string) *kmsg.DescribeQuorumRequest {
	return &kmsg.DescribeQuorumRequest{Version: 2, Topics: []kmsg.DescribeQuorumRequestTopic{
		{Topic: topic, Partitions: []kmsg.DescribeQuorumRequestTopicPartition{{}}},
	}}
}

func (k *kafkaConn) quorum(topic string) kmsg.DescribeQuorumResponseTopicPartition {
	k.t.Helper()
	return kafkaAsk[*kmsg.DescribeQuorumResponse](k, kafkaQuorumRequest(topic)).Topics[0].Partitions[0]
}

// kafkaOther returns another broker of three.
func kafkaOther(broker int32) int32 { return broker%3 + 1 }
