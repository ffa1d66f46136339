package e2e

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// This test has real sockets, since kafka-go's pooled decoders cannot pass between bubbles.
func TestStorageEachCompressionType(t *testing.T) {
	t.Parallel()
	s := newStorage(t, cluster.Start(t, cluster.Options{}))
	k := s.conn()
	for _, kind := range []string{"producer", "uncompressed", "gzip", "snappy", "lz4", "zstd"} {
		s.alter("compression.type", kind)
		for sent := protocol.Uncompressed; sent <= protocol.Zstd; sent++ {
			base := s.end()
			records := kafkaRecords(strings.Repeat(kind, 500), strings.Repeat(sent.String(), 500))
			for _, r := range records {
				s.sent = append(s.sent, storageRecord{offset: s.end(), value: string(r.Value)})
			}
			k.store(storageTopic, 0, protocol.BuildBatch(records, protocol.BatchOptions{Codec: sent}))
			want := strings.Replace(kind, "producer", sent.String(), 1)
			kafkaEqual(t, "codec of a batch sent as "+sent.String(), protocol.Batch(k.fetch(kafkaFetchRequest(storageTopic, base))[0].RecordBatches).Codec().String(), want)
		}
		// Kafka 4 serves zstd in any version, and some clients that can read it never ask in a later one.
		req := kafkaFetchRequest(storageTopic, 0)
		req.Version = 4
		kafkaCode(t, "the oldest Fetch with "+kind, k.fetch(req)[0].ErrorCode, protocol.None)
	}
	s.requireRead(s.sent)
}

func TestStorageRecompressionHonoursLevelsAndLimits(t *testing.T) {
	t.Parallel()
	storageBubble(t, cluster.Options{Brokers: 1}, nil, func(t *testing.T, s *storage) {
		k, events := s.conn(), newEventLog()
		var values []string
		for range 500 {
			values = append(values, string(events.next()))
		}
		for codec, levels := range map[string][2]string{"gzip": {"1", "9"}, "lz4": {"9", "17"}, "zstd": {"1", "19"}} {
			s.alter("compression.type", codec)
			var sizes [2]int
			for i, level := range levels {
				s.alter("compression."+codec+".level", level)
				sizes[i] = len(k.fetch(kafkaFetchRequest(storageTopic, k.store(storageTopic, 0, kafkaBatch(values...))))[0].RecordBatches)
			}
			if sizes[1] >= sizes[0] {
				t.Errorf("%s at levels %v takes %v bytes", codec, levels, sizes)
			}
		}

		// A retry is recognised, although what is stored is not what was sent.
		idempotent := protocol.BuildBatch(kafkaRecords("once"), protocol.BatchOptions{Idempotent: true, ProducerID: 7})
		kafkaEqual(t, "offset of a retry", k.store(storageTopic, 0, idempotent), k.store(storageTopic, 0, idempotent))

		s.alter("max.message.bytes", "10000")
		big := kafkaRecords(strings.Repeat("x", 20_000))
		plain, small := protocol.BuildBatch(big, protocol.BatchOptions{}), protocol.BuildBatch(big, protocol.BatchOptions{Codec: protocol.Gzip})
		kafkaCode(t, "too large as sent", k.produce(kafkaProduceRequest(storageTopic, 0, plain)).ErrorCode, protocol.MessageTooLarge)
		k.store(storageTopic, 0, small)
		s.alter("compression.type", "uncompressed")
		kafkaCode(t, "too large as stored", k.produce(kafkaProduceRequest(storageTopic, 0, small)).ErrorCode, protocol.MessageTooLarge)

		// One request cannot expand without bound.
		s.alter("max.message.bytes", "5000000")
		req := kafkaProduceRequest(storageTopic, 0, protocol.BuildBatch(kafkaRecords(strings.Repeat("x", 4_900_000)), protocol.BatchOptions{Codec: protocol.Zstd}))
		for range 14 {
			req.Topics[0].Partitions = append(req.Topics[0].Partitions, req.Topics[0].Partitions[0])
		}
		replies := kafkaAsk[*kmsg.ProduceResponse](k, req).Topics[0].Partitions
		kafkaCode(t, "the batch that passes 64 MiB", replies[13].ErrorCode, protocol.None)
		kafkaCode(t, "the next", replies[14].ErrorCode, errcode.RequestTimedOut)
	})
}

// An eventLog makes up the JSON log of a few web services: requests, with a
// fresh trace and span id each, and now and then a message of the application.
type eventLog struct {
	*rand.Rand
	now  time.Time
	pods []string
}

var (
	eventServices = []string{"checkout", "catalog", "accounts", "search", "gateway", "payments"}
	eventRoutes   = []string{"GET /api/v1/products/%d", "GET /api/v1/users/%d/orders", "POST /api/v1/carts/%d/items", "GET /api/v1/search?q=item+%d&page=1", "PUT /api/v1/users/%d", "DELETE /api/v1/sessions/%d"}
	eventStatuses = []int{200, 200, 200, 200, 200, 200, 200, 201, 204, 304, 400, 404, 500}
	eventAgents   = []string{
		"Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/%d.0.0.0 Safari/537.36",
		"Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) AppleWebKit/605.1.15 (KHTML, like Gecko) CriOS/%d.0 Mobile/15E148",
		"Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/%d.0", "shop-android/4.%d okhttp/4.12.0",
	}
	eventMessages = []string{"cache miss for product %d", "retrying upstream call after %d ms", "order %d moved to state PAID", "slow query on orders took %d us", "token refreshed for user %d"}
)

func newEventLog() *eventLog {
	e := &eventLog{Rand: rand.New(rand.NewPCG(1, 2)), now: time.Date(2026, 3, 9, 8, 0, 0, 0, time.UTC)}
	for i := range 24 {
		e.pods = append(e.pods, fmt.Sprintf("%s-%08x-%05x", eventServices[i%len(eventServices)], e.Uint32(), e.IntN(1<<20)))
	}
	return e
}

func pickOne[T any](e *eventLog, choices []T) T { return choices[e.IntN(len(choices))] }

func (e *eventLog) next() []byte {
	e.now = e.now.Add(time.Duration(e.ExpFloat64() * float64(3*time.Millisecond)))
	pod := pickOne(e, e.pods)
	service, _, _ := strings.Cut(pod, "-")
	event := fmt.Appendf(nil, `{"timestamp":"%s","level":"%s","service":"%s","pod":"%s","env":"production","trace_id":"%016x%016x","span_id":"%016x",`,
		e.now.Format("2006-01-02T15:04:05.000000Z"), pickOne(e, []string{"info", "info", "info", "info", "debug", "warn"}), service, pod, e.Uint64(), e.Uint64(), e.Uint64())
	if e.IntN(4) == 0 {
		return fmt.Appendf(event, `"message":"%s"}`, fmt.Sprintf(pickOne(e, eventMessages), e.IntN(100_000)))
	}
	method, path, _ := strings.Cut(fmt.Sprintf(pickOne(e, eventRoutes), e.IntN(1_000_000)), " ")
	return fmt.Appendf(event, `"message":"request completed","method":"%s","path":"%s","status":%d,"duration_ms":%.3f,"bytes":%d,"client_ip":"10.%d.%d.%d","user_agent":"%s"}`,
		method, path, pickOne(e, eventStatuses), 20*e.ExpFloat64(), e.IntN(50_000), e.IntN(256), e.IntN(256), e.IntN(256), fmt.Sprintf(pickOne(e, eventAgents), 120+e.IntN(8)))
}

// storageCost sends batches of up to that size, but at least one record, one
// at a time. That is the worst case: no two share a block.
func storageCost(t *testing.T, batchBytes int, next func() []byte) (values, batches, stored float64) {
	storageBubble(t, cluster.Options{Brokers: 1}, nil, func(_ *testing.T, s *storage) {
		k, value := s.conn(), next()
		for sequence := 0; values < float64(min(2<<20, 100*max(batchBytes, 1024))); {
			var records []protocol.Record
			for size := 0; len(records) == 0 || size+len(value) <= batchBytes; value = next() {
				records = append(records, protocol.Record{Timestamp: time.Now().UnixMilli() + int64(len(records)), Value: value})
				size, values = size+len(value)+10, values+float64(len(value))
			}
			batch := protocol.BuildBatch(records, protocol.BatchOptions{Idempotent: true, ProducerID: 1, BaseSequence: int32(sequence)})
			sequence, batches = sequence+len(records), batches+float64(len(batch))
			k.store(storageTopic, 0, batch)
		}
		s.Stop(1)
		stored = float64(len(s.contents(1, "*")))
	})
	return values, batches, stored
}

// The targets hold from the Java producer's default batch of 16 KiB up. Smaller
// ones are measured too, but each block's header weighs on them.
var storageBatchSizes = []int{1, 4 << 10, 16 << 10, 64 << 10, 256 << 10}

func TestStorageSizeOfJSONEvents(t *testing.T) {
	t.Parallel()
	for _, batchBytes := range storageBatchSizes {
		values, _, stored := storageCost(t, batchBytes, newEventLog().next)
		t.Logf("batches of up to %d bytes: segments and indexes take %.3f of the events' bytes", batchBytes, stored/values)
		if batchBytes >= 16<<10 && stored > 0.4*values {
			t.Errorf("that is above 0.4")
		}
	}
}

func TestStorageSizeOfRandomBytes(t *testing.T) {
	t.Parallel()
	for _, batchBytes := range storageBatchSizes {
		noise := storage{random: rand.NewChaCha8([32]byte{})}
		_, batches, stored := storageCost(t, batchBytes, func() []byte { return []byte(noise.noise(1000)) })
		t.Logf("batches of up to %d bytes: segments and indexes take %.4f of Kafka's batches", batchBytes, stored/batches)
		if batchBytes >= 16<<10 && stored > 1.02*batches {
			t.Errorf("that is above 1.02")
		}
	}
}
