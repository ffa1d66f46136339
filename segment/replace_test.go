package segment_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

func TestTrimIsSeenAtOnceAndSavedWithinASecond(t *testing.T) {
	f := newFixture(t)
	seal(t, f.store)
	l := f.store.Logs()[0]
	old, size, round := l.Reader(9), l.Size(), f.store.Pending()
	l.Trim(6)
	requireBlocks(t, l, f.blocks[0][6:])
	wake := run(t, f.store, epoch)
	if l.Size() != size/3 || l.Floor() != 6 || l.ClosedSegments() != 0 || wake.Sub(epoch) != time.Second || len(filesEnding(f.disk, ".seg")) != 6 {
		t.Fatalf("%d of %d bytes, floor %d, wake after %v, files %q", l.Size(), size, l.Floor(), wake.Sub(epoch), f.disk.Files())
	}
	requireBlocks(t, open(t, f.disk.Clone(), f.opts).Logs()[0], f.blocks[0])

	if wake = run(t, f.store, wake); !wake.IsZero() || f.store.Pending() != round || len(filesEnding(f.disk, ".seg")) != 4 {
		t.Fatalf("wake %v, %d more rounds, files %q", wake, f.store.Pending()-round, f.disk.Files())
	}
	_, readErr := collect(old.FromOp, 1, 0)
	if _, _, err := old.Scrub(1, 1000); !errors.Is(err, segment.ErrDeleted) || !errors.Is(readErr, segment.ErrDeleted) {
		t.Fatalf("an older reader gives %v and %v", readErr, err)
	}
	f.disk.PowerCut(seeded(1))
	requireBlocks(t, open(t, f.disk, f.opts).Logs()[0], f.blocks[0][6:])
}

func TestStagedRefusesBlocksThatDoNotContinueIt(t *testing.T) {
	f := newFixture(t)
	l, b := f.store.Logs()[0], f.blocks[0]
	for why, c := range map[string]struct {
		first, generation uint64
		blocks            []segment.Block
	}{
		"op zero":         {0, 1, b[:1]},
		"late start":      {1, 0, b[1:3]},
		"early start":     {2, 1, b[:2]},
		"gap in ops":      {1, 0, []segment.Block{b[0], b[2]}},
		"gap in offsets":  {1, 1, []segment.Block{b[0], b[2]}},
		"repeat":          {1, 1, []segment.Block{b[0], b[0]}},
		"another segment": {1, 0, b[:4]},
		"another log":     {1, 0, f.blocks[1][:1]},
		"no block":        {1, 0, make([]segment.Block, 1)},
	} {
		s := l.Stage(c.first, c.generation)
		if s.Append(c.blocks...) == nil || s.Sync() == nil {
			t.Errorf("%s: accepted", why)
		}
		l.Discard(s)
	}
	shutDown(t, f.store)
	f.expect(t, whole, whole)
}

func TestStagedRacingWithDeleteLeavesNothing(t *testing.T) {
	f := newFixture(t)
	l := f.store.Logs()[0]
	begun, fresh := stage(t, l, 1, 0, f.blocks[0][0]), l.Stage(1, 0)
	for _, l := range f.store.Logs() {
		f.store.Delete(l)
	}
	run(t, f.store, epoch)
	for _, s := range []*segment.Staged{begun, fresh} {
		if err := s.Append(f.blocks[0][1]); !errors.Is(err, segment.ErrDeleted) {
			t.Errorf("Append returned %v", err)
		}
		l.Discard(s)
	}
	shutDown(t, f.store)
	if left, err := f.disk.ReadDir("topics"); err != nil || len(left) > 0 {
		t.Fatalf("left: %v, %v", left, err)
	}
}

// The log is deleted and created again, and a snapshot arrives before the apply
// lane has removed the old folder.
func TestStagedOutlivesTheRemovalOfAnEarlierIncarnation(t *testing.T) {
	f := newFixture(t)
	f.store.Delete(f.store.Logs()[0])
	l := f.store.Create(logID(0), "orders", []byte("state"))
	if err := l.Stage(4, 0).Append(f.blocks[0][3]); err == nil || !strings.Contains(err.Error(), "not synced yet") {
		t.Fatalf("before the log is durable, Append returned %v", err)
	}
	tasks, _ := f.store.Tasks(epoch)
	tasks[0].Run()
	must(t, f.store.Finish(tasks[0]))
	l.Install([]*segment.Staged{stage(t, l, 4, 0, f.blocks[0][3:5]...)}, []byte("producers"))
	l.Append(f.blocks[0][5])
	for _, task := range tasks[1:] {
		task.Run()
		must(t, f.store.Finish(task))
	}
	run(t, f.store, epoch)
	f.disk.PowerCut(seeded(1))

	l = open(t, f.disk, f.opts).Logs()[0]
	requireBlocks(t, l, f.blocks[0][3:6])
	if data, op := l.Snapshot(); string(data) != "producers" || op != 5 || l.Floor() != 3 || l.State() == nil {
		t.Fatalf("snapshot %q at op %d, floor %d, state %q", data, op, l.Floor(), l.State())
	}
}

func TestCleanedLogWithMissingFilesDoesNotLookHealthy(t *testing.T) {
	disk := memfs.New()
	_, blocks := cleaned(t, disk)
	compacted := filesEnding(disk, ".seg")[0]
	disk.RemoveAll(compacted)
	if d, ok := errors.AsType[*segment.DamageError](errors.Join(open(t, disk, tiny()).Damage()...)); !ok || d.File != compacted || d.Segment.Generation != 1 {
		t.Fatalf("Open reports %v", d)
	}
	requireCurable(t, disk, blocks, "missing")

	disk.RemoveAll("topics")
	if l := open(t, disk, tiny()).Logs()[0]; l.State() != nil || l.Last() != 0 || l.Floor() != 0 || l.Size() != 0 {
		t.Fatalf("without a folder: state %q, last op %d, floor %d", l.State(), l.Last(), l.Floor())
	}
}
