package node

import (
	"archive/zip"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

var writeFixture = flag.String("fixture", "", "write a data directory in today's format to this zip file")

var (
	plainID     = PartitionID{Topic: metadata.TopicID{1}}
	compactedID = PartitionID{Topic: metadata.TopicID{2}}
	txnID       = PartitionID{Topic: metadata.TopicID{3}}
	fixtureTime = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
)

// lone drives a cluster of one broker on a real directory and a fake clock.
type lone struct {
	*Node
	t   *testing.T
	now time.Time
}

func openLone(t *testing.T, dir string, now time.Time) *lone {
	t.Helper()
	n, err := Open(segment.DirFS(dir), Config{
		ID: 1, Peers: map[int32]string{1: ""}, Seed: [32]byte{byte(now.Minute())}, MaxSegmentBytes: 1024,
		Store: segment.Options{JournalFileBytes: 256 << 10, IndexBytes: 256, ReserveBytes: -1, BypassBytes: 1},
	}, now)
	if err != nil {
		t.Fatal(err)
	}
	l := &lone{Node: n, t: t, now: now}
	t.Cleanup(func() { l.must(n.Close()) })
	l.pass(0)
	return l
}

func (l *lone) must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

// pass does all the work that falls due within d.
func (l *lone) pass(d time.Duration) {
	for end := l.now.Add(d); ; {
		l.Advance(l.now)
		fx := l.Flush()
		l.must(fx.Err)
		for _, task := range fx.Tasks {
			task.Run()
			l.Finish(task)
		}
		if len(fx.Tasks) == 0 {
			if fx.Wake.IsZero() || fx.Wake.After(end) {
				return
			}
			l.now = fx.Wake
		}
	}
}

// produce sends the i-th record of an idempotent producer, and returns its offset.
func (l *lone) produce(id PartitionID, i int32) int64 {
	l.t.Helper()
	offset, record := int64(-1), protocol.Record{Timestamp: l.now.UnixMilli(), Key: fmt.Append(nil, i%5), Value: fixtureValue(int64(i))}
	batch := protocol.BuildBatch([]protocol.Record{record}, protocol.BatchOptions{Idempotent: true, ProducerID: 7, BaseSequence: i})
	l.Produce(id, batch, -1, func(p Produced, err error) {
		l.must(err)
		offset = p.BaseOffset
	})
	l.pass(0)
	return offset
}

func fixtureValue(offset int64) []byte {
	return []byte(strings.Repeat(fmt.Sprint("value ", offset), 20))
}

// offsets reads a partition from its start, and checks each record's value.
func (l *lone) offsets(id PartitionID) (offsets []int64) {
	l.t.Helper()
	var reader *partition.Reader
	l.Bounds(id, -1, func(r *partition.Reader, err error) {
		l.must(err)
		reader = r
	})
	l.pass(0)
	parts, err := reader.Batches(reader.StartOffset(), 1<<20, true)
	l.must(err)
	for rest := slices.Concat(parts...); len(rest) > 0; {
		var b protocol.Batch
		b, rest, err = protocol.NextBatch(rest)
		l.must(err)
		records, err := b.Records()
		l.must(err)
		if r := records[0]; string(r.Value) != string(fixtureValue(r.Offset)) {
			l.t.Fatalf("offset %d holds %q", r.Offset, r.Value)
		}
		offsets = append(offsets, records[0].Offset)
	}
	return offsets
}

// fillDirectory leaves a directory as a crash would: a trimmed topic whose last
// records only the journal accounts for, a compacted one, and one with an aborted
// and an open transaction both in its checkpoint and after it.
func fillDirectory(t *testing.T, dir string) {
	l := openLone(t, dir, fixtureTime)
	for _, c := range []metadata.CreateTopic{
		{ID: plainID.Topic, Name: "plain", Partitions: 1, ReplicationFactor: 1},
		{ID: txnID.Topic, Name: "transactions", Partitions: 1, ReplicationFactor: 1},
		{ID: compactedID.Topic, Name: "compacted", Partitions: 1, ReplicationFactor: 1, Configs: map[string]string{"cleanup.policy": "compact", "max.compaction.lag.ms": "1000"}},
	} {
		l.Submit(c, time.Second, func(metadata.Result) {})
		l.pass(0)
	}
	for i := range int32(30) {
		l.produce(plainID, i)
		l.produce(compactedID, i)
	}
	l.DeleteRecords(plainID, 25, func(_ int64, err error) { l.must(err) })
	transactions := func(aborted, open int64) {
		l.transact(txnID, aborted)
		l.abort(txnID, aborted, 6)
		l.transact(txnID, open)
	}
	transactions(1, 2)
	l.pass(time.Minute)
	transactions(3, 4)
	l.produce(plainID, 30)
	l.produce(plainID, 31)
}

func checkDirectory(t *testing.T, dir string, transactions bool) {
	l := openLone(t, dir, fixtureTime.Add(5*time.Minute))
	if topic := l.Image().Topic("compacted"); topic == nil || !topic.Settings.Compact || len(l.store.Damage()) > 0 {
		t.Fatalf("the compacted topic is %+v, and the damage %v", topic, l.store.Damage())
	}
	for id, want := range map[PartitionID][]int64{plainID: {25, 26, 27, 28, 29, 30, 31}, compactedID: {25, 26, 27, 28, 29}} {
		if got := l.offsets(id); !slices.Equal(got, want) {
			t.Errorf("%v holds offsets %v, want %v", id, got, want)
		}
	}
	if repeated, next := l.produce(plainID, 29), l.produce(plainID, 32); repeated != 29 || next != 32 {
		t.Errorf("a repeated batch got offset %d, and the next one %d", repeated, next)
	}
	if !transactions {
		return
	}
	r := l.replicas.get(txnID).Reader(0, 0)
	want := []partition.AbortedTransaction{{ProducerID: 1}, {ProducerID: 3, FirstOffset: 3}}
	if got := r.Aborted(0, 6); r.StableOffset() != 2 || !slices.Equal(got, want) {
		t.Errorf("the log is stable at %d, with %v aborted", r.StableOffset(), got)
	}
	if l.abort(txnID, 2, 5) || l.abort(txnID, 4, 5) {
		t.Error("a delayed marker has ended an open transaction")
	}
}

// Each released format has a fixture, which is never written again: a new format
// version adds one with -fixture testdata/format-N.zip.
func TestDirectoriesOfEveryFormatOpenWhole(t *testing.T) {
	t.Run("today", func(t *testing.T) {
		dir := t.TempDir()
		t.Run("write", func(t *testing.T) { fillDirectory(t, dir) })
		if *writeFixture != "" {
			zipDirectory(t, dir, *writeFixture)
		}
		checkDirectory(t, dir, true)
	})
	for _, name := range []string{"format-1.zip", "format-2.zip", "format-3.zip"} {
		t.Run(name, func(t *testing.T) {
			stored, err := zip.OpenReader("testdata/" + name)
			if err != nil {
				t.Fatal(err)
			}
			defer stored.Close() //nolint:errcheck // it was only read
			dir := t.TempDir()
			if err := os.CopyFS(dir, stored); err != nil {
				t.Fatal(err)
			}
			checkDirectory(t, dir, name != "format-1.zip")
		})
	}
}

func zipDirectory(t *testing.T, dir, name string) {
	var buf strings.Builder
	w := zip.NewWriter(&buf)
	for _, step := range []func() error{
		func() error { return w.AddFS(os.DirFS(dir)) },
		w.Close,
		func() error { return os.WriteFile(name, []byte(buf.String()), 0o600) },
	} {
		if err := step(); err != nil {
			t.Fatal(err)
		}
	}
}
