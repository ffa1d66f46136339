//go:build compat

package compat

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/apachekafka"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// streamsJars has Streams, Connect's file connectors and MirrorMaker.
func streamsJars(t testing.TB) apachekafka.Jars {
	return kafkaJars(t, "kafka-streams", "connect-file", "connect-mirror")
}

// streamsOutage matches what Java clients log while a broker is dead.
const streamsOutage = `could not be established|NETWORK_EXCEPTION|NOT_LEADER_OR_FOLLOWER|Received invalid metadata error|Disconnected from node|Bootstrap broker .* disconnected`

// streamsStarting matches the warning about a topic that Streams subscribes to before it has created it.
const streamsStarting = `wordcount-words-repartition=UNKNOWN_TOPIC_OR_PARTITION`

// streamsTimedOut matches what an instance logs when a transaction outlasts its ten seconds during a rebalance, and it starts over.
// While a broker is dead, the assignor's admin client can wait for it as a partition's cached leader (KAFKA-20673).
// It sends no heartbeats meanwhile, so it may also leave a group that has dropped it.
const streamsTimedOut = `InvalidProducerEpochException|ProducerFencedException|the thread is being fenced|LeaveGroup .* not aware of this member`

// streamsExpected returns the patterns of all that an instance may log. One that finds a killed
// predecessor's stores without a checkpoint calls their tasks corrupted, and restores them.
func streamsExpected(log string) []string {
	expected := []string{streamsStarting, streamsOutage, streamsTimedOut}
	if strings.Contains(log, "did not find checkpoint offsets while stores are not empty") {
		expected = append(expected, "TaskCorruptedException")
	}
	return expected
}

func TestStreams(t *testing.T) {
	item(t, fullPart, "Kafka Streams counts words exactly once while it and the brokers are killed")
	program := javaCompile(t, streamsJars(t), "streams")
	c := procs.Start(t, 3, "--topic", "lines:3,counts:3")
	state := []string{t.TempDir(), t.TempDir()}
	var everyApp []*procs.Process
	start := func(instance int) *procs.Process {
		settings := javaFile(t, "bootstrap.servers="+javaBootstrap(c), "application.id=wordcount", "state.dir="+state[instance],
			"processing.guarantee=exactly_once_v2", "commit.interval.ms=500", "repartition.purge.interval.ms=1000",
			"session.timeout.ms=6000", "heartbeat.interval.ms=500", "producer.linger.ms=5",
			// Without the cache every word yields a count, so that one lost or repeated shows for good.
			"statestore.cache.max.bytes=0")
		app := procs.Background(t, fmt.Sprint("start ", len(everyApp)+1, " of the word count"), program.command(t, "WordCount", settings))
		everyApp = append(everyApp, app)
		return app
	}
	apps := []*procs.Process{start(0), start(1)}

	client := javaClient(t, c.Addrs(), kgo.DefaultProduceTopic("lines"), kgo.RecordPartitioner(kgo.RoundRobinPartitioner()))
	want, words, random := map[string]int{}, 0, rand.New(rand.NewPCG(1, 2))
	stop := javaFeed(t, client, func() *kgo.Record {
		line := make([]string, 1+random.IntN(8))
		for i := range line {
			line[i] = fmt.Sprint("word", random.IntN(1+random.IntN(200)))
			want[line[i]]++
			words++
		}
		return kgo.StringRecord(strings.Join(line, " "))
	})
	committed, written := javaFollow(t, c.Addrs(), "counts", kgo.ReadCommitted()), javaFollow(t, c.Addrs(), "counts", kgo.ReadUncommitted())
	counted := func(what string, enough int) {
		t.Helper()
		await(t, what, func() bool {
			if slices.ContainsFunc(apps, (*procs.Process).Exited) {
				t.Fatalf("the application gives up before %s", what)
			}
			return len(committed.all()) >= enough
		})
	}
	// What is written but not yet read as committed may have committed before the fault, so it does not count.
	goesOn := func(what string) { t.Helper(); counted("counting goes on "+what, len(written.all())+500) }
	running := func(app *procs.Process) {
		t.Helper()
		await(t, "the application runs", func() bool { return strings.Contains(app.Log(), "state RUNNING") || app.Exited() })
	}
	killApp := func(instance int) {
		t.Helper()
		// A count that has just been written is nearly always in an open transaction.
		before := len(written.all())
		await(t, "more is written", func() bool { return len(written.all()) > before })
		apps[instance].Kill()
		apps[instance] = start(instance)
		running(apps[instance])
	}

	running(apps[0])
	running(apps[1])
	goesOn("at first")
	for _, app := range apps {
		javaCleanLog(t, app.Log(), streamsStarting)
	}
	brokers := c.IDs()
	if *quick {
		brokers = brokers[:1]
	}
	for round, id := range brokers {
		c.Kill(id)
		goesOn(fmt.Sprint("without broker ", id))
		killApp(round % 2)
		c.Restart(id)
		c.AwaitHealthy()
		goesOn("after an instance's death")
	}
	c.Kill(c.IDs()...)
	c.Restart(c.IDs()...)
	goesOn("after the death of all brokers")
	apps[1].Kill()
	state[1] = t.TempDir()
	apps[1] = start(1)
	killApp(0)
	goesOn("after the death of both instances")

	stop()
	counted("all words are counted", words)
	admin := kadm.NewClient(client)
	await(t, "the application has nothing left to read", func() bool { return streamsDrained(t, admin) })
	apps[0].Kill()
	apps[1].Kill()
	streamsAwaitEnd(t, c, committed)

	got := map[string]int{}
	for _, r := range committed.all() {
		if r.Key == nil {
			continue
		}
		word := string(r.Key)
		if got[word]++; string(r.Value) != strconv.Itoa(got[word]) {
			t.Fatalf("count %d of %s is %s, at offset %d of partition %d", got[word], word, r.Value, r.Offset, r.Partition)
		}
	}
	javaEqual(t, "counts", got, want)
	starts, err := admin.ListStartOffsets(t.Context(), "wordcount-words-repartition")
	must(t, err)
	if first, _ := starts.Lookup("wordcount-words-repartition", 0); first.Offset <= 0 {
		t.Errorf("the repartition topic is not purged: %+v", first)
	}
	for _, app := range everyApp {
		javaCleanLog(t, app.Log(), streamsExpected(app.Log())...)
	}
	remark(t, "%d words, %d aborted counts; %d kills of an instance, %d of a broker, 1 of all brokers",
		words, len(written.all())-len(committed.all()), len(everyApp)-2, len(brokers))
}

// streamsDrained says whether the group has committed all of its input, and of the repartition topic all but the last markers.
func streamsDrained(t testing.TB, admin *kadm.Client) bool {
	offsets, err := admin.FetchOffsets(kadm.RequireStable(t.Context()), "wordcount")
	if err != nil || offsets.Error() != nil {
		return false
	}
	ends, err := admin.ListEndOffsets(t.Context(), "lines", "wordcount-words-repartition")
	drained := err == nil && ends.Error() == nil
	ends.Each(func(end kadm.ListedOffset) {
		done, _ := offsets.Lookup(end.Topic, end.Partition)
		drained = drained && done.At == end.Offset
	})
	return drained
}

// streamsAwaitEnd appends a record without a key to each partition of the counts, and waits for those.
func streamsAwaitEnd(t testing.TB, c *procs.Cluster, tail *javaTail) {
	client := javaClient(t, c.Addrs(), kgo.RecordPartitioner(kgo.ManualPartitioner()))
	for partition := range int32(3) {
		must(t, client.ProduceSync(t.Context(), &kgo.Record{Topic: "counts", Partition: partition}).FirstErr())
		await(t, "the counts are read to their end", func() bool {
			return slices.ContainsFunc(tail.all(), func(r *kgo.Record) bool { return r.Key == nil && r.Partition == partition })
		})
	}
}
