package segment_test

import (
	"bytes"
	"errors"
	"path"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

// The tests of damage and full disks hold as well where every append that can bypasses the journal.
func TestWithBypass(t *testing.T) {
	tinyBypassBytes = 1
	defer func() { tinyBypassBytes = 0 }()
	for _, test := range []func(*testing.T){
		TestNoFlippedBitInSealedJournalLosesAnything, TestLostRoundMarksEveryLog, TestMissingJournalDoesNotLookHealthy,
		TestMissingFolderGivesEmptyLogWithoutState, TestMissingSegmentKeepsTheLogAndCanBeMended,
		TestFlippedBitInAnyFileIsCurable, TestMisdirectedWriteInAnyFileIsCurable, TestUnknownVersionsAreClearErrors,
		TestFillingDiskGoesLowThenExhaustedAndRecovers, TestSpaceIsFreedPastStuckWrites,
		TestTrimOnFullDiskSurvivesPowerCutAtEveryStep, TestRestartOnFullDisk, TestOpenSaysWhenEvenTheReserveIsTooLittle,
	} {
		name := runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name()
		t.Run(name[strings.LastIndex(name, ".Test")+len(".Test"):], test)
	}
}

// large is a payload that bypasses the journal by default.
const large = 256 << 10

// twoLogs opens a store with the default threshold, and two empty logs whose folders exist.
func twoLogs(t failer, fsys segment.FS) (*segment.Store, []*segment.Log) {
	s := open(t, fsys, segment.Options{JournalFileBytes: 1 << 20, ReserveBytes: 64 << 10, MaxOpenFiles: 1})
	logs := []*segment.Log{s.Create(logID(0), "orders", []byte("state")), s.Create(logID(1), "orders", []byte("state"))}
	run(t, s, epoch)
	return s, logs
}

// syncRound does the pending round, and leaves it unapplied.
func syncRound(s *segment.Store) error {
	for round := s.Pending(); s.Synced() < round; {
		tasks, _ := s.Tasks(epoch)
		if len(tasks) == 0 {
			return errors.New("the round waits")
		}
		for _, task := range tasks {
			task.Run()
			if err := s.Finish(task); err != nil {
				return err
			}
		}
	}
	return nil
}

func inJournal(t failer, disk *memfs.FS, b segment.Block) bool {
	return slices.ContainsFunc(filesEnding(disk, ".jnl"), func(name string) bool {
		return bytes.Contains(readFile(t, disk, name), b.Bytes()[len(b.Bytes())-100:])
	})
}

func TestLargeAppendBypassesTheJournalAndSurvivesPowerCut(t *testing.T) {
	for seed := range uint64(12) {
		disk := memfs.New()
		s, logs := twoLogs(t, disk)
		above, below := fill(logs[0], 2, large/2), fill(logs[1], 1, large-1)
		must(t, syncRound(s))
		if inJournal(t, disk, above[0]) || inJournal(t, disk, above[1]) || !inJournal(t, disk, below[0]) {
			t.Fatal("the journal should hold the payload below the threshold, and no other")
		}
		disk.PowerCut(seeded(seed))
		s = open(t, disk, tiny())
		must(t, errors.Join(s.Damage()...))
		requireBlocks(t, s.Logs()[0], above)
		requireBlocks(t, s.Logs()[1], below)
	}
}

func TestBypassOfManySegmentsSurvivesPowerCut(t *testing.T) {
	for seed := range uint64(6) {
		disk := memfs.New()
		s, logs := twoLogs(t, disk)
		blocks := fill(logs[0], 400, 900)
		must(t, syncRound(s))
		if inJournal(t, disk, blocks[0]) || disk.OpenFiles() > 2 {
			t.Fatalf("the round is in the journal, or has left too many files open: %d", disk.OpenFiles())
		}
		disk.PowerCut(seeded(seed))
		requireBlocks(t, open(t, disk, tiny()).Logs()[0], blocks)
	}
}

func TestAppendAfterAnUnappliedCutGoesToTheJournal(t *testing.T) {
	disk := memfs.New()
	s, logs := twoLogs(t, disk)
	l := logs[0]
	blocks := fill(l, 1, 50)
	l.Append(blockAt(l.ID(), 2, 50))
	run(t, s, epoch)
	l.Cut(1)
	must(t, syncRound(s))
	blocks = append(blocks, fill(l, 1, large)...)
	shutDown(t, s) // the round runs before the apply lane truncates
	if !inJournal(t, disk, blocks[1]) {
		t.Error("the block has bypassed the journal")
	}
	requireBlocks(t, open(t, disk, tiny()).Logs()[0], blocks)
}

func TestBypassFallsBackToTheJournalOnAFullDisk(t *testing.T) {
	for _, room := range []int64{0, large + large/2} { // for neither block, or for the first
		disk := memfs.New()
		s, logs := twoLogs(t, disk)
		disk.SetCapacity(disk.Used() + room)
		first, second := fill(logs[0], 1, large), fill(logs[1], 1, large)
		must(t, syncRound(s))
		if !inJournal(t, disk, first[0]) || !inJournal(t, disk, second[0]) || s.Space() == segment.SpaceOK {
			t.Fatalf("room for %d bytes: a block is not in the journal, or space is %v", room, s.Space())
		}
		disk.PowerCut(seeded(1))
		disk.SetCapacity(0)
		s = open(t, disk, tiny())
		must(t, errors.Join(s.Damage()...))
		requireBlocks(t, s.Logs()[0], first)
		requireBlocks(t, s.Logs()[1], second)
	}
}

func TestDamageToABypassedBlockIsNeverSilent(t *testing.T) {
	tinyBypassBytes = 1
	defer func() { tinyBypassBytes = 0 }()
	f := newFixture(t)
	f.flipBlock(t, f.segmentPath(0, 4), f.blocks[0][4])
	f.expectHole(t, 5)

	f, b := uncommitted(t, segment.KindRecords) // in the last round, which nothing seals
	f.flipBlock(t, f.segmentPath(0, 7), b)
	f.expectDespiteCrashes(t, outcome{9, true}, whole)
}

func TestMissingFolderOfANewLogIsNoticedAfterABypass(t *testing.T) {
	tinyBypassBytes = 1
	defer func() { tinyBypassBytes = 0 }()
	f := newFixture(t)
	f.disk.RemoveAll(path.Dir(f.segmentPath(0, 1)))
	f.expectDespiteCrashes(t, outcome{0, true}, whole)
}

// forgetful loses the writes to one log's segments, and tells only the sync of a handle
// that was open at the time. So may Linux.
type forgetful struct {
	segment.FS
	log  segment.LogID
	lost int
}

type forgetfulFile struct {
	segment.File
	fs   *forgetful
	seen int
}

func (f *forgetful) Open(name string) (segment.File, error)   { return f.wrap(f.FS.Open, name) }
func (f *forgetful) Create(name string) (segment.File, error) { return f.wrap(f.FS.Create, name) }

func (f *forgetful) wrap(open func(string) (segment.File, error), name string) (segment.File, error) {
	file, err := open(name)
	if err != nil || !strings.Contains(name, f.log.String()) {
		return file, err
	}
	return forgetfulFile{file, f, f.lost}, nil
}

func (f forgetfulFile) WriteAt(buf []byte, _ int64) (int, error) {
	f.fs.lost++
	return len(buf), nil
}

func (f forgetfulFile) Sync() error {
	if f.seen != f.fs.lost {
		return memfs.ErrSync
	}
	return f.File.Sync()
}

func TestBypassHearsOfAFailedWriteBackBeyondTheOpenFileLimit(t *testing.T) {
	s, logs := twoLogs(t, &forgetful{FS: memfs.New(), log: logID(0)})
	fill(logs[0], 1, large)
	fill(logs[1], 1, large)
	if err := syncRound(s); !errors.Is(err, memfs.ErrSync) || s.Synced() != 1 {
		t.Fatalf("round %d is synced, with error %v", s.Synced(), err)
	}
}

// This one meets O_DIRECT and the page cache's hints, where the system has them.
func TestBypassAndDropBehindOnRealFiles(t *testing.T) {
	dir := segment.DirFS(t.TempDir())
	s, logs := twoLogs(t, dir)
	logs[0].ExpectReads(false)
	var blocks []segment.Block
	for _, size := range []int{10, 5 * large, 5000, 5 * large, large - 1, 5 * large, 1} {
		blocks = append(blocks, fill(logs[0], 1, size)...)
		must(t, syncRound(s))
	}
	must(t, s.Close()) // with no checkpoint
	s = open(t, dir, tiny())
	must(t, errors.Join(s.Damage()...))
	requireBlocks(t, s.Logs()[0], blocks)
	must(t, s.Close())
}
