package e2e

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
	"github.com/viewlog/viewlog/protocol"
)

const (
	storageTopic = "t"
	// storageChunk is the size of a filler record. Fifteen fit a small segment.
	storageChunk = 64 << 10
	smallSegment = "1048576"
)

// A storage is a cluster with one partition, and the records that were written to it.
type storage struct {
	*cluster.Cluster
	t      *testing.T
	random *rand.ChaCha8
	sent   []storageRecord // by offset
}

type storageRecord struct {
	offset     int64
	key, value string
	tombstone  bool
}

func (r storageRecord) String() string {
	return fmt.Sprintf("%d:%s=%.12q(%d bytes, tombstone %t)", r.offset, r.key, r.value, len(r.value), r.tombstone)
}

func newStorage(t *testing.T, c *cluster.Cluster, configs ...string) *storage {
	t.Helper()
	kafkaDial(t, c, 1).create(kafkaCreateRequest(storageTopic, 1, int16(len(c.IDs())), configs...), protocol.None)
	s := &storage{Cluster: c, t: t, random: rand.NewChaCha8([32]byte{})}
	s.awaitReplicas()
	return s
}

// storageBubble runs a test on three brokers with real files and a fake clock.
// In it, a sleep is how time passes for retention: it takes no real time.
func storageBubble(t *testing.T, opts cluster.Options, configs []string, test func(*testing.T, *storage)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		opts.Brokers, opts.InMemory = cmp.Or(opts.Brokers, 3), true
		test(t, newStorage(t, cluster.Start(t, opts), configs...))
	})
}

func (s *storage) primary() int32 { return s.Leader(storageTopic, 0) }

func (s *storage) conn() *kafkaConn { return kafkaDial(s.t, s.Cluster, s.primary()) }

func (s *storage) start() int64 {
	s.t.Helper()
	p := s.conn().offset(storageTopic, -2)
	kafkaCode(s.t, "earliest offset", p.ErrorCode, protocol.None)
	return p.Offset
}

func (s *storage) end() int64 { return int64(len(s.sent)) }

func (s *storage) alter(name, value string) {
	s.t.Helper()
	resp := kafkaAsk[*kmsg.IncrementalAlterConfigsResponse](s.conn(), kafkaAlterRequest(storageTopic, name, kmsg.IncrementalAlterConfigOpSet, &value))
	kafkaCode(s.t, "setting "+name, resp.Resources[0].ErrorCode, protocol.None)
}

// put stores one batch, given as alternating keys and values. An empty value is a tombstone.
func (s *storage) put(pairs ...string) {
	s.t.Helper()
	var records []protocol.Record
	base := s.end()
	for pair := range slices.Chunk(pairs, 2) {
		r := protocol.Record{Timestamp: time.Now().UnixMilli(), Key: []byte(pair[0])}
		if pair[1] != "" {
			r.Value = []byte(pair[1])
		}
		records = append(records, r)
		s.sent = append(s.sent, storageRecord{s.end(), pair[0], pair[1], r.Value == nil})
	}
	k := s.conn()
	defer func() { _ = k.Close() }()
	kafkaEqual(s.t, "base offset", k.store(storageTopic, 0, protocol.BuildBatch(records, protocol.BatchOptions{})), base)
}

func (s *storage) noise(n int) string {
	b := make([]byte, n)
	_, _ = s.random.Read(b) // it never fails
	return string(b)
}

// fill stores records that do not compress, each in a block of its own and under a key of its own.
func (s *storage) fill(n int) {
	s.t.Helper()
	for range n {
		s.put(fmt.Sprint("filler-", s.end()), s.noise(storageChunk))
	}
}

// latest returns the last record of each key, in order, without the tombstones.
func (s *storage) latest() []storageRecord {
	last := map[string]int64{}
	for _, r := range s.sent {
		last[r.key] = r.offset
	}
	return slices.DeleteFunc(slices.Clone(s.sent), func(r storageRecord) bool { return r.tombstone || last[r.key] != r.offset })
}

// stored reads the whole log with plain fetches, which must all succeed.
func (s *storage) stored() (records []storageRecord) {
	s.t.Helper()
	k := s.conn()
	defer func() { _ = k.Close() }()
	for next := k.offset(storageTopic, -2).Offset; next < s.end(); {
		p := k.fetch(kafkaFetchRequest(storageTopic, next))[0]
		kafkaCode(s.t, fmt.Sprint("fetch at ", next), p.ErrorCode, protocol.None)
		if len(p.RecordBatches) == 0 {
			s.t.Fatalf("a fetch at %d is empty, though the log ends at %d", next, p.HighWatermark)
		}
		for rest := p.RecordBatches; len(rest) > 0; {
			var b protocol.Batch
			b, rest, _ = protocol.NextBatch(rest)
			decoded, err := b.Records()
			storageCheck(s.t, err)
			for _, r := range decoded {
				if r.Offset >= next {
					records = append(records, storageRecord{r.Offset, string(r.Key), string(r.Value), r.Value == nil})
				}
			}
			next = b.LastOffset() + 1
		}
	}
	return records
}

func (s *storage) awaitStored(what string, want []storageRecord) {
	s.t.Helper()
	var got []storageRecord
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(250 * time.Millisecond) {
		if got = s.stored(); slices.Equal(got, want) {
			return
		}
	}
	s.t.Fatalf("%s: the log holds %v, want %v", what, got, want)
}

// A storageConsumer returns a client's next record from the log's start on, or the reason for none.
type storageConsumer func(context.Context) (storageRecord, error)

func (s *storage) consumers() map[string]storageConsumer {
	client := kafkaKgo(s.t, s.Cluster, kgo.Dialer(s.Dial), kgo.ConsumeTopics(storageTopic), kgo.FetchMaxWait(500*time.Millisecond))
	reader := kafka.NewReader(kafka.ReaderConfig{
		Brokers: []string{s.Addr(s.primary())}, Topic: storageTopic, Dialer: &kafka.Dialer{DialFunc: s.Dial}, MaxWait: 500 * time.Millisecond, ReadLagInterval: -1,
	})
	s.t.Cleanup(func() { _ = reader.Close() })
	return map[string]storageConsumer{
		"kgo": func(ctx context.Context) (storageRecord, error) {
			fetches := client.PollRecords(ctx, 1)
			if err := fetches.Err(); err != nil {
				return storageRecord{}, err
			}
			r := fetches.Records()[0]
			return storageRecord{r.Offset, string(r.Key), string(r.Value), r.Value == nil}, nil
		},
		"kafka-go": func(ctx context.Context) (storageRecord, error) {
			m, err := reader.ReadMessage(ctx)
			return storageRecord{m.Offset, string(m.Key), string(m.Value), m.Value == nil}, err
		},
	}
}

func (s *storage) requireNext(consumers map[string]storageConsumer, want []storageRecord) {
	s.t.Helper()
	for _, name := range slices.Sorted(maps.Keys(consumers)) {
		ctx := kafkaContext(s.t)
		for _, r := range want {
			if got, err := consumers[name](ctx); err != nil || got != r {
				s.t.Fatalf("%s reads %v, want %v: %v", name, got, r, err)
			}
		}
	}
}

// requireRead has both clients read the log from its start.
func (s *storage) requireRead(want []storageRecord) {
	s.t.Helper()
	s.requireNext(s.consumers(), want)
}

func (s *storage) awaitReplicas() {
	s.t.Helper()
	awaitVoters(s.t, s.Cluster, storageTopic)
}

func (s *storage) makePrimary(id int32) {
	s.t.Helper()
	makePrimary(s.t, s.Cluster, storageTopic, id)
}

// awaitVoters waits until every broker is a voter that holds all of a topic's first partition.
func awaitVoters(t *testing.T, c *cluster.Cluster, topic string) {
	t.Helper()
	c.WaitReady()
	kafkaEventually(t, "all replicas are voters and have caught up", func() bool {
		k := kafkaDial(t, c, c.Leader(topic, 0))
		defer func() { _ = k.Close() }()
		q := k.quorum(topic)
		behind := func(r kmsg.DescribeQuorumResponseTopicPartitionReplicaState) bool {
			return r.LogEndOffset != q.HighWatermark
		}
		return q.ErrorCode == 0 && len(q.Observers) == 0 && len(q.CurrentVoters) == len(c.IDs()) && !slices.ContainsFunc(q.CurrentVoters, behind)
	})
}

// makePrimary restarts primaries until the turn falls on that broker.
func makePrimary(t *testing.T, c *cluster.Cluster, topic string, id int32) {
	t.Helper()
	for range 20 {
		if awaitVoters(t, c, topic); c.Leader(topic, 0) == id {
			return
		}
		c.Restart(c.Leader(topic, 0))
	}
	t.Fatalf("broker %d never becomes the primary", id)
}

func (s *storage) verify(id int32) *ownapi.VerifyResponse {
	s.t.Helper()
	return s.verifyTopic(id, storageTopic)
}

func (s *storage) verifyTopic(id int32, topic string) *ownapi.VerifyResponse {
	s.t.Helper()
	k := kafkaDial(s.t, s.Cluster, id)
	defer func() { _ = k.Close() }()
	resp := kafkaAsk[*ownapi.VerifyResponse](k, &ownapi.VerifyRequest{Topic: topic})
	if resp.ErrorCode != 0 {
		s.t.Fatalf("broker %d cannot verify: %s", id, *resp.ErrorMessage)
	}
	return resp
}

// requireWhole has each replica verify itself, and then requires the same bytes in all their segment files.
func (s *storage) requireWhole() {
	s.t.Helper()
	s.awaitReplicas()
	for _, id := range s.IDs() {
		kafkaEqual(s.t, fmt.Sprint("damage left on broker ", id), s.verify(id).Damaged, 0)
	}
	s.awaitSameFiles()
	for _, id := range s.IDs() {
		again := s.verify(id)
		kafkaEqual(s.t, fmt.Sprint("damage found again on broker ", id), again.Repaired+again.Damaged, 0)
	}
}

func (s *storage) awaitSameFiles() {
	s.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(250 * time.Millisecond) {
		first := s.contents(1, "*.seg")
		if !slices.ContainsFunc(s.IDs()[1:], func(id int32) bool { return !bytes.Equal(s.contents(id, "*.seg"), first) }) {
			return
		}
		if time.Now().After(deadline) {
			s.t.Fatalf("the replicas' segment files still differ:\n%v\n%v\n%v", s.files(1, "*.seg"), s.files(2, "*.seg"), s.files(3, "*.seg"))
		}
	}
}

// files lists those of the partition's files that match, in the order of the log.
func (s *storage) files(id int32, pattern string) []string {
	names, err := filepath.Glob(filepath.Join(s.Dir(id), "topics", storageTopic, "*", pattern))
	storageCheck(s.t, err)
	return names
}

// contents joins the files. One that cleaning has just removed counts as empty.
func (s *storage) contents(id int32, pattern string) (all []byte) {
	for _, name := range s.files(id, pattern) {
		data, _ := os.ReadFile(name)
		all = append(all, data...)
	}
	return all
}

func (s *storage) segmentBytes(id int32) int64 { return totalFileBytes(s.files(id, "*.seg")) }

func totalFileBytes(names []string) (total int64) {
	for _, name := range names {
		if info, err := os.Stat(name); err == nil {
			total += info.Size()
		}
	}
	return total
}

func (s *storage) awaitAtMost(bytes int64) {
	s.t.Helper()
	for _, id := range s.IDs() {
		kafkaEventually(s.t, fmt.Sprintf("broker %d has at most %d bytes of segments", id, bytes), func() bool { return s.segmentBytes(id) <= bytes })
	}
}

func storageCheck(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func storageRead(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(name)
	storageCheck(t, err)
	return data
}

// storageFlip inverts a bit of the byte that where picks from the file's contents.
func storageFlip(t *testing.T, name string, where func(data []byte) int) {
	t.Helper()
	data := storageRead(t, name)
	at := where(data)
	file, err := os.OpenFile(name, os.O_WRONLY, 0)
	storageCheck(t, err)
	_, err = file.WriteAt([]byte{data[at] ^ 0x10}, int64(at))
	storageCheck(t, cmp.Or(err, file.Close()))
}

func storageMiddle(data []byte) int { return len(data) / 2 }

// storageWithin picks a byte of a record that fill has stored.
func storageWithin(r storageRecord) func([]byte) int {
	return func(data []byte) int { return bytes.Index(data, []byte(r.value[1000:1032])) }
}

func storageTrimRequest(topic string, before int64) *kmsg.DeleteRecordsRequest {
	return &kmsg.DeleteRecordsRequest{Version: 2, TimeoutMillis: 30_000, Topics: []kmsg.DeleteRecordsRequestTopic{
		{Topic: topic, Partitions: []kmsg.DeleteRecordsRequestTopicPartition{{Offset: before}}},
	}}
}

func (k *kafkaConn) trim(req *kmsg.DeleteRecordsRequest) kmsg.DeleteRecordsResponseTopicPartition {
	k.t.Helper()
	return kafkaAsk[*kmsg.DeleteRecordsResponse](k, req).Topics[0].Partitions[0]
}
