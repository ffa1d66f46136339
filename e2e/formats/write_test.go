package formats

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

// The checks compare released fixtures with what follows, so it may be added to but not changed.
const (
	adaPassword, bobPassword = "ada-pässword", "bob-password"
	onlyInTheJournal         = "kept-by-a-journal-alone"
)

var codecs = []kgo.CompressionCodec{kgo.NoCompression(), kgo.GzipCompression(), kgo.SnappyCompression(), kgo.Lz4Compression(), kgo.ZstdCompression()}

// order is the record at an offset of the topic "orders". Each pair of them is one batch.
func order(partition int32, offset int) *kgo.Record {
	return &kgo.Record{
		Topic: "orders", Partition: partition, Timestamp: epoch.Add(time.Duration(offset) * time.Millisecond),
		Key: fmt.Append(nil, "key ", offset), Value: []byte(strings.Repeat(fmt.Sprint("café ", partition, "/", offset, "; "), 40)),
		Headers: []kgo.RecordHeader{{Key: "trace", Value: []byte{0, 0xff, byte(offset)}}, {Key: "null"}},
	}
}

// largeValues are stored as they are: a block that does not compress keeps the next from being tried.
func largeValues() [][]byte {
	noise := make([]byte, 5<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	return [][]byte{noise, []byte(strings.Repeat("large ", 50<<10))}
}

// writeHistory leaves the disks as killed brokers do. Much is done twice: a checkpoint
// holds the first time, and only the journal the second.
func writeHistory(t *testing.T, disks map[int32]*memfs.FS) {
	s := start(t, nil, func(id int32) segment.FS { return disks[id] })
	s.createTopics()
	s.loseAndForceAMajority()
	s.grantAccess()
	s.writeCleanedTopics()
	s.writeRound(0)
	s.checkpoint()

	s.writeRound(1)
	s.joinGroups()
	s.produce(s.root, &kgo.Record{Topic: "settings", Key: []byte("a"), Value: []byte(onlyInTheJournal)})
	succeeds(t, askOwn[*ownapi.BrokersResponse](s, 1, &ownapi.BrokersRequest{Change: true, Broker: 2, Duty: ownapi.Drained}).ErrorCode)
	s.Crash(3)
	s.move("moving", 3)
	s.host.Kill()
	s.Crash(2)
	s.Crash(1)
}

// checkpoint restarts each broker, which also leaves half a minute until its next one.
func (s *site) checkpoint() {
	for _, id := range s.IDs() {
		s.Restart(id)
		s.WaitReady()
	}
}

func (s *site) createTopics() {
	s.CreateTopic("orders", 2, 3, "retention.ms=-1", "min.insync.replicas=2")
	s.CreateTopic("settings", 1, 3, "cleanup.policy=compact", "max.compaction.lag.ms=10000")
	s.CreateTopic("trimmed", 1, 3, "segment.bytes=300")
	for _, name := range []string{"ledger", "webhooks", "deleted"} {
		s.CreateTopic(name, 1, 3)
	}
	// No peer could make up for what a broker fails to read of these.
	s.place("solo", []int32{1}, []int32{2}, []int32{3})
	s.place("large", []int32{2})
	s.place("forced", []int32{1, 2, 3})
	s.place("moved", []int32{2})
	s.place("moving", []int32{1})
	for _, name := range []string{"deleted", "forced", "moved", "moving"} {
		s.produce(s.root, &kgo.Record{Topic: name, Value: []byte(name)})
	}
	_, err := s.admin.DeleteTopic(s.ctx, "deleted")
	must(s.t, err)
	s.move("moved", 3)
	s.await("the replica has moved", func() bool { return s.replicas("moved") == "[3]" })
}

// place creates a topic with a partition on each list of brokers.
func (s *site) place(name string, partitions ...[]int32) {
	topic := kmsg.CreateTopicsRequestTopic{Topic: name, NumPartitions: -1, ReplicationFactor: -1}
	for i, brokers := range partitions {
		topic.ReplicaAssignment = append(topic.ReplicaAssignment, kmsg.CreateTopicsRequestTopicReplicaAssignment{Partition: int32(i), Replicas: brokers})
	}
	resp := ask[*kmsg.CreateTopicsResponse](s, 1, &kmsg.CreateTopicsRequest{TimeoutMillis: 10_000, Topics: []kmsg.CreateTopicsRequestTopic{topic}})
	succeeds(s.t, resp.Topics[0].ErrorCode)
}

func (s *site) move(topic string, to int32) {
	resp := ask[*kmsg.AlterPartitionAssignmentsResponse](s, 1, &kmsg.AlterPartitionAssignmentsRequest{
		TimeoutMillis: 10_000, AllowReplicationFactorChange: true, Topics: []kmsg.AlterPartitionAssignmentsRequestTopic{
			{Topic: topic, Partitions: []kmsg.AlterPartitionAssignmentsRequestTopicPartition{{Replicas: []int32{to}}}},
		},
	})
	succeeds(s.t, resp.ErrorCode)
	succeeds(s.t, resp.Topics[0].Partitions[0].ErrorCode)
}

// loseAndForceAMajority gives the metadata and one topic a second incarnation, and the topic "later" a record that says so.
func (s *site) loseAndForceAMajority() {
	s.Crash(2)
	s.Crash(3)
	for _, topic := range []string{"__cluster_metadata", "forced"} {
		s.await(topic+" is forced", func() bool {
			for _, p := range askOwn[*ownapi.RecoverResponse](s, 1, new(ownapi.RecoverRequest)).Stranded {
				if p.Topic == topic {
					return askOwn[*ownapi.RecoverResponse](s, 1, &ownapi.RecoverRequest{Force: []ownapi.Force{{Topic: topic, Log: p.Log}}}).Forced[0].ErrorCode == 0
				}
			}
			return false
		})
	}
	s.Restart(2)
	s.Restart(3)
	s.WaitReady()
	s.CreateTopic("later", 1, 3)
	s.produce(s.root, &kgo.Record{Topic: "later", Value: []byte("later")})
}

func (s *site) grantAccess() {
	users, err := s.admin.AlterUserSCRAMs(s.ctx, nil, []kadm.UpsertSCRAM{
		{User: "ada", Mechanism: kadm.ScramSha512, Iterations: 4096, Password: adaPassword},
		{User: "bob", Mechanism: kadm.ScramSha256, Iterations: 4096, Password: bobPassword},
	})
	must(s.t, err)
	must(s.t, users.Error())
	for _, acl := range []*kadm.ACLBuilder{
		kadm.NewACLs().Allow("User:ada").Topics("web").ResourcePatternType(kadm.ACLPatternPrefixed).Operations(kadm.OpWrite),
		kadm.NewACLs().Allow("User:bob").Topics("*").ResourcePatternType(kadm.ACLPatternLiteral).Operations(kadm.OpAll),
		kadm.NewACLs().Deny("User:bob").Topics("ledger").ResourcePatternType(kadm.ACLPatternLiteral).Operations(kadm.OpWrite),
	} {
		created, err := s.admin.CreateACLs(s.ctx, acl)
		must(s.t, err)
		must(s.t, created[0].Err)
	}
	quotas, err := s.admin.AlterClientQuotas(s.ctx, []kadm.AlterClientQuotaEntry{{
		Entity: kadm.ClientQuotaEntity{{Type: "user", Name: new("bob")}}, Ops: []kadm.AlterClientQuotaOp{{Key: "producer_byte_rate", Value: 123456}},
	}})
	must(s.t, err)
	must(s.t, quotas[0].Err)
	configs, err := s.admin.AlterBrokerConfigs(s.ctx, []kadm.AlterConfig{{Name: "follower.replication.throttled.rate", Value: new("7654321")}})
	must(s.t, err)
	must(s.t, configs[0].Err)
}

func (s *site) writeCleanedTopics() {
	for i := range 10 {
		s.produce(s.root, &kgo.Record{Topic: "trimmed", Value: fmt.Append(nil, i)})
	}
	trimmed, err := s.admin.DeleteRecords(s.ctx, kadm.Offsets{"trimmed": {0: {Topic: "trimmed", At: 7}}})
	must(s.t, err)
	must(s.t, trimmed.Error())

	for i := range 6 {
		s.produce(s.root, &kgo.Record{Topic: "settings", Key: []byte{"abc"[i%3]}, Value: fmt.Append(nil, i)})
	}
	s.produce(s.root, &kgo.Record{Topic: "settings", Key: []byte("b")})
	time.Sleep(10 * time.Second) // max.compaction.lag.ms
	s.await("the topic is compacted", func() bool { return s.brief("settings") == "3:a=3 5:c=5 6:b=<null>" })
}

func (s *site) writeRound(round int) {
	for i, codec := range codecs {
		client, offset := s.client(kgo.ProducerBatchCompression(codec), kgo.ProducerLinger(time.Second)), 2*(round*len(codecs)+i)
		s.produce(client, order(0, offset), order(0, offset+1), order(1, offset), order(1, offset+1))
		client.Close()
	}
	for partition := range int32(3) {
		s.produce(s.root, &kgo.Record{Topic: "solo", Partition: partition, Value: fmt.Append(nil, partition, "/", round)})
	}
	for _, value := range largeValues() {
		s.produce(s.root, &kgo.Record{Topic: "large", Value: value})
	}
	s.post(1, fmt.Sprint("hook-", round))

	for _, outcome := range []string{"committed", "aborted", "open"} {
		id := fmt.Sprint(outcome, "-", round)
		client := s.client(kgo.TransactionalID(id), kgo.TransactionTimeout(15*time.Minute))
		must(s.t, client.BeginTransaction())
		s.produce(client, &kgo.Record{Topic: "ledger", Value: []byte(id)})
		s.commitInTransaction(client, id)
		if outcome != "open" {
			must(s.t, client.EndTransaction(s.ctx, outcome == "committed"))
			// Until then, another coordinator would write the markers again, which takes offsets.
			s.await("the transaction is complete", func() bool {
				described, err := s.admin.DescribeTransactions(s.ctx, id)
				return err == nil && strings.HasPrefix(described[id].State, "Complete")
			})
		}
	}
}

// commitInTransaction commits offset 5 for a group with the transaction's name.
func (s *site) commitInTransaction(client *kgo.Client, id string) {
	producer, producerEpoch, err := client.ProducerID(s.ctx)
	must(s.t, err)
	s.await("the offset is taken", func() bool {
		resp, err := (&kmsg.TxnOffsetCommitRequest{
			TransactionalID: id, Group: id, ProducerID: producer, ProducerEpoch: producerEpoch, Generation: -1,
			Topics: []kmsg.TxnOffsetCommitRequestTopic{{Topic: "orders", Partitions: []kmsg.TxnOffsetCommitRequestTopicPartition{{Offset: 5, LeaderEpoch: -1}}}},
		}).RequestWith(s.ctx, client)
		must(s.t, err)
		return resp.Topics[0].Partitions[0].ErrorCode == 0
	})
}

// groups are named for their protocols.
var groups = []string{"classic", "consumer"}

func (s *site) member(group string) *kgo.Client {
	opts := []kgo.Opt{kgo.ConsumerGroup(group), kgo.ConsumeTopics("trimmed"), kgo.DisableAutoCommit(), kgo.SessionTimeout(10 * time.Second)}
	if group == "consumer" {
		opts = append(opts, kgo.ServerSideBalancer())
	}
	return s.client(opts...)
}

// joinGroups leaves a member in each group, which has read one record.
func (s *site) joinGroups() {
	for _, group := range groups {
		client := s.member(group)
		fetches := client.PollRecords(s.ctx, 1)
		must(s.t, fetches.Err())
		must(s.t, client.CommitRecords(s.ctx, fetches.Records()...))
	}
}
