//go:build compat

package compat

import (
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/apachekafka"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// A mirrorPage is docs/migration.md, with the test's addresses in place of its hosts.
type mirrorPage string

func (p mirrorPage) settings(t testing.TB) string {
	t.Helper()
	_, rest, _ := strings.Cut(string(p), "```properties\n")
	settings, _, found := strings.Cut(rest, "```")
	if !found {
		t.Fatal("the page has no settings")
	}
	return settings
}

// command returns the page's use of one of Kafka's tools on a cluster, as a toolbox takes it.
func (p mirrorPage) command(t testing.TB, tool, addr string) string {
	t.Helper()
	server := " --bootstrap-server " + addr + " "
	_, rest, found := strings.Cut(string(p), "kafka-"+tool+".sh"+server)
	if !found {
		t.Fatalf("the page does not run %s on %s", tool, addr)
	}
	args, _, _ := strings.Cut(rest, "\n")
	return tool + server + args
}

func TestMirror(t *testing.T) {
	item(t, fullPart, "docs/migration.md: MirrorMaker 2 moves topics, configs and groups from Kafka")
	jars := streamsJars(t)
	kafka := apachekafka.Start(t, jars, apachekafka.Options{Settings: []string{"log.retention.ms=31536000000"}})
	c := procs.Start(t, 3)
	text, err := os.ReadFile("../../docs/migration.md")
	must(t, err)
	page := mirrorPage(strings.NewReplacer("kafka.example:9092", kafka.Addr, "a.example:9092", c.Addr(1), "b.example:9092", c.Addr(2), "c.example:9092", c.Addr(3)).Replace(string(text)))
	tools := toolsStart(t)

	manual := kgo.RecordPartitioner(kgo.ManualPartitioner())
	producer := javaClient(t, []string{kafka.Addr}, manual, kgo.ProducerBatchMaxBytes(4<<20), kgo.ProducerBatchCompression(kgo.NoCompression()))
	ourClient := javaClient(t, c.Addrs(), manual)
	theirs, ours := kadm.NewClient(producer), kadm.NewClient(ourClient)
	serial, lastMonth := 0, time.Now().AddDate(0, -1, 0)
	order := func() *kgo.Record {
		serial++
		return &kgo.Record{Topic: "orders", Partition: int32(serial % 3), Key: fmt.Append(nil, "key", serial%17), Value: fmt.Append(nil, serial),
			Timestamp: lastMonth.Add(time.Duration(serial) * time.Second), Headers: []kgo.RecordHeader{{Key: "serial", Value: fmt.Append(nil, serial)}}}
	}
	orders := func(n int) (records []*kgo.Record) {
		for range n {
			records = append(records, order())
		}
		return records
	}
	mirrorFill(t, kafka.Addr, producer, orders)

	tools.does(t, page.command(t, "configs", kafka.Addr), "Completed updating config for topic orders.")
	mirrorMaker := procs.Background(t, "MirrorMaker", javaProgram{jars, jars.ClassPath()}.command(t, "org.apache.kafka.connect.mirror.MirrorMaker", javaFile(t, page.settings(t))))
	// The copy is read at read_uncommitted, since aborted records must not be in it at all.
	source, copied := javaFollow(t, []string{kafka.Addr}, "orders", kgo.ReadCommitted()), javaFollow(t, c.Addrs(), "orders", kgo.ReadUncommitted())
	stop := javaFeed(t, producer, order)
	goesOn := func(what string) {
		t.Helper()
		goal := len(source.all()) + 100
		await(t, what, func() bool { return len(copied.all()) > goal || mirrorMaker.Exited() })
	}
	goesOn("the copy has caught up")
	javaCleanLog(t, mirrorMaker.Log(), mirrorNoise)
	c.Kill(2)
	goesOn("the copy goes on without a broker")
	c.Restart(2)
	c.AwaitHealthy()
	_, err = theirs.AlterTopicConfigs(t.Context(), []kadm.AlterConfig{{Name: "min.compaction.lag.ms", Value: kadm.StringPtr("5000")}}, "profiles")
	must(t, err)

	stop()
	await(t, "Kafka's records are read", func() bool {
		return len(slices.DeleteFunc(slices.Clone(source.all()), func(r *kgo.Record) bool { return mirrorSerial(t, r) <= serial-3 })) == 3
	})
	all := len(source.all())
	consume := func(addr, group string, limit string) []string {
		output := tools.mentions(t, "console-consumer --bootstrap-server "+addr+" --topic orders --isolation-level read_committed --group "+group+" "+limit, 0)
		return slices.DeleteFunc(strings.Split(output, "\n"), func(line string) bool { return strings.HasPrefix(line, "Processed a total") })
	}
	javaEqual(t, "records that billing reads from Kafka", len(consume(kafka.Addr, "billing", fmt.Sprint("--from-beginning --max-messages ", all))), all)
	// The group "audit" stops halfway in every partition.
	halfway, unread := kadm.Offsets{}, []string{}
	for _, r := range source.all() {
		if mirrorSerial(t, r) <= serial/2 {
			halfway.AddOffset("orders", r.Partition, r.Offset+1, -1)
		} else {
			unread = append(unread, string(r.Value))
		}
	}
	must(t, theirs.CommitAllOffsets(t.Context(), "audit", halfway))
	await(t, "the copy is whole", func() bool { return len(copied.all()) >= all })
	for _, addr := range []string{kafka.Addr, c.Addr(1)} {
		tools.shows(t, page.command(t, "consumer-groups", addr), "Consumer group 'billing' has no active members.", "GROUP TOPIC PARTITION CURRENT-OFFSET LOG-END-OFFSET LAG CONSUMER-ID HOST CLIENT-ID",
			"billing orders 0 # # 0 - - -", "billing orders 1 # # 0 - - -", "billing orders 2 # # 0 - - -")
	}
	var audit kadm.OffsetResponses
	await(t, "audit's offsets are copied", func() bool {
		audit, err = ours.FetchOffsets(t.Context(), "audit")
		return err == nil && len(audit["orders"]) == 3
	})
	javaEqual(t, "orders", mirrorPrint(copied.all()), mirrorPrint(source.all()))
	source, profiles := javaFollow(t, []string{kafka.Addr}, "profiles", kgo.ReadCommitted()), javaFollow(t, c.Addrs(), "profiles", kgo.ReadUncommitted())
	await(t, "the profiles are read", func() bool { return len(source.all()) >= 3 && len(profiles.all()) >= 3 })
	javaEqual(t, "profiles", mirrorPrint(profiles.all()), mirrorPrint(source.all()))
	// As the page warns, profiles lacks the retention of Kafka's brokers, and its own min.insync.replicas.
	tools.shows(t, "topics --bootstrap-server "+c.Addr(1)+" --describe --topics-with-overrides --topic orders|profiles",
		"Topic: orders TopicId: … PartitionCount: 3 ReplicationFactor: 3 Configs: retention.ms=31536000000",
		"Topic: profiles TopicId: … PartitionCount: 1 ReplicationFactor: 3 Configs: cleanup.policy=compact,max.message.bytes=3000000,min.compaction.lag.ms=5000")
	mirrorMaker.Kill()
	javaCleanLog(t, mirrorMaker.Log(), mirrorNoise, streamsOutage)
	tools.does(t, "topics --bootstrap-server "+kafka.Addr+" --list --exclude-internal", "orders", "profiles")
	tools.does(t, "topics --bootstrap-server "+c.Addr(1)+" --list --exclude-internal", "orders", "profiles", "heartbeats", "kafka.checkpoints.internal",
		"mm2-configs.kafka.internal", "mm2-offsets.kafka.internal", "mm2-status.kafka.internal", "mm2-offset-syncs.kafka.internal")

	var fresh []string
	for _, r := range orders(30) {
		must(t, ourClient.ProduceSync(t.Context(), r).FirstErr())
		fresh = append(fresh, string(r.Value))
	}
	javaEqual(t, "what billing reads after the switch", slices.Sorted(slices.Values(consume(c.Addr(1), "billing", "--max-messages 30"))), slices.Sorted(slices.Values(fresh)))
	due := all + len(fresh)
	audit.Each(func(o kadm.OffsetResponse) { due -= int(o.At) })
	resumed := consume(c.Addr(1), "audit", fmt.Sprint("--max-messages ", due))
	for _, value := range slices.Concat(unread, fresh) {
		if !slices.Contains(resumed, value) {
			t.Fatalf("audit resumes at %v, and misses record %s", audit.Offsets(), value)
		}
	}
	remark(t, "%d records copied exactly; a group that had finished repeats none, one that was %d behind repeats %d", all, len(unread), due-len(unread)-len(fresh))
}

// mirrorNoise matches what MirrorMaker logs of itself, whatever the broker. It warns
// after every sync of a topic's configs; after one that failed, an exception follows.
const mirrorNoise = connectNoise + `|Could not alter configuration of topic \w+\.$`

// mirrorFill gives Kafka what makes offsets differ (a deleted start, transactions), a large record and a tombstone.
func mirrorFill(t testing.TB, addr string, producer *kgo.Client, orders func(int) []*kgo.Record) {
	admin, ctx := kadm.NewClient(producer), t.Context()
	_, err := admin.CreateTopic(ctx, 3, 1, nil, "orders")
	must(t, err)
	_, err = admin.CreateTopic(ctx, 1, 1, map[string]*string{"cleanup.policy": kadm.StringPtr("compact"), "max.message.bytes": kadm.StringPtr("3000000"), "min.insync.replicas": kadm.StringPtr("1")}, "profiles")
	must(t, err)
	must(t, producer.ProduceSync(ctx, append(orders(900), &kgo.Record{Topic: "profiles", Key: []byte("large"), Value: make([]byte, 2<<20)},
		&kgo.Record{Topic: "profiles", Key: []byte("empty"), Value: []byte{}}, &kgo.Record{Topic: "profiles", Key: []byte("gone")})...).FirstErr())
	var start kadm.Offsets
	for partition := range int32(3) {
		start.AddOffset("orders", partition, 50, -1)
	}
	deleted, err := admin.DeleteRecords(ctx, start)
	must(t, err)
	must(t, deleted.Error())
	transactor := javaClient(t, []string{addr}, kgo.TransactionalID("shop"), kgo.RecordPartitioner(kgo.ManualPartitioner()))
	for _, outcome := range []kgo.TransactionEndTry{kgo.TryCommit, kgo.TryAbort, kgo.TryCommit} {
		must(t, transactor.BeginTransaction())
		must(t, transactor.ProduceSync(ctx, orders(90)...).FirstErr())
		must(t, transactor.EndTransaction(ctx, outcome))
	}
}

func mirrorSerial(t testing.TB, r *kgo.Record) int {
	serial, err := strconv.Atoi(string(r.Value))
	must(t, err)
	return serial
}

// mirrorPrint lists all that a copy must keep of records, by partition.
func mirrorPrint(records []*kgo.Record) map[int32][]string {
	lines := map[int32][]string{}
	for _, r := range records {
		lines[r.Partition] = append(lines[r.Partition], fmt.Sprintf("%s=%.20q %.8x null=%t %s %d\n", r.Key, r.Value, sha256.Sum256(r.Value), r.Value == nil, r.Headers, r.Timestamp.UnixMilli()))
	}
	return lines
}
