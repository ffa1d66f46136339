package e2e

import (
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/protocol"
)

// kafkaRackBubble has brokers 1 to 3 in racks a to c, and topic t led by broker 1 with the record "a".
func kafkaRackBubble(t *testing.T, test func(t *testing.T, c *cluster.Cluster, leader *kafkaConn)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		c := cluster.Start(t, cluster.Options{Brokers: 3, InMemory: true, Racks: []string{"a", "b", "c"}})
		leader := kafkaDial(t, c, 1)
		leader.createOn("t", 1, 1, 2, 3)
		leader.store("t", 0, kafkaBatch("a"))
		kafkaEventually(t, "broker 3 serves its rack", func() bool { return kafkaDial(t, c, 3).fetchIn("c", 0) == "NONE -1 [a]" })
		test(t, c, leader)
	})
}

func kafkaRackRequest(rack string, offset int64) *kmsg.FetchRequest {
	req := kafkaFetchRequest("t", offset)
	req.Rack = rack
	return req
}

// kafkaGist gives a partition's error, preferred replica and values.
func kafkaGist(t *testing.T, p kmsg.FetchResponseTopicPartition) string {
	return fmt.Sprintf("%s %d %v", protocol.ErrorCode(p.ErrorCode), p.PreferredReadReplica, kafkaValues(t, p.RecordBatches))
}

func (k *kafkaConn) fetchIn(rack string, offset int64) string {
	k.t.Helper()
	return kafkaGist(k.t, k.fetch(kafkaRackRequest(rack, offset))[0])
}

func TestKafkaLeaderNamesAnInSyncReplicaInTheRack(t *testing.T) {
	t.Parallel()
	kafkaRackBubble(t, func(t *testing.T, c *cluster.Cluster, leader *kafkaConn) {
		for rack, want := range map[string]string{"": "NONE -1 [a]", "a": "NONE -1 [a]", "c": "NONE 3 []", "elsewhere": "NONE -1 [a]"} {
			kafkaEqual(t, "the leader's answer for rack "+rack, leader.fetchIn(rack, 0), want)
		}
		backup := kafkaDial(t, c, 3)
		kafkaEqual(t, "another rack at a backup", backup.fetchIn("b", 0), "NOT_LEADER_OR_FOLLOWER -1 []")
		kafkaEqual(t, "beyond a backup's end", backup.fetchIn("c", 2), "OFFSET_NOT_AVAILABLE -1 []")
		kafkaEventually(t, "the backup leaves that offset to the leader", func() bool { return backup.fetchIn("c", 2) == "NONE 1 []" })
		kafkaEqual(t, "beyond the leader's end", leader.fetchIn("c", 2), "OFFSET_OUT_OF_RANGE -1 []")

		leader.trim(storageTrimRequest("t", 1))
		kafkaEventually(t, "the backup refuses a trimmed offset", func() bool { return backup.fetchIn("c", 0) == "OFFSET_OUT_OF_RANGE -1 []" })
		c.Crash(3)
		kafkaEventually(t, "the leader serves the rack itself", func() bool { return leader.fetchIn("c", 1) == "NONE -1 []" })
	})
}

func TestKafkaBackupAnswersASessionAtEachCommitAndSendsItBackWhenCutOff(t *testing.T) {
	t.Parallel()
	kafkaRackBubble(t, func(t *testing.T, c *cluster.Cluster, leader *kafkaConn) {
		backup, req := kafkaDial(t, c, 3), kafkaRackRequest("c", 1)
		req.SessionEpoch = 0
		req.SessionID = kafkaAsk[*kmsg.FetchResponse](backup, req).SessionID
		req.MaxWaitMillis = 3_600_000
		await := func(event func()) string {
			req.SessionEpoch++
			backup.send(req)
			synctest.Wait()
			event()
			return kafkaGist(t, kafkaReply[*kmsg.FetchResponse](backup, req).Topics[0].Partitions[0])
		}
		for _, quiet := range []time.Duration{0, time.Minute, 0} {
			var stored time.Time
			got := await(func() {
				time.Sleep(quiet)
				leader.store("t", 0, kafkaBatch("b"))
				stored = time.Now()
			})
			kafkaEqual(t, "the backup's answer", got, "NONE -1 [b]")
			kafkaEqual(t, "its delay on the fake clock", time.Since(stored), 0)
			req.Topics[0].Partitions[0].FetchOffset++
		}
		kafkaEqual(t, "the answer when cut off", await(func() { c.Isolate(3) }), "NONE 1 []")
	})
}

// kafkaFetchSource notes the broker from which a client last got records.
type kafkaFetchSource struct{ atomic.Int32 }

func (s *kafkaFetchSource) OnFetchBatchRead(b kgo.BrokerMetadata, _ string, _ int32, _ kgo.FetchBatchMetrics) {
	s.Store(b.NodeID)
}

func TestKafkaKgoReadsCommittedRecordsInItsRack(t *testing.T) {
	t.Parallel()
	kafkaRackBubble(t, func(t *testing.T, c *cluster.Cluster, leader *kafkaConn) {
		var source kafkaFetchSource
		ctx := kafkaContext(t)
		consumer := kafkaKgo(t, c, kgo.Dialer(c.Dial), kgo.Rack("c"), kgo.ConsumeTopics("t"), kgo.FetchIsolationLevel(kgo.ReadCommitted()), kgo.WithHooks(&source))
		requireNext := func(want string, from int32) {
			t.Helper()
			fetches := consumer.PollRecords(ctx, 1)
			storageCheck(t, fetches.Err())
			kafkaEqual(t, "record", string(fetches.Records()[0].Value), want)
			kafkaEqual(t, "source of "+want, source.Load(), from)
		}
		requireNext("a", 3)

		producer := kafkaKgo(t, c, kgo.Dialer(c.Dial), kgo.TransactionalID("writer"))
		for _, end := range []kgo.TransactionEndTry{kgo.TryAbort, kgo.TryCommit} {
			storageCheck(t, producer.BeginTransaction())
			storageCheck(t, producer.ProduceSync(ctx, &kgo.Record{Topic: "t", Value: fmt.Append(nil, "committed: ", end)}).FirstErr())
			storageCheck(t, producer.EndTransaction(ctx, end))
		}
		requireNext("committed: true", 3)

		c.Isolate(3)
		leader.store("t", 0, kafkaBatch("after the cut"))
		requireNext("after the cut", 1)

		c.Heal()
		leader.requireReplicas("t", 1, 2, 3)
		leader.store("t", 0, kafkaBatch("healed"))
		requireNext("healed", 3)
	})
}

func TestKafkaNewAndAddedPartitionsSpanRacks(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		racks := []string{"a", "a", "a", "b", "c"}
		k := kafkaDial(t, cluster.Start(t, cluster.Options{Brokers: len(racks), InMemory: true, Racks: racks}), 1)
		k.create(kafkaCreateRequest("t", 7, 3), protocol.None)
		grow := &kmsg.CreatePartitionsRequest{Topics: []kmsg.CreatePartitionsRequestTopic{{Topic: "t", Count: 16}}}
		kafkaCode(t, "adding partitions", kafkaAsk[*kmsg.CreatePartitionsResponse](k, grow).Topics[0].ErrorCode, protocol.None)
		partitions := k.topic("t").Partitions
		kafkaEqual(t, "partitions", len(partitions), 16)
		for _, p := range partitions {
			var used []string
			for _, id := range p.Replicas {
				used = append(used, racks[id-1])
			}
			slices.Sort(used)
			kafkaEqual(t, fmt.Sprint("racks of partition ", p.Partition), used, []string{"a", "b", "c"})
		}
	})
}
