package segment_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

const (
	firstJournal = "journal/000001.jnl"
	page         = 4096
)

// fixture is two logs, written in three rounds of one page each.
type fixture struct {
	disk   *memfs.FS
	opts   segment.Options
	store  *segment.Store
	blocks [2][]segment.Block
}

func newFixture(t failer) *fixture {
	f := &fixture{disk: memfs.New(), opts: tiny()}
	f.opts.CheckpointBytes = 0
	f.store = open(t, f.disk, f.opts)
	logs := []*segment.Log{f.store.Create(logID(0), "orders", []byte("state")), f.store.Create(logID(1), "orders", []byte("state"))}
	for range 3 {
		for i, l := range logs {
			f.blocks[i] = append(f.blocks[i], fill(l, 3, 200)...)
		}
		run(t, f.store, epoch)
	}
	return f
}

func (f *fixture) flip(t failer, name string, at int) {
	t.Helper()
	must(t, f.disk.FlipBit(name, 8*int64(at)+3))
}

func (f *fixture) flipBlock(t failer, name string, b segment.Block) {
	t.Helper()
	f.flip(t, name, bytes.Index(readFile(t, f.disk, name), b.Bytes()[len(b.Bytes())-100:]))
}

func (f *fixture) segmentPath(log int, first uint64) string {
	return fmt.Sprintf("topics/orders/%v/%020d.seg", logID(log), first)
}

type outcome struct {
	ops  int
	lost bool
}

var whole = outcome{ops: 9}

// expect recovers twice, since a loss has to be remembered.
func (f *fixture) expect(t failer, want ...outcome) {
	t.Helper()
	f.disk.Kill()
	for i := range 2 {
		f.store = open(t, f.disk, f.opts)
		if len(f.store.Logs()) != len(want) {
			t.Fatalf("%d logs, want %d", len(f.store.Logs()), len(want))
		}
		for n, l := range f.store.Logs() {
			requireBlocks(t, l, f.blocks[n][:want[n].ops])
			if (l.State() == nil) != want[n].lost {
				t.Fatalf("recovery %d: log %d has state %q, want lost = %v; damage: %v", i, n, l.State(), want[n].lost, f.store.Damage())
			}
			if i == 0 && want[n].lost && len(f.store.Damage()) == 0 {
				t.Fatalf("log %d lost its state, but no damage is reported", n)
			}
		}
		f.disk.PowerCut(seeded(uint64(i)))
	}
}

// expectDespiteCrashes also cuts the power at each step of the first recovery.
func (f *fixture) expectDespiteCrashes(t failer, want ...outcome) {
	t.Helper()
	for step := 0; ; step++ {
		try := *f
		try.disk = f.disk.Clone()
		try.disk.FailAfter(step)
		if _, err := segment.Open(try.disk, f.opts); err == nil {
			break
		} else if !errors.Is(err, memfs.ErrDied) {
			t.Fatalf("step %d: %v", step, err)
		}
		try.disk.PowerCut(seeded(uint64(step)))
		for n, l := range open(t, try.disk, f.opts).Logs() {
			requireBlocks(t, l, f.blocks[n][:want[n].ops])
			if (l.State() == nil) != want[n].lost {
				t.Fatalf("crash at step %d: log %d has state %q, want lost = %v", step, n, l.State(), want[n].lost)
			}
		}
	}
	f.expect(t, want...)
}

func TestNoFlippedBitInSealedJournalLosesAnything(t *testing.T) {
	f := newFixture(t)
	seal(t, f.store)
	for at := 0; at < 4*page; at++ {
		if edge := min(at%page, page-1-at%page); edge >= 200 && at%13 != 0 || edge >= 600 && at%97 != 0 {
			continue // every byte at the ends of a frame, and a sample of the rest
		}
		try := *f
		try.disk = f.disk.Clone()
		try.flip(t, firstJournal, at)
		try.expect(t, whole, whole)
	}
}

func TestLostRoundMarksEveryLog(t *testing.T) {
	t.Run("both directories", func(t *testing.T) {
		f := newFixture(t)
		seal(t, f.store)
		f.flip(t, firstJournal, page+50)
		f.flip(t, firstJournal, 2*page-50)
		f.expectDespiteCrashes(t, outcome{3, true}, outcome{3, true})
	})
	for round := range 3 {
		t.Run(fmt.Sprint("all of round ", round+1), func(t *testing.T) {
			f := newFixture(t)
			seal(t, f.store)
			data := readFile(t, f.disk, firstJournal)
			clear(data[round*page:][:page])
			writeFile(t, f.disk, firstJournal, data)
			if s := open(t, f.disk.Clone(), f.opts); !errors.Is(errors.Join(s.Damage()...), segment.ErrJournalLost) || s.Pending() != 5 {
				t.Fatalf("damage %v, pending round %d", s.Damage(), s.Pending())
			}
			f.expectDespiteCrashes(t, outcome{3 * round, true}, outcome{3 * round, true})
		})
	}
}

func TestMissingJournalDoesNotLookHealthy(t *testing.T) {
	for name, harm := range map[string]func(*fixture){
		"folder":      func(f *fixture) { f.disk.RemoveAll("journal") },
		"newest file": func(f *fixture) { f.disk.RemoveAll("journal/000003.jnl") },
		"short file":  func(f *fixture) { writeFile(t, f.disk, "journal/000003.jnl", nil) },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			shutDown(t, f.store)
			s := open(t, f.disk, f.opts)
			for range 9 { // the last round is alone in a file that the manifest does not know
				s.Logs()[0].SetState([]byte("state"))
				run(t, s, epoch)
			}
			harm(f)
			f.expectDespiteCrashes(t, outcome{9, true}, outcome{9, true})
		})
	}
}

func TestManifestSurvivesDamageToEitherCopy(t *testing.T) {
	f := newFixture(t)
	shutDown(t, f.store)
	for _, name := range []string{"manifest.1", "manifest.2"} {
		for at := range readFile(t, f.disk, name) {
			try := *f
			try.disk = f.disk.Clone()
			try.flip(t, name, at)
			try.expect(t, whole, whole)
		}
	}
	for _, name := range []string{"manifest.1", "manifest.2"} { // each Open writes both again
		f.disk.RemoveAll(name)
		f.expect(t, whole, whole)
	}
}

func TestLosingBothManifestsIsAnError(t *testing.T) {
	for _, remove := range []bool{false, true} {
		f := newFixture(t)
		shutDown(t, f.store)
		for _, name := range []string{"manifest.1", "manifest.2"} {
			if f.flip(t, name, 20); remove {
				f.disk.RemoveAll(name)
			}
		}
		steps := f.disk.Steps()
		_, err := segment.Open(f.disk, f.opts)
		if damage, ok := errors.AsType[*segment.DamageError](err); !ok || damage.File != "manifest.1" {
			t.Fatalf("Open returned %v", err)
		}
		if f.disk.Steps() != steps || f.disk.OpenFiles() != 0 {
			t.Fatal("the refused Open wrote to the directory or left a file open")
		}
	}
}

func TestMissingFolderGivesEmptyLogWithoutState(t *testing.T) {
	f := newFixture(t)
	f.disk.Kill()
	f.opts.Snapshot = func(segment.LogID) []byte { return []byte("producers") }
	shutDown(t, open(t, f.disk, f.opts))
	f.disk.RemoveAll(path.Dir(f.segmentPath(0, 1)))
	f.expectDespiteCrashes(t, outcome{0, true}, whole)

	s := open(t, f.disk, f.opts)
	l := s.Logs()[0]
	if data, op := l.Snapshot(); data != nil || op != 0 {
		t.Fatalf("snapshot %q at op %d", data, op)
	}
	l.SetState([]byte("state"))
	fill(l, 9, 200)
	shutDown(t, s)
	f.expect(t, whole, whole)
}

func TestDamagedSegmentGivesErrorNamingFileAndOp(t *testing.T) {
	f := newFixture(t)
	shutDown(t, f.store)
	name := f.segmentPath(0, 4)
	l := open(t, f.disk, f.opts).Logs()[0]
	for at := range readFile(t, f.disk, name) {
		f.flip(t, name, at)
		op := 4 + at/len(f.blocks[0][0].Bytes())
		got, err := collect(l.Reader(9).FromOp, 1, 0)
		if damage, ok := errors.AsType[*segment.DamageError](err); !ok || damage.File != name || damage.Op != uint64(op) || !sameBlocks(got, f.blocks[0][:op-1]) {
			t.Fatalf("byte %d, in op %d: %d blocks, error %v", at, op, len(got), err)
		}
		if got, err = collect(l.Reader(9).FromOp, uint64(op)+1, 0); err != nil || !sameBlocks(got, f.blocks[0][op:]) {
			t.Fatalf("byte %d: after the damage, %d blocks and error %v", at, len(got), err)
		}
		f.flip(t, name, at)
	}
}

func TestDamagedIndexOnlySlowsLookups(t *testing.T) {
	disk := memfs.New()
	opts := segment.Options{JournalFileBytes: page, IndexBytes: 100}
	s := open(t, disk, opts)
	blocks := fill(s.Create(logID(0), "orders", []byte("state")), 700, 10)
	shutDown(t, s)
	name := filesEnding(disk, ".idx")[0]
	rng := seeded(1)
	check := func() {
		t.Helper()
		s := open(t, disk, opts)
		r := s.Logs()[0].Reader(700)
		for _, i := range rng.Perm(700)[:100] {
			byOp, err1 := collect(r.FromOp, uint64(i+1), 1)
			_, _ = collect(r.FromOp, 1, 1) // so that the next scan cannot resume
			byOffset, err2 := collect(r.FromOffset, int64(2*i+1), 1)
			_, _ = collect(r.FromOp, 1, 1)
			byTime, err3 := collect(r.FromTime, int64(10*i+1), 1)
			must(t, errors.Join(err1, err2, err3))
			if !sameBlocks(slices.Concat(byOp, byOffset, byTime), slices.Repeat(blocks[i:i+1], 3)) {
				t.Fatalf("a lookup of op %d found another block", i+1)
			}
		}
		if s.Logs()[0].State() == nil {
			t.Fatal("index damage cost the log its state")
		}
		must(t, s.Close())
	}
	check()
	size := len(readFile(t, disk, name))
	for range 5 {
		for range 60 {
			must(t, disk.FlipBit(name, rng.Int64N(8*int64(size))))
		}
		check()
	}
	writeFile(t, disk, name, readFile(t, disk, name)[:size/3])
	check()
	disk.RemoveAll(name)
	check()
}

func TestUnknownVersionsAreClearErrors(t *testing.T) {
	table := crc32.MakeTable(crc32.Castagnoli)
	id := logID(0)
	seed := crc32.Checksum(binary.LittleEndian.AppendUint32(id.Topic[:], uint32(id.Partition)), table)
	for _, c := range []struct {
		format, suffix string
		seed           uint32
		version, size  int // where the version is, and how much the leading checksum covers
	}{
		{"manifest", "manifest.2", 0, 8, 1 << 20},
		{"journal", firstJournal, 0, 8, 48},
		{"block", "01.seg", seed, 4, 68},
		{"index", "01.idx", crc32.Update(seed, table, []byte{0: 1, 23: 0}), 4, 64},
	} {
		t.Run(c.format, func(t *testing.T) {
			f := newFixture(t)
			if c.format != "journal" {
				shutDown(t, f.store)
			}
			name := filesEnding(f.disk, c.suffix)[0]
			data := readFile(t, f.disk, name)
			data[c.version] = 9
			binary.LittleEndian.PutUint32(data, crc32.Update(c.seed, table, data[4:min(c.size, len(data))]))
			writeFile(t, f.disk, name, data)
			steps := f.disk.Steps()
			s, err := segment.Open(f.disk, f.opts)
			if c.format == "manifest" && f.disk.Steps() != steps {
				t.Error("a directory in a later format was written to")
			}
			if err == nil {
				_, err = collect(s.Logs()[0].Reader(9).FromOp, 1, 0)
			}
			if v, ok := errors.AsType[*segment.VersionError](err); !ok || v.Format != c.format || v.Version != 9 || !strings.Contains(err.Error(), name) {
				t.Fatalf("got error %v", err)
			}
		})
	}
}

func TestForeignFilesAreIgnored(t *testing.T) {
	disk := memfs.New()
	for _, dir := range []string{"lost+found", "journal", "journal/lost+found", "topics", "topics/lost+found", "topics/orders", "topics/orders/notes"} {
		must(t, disk.Mkdir(dir))
	}
	foreign := []string{"lock", "journal/README", "topics/.DS_Store", "topics/orders/notes/1.seg"}
	for _, name := range foreign {
		writeFile(t, disk, name, []byte(name))
	}
	s := open(t, disk, tiny())
	l := s.Create(logID(0), "orders", []byte("state"))
	run(t, s, epoch)
	s.Delete(l)
	shutDown(t, s)
	if s = open(t, disk, tiny()); len(s.Logs())+len(s.Damage()) > 0 || s.Meta() != nil {
		t.Fatalf("logs %v, damage %v, meta %q", s.Logs(), s.Damage(), s.Meta())
	}
	for _, name := range foreign {
		if string(readFile(t, disk, name)) != name {
			t.Errorf("%s was changed", name)
		}
	}
}
