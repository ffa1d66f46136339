package e2e

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/cli"
	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

func storageLogctl(t *testing.T, brokers int, configs ...string) (*storage, logctl) {
	c := cluster.Start(t, cluster.Options{Brokers: brokers, Storage: cluster.Storage{SweepInterval: 50 * time.Millisecond}})
	return newStorage(t, c, configs...), logctl{c, t}
}

func requireWords(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), phrase) {
			t.Fatalf("want %q in:\n%.3000s", phrase, text)
		}
	}
}

func TestStorageLogctlTrims(t *testing.T) {
	t.Parallel()
	_, l := storageLogctl(t, 3)
	l.ok("topic create logs -p 2")
	l.feed("a\nb\nc\nd\ne\n", "produce logs -p 0")
	l.feed("x\ny\n", "produce logs -p 1")

	requireWords(t, l.start(nil, "topic trim logs -p 0 --before 3").exits(0, "add --execute"), "TO DELETE 0 0 3 5 3")
	l.fails("topic trim logs --before 3 --execute", "past the end of partition 1, which is at 2")
	l.prints("consume logs -p 0 -o :end", "a\nb\nc\nd\ne\n")

	l.prints("topic trim logs -p 0 --before 3 --execute --format json",
		`{"topic":"logs","executed":true,"partitions":[{"partition":0,"start":0,"new_start":3,"end":5}]}`+"\n")
	l.prints("consume logs -p 0 -o :end", "d\ne\n")
	l.prints("consume logs -p 0 -o 1:4", "d\n")
	requireWords(t, l.ok("topic trim logs --before -1 --execute"), "DELETED 0 3 4 5 1 1 0 1 2 1")
	requireWords(t, l.ok("topic trim logs --before @-1h --execute"), "0 4 4 5 0 1 1 1 2 0")
	l.ok("topic trim logs --before end --execute")
	l.prints("consume logs -o :end", "")

	l.ok("topic create keyed -c cleanup.policy=compact")
	l.fails("topic trim keyed --before end", "cleanup.policy is compact")
	l.fails("topic trim missing --before 1", "does not exist")
	l.fails("topic trim logs -p 2 --before 1", "no partition 2")
	l.start(nil, "topic trim logs --execute").exits(2, "missing --before")
	l.start(nil, "topic trim logs --before soon").exits(2, "--before cannot be")
}

func TestStorageLogctlConsumeEndsOnACompactedTopic(t *testing.T) {
	t.Parallel()
	s, l := storageLogctl(t, 1, "cleanup.policy", "compact", "max.compaction.lag.ms", "50", "delete.retention.ms", "50")
	s.endInTombstones()
	l.prints(`consume t -o :end -f %k\n`, "a\nb\ne\n")
	l.prints(`consume t -o 2:6 -f %k\n`, "")
	l.prints(`consume t -o -3:end -f %k\n`, "e\n")
}

// A heldOutput makes its first write wait.
type heldOutput struct {
	logctlOutput
	first func()
	once  sync.Once
}

func (o *heldOutput) Write(p []byte) (int, error) {
	o.once.Do(o.first)
	return o.logctlOutput.Write(p)
}

func TestStorageLogctlConsumeReportsRecordsTrimmedUnderIt(t *testing.T) {
	t.Parallel()
	s, _ := storageLogctl(t, 1)
	s.fill(80) // more than the client fetches ahead
	var stderr strings.Builder
	stdout := &heldOutput{first: func() {
		kafkaCode(t, "DeleteRecords", s.conn().trim(storageTrimRequest(storageTopic, 78)).ErrorCode, protocol.None)
	}}
	env := cli.Env{Stdin: io.MultiReader(), Stdout: stdout, Stderr: &stderr, Getenv: func(string) string { return "" }}
	code := cli.Run(kafkaContext(t), []string{"-b", s.Addr(1), "consume", "t", "-o", ":end", "-f", "%o "}, env)
	if got := stdout.String(); code != 0 || !strings.HasPrefix(got, "0 1 ") || !strings.HasSuffix(got, " 78 79 ") {
		t.Fatalf("logctl exits with %d and prints %q\n%s", code, got, &stderr)
	}
	requireWords(t, stderr.String(), "to 77 of partition 0 were deleted before they could be read")
}

func TestStorageLogctlVerifies(t *testing.T) {
	t.Parallel()
	s, l := storageLogctl(t, 3)
	s.fill(6)
	s.awaitReplicas()
	kafkaEventually(t, "the records are in the segments", func() bool { return s.segmentBytes(1) > 6*storageChunk })
	s.awaitSameFiles()
	requireWords(t, l.ok("partition verify"), "__cluster_metadata 0 3", "t 0 3 1", "2 partitions verified")

	storageFlip(t, s.files(2, "*.seg")[0], storageWithin(s.sent[2]))
	requireWords(t, l.ok("partition verify t -p 0"), "repaired in 1 place", "1 partition verified")
	if out := l.ok("partition verify t"); strings.Count(out, "intact") != 3 {
		t.Errorf("after the repair:\n%s", out)
	}

	s.Crash(3)
	s.primary()
	requireWords(t, l.fails("partition verify t", "1 of 1 partition did not pass"), "t 0 3 - - not checked", "intact")

	l.fails("partition verify missing", "does not exist")
	l.fails("partition verify t -p 1", "no partition 1")
	l.start(nil, "partition verify -p 0").exits(2, "needs a topic")
}

func TestStorageLogctlVerifyFailsOnDamageThatNoReplicaCanRepair(t *testing.T) {
	t.Parallel()
	s, l := storageLogctl(t, 1)
	s.fill(3)
	s.offline(func() { storageFlip(t, s.files(1, "*.seg")[0], storageWithin(s.sent[1])) })
	type replica struct{ Broker, Repaired, Damaged int }
	got := logctlJSON[struct {
		OK         bool
		Partitions []struct{ Replicas []replica }
	}](t, l.fails("partition verify t --format json", "did not pass"))
	kafkaEqual(t, "ok", got.OK, false)
	kafkaEqual(t, "replicas", got.Partitions[0].Replicas, []replica{{Broker: 1, Damaged: 1}})
}

func TestStorageLogctlDumpsASegment(t *testing.T) {
	t.Parallel()
	s, l := storageLogctl(t, 1)
	s.put("key\x1b[2J", "line\nbreak\xff", "gone", "")
	s.fill(3)
	l.feed(strings.Repeat("again ", 100), "produce t -H h=1 -z gzip")
	l.feed(strings.Repeat("again ", 100), "produce t")
	s.Stop(1)
	file := s.files(1, "*.seg")[0]
	dump := func(args ...string) *logctlRun { return l.start(nil, "segment dump", args...) }

	out := dump(file, "--records").exits(0, "no damage")
	requireWords(t, out, "block at=0 op=1", "kind=records", "batch offsets=0-1 records=2", `key="key\x1b[2J" value="line\nbreak\xff"`, `key="gone" value=null`,
		"codec=gzip", `header="h":"1"`, "codec=s2", "producer=")
	if strings.ContainsAny(out, "\x1b") || strings.Contains(dump(file).exits(0, ""), "record offset") {
		t.Error("the dump holds a raw escape, or records that nobody asked for")
	}

	storageFlip(t, file, storageWithin(s.sent[3]))
	requireWords(t, dump(file).exits(1, "is damaged in 1 place"), "offsets=2-2", "DAMAGE at=", "offsets=4-4")
	var offsets []int64
	var damaged int
	for line := range strings.Lines(dump(file, "--records", "--format", "json").exits(1, "is damaged")) {
		entry := logctlJSON[struct {
			Damage  string
			Batches []struct{ Records []struct{ Offset int64 } }
		}](t, line)
		if entry.Damage != "" {
			damaged++
		}
		for _, b := range entry.Batches {
			for _, r := range b.Records {
				offsets = append(offsets, r.Offset)
			}
		}
	}
	kafkaEqual(t, "offsets", offsets, []int64{0, 1, 2, 4, 5, 6})
	kafkaEqual(t, "damaged places", damaged, 1)

	// A copy, cut short in its last block.
	copied, data := filepath.Join(t.TempDir(), "copy.seg"), storageRead(t, file)
	storageCheck(t, os.WriteFile(copied, data[:len(data)-5], 0o600))
	dump(copied).exits(1, "--log TOPICID-PARTITION")
	dump(copied, "--log", filepath.Base(filepath.Dir(file))).exits(1, "is damaged in 2 places")
	dump(copied, "--log", strings.Repeat("0", 32)+"-0").exits(1, "belongs to another log")
	dump(copied, "--log", "t-0").exits(2, "32 hex digits")
	dump(s.files(1, "*.idx")[0]).exits(1, "no segment file")
	dump(filepath.Dir(file)).exits(1, "is not a file")
	dump(copied+"x").exits(1, "cannot read")
	dump().exits(2, "missing the segment file")
}

func TestStorageLogctlNamesAFullDisk(t *testing.T) {
	t.Parallel()
	disk := memfs.New()
	l := logctl{cluster.Start(t, cluster.Options{Brokers: 1, Disk: func(int32) segment.FS { return disk }}), t}
	l.feed("fits\n", "produce t")
	disk.SetCapacity(disk.Used())
	l.await("a produce fails", func() bool {
		run := l.start(strings.NewReader("more\n"), "produce t --timeout 1s")
		return <-run.code != 0 && strings.Contains(run.stderr.String(), "the disk of broker 1 is full")
	})
	l.fails("cluster health", "the disk of broker 1 is full")
	disk.SetCapacity(0)
	l.ok("cluster health --exit-when-healthy")
}
