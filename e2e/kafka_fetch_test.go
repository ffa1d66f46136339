package e2e

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestKafkaFetchReturnsTheFirstBatchWhateverItsSize(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k, large := kafkaTopic(t, c, "t", 3), strings.Repeat("x", 5000)
		for _, partition := range []int32{1, 1, 2} {
			k.store("t", partition, kafkaBatch(large, "tail"))
		}
		for _, limit := range []int32{0, 10} {
			req := kafkaFetchRequest("t", 0, 0, 0)
			req.MaxBytes = limit
			parts := k.fetch(req)
			kafkaEqual(t, "the first partition with data", kafkaValues(t, parts[1].RecordBatches), []string{large, "tail"})
			kafkaEqual(t, "the next: empty, not null", parts[2].RecordBatches, []byte{})
			kafkaEqual(t, "its high watermark", parts[2].HighWatermark, 2)
		}
		req := kafkaFetchRequest("t", 0, 0, 0)
		req.Topics[0].Partitions[1].PartitionMaxBytes = 10
		parts := k.fetch(req)
		kafkaEqual(t, "records above the partition's limit", len(kafkaValues(t, parts[1].RecordBatches)), 2)
		kafkaEqual(t, "records of the next", len(kafkaValues(t, parts[2].RecordBatches)), 2)
	})
}

func TestKafkaSessionServesEveryPartitionInTurn(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		const partitions = 60
		k := kafkaTopic(t, c, "t", partitions)
		for i := range int32(partitions) {
			k.store("t", i, kafkaBatch(fmt.Sprintf("%04d", i)))
		}
		// The client never moves on, so only the broker's rotation reaches the later partitions.
		req := kafkaFetchRequest("t", make([]int64, partitions)...)
		req.SessionEpoch, req.MaxBytes = 0, int32(partitions/3*len(kafkaBatch("0000"))+1)
		got := map[int32][]string{}
		for range 3 {
			resp := kafkaAsk[*kmsg.FetchResponse](k, req)
			for _, p := range resp.Topics[0].Partitions {
				got[p.Partition] = append(got[p.Partition], kafkaValues(t, p.RecordBatches)...)
			}
			req.SessionID, req.SessionEpoch, req.Topics = resp.SessionID, req.SessionEpoch+1, nil
		}
		for i := range int32(partitions) {
			kafkaEqual(t, "records", got[i], []string{fmt.Sprintf("%04d", i)})
		}
	})
}

func TestKafkaFetchErrorsArePerPartition(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 2)
		k.store("t", 1, kafkaBatch("a"))
		for _, offset := range []int64{1, -1} {
			parts := k.fetch(kafkaFetchRequest("t", offset, 0, 0))
			kafkaCode(t, "outside the log", parts[0].ErrorCode, errcode.OffsetOutOfRange)
			kafkaEqual(t, "the other partition", kafkaValues(t, parts[1].RecordBatches), []string{"a"})
			kafkaCode(t, "a partition that does not exist", parts[2].ErrorCode, errcode.UnknownTopicOrPartition)
		}
		req, start := kafkaFetchRequest("t", 5, 1), time.Now()
		req.MaxWaitMillis = 30_000
		kafkaCode(t, "past the end", k.fetch(req)[0].ErrorCode, errcode.OffsetOutOfRange)
		kafkaEqual(t, "wait before an error", time.Since(start), 0)
	})
}

func TestKafkaWaitingFetchReturnsAtTheCommit(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		producer := kafkaTopic(t, c, "t", 1)
		consumer := kafkaDial(t, c, c.Leader("t", 0))
		req := kafkaFetchRequest("t", 0)
		req.MaxWaitMillis = 30_000
		consumer.send(req)
		synctest.Wait()
		producer.store("t", 0, kafkaBatch("a"))
		committed := time.Now()
		p := kafkaReply[*kmsg.FetchResponse](consumer, req).Topics[0].Partitions[0]
		kafkaEqual(t, "records", kafkaValues(t, p.RecordBatches), []string{"a"})
		kafkaEqual(t, "wait after the commit", time.Since(committed), 0)

		req.MinBytes = 10_000
		kafkaEqual(t, "records below min_bytes", kafkaValues(t, consumer.fetch(req)[0].RecordBatches), []string{"a"})
		kafkaEqual(t, "wait for min_bytes", time.Since(committed), 30*time.Second)
	})
}

func TestKafkaEndOfInputEndsAWaitingFetch(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		req := kafkaFetchRequest("t", 0)
		req.SessionEpoch = 0
		id := kafkaAsk[*kmsg.FetchResponse](k, req).SessionID
		req.SessionID, req.SessionEpoch, req.MaxWaitMillis = id, 1, 3_600_000
		k.send(req)
		synctest.Wait()
		_ = k.Close()
		synctest.Wait()

		// The session takes its next request only once the waiting one has ended.
		req.SessionEpoch, req.MaxWaitMillis = 2, 0
		kafkaCode(t, "the next fetch", kafkaAsk[*kmsg.FetchResponse](kafkaDial(t, c, 1), req).ErrorCode, protocol.None)
	})
}

func TestKafkaIncrementalFetch(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 2)
		req := kafkaFetchRequest("t", 0, 0)
		req.SessionEpoch = 0
		full := kafkaAsk[*kmsg.FetchResponse](k, req)
		if full.SessionID == 0 || len(full.Topics[0].Partitions) != 2 {
			t.Fatalf("the full fetch gave %+v", full)
		}
		req.SessionID, req.MaxWaitMillis = full.SessionID, 700
		next := func(changes []kmsg.FetchRequestTopic, wait time.Duration) []kmsg.FetchResponseTopic {
			t.Helper()
			req.SessionEpoch++
			req.Topics = changes
			start := time.Now()
			resp := kafkaAsk[*kmsg.FetchResponse](k, req)
			kafkaCode(t, "fetch", resp.ErrorCode, protocol.None)
			kafkaEqual(t, "session", resp.SessionID, full.SessionID)
			kafkaEqual(t, "wait", time.Since(start), wait)
			return resp.Topics
		}
		kafkaEqual(t, "topics with news at the end of the log", len(next(nil, 700*time.Millisecond)), 0)

		k.store("t", 0, kafkaBatch("a"))
		parts := next(nil, 0)[0].Partitions
		kafkaEqual(t, "partitions with news", len(parts), 1)
		kafkaEqual(t, "records", kafkaValues(t, parts[0].RecordBatches), []string{"a"})

		k.store("t", 1, kafkaBatch("b"))
		req.ForgottenTopics = []kmsg.FetchRequestForgottenTopic{{Topic: "t", Partitions: []int32{1}}}
		kafkaEqual(t, "topics with news after moving on in one and forgetting the other", len(next(kafkaFetchRequest("t", 1).Topics, 700*time.Millisecond)), 0)

		kafkaCode(t, "a repeated epoch", kafkaAsk[*kmsg.FetchResponse](k, req).ErrorCode, errcode.InvalidFetchSessionEpoch)
		req.SessionEpoch, req.MaxWaitMillis = -1, 0
		kafkaEqual(t, "session after closing", kafkaAsk[*kmsg.FetchResponse](k, req).SessionID, 0)
		req.SessionEpoch = 4
		kafkaCode(t, "a closed session", kafkaAsk[*kmsg.FetchResponse](k, req).ErrorCode, errcode.FetchSessionIDNotFound)
	})
}

func TestKafkaOffsetsByTime(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		kafkaEqual(t, "highest timestamp of an empty log", k.offset("t", -3).Offset, -1)
		k.store("t", 0, protocol.BuildBatch([]protocol.Record{{Timestamp: 2}, {Timestamp: 4}}, protocol.BatchOptions{Codec: protocol.Gzip}))
		// This header understates its highest timestamp, as kafka-go's Conn does.
		k.store("t", 0, kafkaEdited(protocol.BuildBatch([]protocol.Record{{Timestamp: 6}, {Timestamp: 8}}, protocol.BatchOptions{}), func(b []byte) { b[42] = 0 }))
		for timestamp, want := range map[int64][2]int64{
			0: {0, 2}, 3: {1, 4}, 5: {2, 6}, 7: {3, 8}, 8: {3, 8}, 9: {-1, -1}, -1: {4, -1}, -2: {0, -1}, -3: {3, 8},
		} {
			p := k.offset("t", timestamp)
			if got := [2]int64{p.Offset, p.Timestamp}; p.ErrorCode != 0 || got != want {
				t.Errorf("lookup of %d: code %d, offset and time %v, want %v", timestamp, p.ErrorCode, got, want)
			}
		}
		kafkaCode(t, "a lookup from a later version", k.offset("t", -4).ErrorCode, errcode.UnsupportedVersion)
	})
}

func TestKafkaLeaderEpochs(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		c.CreateTopic("t", 1, 3)
		changeView := func() (*kafkaConn, int32) {
			old := c.Leader("t", 0)
			c.Crash(old)
			c.Leader("t", 0)
			c.Restart(old)
			c.WaitReady()
			k := kafkaDial(t, c, c.Leader("t", 0))
			return k, k.topic("t").Partitions[0].LeaderEpoch
		}
		k, first := changeView()
		k.store("t", 0, kafkaBatch("a", "b", "c"))
		_, between := changeView()
		k, last := changeView()
		batch := kafkaBatch("d", "e")
		batch.Place(0, 0)
		k.store("t", 0, batch)
		if first <= 0 || between <= first || last <= between {
			t.Fatalf("epochs are %d, %d and %d", first, between, last)
		}

		for epoch, want := range map[int32][2]int64{
			first: {int64(first), 3}, between: {int64(first), 3}, last: {int64(last), 5}, last + 4: {-1, -1},
		} {
			p := kafkaAsk[*kmsg.OffsetForLeaderEpochResponse](k, kafkaEpochRequest("t", epoch)).Topics[0].Partitions[0]
			if got := [2]int64{int64(p.LeaderEpoch), p.EndOffset}; p.ErrorCode != 0 || got != want {
				t.Errorf("end of epoch %d: code %d, %v, want %v", epoch, p.ErrorCode, got, want)
			}
		}
		kafkaEqual(t, "epoch of the earliest offset", k.offset("t", -2).LeaderEpoch, first)
		kafkaEqual(t, "epoch of the latest offset", k.offset("t", -1).LeaderEpoch, last)
		kafkaEqual(t, "epoch of a batch sent with 0", protocol.Batch(k.fetch(kafkaFetchRequest("t", 3))[0].RecordBatches).LeaderEpoch(), last)

		for current, want := range map[int32]protocol.ErrorCode{first: errcode.FencedLeaderEpoch, last: protocol.None, last + 1: errcode.UnknownLeaderEpoch} {
			fetch, list, ends := kafkaFetchRequest("t", 0), kafkaOffsetRequest("t", -1), kafkaEpochRequest("t", first)
			fetch.Topics[0].Partitions[0].CurrentLeaderEpoch = current
			list.Topics[0].Partitions[0].CurrentLeaderEpoch = current
			ends.Topics[0].Partitions[0].CurrentLeaderEpoch = current
			kafkaCode(t, "Fetch", k.fetch(fetch)[0].ErrorCode, want)
			kafkaCode(t, "ListOffsets", kafkaAsk[*kmsg.ListOffsetsResponse](k, list).Topics[0].Partitions[0].ErrorCode, want)
			kafkaCode(t, "OffsetForLeaderEpoch", kafkaAsk[*kmsg.OffsetForLeaderEpochResponse](k, ends).Topics[0].Partitions[0].ErrorCode, want)
		}
	})
}

func TestKafkaDeposedPrimaryReportsNoOldOffset(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		k.store("t", 0, kafkaBatch("a"))
		c.Isolate(c.Leader("t", 0))
		kafkaDial(t, c, c.Leader("t", 0)).store("t", 0, kafkaBatch("b"))
		kafkaCode(t, "latest offset", k.offset("t", -1).ErrorCode, protocol.NotLeaderOrFollower)
		kafkaCode(t, "fetch at the new end", k.fetch(kafkaFetchRequest("t", 2))[0].ErrorCode, protocol.NotLeaderOrFollower)
	})
}
