package segment_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

// rewritten returns a compacted block that stands for the ops after from.
func rewritten(id segment.LogID, from, op uint64, text string) segment.Block {
	return segment.Repack(bytes.Repeat([]byte(text), 20)).Seal(id, segment.Header{
		Kind: segment.KindRecords, Generation: 1, Op: op, BaseOffset: 2 * int64(from), Count: 2 * int32(op-from), MaxTimestamp: 10 * int64(op),
	})
}

// cleaned makes a log that is trimmed through op 3 and compacted through op 9,
// with more blocks in the checkpoint and in the sealed journal.
func cleaned(t failer, disk segment.FS) (s *segment.Store, blocks []segment.Block) {
	opts := tiny()
	opts.IndexBytes, opts.ReserveBytes = 150, page
	s = open(t, disk, opts)
	l := s.Create(logID(0), "orders", []byte("state"))
	appended := fill(l, 14, 120)
	run(t, s, epoch)
	l.Trim(3)
	blocks = []segment.Block{rewritten(l.ID(), 3, 5, "a"), rewritten(l.ID(), 5, 6, "b"), rewritten(l.ID(), 6, 8, "c"), rewritten(l.ID(), 8, 9, "d")}
	l.Replace(9, []*segment.Staged{stage(t, l, 4, 1, blocks...)})
	shutDown(t, s)

	s = open(t, disk, opts)
	blocks = append(blocks, appended[9:]...)
	for range 2 {
		blocks = append(blocks, fill(s.Logs()[0], 2, 120)...)
		run(t, s, epoch)
	}
	seal(t, s)
	return s, blocks
}

// requireCurable requires that no read yields a wrong block, and that the log
// keeps its state and is whole once mended.
func requireCurable(t failer, disk *memfs.FS, blocks []segment.Block, harm string) {
	t.Helper()
	s := open(t, disk, tiny())
	l := s.Logs()[0]
	got, err := collect(l.Reader(l.Last()).FromOp, 1, 0)
	if _, damaged := errors.AsType[*segment.DamageError](err); err != nil && !damaged || !sameBlocks(got, blocks[:len(got)]) || l.State() == nil {
		t.Fatalf("%s: %d blocks, error %v, state %q, damage %v", harm, len(got), err, l.State(), s.Damage())
	}
	if _, err := heal(t, l, blocks); err != nil {
		t.Fatalf("%s: %v", harm, err)
	}
	requireBlocks(t, l, blocks)
}

func TestFlippedBitInAnyFileIsCurable(t *testing.T) {
	disk := memfs.New()
	_, blocks := cleaned(t, disk)
	for _, name := range disk.Files() {
		size := len(readFile(t, disk, name))
		for at := 0; at < size; at += 1 + size/150 {
			try := disk.Clone()
			must(t, try.FlipBit(name, int64(8*at+at%8)))
			requireCurable(t, try, blocks, fmt.Sprint(name, " at byte ", at))
		}
	}
}

func TestMisdirectedWriteInAnyFileIsCurable(t *testing.T) {
	disk, rng := memfs.New(), seeded(1)
	_, blocks := cleaned(t, disk)
	for _, to := range disk.Files() {
		for _, from := range disk.Files() {
			if strings.HasPrefix(to, "manifest") && strings.HasPrefix(from, "manifest") {
				continue // they are equal
			}
			source, size := readFile(t, disk, from), len(readFile(t, disk, to))
			for _, place := range [][2]int{{0, 0}, {rng.IntN(len(source)), rng.IntN(size)}, {rng.IntN(len(source)) &^ 511, rng.IntN(size) &^ 511}} {
				try := disk.Clone()
				must(t, try.Overwrite(to, int64(place[1]), source[place[0]:min(place[0]+512, len(source))]))
				requireCurable(t, try, blocks, fmt.Sprint(from, " to ", to, " at ", place))
			}
		}
	}
}

// The first page of the journal holds an earlier run's frame instead of the
// round that was meant for it.
func TestOldFrameAtStartOfJournalDoesNotHideTheRest(t *testing.T) {
	f := newFixture(t)
	old := readFile(t, f.disk, firstJournal)[:page]
	shutDown(t, f.store)
	s := open(t, f.disk, f.opts)
	for range 2 {
		fill(s.Logs()[0], 1, 200)
		run(t, s, epoch)
	}
	must(t, f.disk.Overwrite(firstJournal, 0, old))
	f.expect(t, outcome{9, true}, outcome{9, true})
}

func TestScrubRebuildsIndexes(t *testing.T) {
	for name, harm := range map[string]func(disk *memfs.FS, index string, good []byte){
		"missing": func(disk *memfs.FS, index string, _ []byte) { disk.RemoveAll(index) },
		"short":   func(disk *memfs.FS, index string, good []byte) { writeFile(t, disk, index, good[:len(good)/2]) },
		"flipped": func(disk *memfs.FS, index string, good []byte) { must(t, disk.FlipBit(index, int64(4*len(good)))) },
		"shifted": func(disk *memfs.FS, index string, good []byte) { must(t, disk.Overwrite(index, 64, good)) },
	} {
		t.Run(name, func(t *testing.T) {
			disk := memfs.New()
			s, _ := cleaned(t, disk)
			want := make(map[string][]byte)
			for _, index := range filesEnding(disk, ".idx") {
				want[index] = readFile(t, disk, index)
				harm(disk, index, want[index])
			}
			if damage := scrub(t, s.Logs()[0]); len(damage) > 0 || len(want) != 4 {
				t.Fatalf("%d indexes, damage %v", len(want), damage)
			}
			for index, good := range want {
				if !bytes.Equal(readFile(t, disk, index), good) {
					t.Errorf("%s is not as it was", index)
				}
			}
		})
	}
}

func TestScrubPassesAllDamageAndCountsEveryByte(t *testing.T) {
	disk := memfs.New()
	s, _ := cleaned(t, disk)
	l := s.Logs()[0]
	if next, read, err := l.Reader(l.Last()).Scrub(0, 1<<20); next != 0 || int64(read) != l.Size() || err != nil {
		t.Fatalf("next %d, %d of %d bytes, error %v", next, read, l.Size(), err)
	}
	files := filesEnding(disk, ".seg")
	disk.RemoveAll(files[0])
	must(t, errors.Join(disk.FlipBit(files[1], 0), disk.FlipBit(files[2], 8*100), disk.FlipBit(files[2], 8*500)))
	var ops []uint64
	for _, d := range scrub(t, l) {
		ops = append(ops, d.Op)
	}
	if !slices.Equal(ops, []uint64{4, 10, 13, 15}) {
		t.Fatalf("damage at ops %v", ops)
	}
}

// A lost write leaves a block of an older view, with good checksums.
func TestScrubFindsAnIntactBlockThatWasNeverCommitted(t *testing.T) {
	disk := memfs.New()
	s, blocks := cleaned(t, disk)
	l, stale := s.Logs()[0], blocks[5]
	payload, _ := stale.Payload(nil)
	stale.View++
	stale = segment.Pack(segment.PackOptions{Notes: stale.Notes()}, payload).Seal(l.ID(), stale.Header)
	must(t, disk.Overwrite(filesEnding(disk, "10.seg")[0], int64(len(stale.Bytes())), stale.Bytes()))
	if mends, err := heal(t, l, blocks); mends != 1 || err != nil {
		t.Fatalf("%d mends, error %v", mends, err)
	}
	requireBlocks(t, l, blocks)
}

func TestMendRefusesBlocksThatDoNotFit(t *testing.T) {
	disk := memfs.New()
	s, blocks := cleaned(t, disk)
	l, name := s.Logs()[0], filesEnding(disk, ".seg")[0]
	must(t, disk.FlipBit(name, 8*70))
	damage, before := scrub(t, l)[0], readFile(t, disk, name)
	for why, bad := range map[string][]segment.Block{
		"none":               nil,
		"too late":           blocks[1:],
		"next segment":       blocks[4:],
		"another log":        {rewritten(logID(1), 3, 5, "a")},
		"another generation": {rewritten(l.ID(), 3, 5, "x")},
		"a wrong one later":  {blocks[0], rewritten(l.ID(), 5, 6, "x"), blocks[2], blocks[3]},
		"too large":          {rewritten(l.ID(), 3, 9, string(blockAt(l.ID(), 1, 900).Bytes()))},
	} {
		if err := l.Reader(l.Last()).Mend(damage, bad); err == nil || !bytes.Equal(readFile(t, disk, name), before) {
			t.Errorf("%s: error %v, or the file has changed", why, err)
		}
	}
	r := l.Reader(l.Last())
	l.Trim(9)
	shutDown(t, s)
	if err := r.Mend(damage, blocks); !errors.Is(err, segment.ErrDeleted) || slices.Contains(disk.Files(), name) {
		t.Errorf("after a trim: error %v, files %q", err, disk.Files())
	}
}

func TestFailedSyncInMendStopsTheStore(t *testing.T) {
	disk := memfs.New()
	s, blocks := cleaned(t, disk)
	must(t, disk.FlipBit(filesEnding(disk, "16.seg")[0], 0))
	disk.FailNextSync()
	if _, err := heal(t, s.Logs()[0], blocks); !errors.Is(err, memfs.ErrSync) {
		t.Fatalf("Mend returned %v", err)
	}
	s.Drain()
	tasks, _ := s.Tasks(epoch)
	tasks[0].Run()
	if err := s.Finish(tasks[0]); !errors.Is(err, memfs.ErrSync) {
		t.Fatalf("the checkpoint returned %v", err)
	}
	disk.PowerCut(seeded(1))
	requireBlocks(t, open(t, disk, tiny()).Logs()[0], blocks)
}

// badSector fails the reads that touch one byte, until that is written.
type badSector struct {
	segment.FS
	name string
	at   int64
}

type badFile struct {
	segment.File
	fs *badSector
}

func (b *badSector) Open(name string) (segment.File, error) { return b.wrap(name, b.FS.Open) }

func (b *badSector) Create(name string) (segment.File, error) { return b.wrap(name, b.FS.Create) }

func (b *badSector) wrap(name string, open func(string) (segment.File, error)) (segment.File, error) {
	f, err := open(name)
	if err == nil && name == b.name {
		f = badFile{f, b}
	}
	return f, err
}

func (f badFile) ReadAt(buf []byte, at int64) (int, error) {
	if at <= f.fs.at && f.fs.at < at+int64(len(buf)) {
		return 0, &fs.PathError{Op: "read", Path: f.fs.name, Err: syscall.EIO}
	}
	return f.File.ReadAt(buf, at)
}

func (f badFile) WriteAt(buf []byte, at int64) (int, error) {
	if at <= f.fs.at && f.fs.at < at+int64(len(buf)) {
		f.fs.at = -1
	}
	return f.File.WriteAt(buf, at)
}

func TestUnreadableSectorIsDamage(t *testing.T) {
	disk := memfs.New()
	s, _ := cleaned(t, disk)
	fill(s.Logs()[0], 1, 3*page)
	seal(t, s)
	blocks, err := collect(s.Logs()[0].Reader(19).FromOp, 1, 0)
	must(t, err)
	for _, bad := range []badSector{
		{name: "manifest.1"}, {name: "journal/000002.jnl", at: page}, {name: filesEnding(disk, ".idx")[0]}, {name: filesEnding(disk, "10.seg")[0], at: 300},
	} {
		bad.FS = disk.Clone()
		l := open(t, &bad, tiny()).Logs()[0]
		if found := scrub(t, l); l.State() == nil || strings.HasSuffix(bad.name, ".seg") != (len(found) == 1 && found[0].Op == 11) {
			t.Fatalf("%s: state %q, damage %v", bad.name, l.State(), found)
		}
		_, err := heal(t, l, blocks)
		must(t, err)
		requireBlocks(t, l, blocks)
	}
	// The last round may be in a page that cannot be read, so nothing is assumed.
	if _, err := segment.Open(&badSector{disk, "journal/000003.jnl", 0}, tiny()); err == nil {
		t.Fatal("opened without the journal's last round")
	}
}

func TestScrubAndMendOnRealFiles(t *testing.T) {
	dir := t.TempDir()
	s, blocks := cleaned(t, segment.DirFS(dir))
	files, err := filepath.Glob(filepath.Join(dir, "topics", "*", "*", "*.seg"))
	must(t, err)
	must(t, errors.Join(os.Remove(files[0]), os.Truncate(files[1], 250), os.Remove(files[3])))
	l := s.Logs()[0]
	_, err = heal(t, l, blocks)
	must(t, err)
	blocks = append(blocks, fill(l, 1, 50)...)
	shutDown(t, s)
	s = open(t, segment.DirFS(dir), tiny())
	requireBlocks(t, s.Logs()[0], blocks)
	must(t, errors.Join(append(s.Damage(), s.Close())...))
}

func TestStoreScrubRewritesTheManifests(t *testing.T) {
	disk := memfs.New()
	s := open(t, disk, tiny())
	must(t, errors.Join(disk.FlipBit("manifest.1", 100), disk.FlipBit("manifest.2", 100)))
	s.RewriteManifest()
	if wake := run(t, s, run(t, s, epoch)); !wake.IsZero() {
		t.Fatalf("the store still wakes at %v", wake)
	}
	disk.PowerCut(seeded(1))
	must(t, errors.Join(open(t, disk, tiny()).Damage()...))
}

func TestBlockOfAnotherGenerationIsDamage(t *testing.T) {
	disk := memfs.New()
	s := open(t, disk, tiny())
	l := s.Create(logID(0), "orders", []byte("state"))
	fill(l, 14, 120)
	run(t, s, epoch)
	stale := rewritten(l.ID(), 0, 3, "a")
	h := stale.Header
	h.Generation = 2
	payload, _ := stale.Payload(nil)
	l.Replace(3, []*segment.Staged{stage(t, l, 1, 2, segment.Repack(payload).Seal(l.ID(), h))})

	// A write that was lost leaves what an earlier compaction had in that place.
	for _, name := range disk.Files() {
		if strings.HasSuffix(name, ".seg") && strings.Contains(path.Base(name), "-") {
			if err := disk.Overwrite(name, 0, stale.Bytes()); err != nil {
				t.Fatal(err)
			}
		}
	}
	err := l.Reader(l.Last()).FromOp(1, func(segment.Block) bool { return false })
	if damage, ok := errors.AsType[*segment.DamageError](err); !ok || damage.Op != 1 {
		t.Fatalf("the read gave %v", err)
	}
}
