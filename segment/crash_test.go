package segment_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 1)) }

// Rapid draws the shape of each run of the process. The steps within a run come
// from a drawn seed, since rapid's own bias to small values would starve tasks.
func TestStoreMatchesModelThroughCrashes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rng := seeded(rapid.Uint64().Draw(t, "seed"))
		w := newWorld(t, rng.IntN)
		for range rapid.IntRange(4, 16).Draw(t, "runs") {
			w.opts.IndexBytes = rapid.SampledFrom([]int64{200, 1, 5000}).Draw(t, "index bytes")
			w.opts.CheckpointBytes = rapid.SampledFrom([]int64{24 << 10, 1, 1 << 20}).Draw(t, "checkpoint bytes")
			w.opts.BypassBytes = rapid.SampledFrom([]int64{1, 400, -1}).Draw(t, "bypass bytes")
			w.opts = w.opts.WithApplyBytes(rapid.SampledFrom([]int64{0, 1}).Draw(t, "apply bytes"))
			w.opts.JournalFileBytes = rapid.SampledFrom([]int64{16 << 10, 16 << 10, 16 << 10, 4 << 10}).Draw(t, "journal bytes")
			if w.fills = rapid.IntRange(0, 2).Draw(t, "disk fills") == 2; !w.fills {
				w.fs.SetCapacity(0)
			}
			steps, faultAt := rng.IntN(500), rng.IntN(500)
			arm := func() {
				if rng.IntN(3) == 0 {
					w.fs.FailNextSync()
				} else {
					w.fs.FailAfter(rng.IntN(60))
				}
			}
			if rng.IntN(3) == 0 {
				arm() // during recovery
			}
			alive := w.open()
			for i := 0; alive && i < steps; i++ {
				if i == faultAt {
					arm()
				}
				alive = w.step()
			}
			if alive && rng.IntN(4) == 0 {
				w.drain()
			}
			if rapid.Bool().Draw(t, "power cut") {
				w.fs.PowerCut(rng)
			} else {
				w.fs.Kill()
			}
		}
		if !w.open() {
			t.Fatalf("recovery fails without a fault")
		}
	})
}

// workload runs one fixed history until it ends or the disk fails.
func workload(w *world) (completed bool) {
	alive := w.open()
	for i := 0; alive && i < 900; i++ {
		alive = w.step()
	}
	return alive && w.drain()
}

const workloadSeed = 5

func TestPowerCutAtEveryStep(t *testing.T) {
	whole := newWorld(t, seeded(workloadSeed).IntN)
	if !workload(whole) {
		t.Fatal("the workload fails without a fault")
	}
	journals, segments := len(filesEnding(whole.fs, ".jnl")), len(filesEnding(whole.fs, ".seg"))
	reused := int64(whole.synced)*4096 > int64(journals)*whole.opts.JournalFileBytes
	for _, action := range []string{"cut", "delete", "trim", "replace", "install", "discard", "mend"} {
		if whole.did[action] < 2 || segments <= modelLogs || !reused {
			t.Fatalf("the workload is too tame: %v, %d segments, %d rounds in %d journal files", whole.did, segments, whole.synced, journals)
		}
	}
	t.Logf("%d steps: %v", whole.fs.Steps(), whole.did)
	for step := range whole.fs.Steps() {
		t.Run(fmt.Sprint(step), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, seeded(workloadSeed).IntN)
			w.fs.FailAfter(step)
			if workload(w) {
				t.Fatal("the workload did not notice the fault")
			}
			rng := seeded(uint64(step))
			w.fs.PowerCut(rng)
			for range 2 { // the second time shows that the first was durable
				if !w.open() {
					t.Fatal("recovery fails without a fault")
				}
				w.fs.PowerCut(rng)
			}
		})
	}
}

func TestPowerCutAtEveryStepOfRecovery(t *testing.T) {
	for seed := range uint64(4) {
		for step, recovered := 0, false; !recovered; step++ {
			t.Run(fmt.Sprint(seed, "-", step), func(t *testing.T) {
				recovered = true // so that a failure ends the loop
				w := newWorld(t, seeded(seed).IntN)
				w.open()
				for i := 0; i < 300; i++ {
					w.step()
				}
				// The process dies of a failed sync, with pages readable but not saved.
				w.fs.FailNextSync()
				for w.step() {
				}
				w.fs.Kill()
				w.fs.FailAfter(step)
				finished := w.open()
				w.fs.PowerCut(seeded(uint64(step)))
				if !w.open() {
					t.Fatal("recovery fails without a fault")
				}
				recovered = finished
			})
		}
	}
}

// The round's sync fails, so it is readable but not on the disk. If recovery
// acted on it as it is, a power cut would undo the round but not its effects.
func TestRecoveryMakesTheLastRoundDurableBeforeActingOnIt(t *testing.T) {
	for step, recovered := 0, false; !recovered; step++ {
		for seed := range uint64(8) {
			f := newFixture(t)
			shutDown(t, f.store)
			s := open(t, f.disk, f.opts)
			s.Delete(s.Logs()[0])
			f.disk.FailNextSync()
			tasks, _ := s.Tasks(epoch)
			tasks[0].Run()
			f.disk.Kill()

			f.disk.FailAfter(step)
			_, err := segment.Open(f.disk, f.opts)
			if recovered = err == nil; !recovered && !errors.Is(err, memfs.ErrDied) {
				t.Fatal(err)
			}
			f.disk.PowerCut(seeded(seed))
			if s = open(t, f.disk, f.opts); len(s.Damage()) > 0 || recovered && len(s.Logs()) != 1 {
				t.Fatalf("step %d, seed %d: %d logs, damage %v", step, seed, len(s.Logs()), s.Damage())
			}
		}
	}
}

func TestSameChoicesGiveSameFiles(t *testing.T) {
	var disks [2]*memfs.FS
	for i := range disks {
		w := newWorld(t, seeded(workloadSeed).IntN)
		w.fs.FailAfter(400)
		workload(w)
		w.fs.PowerCut(seeded(3))
		w.open()
		disks[i] = w.fs
	}
	if !slices.Equal(disks[0].Files(), disks[1].Files()) || disks[0].Steps() != disks[1].Steps() {
		t.Fatalf("files differ:\n%v\n%v", disks[0].Files(), disks[1].Files())
	}
	for _, name := range disks[0].Files() {
		if !bytes.Equal(readFile(t, disks[0], name), readFile(t, disks[1], name)) {
			t.Errorf("%s differs", name)
		}
	}
}

func TestFailedSyncStopsTheStore(t *testing.T) {
	disk := memfs.New()
	s := open(t, disk, tiny())
	l := s.Create(logID(0), "orders", []byte("state"))
	disk.FailNextSync()
	tasks, _ := s.Tasks(epoch)
	tasks[0].Run()
	if err := s.Finish(tasks[0]); !errors.Is(err, memfs.ErrSync) {
		t.Fatalf("Finish returned %v", err)
	}
	fill(l, 1, 10)
	if tasks, _ := s.Tasks(epoch); len(tasks) > 0 || s.Synced() != 0 {
		t.Fatalf("after a failed sync: %d tasks, round %d synced", len(tasks), s.Synced())
	}
}

// An earlier run's frame has the very number and place that the next run's
// will have, and both runs pass the same salt.
func TestFrameOfAnEarlierRunNeverValidates(t *testing.T) {
	disk := memfs.New()
	s := open(t, disk, tiny())
	s.Create(logID(0), "orders", []byte("state"))
	tasks, _ := s.Tasks(epoch)
	tasks[0].Run()
	const journal = "journal/000001.jnl"
	stale := readFile(t, disk, journal)
	writeFile(t, disk, journal, make([]byte, len(stale)))
	disk.Kill()
	open(t, disk, tiny())
	disk.Kill()

	writeFile(t, disk, journal, stale)
	if s = open(t, disk, tiny()); len(s.Logs()) != 0 || s.Pending() != 1 {
		t.Fatalf("the stale round came back: %d logs, pending round %d", len(s.Logs()), s.Pending())
	}
}

func TestCleanShutdownSavesCommitAndSnapshot(t *testing.T) {
	disk, opts := memfs.New(), tiny()
	var l *segment.Log
	opts.Snapshot = func(segment.LogID) []byte { return fmt.Append(nil, l.Committed()) }
	s := open(t, disk, opts)
	l = s.Create(logID(0), "orders", []byte{})
	fill(l, 3, 10)
	l.Append(blockAt(l.ID(), 4, 10))
	l.Append(blockAt(l.ID(), 5, 10))
	run(t, s, run(t, s, run(t, s, epoch)))
	l.Commit(4)
	shutDown(t, s)
	disk.PowerCut(seeded(1))

	s = open(t, disk, opts)
	l = s.Logs()[0]
	if data, op := l.Snapshot(); string(data) != "4" || op != 4 || l.Committed() != 4 || l.Last() != 5 || l.State() == nil {
		t.Fatalf("snapshot %q at op %d, commit %d, last %d, state %v", data, op, l.Committed(), l.Last(), l.State())
	}
	if tasks, wake := s.Tasks(epoch); len(tasks) > 0 || !wake.IsZero() {
		t.Fatalf("after a clean start: %d tasks, wake %v", len(tasks), wake)
	}
}
