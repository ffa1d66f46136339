package segment_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

// countingFS counts what is done to files.
type countingFS struct {
	segment.FS
	reads, readBytes, writes, syncs int
}

type countingFile struct {
	segment.File
	fs *countingFS
}

func (c *countingFS) Open(name string) (segment.File, error) {
	f, err := c.FS.Open(name)
	return countingFile{f, c}, err
}

func (c *countingFS) Create(name string) (segment.File, error) {
	f, err := c.FS.Create(name)
	return countingFile{f, c}, err
}

func (f countingFile) ReadAt(buf []byte, at int64) (int, error) {
	f.fs.reads++
	f.fs.readBytes += len(buf)
	return f.File.ReadAt(buf, at)
}

func (f countingFile) WriteAt(buf []byte, at int64) (int, error) {
	f.fs.writes++
	return f.File.WriteAt(buf, at)
}

func (f countingFile) Sync() error {
	f.fs.syncs++
	return f.File.Sync()
}

func TestRoundIsOneWriteAndOneSync(t *testing.T) {
	disk := &countingFS{FS: memfs.New()}
	s := open(t, disk, segment.Options{})
	for n := range 50 {
		fill(s.Create(logID(n), "orders", nil), 10, 100)
	}
	if s.Pending() != 1 || s.Synced() != 0 || !s.Dirty() || s.Idle() {
		t.Fatalf("before the round: pending %d, synced %d, dirty %v", s.Pending(), s.Synced(), s.Dirty())
	}
	disk.writes, disk.syncs = 0, 0
	tasks, _ := s.Tasks(epoch)
	tasks[0].Run()
	if len(tasks) != 1 || disk.writes != 1 || disk.syncs != 1 || s.Pending() != 2 || !s.Dirty() {
		t.Fatalf("%d tasks, %d writes, %d syncs, pending %d", len(tasks), disk.writes, disk.syncs, s.Pending())
	}
	must(t, s.Finish(tasks[0]))
	run(t, s, epoch)
	if s.Synced() != 1 || s.Dirty() || !s.Idle() || disk.writes != 51 || disk.syncs != 1 {
		t.Fatalf("after the apply: synced %d, %d writes, %d syncs", s.Synced(), disk.writes, disk.syncs)
	}
}

func TestIdleStoreSealsCheckpointsAndFallsSilent(t *testing.T) {
	disk := memfs.New()
	var asked []segment.LogID
	s := open(t, disk, segment.Options{Snapshot: func(id segment.LogID) []byte {
		asked = append(asked, id)
		return []byte("producers")
	}})
	if wake := run(t, s, epoch); !wake.IsZero() || s.Pending() != 1 {
		t.Fatalf("a new store wakes at %v", wake)
	}
	var logs []*segment.Log
	for n := range 3 {
		logs = append(logs, s.Create(logID(n), "orders", nil))
		logs[n].Append(blockAt(logID(n), 1, 10))
	}
	now := epoch
	for _, want := range []time.Duration{10 * time.Millisecond, 30 * time.Second} {
		if now = run(t, s, now); now.Sub(epoch) != want {
			t.Fatalf("wakes after %v, want %v", now.Sub(epoch), want)
		}
	}
	if wake := run(t, s, now); !wake.IsZero() || s.Synced() != 2 || len(asked) != 3 {
		t.Fatalf("wake %v, synced %d, %d snapshots", wake, s.Synced(), len(asked))
	}
	steps := disk.Steps()
	logs[1].Commit(1)
	if wake := run(t, s, now.Add(time.Hour)); !wake.IsZero() || disk.Steps() != steps {
		t.Fatalf("a commit caused %d I/O steps and a timer at %v", disk.Steps()-steps, wake)
	}
	asked = nil
	shutDown(t, s)
	if !slices.Equal(asked, []segment.LogID{logID(1)}) {
		t.Fatalf("snapshots of %v, want only the log whose commit moved", asked)
	}
}

func TestRoundsWaitForSlowLanes(t *testing.T) {
	for lane, opts := range map[string]segment.Options{"apply": segment.Options{}.WithApplyBytes(5 * page), "checkpoint": {CheckpointBytes: 2 * page}} {
		t.Run(lane, func(t *testing.T) {
			s := open(t, memfs.New(), opts)
			l := s.Create(logID(0), "orders", nil)
			var stalled []segment.Task
			for range 40 {
				fill(l, 1, 10)
				tasks, _ := s.Tasks(epoch)
				for _, task := range tasks {
					if task.Run(); fmt.Sprintf("%T", task) == "*segment."+lane {
						stalled = append(stalled, task)
					} else {
						must(t, s.Finish(task))
					}
				}
			}
			if len(stalled) != 1 || s.Synced() > 7 || !s.Dirty() {
				t.Fatalf("%d rounds ran past %d stalled tasks", s.Synced(), len(stalled))
			}
			must(t, s.Finish(stalled[0]))
			if run(t, s, epoch); s.Dirty() {
				t.Fatal("rounds did not resume")
			}
		})
	}
}

func TestBlocksLeaveMemoryOnceAppliedAndCommitted(t *testing.T) {
	s := open(t, memfs.New(), tiny())
	l := s.Create(logID(0), "orders", nil)
	fill(l, 2, 27)
	for op := uint64(3); op <= 6; op++ {
		l.Append(blockAt(l.ID(), op, 27))
	}
	recent := func(from uint64, maxBytes, want int) {
		t.Helper()
		if got, ok := l.Recent(from, maxBytes); len(got) != want || ok != (want > 0) || ok && got[0].Op != from {
			t.Fatalf("Recent(%d, %d) gives %d blocks, want %d", from, maxBytes, len(got), want)
		}
	}
	recent(1, 1000, 6)
	run(t, s, epoch)
	recent(2, 1000, 0)
	recent(3, 0, 1)
	recent(3, 299, 2)
	recent(7, 1000, 0)
	l.Commit(5)
	recent(5, 1000, 0)
	recent(6, 1000, 1)
}

func TestMisusePanics(t *testing.T) {
	for name, misuse := range map[string]func(*segment.Store, *segment.Log){
		"gap":                 func(_ *segment.Store, l *segment.Log) { l.Append(blockAt(l.ID(), 4, 1)) },
		"another log's block": func(_ *segment.Store, l *segment.Log) { l.Append(blockAt(logID(1), 3, 1)) },
		"cut below commit":    func(_ *segment.Store, l *segment.Log) { l.Cut(1) },
		"commit past the end": func(_ *segment.Store, l *segment.Log) { l.Commit(3) },
		"id in use":           func(s *segment.Store, l *segment.Log) { s.Create(l.ID(), "orders", nil) },
		"write after delete":  func(s *segment.Store, l *segment.Log) { s.Delete(l); l.SetState(nil) },
	} {
		t.Run(name, func(t *testing.T) {
			s := open(t, memfs.New(), tiny())
			l := s.Create(logID(0), "orders", nil)
			fill(l, 2, 1)
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			misuse(s, l)
		})
	}
}

func TestAnyTopicNameStaysInsideItsFolder(t *testing.T) {
	dir := t.TempDir()
	names := []string{"a.b_c-D", "", ".", "..", "../up", `a\b`, "nul\x00", "50%", "é", strings.Repeat("x", 249), strings.Repeat("/", 249)}
	s := open(t, segment.DirFS(dir), tiny())
	for n, name := range names {
		fill(s.Create(logID(n), name, []byte("state")), 1, 10)
	}
	shutDown(t, s)
	s = open(t, segment.DirFS(dir), tiny())
	for n, l := range s.Logs() {
		if l.TopicName() != names[n] || l.Last() != 1 || l.State() == nil {
			t.Errorf("topic %q came back as %q with %d ops", names[n], l.TopicName(), l.Last())
		}
	}
	found, err := filepath.Glob(filepath.Join(dir, "topics", "*", "*", "*"))
	must(t, err)
	if len(found) != len(names) || !slices.Contains(found, filepath.Join(dir, "topics", names[0], logID(0).String(), "00000000000000000001.seg")) {
		t.Errorf("files: %q", found)
	}
	for _, l := range s.Logs() {
		s.Delete(l)
	}
	shutDown(t, s)
	if left, err := os.ReadDir(filepath.Join(dir, "topics")); err != nil || len(left) > 0 {
		t.Errorf("after deleting all logs: %v, %v", left, err)
	}
}

func TestLinkedTopicFolderOutlivesOneOfItsLogs(t *testing.T) {
	dir := t.TempDir()
	must(t, os.Mkdir(filepath.Join(dir, "topics"), 0o750))
	if err := os.Symlink(t.TempDir(), filepath.Join(dir, "topics", "orders")); err != nil {
		t.Skip("no symbolic links here:", err)
	}
	s := open(t, segment.DirFS(dir), tiny())
	blocks := fill(s.Create(logID(0), "orders", []byte("state")), 3, 10)
	other := s.Create(logID(1), "orders", nil)
	run(t, s, epoch)
	s.Delete(other)
	shutDown(t, s)
	s = open(t, segment.DirFS(dir), tiny())
	requireBlocks(t, s.Logs()[0], blocks)
	must(t, s.Close())
}

func TestIdleLogsAreCheap(t *testing.T) {
	const count = 10_000
	disk := memfs.New()
	opts := segment.Options{JournalFileBytes: page, MaxOpenFiles: 8}
	s := open(t, disk, opts)
	for n := range count {
		fill(s.Create(segment.LogID{Partition: int32(n)}, "orders", make([]byte, 24)), 1, 10)
	}
	run(t, s, epoch)
	if disk.OpenFiles() > 9 || len(filesEnding(disk, ".idx")) > 0 {
		t.Fatalf("%d open files, %d index files", disk.OpenFiles(), len(filesEnding(disk, ".idx")))
	}
	shutDown(t, s)

	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // the second empties the pools
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	s = open(t, disk, opts)
	with := heap()
	if len(s.Logs()) != count || disk.OpenFiles() > 0 {
		t.Fatalf("%d logs, %d open files", len(s.Logs()), disk.OpenFiles())
	}
	each := (with - heap()) / count
	runtime.KeepAlive(disk)
	if t.Log(each, "bytes per idle log"); each < 100 || each > 700 {
		t.Fatal("want a few hundred")
	}
}

func TestReadsAndStartUpDoLittleIO(t *testing.T) {
	for _, size := range []int{1000, 200_000} {
		disk := &countingFS{FS: memfs.New()}
		opts := segment.Options{JournalFileBytes: 64 << 10}
		s := open(t, disk, opts)
		fill(s.Create(logID(0), "orders", nil), 12<<20/size, size)
		run(t, s, epoch)
		shutDown(t, s)
		shutDown(t, open(t, disk, opts))

		disk.readBytes = 0
		l := open(t, disk, opts).Logs()[0]
		if disk.readBytes > 4*int(opts.JournalFileBytes) {
			t.Errorf("start-up read %d bytes", disk.readBytes)
		}
		disk.reads, disk.readBytes = 0, 0
		fetches := 0
		for offset := int64(0); offset < 2*int64(l.Last()); fetches++ {
			room := 1 << 20
			must(t, l.Reader(l.Last()).FromOffset(offset, func(b segment.Block) bool {
				offset = b.BaseOffset + int64(b.Count)
				room -= len(b.Bytes())
				return room > 0
			}))
		}
		if disk.reads > 9*fetches || int64(disk.readBytes) > l.Size()*5/4 {
			t.Errorf("blocks of %d bytes: %d fetches made %d reads of %d bytes, for a log of %d", size, fetches, disk.reads, disk.readBytes, l.Size())
		}
	}
}

// The loop appends, cuts, trims, deletes and re-creates one log while tasks,
// readers and scrubs run on their own goroutines.
func TestConcurrentReadersOnRealFiles(t *testing.T) {
	type view struct {
		reader  *segment.Reader
		blocks  []segment.Block
		floor   uint64
		deleted *atomic.Bool
		trimmed *atomic.Uint64
	}
	s := open(t, segment.DirFS(t.TempDir()), tiny())
	views := make(chan view)
	var readers sync.WaitGroup
	for seed := range uint64(3) {
		readers.Go(func() {
			rng := seeded(seed)
			for v := range views {
				for range 5 {
					from := rng.IntN(len(v.blocks) + 1)
					got, err := collect(v.reader.FromOffset, int64(2*from), 0)
					want := v.blocks[max(from, int(v.floor)):]
					if err == nil {
						_, _, err = v.reader.Scrub(uint64(from), 2000)
					}
					if (v.deleted.Load() || v.trimmed.Load() > v.floor) && errors.Is(err, segment.ErrDeleted) {
						want, err = want[:len(got)], nil
					}
					if err != nil || !sameBlocks(got, want) {
						t.Errorf("from op %d: %d blocks, error %v; want %d", from+1, len(got), err, len(want))
					}
				}
			}
		})
	}
	done, running := make(chan segment.Task, 3), 0
	turn := func() {
		tasks, _ := s.Tasks(epoch)
		for _, task := range tasks {
			running++
			go func() {
				task.Run()
				done <- task
			}()
		}
		if running > 0 {
			running--
			must(t, s.Finish(<-done))
		}
	}
	rng := seeded(1)
	for range 6 {
		l := s.Create(logID(0), "orders", nil)
		v := view{deleted: new(atomic.Bool), trimmed: new(atomic.Uint64)}
		for range 60 {
			keep := int(l.Last()) - rng.IntN(int(l.Last()-l.Committed())+1)
			l.Cut(uint64(keep))
			v.blocks = slices.Clip(v.blocks[:keep])
			for range 3 {
				v.blocks = append(v.blocks, blockAt(l.ID(), l.Last()+1, rng.IntN(400)))
				l.Append(v.blocks[len(v.blocks)-1])
			}
			l.Commit(l.Last() - uint64(rng.IntN(4)))
			if l.ClosedSegments() > 3 {
				l.Trim(l.Segment(1).LastOp)
				v.floor = l.Floor()
				v.trimmed.Store(v.floor)
			}
			turn()
			v.reader = l.Reader(l.Last())
			views <- v
		}
		v.deleted.Store(true)
		s.Delete(l)
	}
	for s.Drain(); !s.Idle(); {
		turn()
	}
	close(views)
	readers.Wait()
	must(t, s.Close())
}

func BenchmarkRound(b *testing.B) {
	for _, c := range []struct{ logs, size int }{{8, 1 << 10}, {1000, 1 << 10}, {8, 256 << 10}} {
		b.Run(fmt.Sprintf("%dx%d", c.logs, c.size), func(b *testing.B) {
			s := open(b, segment.DirFS(b.TempDir()), segment.Options{})
			for n := range c.logs {
				s.Create(segment.LogID{Partition: int32(n)}, "orders", nil)
			}
			logs, payload := s.Logs(), make([]byte, c.size)
			b.SetBytes(int64(c.logs * c.size))
			for b.Loop() {
				for _, l := range logs {
					l.Append(segment.Pack(segment.PackOptions{}, payload).Seal(l.ID(), segment.Header{Kind: segment.KindRecords, Op: l.Last() + 1}))
					l.Commit(l.Last())
				}
				run(b, s, epoch)
			}
			shutDown(b, s)
		})
	}
}

func BenchmarkOpenNew(b *testing.B) {
	for b.Loop() {
		must(b, open(b, segment.DirFS(b.TempDir()), segment.Options{}).Close())
	}
}

func BenchmarkCheckpointOf10000Logs(b *testing.B) {
	for range b.N {
		b.StopTimer()
		s := open(b, segment.DirFS(b.TempDir()), segment.Options{})
		for n := range 10_000 {
			fill(s.Create(segment.LogID{Partition: int32(n)}, "orders", nil), 1, 1000)
		}
		run(b, s, epoch)
		b.StartTimer()
		shutDown(b, s)
		b.StopTimer()
	}
}
