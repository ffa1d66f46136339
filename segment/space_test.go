package segment_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

// crowded is a store with a large log and a small one.
type crowded struct {
	t            failer
	disk         *memfs.FS
	store        *segment.Store
	large, small *segment.Log
	blocks       []segment.Block // of small
	now          time.Time
}

func newCrowded(t failer) *crowded {
	c := &crowded{t: t, disk: memfs.New(), now: epoch}
	c.store = open(t, c.disk, tiny())
	c.large, c.small = c.store.Create(logID(0), "orders", []byte("state")), c.store.Create(logID(1), "orders", []byte("state"))
	for range 40 {
		fill(c.large, 6, 990)
		c.wait(0)
	}
	c.wait(time.Minute)
	return c
}

// wait runs the store for that long, calling it only when it asks to be.
func (c *crowded) wait(d time.Duration) (wake time.Time) {
	end := c.now.Add(d)
	for wake = run(c.t, c.store, c.now); !wake.IsZero() && !wake.After(end); {
		wake = run(c.t, c.store, wake)
	}
	c.now = end
	return wake
}

func (c *crowded) write() {
	c.blocks = append(c.blocks, fill(c.small, 1, 600)...)
	c.wait(0)
}

// jam has another program take all free space, the reserve's too, and writes
// until rounds have to wait.
func (c *crowded) jam() {
	for i := 0; !c.store.Dirty(); i++ {
		if c.disk.SetCapacity(c.disk.Used()); i > 100 {
			c.t.Fatalf("rounds never wait")
		}
		c.write()
	}
	if c.wait(5 * time.Second); c.store.Space() != segment.SpaceExhausted || !c.store.Dirty() {
		c.t.Fatalf("space is %v, dirty %v", c.store.Space(), c.store.Dirty())
	}
}

// requireRecovered requires that the store is back to normal and has lost nothing.
func (c *crowded) requireRecovered() {
	c.t.Helper()
	c.wait(2 * time.Second)
	c.write()
	if wake := c.wait(time.Minute); c.store.Space() != segment.SpaceOK || !c.store.Idle() || !wake.IsZero() {
		c.t.Fatalf("space is %v, idle %v, wake %v", c.store.Space(), c.store.Idle(), wake)
	}
	c.disk.PowerCut(seeded(1))
	s := open(c.t, c.disk, tiny())
	must(c.t, errors.Join(s.Damage()...))
	requireBlocks(c.t, s.Logs()[len(s.Logs())-1], c.blocks)
}

func TestFillingDiskGoesLowThenExhaustedAndRecovers(t *testing.T) {
	c := newCrowded(t)
	c.disk.SetCapacity(c.disk.Used() + 80<<10)
	states := []segment.Space{c.store.Space()}
	for c.store.Space() != segment.SpaceExhausted {
		if c.write(); c.store.Dirty() {
			t.Fatalf("a round waits while space is %v", c.store.Space())
		}
		states = append(states, c.store.Space())
	}
	if states = slices.Compact(states); !slices.Equal(states, []segment.Space{segment.SpaceOK, segment.SpaceLow, segment.SpaceExhausted}) {
		t.Fatalf("states: %v", states)
	}
	staged := c.large.Stage(1, 0)
	if err := staged.Append(blockAt(logID(0), 1, 10)); !errors.Is(err, segment.ErrNoSpace) {
		t.Fatalf("Append returned %v", err)
	}
	c.large.Discard(staged)
	c.large.Trim(12) // too little for the reserve
	if c.wait(2 * time.Second); c.store.Space() != segment.SpaceLow {
		t.Fatalf("space is %v", c.store.Space())
	}
	c.store.Delete(c.large)
	c.requireRecovered()
}

func TestSpaceIsFreedPastStuckWrites(t *testing.T) {
	for name, free := range map[string]func(*crowded){
		"delete":   func(c *crowded) { c.store.Delete(c.large) },
		"trim":     func(c *crowded) { c.large.Trim(237) },
		"operator": func(c *crowded) { c.disk.SetCapacity(0) },
	} {
		t.Run(name, func(t *testing.T) {
			c := newCrowded(t)
			c.jam()
			free(c)
			c.requireRecovered()
		})
	}
}

func TestTrimOnFullDiskSurvivesPowerCutAtEveryStep(t *testing.T) {
	for step, done := 0, false; !done; step++ {
		c := newCrowded(t)
		c.jam()
		c.large.Trim(9)
		c.large.Trim(30)
		c.disk.FailAfter(step)
		for failed := false; !failed && !done; c.now = c.now.Add(time.Second) {
			tasks, _ := c.store.Tasks(c.now)
			for _, task := range tasks {
				task.Run()
				failed = c.store.Finish(task) != nil
			}
			done = !failed && c.store.Idle()
		}
		c.disk.PowerCut(seeded(uint64(step)))
		c.disk.SetCapacity(0)
		s := open(t, c.disk, tiny())
		l := s.Logs()[0]
		got, err := collect(l.Reader(240).FromOp, 1, 0)
		if err != nil || len(s.Damage()) > 0 || len(got) != 240-int(l.Floor()) || l.Floor() != 30 && (done || l.Floor() != 0) {
			t.Fatalf("step %d: floor %d, %d blocks, error %v, damage %v", step, l.Floor(), len(got), err, s.Damage())
		}
	}
}

func TestRestartOnFullDisk(t *testing.T) {
	for name, stop := range map[string]func(*crowded){
		"with the reserve": func(c *crowded) { c.write() },
		"jammed":           (*crowded).jam,
		"jammed and drained": func(c *crowded) {
			c.jam()
			shutDown(t, c.store)
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCrowded(t)
			stop(c)
			if c.store.Dirty() {
				c.blocks = c.blocks[:len(c.blocks)-1]
			}
			c.disk.PowerCut(seeded(2))
			c.disk.SetCapacity(c.disk.Used())
			c.store = open(t, c.disk, tiny())
			if c.small = c.store.Logs()[1]; c.store.Space() == segment.SpaceOK {
				t.Fatal("space is ok")
			}
			c.store.Delete(c.store.Logs()[0])
			c.requireRecovered()
		})
	}
}

func TestOpenSaysWhenEvenTheReserveIsTooLittle(t *testing.T) {
	c := newCrowded(t)
	c.write()
	c.disk.Kill()
	c.disk.SetCapacity(1)
	if _, err := segment.Open(c.disk, tiny()); !errors.Is(err, segment.ErrNoSpace) {
		t.Fatalf("Open returned %v", err)
	}
	c.disk.SetCapacity(0)
	c.store = open(t, c.disk, tiny())
	c.small = c.store.Logs()[1]
	c.requireRecovered()
}

func TestDefaultReserveFitsTheDiskAndDoesNotShrink(t *testing.T) {
	for _, c := range []struct{ capacity, option, want int64 }{{0, 0, 256 << 20}, {8 << 20, 0, 1 << 20}, {0, 5000, 5000}, {0, -1, 0}} {
		disk, opts := memfs.New(), segment.Options{JournalFileBytes: page, ReserveBytes: c.option}
		for _, capacity := range []int64{c.capacity, c.capacity / 2} {
			disk.SetCapacity(capacity)
			s := open(t, disk, opts)
			if rest := disk.Used() - c.want; s.Space() != segment.SpaceOK || rest < 2*page || rest > 3*page {
				t.Fatalf("%+v: space is %v with %d bytes used", c, s.Space(), disk.Used())
			}
			shutDown(t, s)
		}
	}
}

func TestJournalShrinksAfterABurst(t *testing.T) {
	disk := memfs.New()
	opts := tiny()
	opts.CheckpointBytes = 1 << 20
	c := &crowded{t: t, disk: disk, store: open(t, disk, opts), now: epoch}
	c.small = c.store.Create(logID(1), "orders", []byte("state"))
	for range 40 {
		c.write()
	}
	burst := len(filesEnding(disk, ".jnl"))
	killed := disk.Clone()
	open(t, killed, opts)
	for range 6 {
		c.wait(time.Minute)
		c.write()
	}
	if now, reopened := len(filesEnding(disk, ".jnl")), len(filesEnding(killed, ".jnl")); burst < 10 || now > 3 || reopened != 2 {
		t.Fatalf("%d journal files in the burst, %d after it, and %d after a restart", burst, now, reopened)
	}
	c.requireRecovered()
}
