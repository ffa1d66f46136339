package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/protocol"
)

// placeTopic creates a topic whose partitions have the given replicas, the first as primary.
func placeTopic(t *testing.T, c *cluster.Cluster, topic string, replicas ...[]int32) {
	t.Helper()
	req := kafkaCreateRequest(topic, -1, -1)
	for p, brokers := range replicas {
		req.Topics[0].ReplicaAssignment = append(req.Topics[0].ReplicaAssignment, kmsg.CreateTopicsRequestTopicReplicaAssignment{Partition: int32(p), Replicas: brokers})
	}
	kafkaDial(t, c, 1).create(req, protocol.None)
}

func TestHTTPRecordsReachKafkaConsumersThroughAnyBroker(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		c.CreateTopic("t", 5, 1, "compression.type=zstd")
		const value = `{"id": 12345678901234567890123, "price": 1.10}`
		for _, id := range c.IDs() {
			key := fmt.Sprintf(`"ada %d"`, id)
			reply := httpRequest{path: "t", contentType: httpProxy, body: `{"records":[{"key":` + key + `,"value":` + value + `,"headers":{"from":"till"}}]}`}.expect(t, c, id, 200, "")
			place := reply.Offsets[0]
			kafkaEqual(t, "partition", int(place.Partition), kafka.Murmur2Balancer{}.Balance(kafka.Message{Key: []byte(key)}, 0, 1, 2, 3, 4))
			b := httpBatches(t, c, "t", place.Partition)[place.Offset]
			records, err := b.Records()
			storageCheck(t, err)
			kafkaEqual(t, "codec", b.Codec(), protocol.Zstd)
			if age := time.Now().UnixMilli() - records[0].Timestamp; age < 0 || age > 1000 {
				t.Errorf("the record is %d ms old", age)
			}
			kafkaEqual(t, "records", records, []protocol.Record{{
				Offset: place.Offset, Timestamp: records[0].Timestamp, Key: []byte(key), Value: []byte(value), Headers: []protocol.RecordHeader{{Key: "from", Value: []byte("till")}},
			}})
		}

		used := map[int32]bool{}
		for range 5 {
			offsets := httpRequest{path: "t", contentType: httpLines, body: "1\n2\n"}.expect(t, c, 1, 200, "").Offsets
			kafkaEqual(t, "the second record without a key", offsets[1], httpPlace{Partition: offsets[0].Partition, Offset: offsets[0].Offset + 1})
			used[offsets[0].Partition] = true
		}
		kafkaEqual(t, "partitions used in turn", len(used), 5)
	})
}

func TestHTTPRefusesWhatTheTopicCannotTakeAndStoresNothing(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		c.CreateTopic("t", 2, 3, "cleanup.policy=compact", "max.message.bytes=1000")
		commitOffsets(t, c, "g", "t", 0)
		envelope := func(second string) httpRequest {
			return httpRequest{path: "t", contentType: httpProxy, body: `{"records":[{"key":1,"value":1},` + second + `]}`, key: "k"}
		}
		kafkaEqual(t, "code", httpRequest{path: "missing", body: "x"}.expect(t, c, 1, 404, "missing").Code, 40401)
		kafkaEqual(t, "code", httpRequest{path: "t/partitions/2", body: "x"}.expect(t, c, 1, 404, "no partition 2").Code, 40402)
		kafkaEqual(t, "code", envelope(`{"key":2,"partition":2147483647}`).expect(t, c, 2, 404, "record 2: the topic has no partition 2147483647").Code, 40402)
		envelope(`{"value":2}`).expect(t, c, 3, 422, "record 2: it has no key")
		httpRequest{path: "__consumer_offsets", body: "x"}.expect(t, c, 1, 403, "internal")
		httpRequest{path: "__cluster_metadata", body: "x"}.expect(t, c, 1, 404, "")
		// The batch's header takes 61 bytes, and the record's own fields 10.
		envelope(`{"key":2,"value":"`+strings.Repeat("x", 928)+`"}`).expect(t, c, 1, 413, "record 2: a batch of it alone has 1001 bytes")
		httpRead(t, c, "t", 2).requireEmpty(t)
		envelope(`{"key":2,"value":"`+strings.Repeat("x", 927)+`"}`).expect(t, c, 1, 200, "")
	})
}

func TestHTTPSplitsALargeBodyAndJoinsSmallOnes(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		c.CreateTopic("large", 12, 1)
		r, values := httpSpread("large", "v", 15_000, 1000)
		plain := r.expect(t, c, 1, 200, "")
		r.key = "k"
		keyed := r.expect(t, c, 1, 200, "")
		log := httpRead(t, c, "large", 12)
		log.take(t, plain, values)
		log.take(t, keyed, values)
		log.requireEmpty(t)
		for _, b := range httpBatches(t, c, "large", 0) {
			if len(b) > 1048588 {
				t.Errorf("a batch has %d bytes", len(b))
			}
		}

		// While one batch waits for its primary, the others gather.
		placeTopic(t, c, "small", []int32{2})
		c.Stop(2)
		replies := make([]httpReply, 50)
		var writers sync.WaitGroup
		for i := range replies {
			writers.Go(func() {
				replies[i], _ = httpRequest{path: "small", body: fmt.Sprint(i)}.send(t.Context(), httpClient(c.Dial), c.HTTPAddr(1))
			})
		}
		synctest.Wait()
		c.Restart(2)
		writers.Wait()
		log = httpRead(t, c, "small", 1)
		for i, reply := range replies {
			log.take(t, reply, []string{fmt.Sprint(i)})
		}
		if log.requireEmpty(t); len(httpBatches(t, c, "small", 0)) > 2 {
			t.Errorf("%d requests took %d batches", len(replies), len(httpBatches(t, c, "small", 0)))
		}
	})
}

func TestHTTPRidesOutViewChangesWithoutRepeats(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 4, func(t *testing.T, c *cluster.Cluster) {
		placeTopic(t, c, "t", []int32{1, 2, 3}, []int32{2, 3, 1}, []int32{3, 1, 2})
		type written struct {
			reply  httpReply
			values []string
		}
		var over atomic.Bool
		var writers sync.WaitGroup
		all := make([][]written, 4)
		for w := range all {
			writers.Go(func() {
				for n := 0; !over.Load(); n++ {
					r, values := httpSpread("t", fmt.Sprint(w, "/", n), 6, 0)
					if w == 0 {
						r.key = fmt.Sprint(n)
					}
					reply, err := r.send(t.Context(), httpClient(c.Dial), c.HTTPAddr(4))
					if err != nil || reply.Status != 200 {
						t.Errorf("writer %d got %+v, %v", w, reply, err)
						return
					}
					all[w] = append(all[w], written{reply, values})
					time.Sleep(100 * time.Millisecond)
				}
			})
		}
		for round := range int32(6) {
			switch primary := c.Leader("t", round%3); round % 3 {
			case 0:
				// The primary stores what it is sent, and its answers are lost.
				c.Cut(primary, 4)
				time.Sleep(300 * time.Millisecond)
				c.Crash(primary)
				c.Heal()
				c.Restart(primary)
			case 1:
				c.Isolate(primary)
				time.Sleep(2 * time.Second)
				c.Heal()
			case 2:
				c.Restart(primary)
			}
			c.WaitReady()
			time.Sleep(time.Second)
		}
		over.Store(true)
		writers.Wait()
		log := httpRead(t, c, "t", 3)
		for _, requests := range all {
			for _, r := range requests {
				log.take(t, r.reply, r.values)
			}
		}
		log.requireEmpty(t)
	})
}

func TestHTTPFailureSaysWhichRecordsAreStored(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		placeTopic(t, c, "t", []int32{1}, []int32{2})
		both := func(a, b int) httpRequest {
			return httpRequest{path: "t", contentType: httpProxy, body: fmt.Sprintf(`{"records":[{"partition":0,"value":%d},{"partition":1,"value":%d}]}`, a, b)}
		}
		both(1, 2).expect(t, c, 1, 200, "")

		c.Cut(2, 1)
		reply := both(3, 4).expect(t, c, 1, 503, "t-1")
		kafkaEqual(t, "the reply whose batch was sent", reply, httpReply{
			Status: 503, Code: 50003, Message: reply.Message, Stored: 1, Unknown: 1, Offsets: []httpPlace{{0, 1, ""}, {1, 0, "unknown"}},
		})
		kafkaEqual(t, "the reply whose batch was not", both(5, 6).expect(t, c, 1, 503, "t-1").Offsets, []httpPlace{{0, 2, ""}, {1, 0, "not_stored"}})
		for range 2 {
			kafkaEqual(t, "partition for any record", httpRequest{path: "t", body: "x"}.expect(t, c, 1, 200, "").Offsets[0].Partition, 0)
		}

		// This batch has the count of the one whose fate is unknown, and must not pass for it.
		c.Heal()
		both(7, 8).expect(t, c, 1, 200, "")
		var values []string
		for _, b := range httpBatches(t, c, "t", 1) {
			values = append(values, kafkaValues(t, b)...)
		}
		kafkaEqual(t, "values", values, []string{"2", "4", "8"})
		scrape(t, c, 1, "/metrics").require(t, samples{
			`viewlog_http_requests_total{status="200"}`: 4, `viewlog_http_requests_total{status="503"}`: 2, "viewlog_http_produced_records_total": 8,
		})
	})
}

func TestHTTPForwardsMoreThanALinkHoldsAtOnce(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 2, func(t *testing.T, c *cluster.Cluster) {
		placeTopic(t, c, "t", slices.Repeat([][]int32{{2}}, 45)...)
		c.Stop(2)
		var writers sync.WaitGroup
		for p := range 45 {
			writers.Go(func() {
				r := httpRequest{path: fmt.Sprint("t/partitions/", p), body: strings.Repeat("x", 1_000_000)}
				if reply, err := r.send(t.Context(), httpClient(c.Dial), c.HTTPAddr(1)); err != nil || reply.Status != 200 || reply.Offsets[0].Offset != 0 {
					t.Errorf("partition %d got %+v, %v", p, reply, err)
				}
			})
		}
		synctest.Wait()
		c.Restart(2)
		writers.Wait()
	})
}

func TestHTTPForwardsAgainAfterALinkHasLostAWholeWindow(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		// These two have nothing else to say to each other.
		from := kafkaOther(kafkaAsk[*kmsg.MetadataResponse](kafkaDial(t, c, 1), kafkaMetadataRequest("t")).ControllerID)
		to := kafkaOther(from)
		placeTopic(t, c, "t", slices.Repeat([][]int32{{to}}, 40)...)
		httpRequest{path: "t", body: "x"}.expect(t, c, from, 200, "")
		c.Cut(from, to)
		var writers sync.WaitGroup
		for p := range 40 {
			writers.Go(func() {
				r := httpRequest{path: fmt.Sprint("t/partitions/", p), body: strings.Repeat("x", 1_000_000)}
				if reply, err := r.send(t.Context(), httpClient(c.Dial), c.HTTPAddr(from)); err != nil || reply.Status != 503 {
					t.Errorf("partition %d got %+v, %v", p, reply, err)
				}
			})
		}
		writers.Wait()
		c.Heal()
		httpRequest{path: "t", body: "x"}.expect(t, c, from, 200, "")
	})
}

func TestHTTPWriteEndsWithItsTopic(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		placeTopic(t, c, "t", []int32{2})
		c.Stop(2)
		r, began := httpRequest{path: "t", body: "x"}, time.Now()
		replied := make(chan httpReply)
		go func() {
			reply, _ := r.send(t.Context(), httpClient(c.Dial), c.HTTPAddr(1))
			replied <- reply
		}()
		synctest.Wait()
		deleted := kafkaAsk[*kmsg.DeleteTopicsResponse](kafkaDial(t, c, 1), &kmsg.DeleteTopicsRequest{TopicNames: []string{"t"}})
		kafkaCode(t, "deleting", deleted.Topics[0].ErrorCode, protocol.None)
		if reply := <-replied; reply.Status != 503 || reply.NotStored != 1 || time.Since(began) > time.Second {
			t.Errorf("got %+v after %v", reply, time.Since(began))
		}
		r.expect(t, c, 1, 404, "does not exist")
	})
}

func TestHTTPWritesWhileTheMetadataGroupIsDown(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		placeTopic(t, c, "t", []int32{1})
		c.Crash(2)
		c.Crash(3)
		httpRequest{path: "t", body: "x"}.expect(t, c, 1, 200, "")
		httpRequest{path: "t", body: "x", key: "k"}.expect(t, c, 1, 200, "")
		httpRequest{path: "perhaps", body: "x"}.expect(t, c, 1, 503, "cannot ask")
	})
}

func TestIdempotencyKeyHoldsThroughRestartsAndGrowth(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		c.CreateTopic("t", 3, 3, "max.message.bytes=1000")
		c.CreateTopic("other", 1, 3)
		var requests []httpRequest
		var replies []httpReply
		var values [][]string
		for i := range 8 {
			r, v := httpSpread("t", fmt.Sprint(i), 40, 100)
			if r.key = fmt.Sprint("key ", i); i%2 == 1 {
				r.contentType, r.body = httpLines, strings.Join(v, "\n")
			}
			requests, values, replies = append(requests, r), append(values, v), append(replies, r.expect(t, c, 1, 200, ""))
		}

		k := kafkaDial(t, c, 1)
		grown := kafkaAsk[*kmsg.CreatePartitionsResponse](k, &kmsg.CreatePartitionsRequest{Topics: []kmsg.CreatePartitionsRequestTopic{{Topic: "t", Count: 7}}})
		kafkaCode(t, "growing", grown.Topics[0].ErrorCode, protocol.None)
		altered := kafkaAsk[*kmsg.IncrementalAlterConfigsResponse](k, kafkaAlterRequest("t", "max.message.bytes", kmsg.IncrementalAlterConfigOpSet, new("5000")))
		kafkaCode(t, "altering", altered.Resources[0].ErrorCode, protocol.None)
		for _, id := range c.IDs() {
			c.Crash(id)
		}
		c.Wipe(1)
		for _, id := range c.IDs() {
			c.Restart(id)
		}
		c.WaitReady()

		for i, r := range requests {
			kafkaEqual(t, "the retry's reply", r.expect(t, c, int32(1+i%3), 200, ""), replies[i])
			r.body += " "
			r.expect(t, c, 2, 422, "Idempotency-Key")
			r.path = "other"
			r.expect(t, c, 3, 200, "")
		}
		log := httpRead(t, c, "t", 7)
		for i := range requests {
			log.take(t, replies[i], values[i])
		}
		log.requireEmpty(t)
	})
}

func TestIdempotencyKeyStoresOnlyWhatIsMissing(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		// Every key's home is the one partition that the topic began with.
		placeTopic(t, c, "t", []int32{1})
		grow := kmsg.CreatePartitionsRequestTopic{Topic: "t", Count: 3, Assignment: []kmsg.CreatePartitionsRequestTopicAssignment{{Replicas: []int32{2}}, {Replicas: []int32{3}}}}
		grown := kafkaAsk[*kmsg.CreatePartitionsResponse](kafkaDial(t, c, 1), &kmsg.CreatePartitionsRequest{Topics: []kmsg.CreatePartitionsRequestTopic{grow}})
		kafkaCode(t, "growing", grown.Topics[0].ErrorCode, protocol.None)
		r, values := httpSpread("t", "v", 30, 0)
		r.key = "k"

		c.Crash(3)
		first := r.expect(t, c, 1, 503, "t-2")
		if first.Stored == 0 || first.Unknown == 0 || first.Stored+first.Unknown != len(values) {
			t.Fatalf("the first try got %+v", first)
		}
		c.Restart(3)
		second := r.expect(t, c, 2, 200, "")
		for i, place := range first.Offsets {
			if place.Outcome == "" {
				kafkaEqual(t, "a place that the first try gave", second.Offsets[i], place)
			}
		}
		log := httpRead(t, c, "t", 3)
		log.take(t, second, values)
		log.requireEmpty(t)
	})
}

func TestIdempotencyKeyLastsAnHour(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		c.CreateTopic("t", 1, 1)
		offset := func(body string) int64 {
			return httpRequest{path: "t", body: body, key: "k"}.expect(t, c, 1, 200, "").Offsets[0].Offset
		}
		kafkaEqual(t, "first offset", offset("a"), 0)
		time.Sleep(time.Hour - time.Second)
		kafkaEqual(t, "offset within the hour", offset("a"), 0)
		// The first body's batch is still remembered, and must not be taken for this one's.
		time.Sleep(2 * time.Minute)
		kafkaEqual(t, "offset of another body after the hour", offset("b"), 1)
	})
}
