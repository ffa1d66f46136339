package memfs_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// write fills one sector with each letter.
func write(t *testing.T, fsys segment.FS, name, letters string) segment.File {
	t.Helper()
	f, err := fsys.Create(name)
	must(t, err)
	for i := range len(letters) {
		_, err = f.WriteAt(bytes.Repeat([]byte{letters[i]}, 512), int64(i)*512)
		must(t, err)
	}
	return f
}

// read returns each sector's letter, with "0" for zeros, or "missing".
func read(t *testing.T, fsys segment.FS, name string) string {
	t.Helper()
	f, err := fsys.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return "missing"
	}
	must(t, err)
	data, err := io.ReadAll(io.NewSectionReader(f, 0, 1<<20))
	must(t, err, f.Close())
	var letters []byte
	for sector := range slices.Chunk(data, 512) {
		if bytes.Count(sector, sector[:1]) != len(sector) {
			t.Fatalf("a sector of %s is torn", name)
		}
		letters = append(letters, max(sector[0], '0'))
	}
	return string(letters)
}

func TestPowerCutKeepsAnyPartOfWhatWasNotSynced(t *testing.T) {
	for _, c := range []struct {
		name string
		do   func(f *memfs.FS, a segment.File)
		want []string // of d/a and d/b
	}{
		{"nothing", func(*memfs.FS, segment.File) {}, []string{"aa missing"}},
		{"overwrite", func(f *memfs.FS, _ segment.File) { write(t, f, "d/a", "bb") },
			[]string{"aa missing", "ab missing", "ba missing", "bb missing"}},
		{"append, then kill", func(f *memfs.FS, _ segment.File) { write(t, f, "d/a", "aab"); f.Kill() },
			[]string{"aa missing", "aa0 missing", "aab missing"}},
		{"truncate", func(_ *memfs.FS, a segment.File) { must(t, a.Truncate(512)) }, []string{"a missing", "a0 missing", "aa missing"}},
		{"truncate, grow and sync", func(_ *memfs.FS, a segment.File) { must(t, a.Truncate(512), a.Truncate(1536), a.Sync()) }, []string{"a00 missing"}},
		{"file synced, name not", func(f *memfs.FS, _ segment.File) { must(t, write(t, f, "d/b", "b").Sync(), f.SyncDir(".")) }, []string{"aa b", "aa missing"}},
		{"name synced, file not", func(f *memfs.FS, _ segment.File) { write(t, f, "d/b", "b"); must(t, f.SyncDir("d")) }, []string{"aa ", "aa 0", "aa b"}},
		{"remove", func(f *memfs.FS, _ segment.File) { must(t, f.Remove("d/a")) }, []string{"aa missing", "missing missing"}},
		{"rename over", func(f *memfs.FS, _ segment.File) { must(t, write(t, f, "d/b", "b").Sync(), f.Rename("d/b", "d/a")) }, []string{"aa missing", "b missing"}},
		{"operator", func(f *memfs.FS, _ segment.File) { f.RemoveAll("d") }, []string{"missing missing"}},
		{"flipped and back", func(f *memfs.FS, _ segment.File) { must(t, f.FlipBit("d/a", 9), f.FlipBit("d/a", 9)) }, []string{"aa missing"}},
		{"failed sync, retried", func(f *memfs.FS, a segment.File) {
			write(t, f, "d/a", "bb")
			f.FailNextSync()
			if err := a.Sync(); !errors.Is(err, memfs.ErrSync) || read(t, f, "d/a") != "bb" {
				t.Fatalf("sync returned %v and left %q", err, read(t, f, "d/a"))
			}
			must(t, write(t, f, "d/a", "c").Sync())
		}, []string{"ca missing"}},
	} {
		seen := map[string]bool{}
		for seed := range uint64(200) {
			var got [2]string
			for i := range got {
				f := memfs.New()
				must(t, f.Mkdir("d"))
				a := write(t, f, "d/a", "aa")
				must(t, a.Sync(), f.SyncDir("d"), f.SyncDir("."))
				c.do(f, a)
				rng := rand.New(rand.NewPCG(seed, 0))
				f.PowerCut(rng)
				got[i] = read(t, f, "d/a") + " " + read(t, f, "d/b")
				if f.PowerCut(rng); got[i] != read(t, f, "d/a")+" "+read(t, f, "d/b") {
					t.Fatalf("%s, seed %d: a second cut changed the disk", c.name, seed)
				}
			}
			if got[0] != got[1] {
				t.Fatalf("%s: seed %d gives both %q", c.name, seed, got)
			}
			seen[got[0]] = true
		}
		if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, c.want) {
			t.Errorf("%s: outcomes %q, want %q", c.name, got, c.want)
		}
	}
}

func TestFailAfterLastsUntilTheProcessIsReplaced(t *testing.T) {
	f := memfs.New()
	f.FailAfter(2)
	a := write(t, f, "a", "a")
	_, writeErr := a.WriteAt([]byte("x"), 0)
	_, createErr := f.Create("b")
	f.FailAfter(100)
	for i, err := range []error{writeErr, createErr, a.Sync(), a.Truncate(0), f.Mkdir("d"), f.Remove("a"), f.Rename("a", "b"), f.SyncDir(".")} {
		if !errors.Is(err, memfs.ErrDied) {
			t.Errorf("call %d returned %v", i, err)
		}
	}
	f.Kill()
	if err := a.Sync(); !errors.Is(err, fs.ErrClosed) || f.OpenFiles() != 0 {
		t.Errorf("a dead process's handle returned %v", err)
	}
	if must(t, f.Mkdir("d")); read(t, f, "a") != "a" || !slices.Equal(f.Files(), []string{"a"}) {
		t.Errorf("failed calls changed something: %q in %v", read(t, f, "a"), f.Files())
	}
}

func TestCloneIsSyncedAndIndependent(t *testing.T) {
	f := memfs.New()
	write(t, f, "a", "ab")
	for seed := range uint64(20) {
		backup := f.Clone()
		backup.PowerCut(rand.New(rand.NewPCG(seed, 0)))
		got := read(t, backup, "a")
		if write(t, backup, "a", "zz"); got != "ab" || read(t, f, "a") != "ab" {
			t.Fatalf("backup holds %q, original %q", got, read(t, f, "a"))
		}
	}
}

func TestBehavesLikeTheRealFileSystem(t *testing.T) {
	script := func(f segment.FS) (trace []string) {
		note := func(err error, values ...any) {
			trace = append(trace, fmt.Sprint(err != nil, errors.Is(err, fs.ErrNotExist), errors.Is(err, io.EOF), values))
		}
		_, err := f.Create("d/a")
		note(err)
		note(f.Mkdir("d/e"))
		note(errors.Join(f.Mkdir("d"), f.Mkdir("d"), f.Mkdir("d/e")))
		a := write(t, f, "d/a", "ab")
		must(t, write(t, f, "d/a", "c").Close())
		note(nil, read(t, f, "d/a"))
		note(errors.Join(a.Truncate(512), a.Truncate(1536)), read(t, f, "d/a"))
		n, err := a.ReadAt(make([]byte, 100), 1500)
		note(err, n)
		note(f.Rename("d/a", "d/b"), read(t, f, "d/a"))
		entries, err := f.ReadDir("d")
		note(err, entries)
		note(f.Remove("d"))
		note(f.Remove("d/a"))
		note(f.Remove("d/b"))
		size, err := a.Size()
		note(err, size)
		note(a.Close())
		note(a.Close())
		note(f.SyncDir("gone"))
		_, err = f.ReadDir("gone")
		note(err)
		return trace
	}
	if fake, actual := script(memfs.New()), script(segment.DirFS(t.TempDir())); !slices.Equal(fake, actual) {
		t.Fatalf("memfs: %q\nreal:  %q", fake, actual)
	}
}

func TestFullDiskRefusesGrowthButNotOverwrites(t *testing.T) {
	disk := memfs.New()
	f := write(t, disk, "a", "ab")
	disk.SetCapacity(1030)
	if n, err := f.WriteAt(make([]byte, 20), 1020); n != 10 || !errors.Is(err, syscall.ENOSPC) || disk.Used() != 1030 {
		t.Fatalf("wrote %d bytes with error %v; %d are used", n, err, disk.Used())
	}
	_, createErr := disk.Create("b")
	for i, err := range []error{createErr, disk.Mkdir("c"), f.Allocate(1031), f.Truncate(1031)} {
		if !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("call %d returned %v", i, err)
		}
	}
	disk.SetCapacity(100)
	_, err := f.WriteAt(make([]byte, 1030), 0)
	must(t, err, f.Allocate(10), f.Truncate(40), f.Allocate(70))
	if free, err := disk.Free(); free != 30 || err != nil {
		t.Fatalf("%d bytes are free, error %v", free, err)
	}
}

func TestOverwriteReachesTheDiskAndKeepsTheSize(t *testing.T) {
	disk := memfs.New()
	must(t, write(t, disk, "a", "a").Sync(), disk.SyncDir("."), disk.Overwrite("a", 510, []byte("xyz")))
	disk.PowerCut(rand.New(rand.NewPCG(1, 1)))
	f, err := disk.Open("a")
	must(t, err)
	buf := make([]byte, 10)
	if n, _ := f.ReadAt(buf, 508); string(buf[:n]) != "aaxy" {
		t.Fatalf("the file ends with %q", buf[:n])
	}
}
