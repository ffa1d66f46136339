package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// kafkaEdited returns a batch with a change to its bytes that its CRC covers.
func kafkaEdited(b []byte, edit func([]byte)) []byte {
	edit(b)
	binary.BigEndian.PutUint32(b[17:], crc32.Checksum(b[21:], crc32.MakeTable(crc32.Castagnoli)))
	return b
}

func TestKafkaProduceAtOnceThroughAnotherBroker(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		conns := map[int32]*kafkaConn{1: kafkaDial(t, c, 1), 2: kafkaDial(t, c, 2), 3: kafkaDial(t, c, 3)}
		for i := range int32(12) {
			via, topic := i%3+1, fmt.Sprint("fresh-", i)
			leader := kafkaOther(via)
			req := kafkaCreateRequest(topic, -1, -1)
			req.Topics[0].ReplicaAssignment = []kmsg.CreateTopicsRequestTopicReplicaAssignment{{Replicas: []int32{leader, via, kafkaOther(leader)}}}
			conns[via].create(req, protocol.None)
			kafkaEqual(t, "offset", conns[leader].store(topic, 0, kafkaBatch("a")), 0)
			kafkaEqual(t, "leader at the third broker", conns[kafkaOther(leader)].topic(topic).Partitions[0].Leader, leader)
		}
	})
}

func TestKafkaFailedProducesStoreNothing(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		kafkaDial(t, c, 1).create(kafkaCreateRequest("t", 1, 3, "max.message.bytes", "100000", "cleanup.policy", "compact"), protocol.None)
		leader := c.Leader("t", 0)
		k := kafkaDial(t, c, leader)
		build := func(r protocol.Record, codec protocol.Codec) []byte {
			return protocol.BuildBatch([]protocol.Record{r}, protocol.BatchOptions{Codec: codec})
		}
		key := []byte("k")
		good := func() []byte { return build(protocol.Record{Key: key, Value: []byte("v")}, protocol.Uncompressed) }
		of := func(records []byte) *kmsg.ProduceRequest { return kafkaProduceRequest("t", 0, records) }
		with := func(req *kmsg.ProduceRequest, edit func(*kmsg.ProduceRequest)) *kmsg.ProduceRequest {
			edit(req)
			return req
		}
		setByte := func(at int, v byte) []byte { return kafkaEdited(good(), func(b []byte) { b[at] = v }) }
		flipped := good()
		flipped[len(flipped)-2] ^= 1

		for _, bad := range []struct {
			name string
			req  *kmsg.ProduceRequest
			want protocol.ErrorCode
		}{
			{"flipped bit", of(flipped), protocol.CorruptMessage},
			{"null records", of(nil), protocol.InvalidRecord},
			{"cut off", of(good()[:65]), protocol.InvalidRecord},
			{"two batches", of(append(good(), good()...)), protocol.InvalidRecord},
			{"magic 1", of(setByte(16, 1)), protocol.InvalidRecord},
			{"wrong count", of(setByte(60, 2)), protocol.InvalidRecord},
			{"control batch", of(setByte(22, 0x20)), protocol.InvalidRecord},
			{"not really gzip", of(setByte(22, 1)), protocol.InvalidRecord},
			{"no key", of(kafkaBatch("v")), protocol.InvalidRecord},
			{"too large", of(build(protocol.Record{Key: key, Value: make([]byte, 100_000)}, protocol.Uncompressed)), protocol.MessageTooLarge},
			{"too large once decompressed", of(build(protocol.Record{Key: key, Value: make([]byte, 64<<20)}, protocol.Zstd)), protocol.MessageTooLarge},
			{"dated next year", of(build(protocol.Record{Key: key, Timestamp: time.Now().AddDate(1, 0, 0).UnixMilli()}, protocol.Uncompressed)), protocol.InvalidTimestamp},
			{"zstd in version 6", with(of(build(protocol.Record{Key: key}, protocol.Zstd)), func(r *kmsg.ProduceRequest) { r.Version = 6 }), protocol.UnsupportedCompressionType},
			{"version 2", with(of(good()), func(r *kmsg.ProduceRequest) { r.Version = 2 }), errcode.UnsupportedVersion},
			{"acks=2", with(of(good()), func(r *kmsg.ProduceRequest) { r.Acks = 2 }), errcode.InvalidRequiredAcks},
			{"transactional", with(of(setByte(22, 0x10)), func(r *kmsg.ProduceRequest) { r.TransactionID = new("tx") }), errcode.InvalidTxnState},
			{"transactional without an id", of(setByte(22, 0x10)), errcode.TransactionalIDAuthorizationFailed},
			{"unknown topic", kafkaProduceRequest("nowhere", 0, good()), errcode.UnknownTopicOrPartition},
			{"unknown topic id", with(of(good()), func(r *kmsg.ProduceRequest) { r.Version, r.Topics[0].TopicID[0] = 13, 1 }), errcode.UnknownTopicID},
			{"unknown partition", kafkaProduceRequest("t", 1, good()), errcode.UnknownTopicOrPartition},
			{"negative partition", kafkaProduceRequest("t", -1, good()), errcode.UnknownTopicOrPartition},
		} {
			p := k.produce(bad.req)
			kafkaCode(t, bad.name, p.ErrorCode, bad.want)
			kafkaEqual(t, bad.name+": base offset", p.BaseOffset, -1)
		}
		p := kafkaDial(t, c, kafkaOther(leader)).produce(of(good()))
		kafkaCode(t, "at a backup", p.ErrorCode, protocol.NotLeaderOrFollower)
		kafkaEqual(t, "base offset at a backup", p.BaseOffset, -1)
		kafkaEqual(t, "offset of the first good batch", k.store("t", 0, good()), 0)
	})
}

func TestKafkaOneBadPartitionLeavesTheOthersAlone(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 2)
		req := kafkaProduceRequest("t", 1, []byte("rubbish"))
		req.Topics[0].Partitions = append(req.Topics[0].Partitions, kmsg.ProduceRequestTopicPartition{Records: kafkaBatch("a")})
		parts := kafkaAsk[*kmsg.ProduceResponse](k, req).Topics[0].Partitions
		kafkaCode(t, "bad partition", parts[0].ErrorCode, protocol.InvalidRecord)
		kafkaCode(t, "good partition", parts[1].ErrorCode, protocol.None)
		kafkaEqual(t, "records", k.values("t"), []string{"a"})
	})
}

func TestKafkaBatchesComeBackAsSentInEveryCodec(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		epoch := k.topic("t").Partitions[0].LeaderEpoch
		for codec := protocol.Uncompressed; codec <= protocol.Zstd; codec++ {
			batch := protocol.BuildBatch(kafkaRecords("", strings.Repeat("text ", 10_000)), protocol.BatchOptions{Codec: codec})
			batch.Place(0, 0) // some clients send leader epoch 0 rather than -1
			offset := k.store("t", 0, batch)
			kafkaEqual(t, "offset", offset, 2*int64(codec))
			batch.Place(offset, epoch)
			if got := k.fetch(kafkaFetchRequest("t", offset+1))[0].RecordBatches; !bytes.Equal(got, batch) {
				t.Errorf("%v: fetched %d bytes that differ from the %d sent", codec, len(got), len(batch))
			}
		}
	})
}

func TestKafkaLogAppendTime(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		k.create(kafkaCreateRequest("t", 1, 1, "message.timestamp.type", "LogAppendTime"), protocol.None)
		before := time.Now().UnixMilli()
		p := k.produce(kafkaProduceRequest("t", 0, protocol.BuildBatch([]protocol.Record{{Timestamp: 5}}, protocol.BatchOptions{})))
		if p.LogAppendTime < before || p.LogAppendTime > time.Now().UnixMilli() {
			t.Fatalf("append time is %d, and the request left at %d", p.LogAppendTime, before)
		}
		kafkaEqual(t, "the record's time", k.offset("t", 0).Timestamp, p.LogAppendTime)
	})
}

func TestKafkaAcksZeroGetsNoReplyAndAnErrorCloses(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		req := kafkaProduceRequest("t", 0, kafkaBatch("a"))
		req.Acks = 0
		k.send(req)
		k.received++
		kafkaEqual(t, "end offset", k.offset("t", -1).Offset, 1)

		req.Topics[0].Partitions[0].Partition = 7
		k.send(req)
		k.requireClosed("after a failed produce")
	})
}

func TestKafkaProduceTimesOutWithoutAMajority(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		c.Isolate(c.Leader("t", 0))
		req := kafkaProduceRequest("t", 0, kafkaBatch("a"))
		req.Acks, req.TimeoutMillis = 1, 200
		start := time.Now()
		p := k.produce(req)
		kafkaCode(t, "produce", p.ErrorCode, errcode.RequestTimedOut)
		kafkaEqual(t, "base offset", p.BaseOffset, -1)
		kafkaEqual(t, "wait", time.Since(start), 200*time.Millisecond)
	})
}

func TestKafkaIdempotentRetriesAcrossAFailover(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		id := kafkaAsk[*kmsg.InitProducerIDResponse](k, kmsg.NewPtrInitProducerIDRequest())
		kafkaCode(t, "InitProducerId", id.ErrorCode, protocol.None)
		batch := func(epoch int16, sequence int32, values ...string) protocol.Batch {
			return protocol.BuildBatch(kafkaRecords(values...), protocol.BatchOptions{Idempotent: true, ProducerID: id.ProducerID, ProducerEpoch: epoch, BaseSequence: sequence})
		}
		first, second, third := batch(0, 0, "a", "b"), batch(0, 2, "c"), batch(0, 3, "d")
		kafkaEqual(t, "first", k.store("t", 0, first), 0)
		kafkaEqual(t, "first again", k.store("t", 0, first), 0)
		kafkaEqual(t, "second", k.store("t", 0, second), 2)

		// The third is on its way when the primary dies, and may or may not survive.
		old := c.Leader("t", 0)
		k.send(kafkaProduceRequest("t", 0, third))
		c.Crash(old)
		k = kafkaDial(t, c, c.Leader("t", 0))
		kafkaEqual(t, "first after the failover", k.store("t", 0, first), 0)
		kafkaEqual(t, "second after the failover", k.store("t", 0, second), 2)
		kafkaEqual(t, "third after the failover", k.store("t", 0, third), 3)
		kafkaCode(t, "a gap", k.produce(kafkaProduceRequest("t", 0, batch(0, 9, "x"))).ErrorCode, errcode.OutOfOrderSequenceNumber)
		kafkaEqual(t, "a new epoch", k.store("t", 0, batch(1, 0, "e")), 4)
		kafkaCode(t, "the old epoch", k.produce(kafkaProduceRequest("t", 0, batch(0, 4, "x"))).ErrorCode, errcode.InvalidProducerEpoch)
		kafkaEqual(t, "records", k.values("t"), []string{"a", "b", "c", "d", "e"})

		if next := kafkaAsk[*kmsg.InitProducerIDResponse](k, kmsg.NewPtrInitProducerIDRequest()); next.ErrorCode != 0 || next.ProducerID == id.ProducerID {
			t.Errorf("another broker gave id %d after %d, with code %d", next.ProducerID, id.ProducerID, next.ErrorCode)
		}
	})
}
