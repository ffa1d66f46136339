package segment

import (
	"errors"
	"fmt"
	"math"
	"time"
)

// Space says how full the disk is.
type Space uint8

// The states of a disk, from best to worst.
const (
	// SpaceOK means that the reserve is held, and about as much again is free.
	SpaceOK Space = iota
	// SpaceLow means that the reserve has been given up. The owner should write
	// only what keeps the system working.
	SpaceLow
	// SpaceExhausted means that under a quarter of the reserve is left, or that
	// writes are waiting for room. The owner should write only what frees some.
	SpaceExhausted
)

// String returns "ok", "low" or "exhausted".
func (s Space) String() string { return [...]string{"ok", "low", "exhausted"}[s] }

const (
	reserveName         = "reserve"
	defaultReserveBytes = 256 << 20

	// A running store keeps this fraction of the reserve back for the next Open,
	// in case another program takes the rest.
	keptForOpen = 8

	probeInterval = 500 * time.Millisecond
	probeBytes    = 1 << 20
)

// space is the loop's account of the disk.
type space struct {
	state        Space
	reserve      int64
	defaultBytes int64 // the reserve if the options name none
	held         bool
	release      bool // a write has failed since the reserve was made

	probing bool
	urgent  bool
	probeAt time.Time

	round, apply, checkpoint stall
}

// stall is a lane's record of a full disk.
type stall struct {
	failures int  // in a row
	waiting  bool // for the next probe
}

// A lane's first failure gives up the reserve, so the second is the one to show
// that there is no room. A shutdown tries once more, and then leaves the work
// to the next Open.
const (
	failuresWhenExhausted = 2
	failuresWhenDraining  = 3
)

// Space returns the state of the disk. It is measured as bytes are written, and
// twice a second until it is SpaceOK again.
func (s *Store) Space() Space { return s.space.state }

func (sp *space) failures() int {
	return max(sp.round.failures, sp.apply.failures, sp.checkpoint.failures)
}

// metFull notes that a write has found the disk full.
func (s *Store) metFull() {
	sp := &s.space
	sp.state, sp.release = max(sp.state, SpaceLow), true
	sp.urgent = sp.urgent || sp.held
}

// stalls reports whether a lane's task has to be repeated once there is room.
func (s *Store) stalls(lane *stall, err error) bool {
	if !isFull(err) {
		*lane = stall{}
		return false
	}
	lane.failures++
	lane.waiting = true
	s.metFull()
	if lane.failures >= failuresWhenExhausted {
		s.setSpace(SpaceExhausted)
	}
	return true
}

func (s *Store) setSpace(state Space) {
	s.space.state = state
	s.disk.exhausted.Store(state == SpaceExhausted)
}

// probe is the task that measures the disk, and gives up or makes the reserve.
type probe struct {
	fs      FS
	reserve int64
	release bool
	needed  int64 // the free bytes at which the reserve is made again

	held bool
	free int64
	err  error
}

func (s *Store) probeDue(now time.Time) bool {
	sp := &s.space
	if sp.probing {
		return false
	}
	if sp.urgent || s.draining && sp.failures() < failuresWhenDraining && (sp.round.waiting || sp.apply.waiting || sp.checkpoint.waiting) {
		return true
	}
	if written := s.disk.written.Load(); written > 0 && sp.reserve > 0 {
		return written >= min(sp.reserve/8, probeBytes) || !now.Before(sp.probeAt)
	}
	return sp.state != SpaceOK && !now.Before(sp.probeAt)
}

func (s *Store) startProbe(now time.Time) *probe {
	sp := &s.space
	p := &probe{fs: s.disk.fs, reserve: sp.reserve, held: sp.held, release: sp.release, needed: math.MaxInt64}
	if sp.failures() == 0 && !sp.release {
		// Well above the level at which it is given up, and with room for the
		// journal to grow.
		p.needed = sp.reserve + max(sp.reserve+sp.reserve/2, s.opts.JournalFileBytes)
	}
	sp.probing, sp.urgent, sp.release, sp.probeAt = true, false, false, now.Add(probeInterval)
	s.disk.written.Store(0)
	return p
}

// Run measures the free space and acts on it.
func (p *probe) Run() {
	p.free = freeOn(p.fs)
	switch {
	case p.held && (p.release || p.free < p.reserve):
		p.held = false
		p.err = resizeReserve(p.fs, p.reserve/keptForOpen)
	case !p.held && p.free >= p.needed:
		p.err = resizeReserve(p.fs, p.reserve)
		if p.held = p.err == nil; isFull(p.err) {
			p.err = resizeReserve(p.fs, p.reserve/keptForOpen)
		}
	default:
		return
	}
	if isFull(p.err) {
		p.err = nil
	}
	p.free = freeOn(p.fs)
}

// freeOn takes a disk that cannot be measured to have room. A failed write
// still shows when it has not.
func freeOn(fsys FS) int64 {
	free, err := fsys.Free()
	if err != nil {
		return math.MaxInt64 / 2
	}
	return free
}

// resizeReserve gives the file that size, all of it allocated.
func resizeReserve(fsys FS, size int64) error {
	if size == 0 {
		return unlessMissing(fsys.Remove(reserveName))
	}
	err := withFile(fsys.Create, reserveName, func(f File) error {
		have, err := f.Size()
		if err == nil && have > size {
			err = f.Truncate(size)
		}
		if err == nil {
			err = f.Allocate(size)
		}
		if err != nil {
			return err
		}
		return afterSync(f.Sync())
	})
	if err != nil {
		return err
	}
	return afterSync(fsys.SyncDir(rootDir))
}

func (s *Store) finishProbe(p *probe) error {
	if p.err != nil {
		return fmt.Errorf("resize the file %s: %w", reserveName, p.err)
	}
	sp := &s.space
	if sp.held && !p.held {
		s.checkpointSoon() // which frees journal files
	}
	sp.probing, sp.held = false, p.held
	sp.urgent = sp.urgent || sp.held && sp.release
	switch {
	case sp.held && !sp.release:
		s.setSpace(SpaceOK)
	case p.free < sp.reserve/4 || sp.failures() >= failuresWhenExhausted:
		s.setSpace(SpaceExhausted)
	default:
		s.setSpace(SpaceLow)
	}
	sp.round.waiting, sp.apply.waiting, sp.checkpoint.waiting = false, false, false
	return nil
}

// sizeReserve settles the size of the reserve as the store opens, and reports
// whether the file has it. The default never shrinks as the disk fills.
func (s *Store) sizeReserve(saved int64) (whole bool, err error) {
	var have int64
	err = withFile(s.disk.fs.Open, reserveName, func(f File) (err error) {
		have, err = f.Size()
		return err
	})
	sp := &s.space
	sp.defaultBytes = min(max(saved, (freeOn(s.disk.fs)+have)/8), defaultReserveBytes)
	if sp.reserve = max(s.opts.ReserveBytes, 0); s.opts.ReserveBytes == 0 {
		sp.reserve = sp.defaultBytes
	}
	return have >= sp.reserve, unlessMissing(err)
}

// makeReserve is the last step of Open.
func (s *Store) makeReserve(whole bool) error {
	// One that is not whole is left to the probe if there is room for all of it.
	size := s.space.reserve
	if !whole {
		size /= keptForOpen
	}
	err := resizeReserve(s.disk.fs, size)
	s.space.held = whole && err == nil
	if isFull(err) {
		err = nil
	}
	p := s.startProbe(time.Time{})
	p.Run()
	return errors.Join(err, s.finishProbe(p))
}

// ReserveBytes returns how many bytes are set aside for a full disk, whether or not
// they are held at present.
func (s *Store) ReserveBytes() int64 { return s.space.reserve }
