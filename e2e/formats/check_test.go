package formats

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
	"github.com/viewlog/viewlog/segment"
)

// alarm fails the test at a broker's warning. Peers would otherwise make up, unseen, for what it cannot read.
type alarm struct{ t *testing.T }

func (a alarm) Write(line []byte) (int, error) {
	if !slices.ContainsFunc([]string{"broker is down", "the network sees", "denied a Kafka request"}, func(harmless string) bool { return bytes.Contains(line, []byte(harmless)) }) {
		a.t.Errorf("a broker warns: %s", line)
	}
	return len(line), nil
}

// checkHistory starts brokers on what writeHistory left, finds all of it, and goes on from there.
func checkHistory(t *testing.T, dir string) {
	time.Sleep(time.Until(reopened))
	s := start(t, slog.New(slog.NewTextHandler(alarm{t}, &slog.HandlerOptions{Level: slog.LevelWarn})), func(id int32) segment.FS {
		return segment.DirFS(filepath.Join(dir, fmt.Sprint("broker-", id)))
	})
	s.checkGroups()
	s.checkMetadata()
	s.checkRecords()
	s.checkRepeats()
	s.checkTransactions()
	s.checkAccess()

	s.await("the new record of a key replaces the compacted one", func() bool {
		return s.brief("settings") == "5:c=5 6:b=<null> 7:a="+onlyInTheJournal
	})
	s.await("the move ends", func() bool { return s.replicas("moving") == "[3]" })
	equal(t, "the topic that was moving", s.brief("moving"), "0:=moving")
	s.checkFiles()
}

func (s *site) checkMetadata() {
	topics, err := s.admin.ListTopics(s.ctx)
	must(s.t, err)
	var shapes []string
	for _, topic := range topics.Sorted() {
		if topic.Topic != "moving" {
			shapes = append(shapes, fmt.Sprint(topic.Topic, ":", len(topic.Partitions), "x", topic.Partitions.NumReplicas()))
		}
	}
	equal(s.t, "topics", strings.Join(shapes, " "), "forced:1x3 large:1x1 later:1x3 ledger:1x3 moved:1x1 orders:2x3 settings:1x3 solo:3x1 trimmed:1x3 webhooks:1x3")
	equal(s.t, "the moved replica", s.replicas("moved"), "[3]")

	ofTopics, err := s.admin.DescribeTopicConfigs(s.ctx, "orders", "settings", "trimmed")
	must(s.t, err)
	ofBrokers, err := s.admin.DescribeBrokerConfigs(s.ctx)
	must(s.t, err)
	var set []string
	for _, resource := range slices.Concat(ofTopics, ofBrokers) {
		for _, c := range resource.Configs {
			if c.Source == kmsg.ConfigSourceDynamicTopicConfig || c.Source == kmsg.ConfigSourceDynamicDefaultBrokerConfig {
				set = append(set, resource.Name+":"+c.Key+"="+c.MaybeValue())
			}
		}
	}
	slices.Sort(set)
	equal(s.t, "configs", strings.Join(set, " "), ":follower.replication.throttled.rate=7654321 orders:min.insync.replicas=2 orders:retention.ms=-1 "+
		"settings:cleanup.policy=compact settings:max.compaction.lag.ms=10000 trimmed:segment.bytes=300")

	var duties []ownapi.Duty
	for _, b := range askOwn[*ownapi.BrokersResponse](s, 3, new(ownapi.BrokersRequest)).Brokers {
		duties = append(duties, b.Duty)
	}
	equal(s.t, "the brokers' duties", fmt.Sprint(duties), fmt.Sprint([]ownapi.Duty{ownapi.Active, ownapi.Drained, ownapi.Active}))
}

func (s *site) checkRecords() {
	render := func(r *kgo.Record) string {
		return fmt.Sprintf("%q %q %#v %d", r.Key, r.Value, r.Headers, r.Timestamp.UnixMilli())
	}
	for partition := range int32(2) {
		records := s.read("orders", partition)
		equal(s.t, "orders", len(records), 4*len(codecs))
		for i, r := range records {
			equal(s.t, "an order's offset", r.Offset, int64(i))
			equal(s.t, "an order", render(r), render(order(partition, i)))
			equal(s.t, "an order's codec", int(r.Attrs.CompressionType()), i/2%len(codecs))
		}
	}
	holds := func(topic string, partition int32, values ...[]byte) {
		if !slices.EqualFunc(s.read(topic, partition), values, func(r *kgo.Record, value []byte) bool { return bytes.Equal(r.Value, value) }) {
			s.t.Errorf("%s-%d does not hold what was written", topic, partition)
		}
	}
	for partition := range int32(3) {
		holds("solo", partition, fmt.Append(nil, partition, "/0"), fmt.Append(nil, partition, "/1"))
	}
	holds("large", 0, slices.Repeat(largeValues(), 2)...)
	for _, topic := range []string{"forced", "later", "moved"} {
		holds(topic, 0, []byte(topic))
	}
	equal(s.t, "the trimmed topic", s.brief("trimmed"), "7:=7 8:=8 9:=9")
}

// checkRepeats sends again what producers may not have heard the answer to.
func (s *site) checkRepeats() {
	leader := s.Leader("orders", 0)
	for _, offset := range []int64{2, 18} {
		fetch := kmsg.NewPtrFetchRequest()
		from := kmsg.NewFetchRequestTopicPartition()
		from.FetchOffset, from.PartitionMaxBytes = offset, 1
		fetch.Topics = []kmsg.FetchRequestTopic{{Topic: "orders", Partitions: []kmsg.FetchRequestTopicPartition{from}}}
		var batch kmsg.RecordBatch
		must(s.t, batch.ReadFrom(ask[*kmsg.FetchResponse](s, leader, fetch).Topics[0].Partitions[0].RecordBatches))
		batch.FirstOffset, batch.PartitionLeaderEpoch = 0, -1
		stored := ask[*kmsg.ProduceResponse](s, leader, &kmsg.ProduceRequest{Acks: -1, TimeoutMillis: 10_000, Topics: []kmsg.ProduceRequestTopic{
			{Topic: "orders", Partitions: []kmsg.ProduceRequestTopicPartition{{Records: batch.AppendTo(nil)}}},
		}}).Topics[0].Partitions[0]
		succeeds(s.t, stored.ErrorCode)
		equal(s.t, "a repeated batch's offset", stored.BaseOffset, offset)
	}
	next := order(0, 20)
	s.produce(s.root, next)
	equal(s.t, "a new record's offset", next.Offset, 20)

	for i := range 3 { // the last is new
		want := fmt.Sprintf(`{"offsets":[{"partition":0,"offset":%d},{"partition":0,"offset":%d}]}`, 2*i, 2*i+1)
		equal(s.t, "a request with an Idempotency-Key", s.post(3, fmt.Sprint("hook-", i)), want)
	}
	equal(s.t, "records from HTTP", s.brief("webhooks"), `0:="hook-0/a" 1:="hook-0/b" 2:="hook-1/a" 3:="hook-1/b" 4:="hook-2/a" 5:="hook-2/b"`)
}

func (s *site) checkTransactions() {
	ids := []string{"committed-0", "aborted-0", "open-0", "committed-1", "aborted-1", "open-1"}
	described, err := s.admin.DescribeTransactions(s.ctx, ids...)
	must(s.t, err)
	// Each transaction has committed an offset for the group of its name.
	offsets := func() (text string) {
		for _, id := range ids {
			fetched, err := s.admin.FetchOffsets(s.ctx, id)
			if !errors.Is(err, kerr.GroupIDNotFound) {
				must(s.t, err)
			}
			if offset, found := fetched.Lookup("orders", 0); found {
				text += fmt.Sprint(id, "=", offset.At, " ")
			}
		}
		return text
	}
	for i, id := range ids {
		equal(s.t, id, described[id].State, []string{"CompleteCommit", "CompleteAbort", "Ongoing"}[i%3])
	}
	equal(s.t, "the ledger's offsets", s.bounds("ledger", 0), [3]int64{0, 4, 10})
	equal(s.t, "the ledger", s.brief("ledger"), "0:=committed-0")
	equal(s.t, "offsets from transactions", offsets(), "committed-0=5 committed-1=5 ")

	for id, commit := range map[string]bool{"open-0": true, "open-1": false} {
		open := described[id]
		resp, err := (&kmsg.EndTxnRequest{TransactionalID: id, ProducerID: open.ProducerID, ProducerEpoch: open.ProducerEpoch, Commit: commit}).RequestWith(s.ctx, s.root)
		must(s.t, err)
		succeeds(s.t, resp.ErrorCode)
	}
	s.await("the open transactions have ended", func() bool {
		return s.bounds("ledger", 0) == [3]int64{0, 12, 12} && offsets() == "committed-0=5 open-0=5 committed-1=5 "
	})
	equal(s.t, "the ledger in the end", s.brief("ledger"), "0:=committed-0 4:=open-0 5:=committed-1")
}

// checkGroups comes first, before the members' sessions end.
func (s *site) checkGroups() {
	classic, err := s.admin.DescribeGroups(s.ctx, "classic")
	must(s.t, err)
	equal(s.t, "the classic group", fmt.Sprint(classic["classic"].State, classic.AssignedPartitions().Sorted()), "Stable[{trimmed [0]}]")
	consumer, err := s.admin.DescribeConsumerGroups(s.ctx, "consumer")
	must(s.t, err)
	equal(s.t, "the KIP-848 group", fmt.Sprint(consumer["consumer"].State, consumer.AssignedPartitions().Sorted()), "Stable[{trimmed [0]}]")
	for _, group := range groups {
		successor := s.member(group)
		fetches := successor.PollRecords(s.ctx, 1)
		must(s.t, fetches.Err())
		equal(s.t, "where group "+group+" goes on", fetches.Records()[0].Offset, 8)
		successor.Close()
	}
}

func (s *site) checkAccess() {
	ada := s.clientOf(kgo.SASL(scram.Auth{User: "ada", Pass: adaPassword}.AsSha512Mechanism()))
	bob := s.clientOf(kgo.SASL(scram.Auth{User: "bob", Pass: bobPassword}.AsSha256Mechanism()))
	s.produce(ada, &kgo.Record{Topic: "webhooks"})
	s.produce(bob, &kgo.Record{Topic: "webhooks"})
	for name, client := range map[string]*kgo.Client{"ada, who has no right to": ada, "bob, who is denied": bob} {
		if err := client.ProduceSync(s.ctx, &kgo.Record{Topic: "ledger"}).FirstErr(); !errors.Is(err, kerr.TopicAuthorizationFailed) {
			s.t.Errorf("%s the ledger, gets %v", name, err)
		}
	}
	acls, err := s.admin.DescribeACLs(s.ctx, kadm.NewACLs().AnyResource().ResourcePatternType(kadm.ACLPatternAny).Allow().AllowHosts().Deny().DenyHosts().Operations())
	must(s.t, err)
	var rules []string
	for _, result := range acls {
		for _, a := range result.Described {
			rules = append(rules, fmt.Sprintf("%s %v %v %v %s", a.Principal, a.Permission, a.Operation, a.Pattern, a.Name))
		}
	}
	slices.Sort(rules)
	equal(s.t, "ACLs", strings.Join(rules, ", "), "User:ada ALLOW WRITE PREFIXED web, User:bob ALLOW ALL LITERAL *, User:bob DENY WRITE LITERAL ledger")

	quotas, err := s.admin.DescribeClientQuotas(s.ctx, false, nil)
	must(s.t, err)
	equal(s.t, "quotas", fmt.Sprint(quotas), "[{{user=bob} [producer_byte_rate=123456.000000]}]")
}

// checkFiles has every replica read all its blocks, also those that no consumer has asked it for.
func (s *site) checkFiles() {
	topics, err := s.admin.ListTopicsWithInternal(s.ctx)
	must(s.t, err)
	verify := func(topic string, partition int32, brokers []int32) {
		for _, id := range brokers {
			resp := askOwn[*ownapi.VerifyResponse](s, id, &ownapi.VerifyRequest{Topic: topic, Partition: partition})
			if resp.ErrorCode != 0 || resp.Repaired+resp.Damaged > 0 || len(resp.Segments) == 0 {
				s.t.Errorf("broker %d finds %s-%d to be %+v", id, topic, partition, resp)
			}
		}
	}
	verify("__cluster_metadata", 0, s.IDs())
	topics.EachPartition(func(p kadm.PartitionDetail) { verify(p.Topic, p.Partition, p.Replicas) })
}
