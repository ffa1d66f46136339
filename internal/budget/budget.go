// Package budget bounds the memory that a broker holds for its clients.
package budget

import (
	"context"
	"slices"
	"sync"
	"time"
)

// A Budget is the memory for all requests and replies, in three shares. A
// request draws on them in this order, and waits for a share only while it
// holds nothing of it or of a later one. So no waits form a cycle.
type Budget struct {
	Frames  *Share // the bytes of requests
	Decoded *Share // what is built from them
	Replies *Share // fetched records, and answers whose size the request does not bound

	intake *intake // the beginnings of frames, before any of those
}

// New returns a budget of that many bytes.
func New(size int64) Budget {
	frames := size/2 - size/16
	return Budget{Frames: NewShare(frames), Decoded: NewShare(size / 4), Replies: NewShare(size / 4), intake: newIntake(size/16, frames)}
}

// NewShare returns a share that is part of no budget.
func NewShare(size int64) *Share { return &Share{size: size} }

// Starved reports whether someone has waited that long for memory.
func (b Budget) Starved(d time.Duration) bool {
	return b.Frames.starved(d) || b.Decoded.starved(d) || b.Replies.starved(d) || b.intake.stalled.Load() > 0
}

// A Share hands out memory in order of arrival, except that an eighth of it is
// open to claims that overtake. No claim counts for more than the other seven
// eighths, so a huge one neither holds up small ones nor is starved by them.
type Share struct {
	size int64

	mu        sync.Mutex
	used      int64
	overtaken int64 // the part of used that went to claims out of turn
	waiting   []*claim
}

type claim struct {
	Lease
	since   time.Time
	granted chan struct{}
}

// A Lease is memory taken from a share. The zero value holds nothing.
type Lease struct {
	from     *Share
	bytes    int64
	overtook bool
}

func (s *Share) leaseOf(bytes int) Lease {
	return Lease{from: s, bytes: min(int64(bytes), s.size-s.size/8)}
}

// Take waits for memory.
func (s *Share) Take(ctx context.Context, bytes int) (Lease, error) {
	l := s.leaseOf(bytes)
	s.mu.Lock()
	if s.grant(&l, len(s.waiting) > 0) {
		s.mu.Unlock()
		return l, nil
	}
	c := &claim{Lease: l, since: time.Now(), granted: make(chan struct{})}
	s.waiting = append(s.waiting, c)
	s.mu.Unlock()

	select {
	case <-c.granted:
		return c.Lease, nil
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.Index(s.waiting, c)
	if i < 0 {
		return c.Lease, nil
	}
	s.waiting = slices.Delete(s.waiting, i, i+1)
	s.wake()
	return Lease{}, ctx.Err()
}

// TryTake takes memory if that needs no wait.
func (s *Share) TryTake(bytes int) (Lease, bool) {
	l := s.leaseOf(bytes)
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.grant(&l, len(s.waiting) > 0) {
		return Lease{}, false
	}
	return l, true
}

// Charge accounts for memory that is already in use. It may overdraw the share,
// which makes others wait.
func (s *Share) Charge(bytes int) Lease {
	l := Lease{from: s}
	l.Resize(bytes)
	return l
}

func (s *Share) grant(l *Lease, overtaking bool) bool {
	if s.used+l.bytes > s.size || overtaking && s.overtaken+l.bytes > s.size/8 {
		return false
	}
	s.used += l.bytes
	if l.overtook = overtaking; overtaking {
		s.overtaken += l.bytes
	}
	return true
}

func (s *Share) wake() {
	overtaking := false
	s.waiting = slices.DeleteFunc(s.waiting, func(c *claim) bool {
		if !s.grant(&c.Lease, overtaking) {
			overtaking = true
			return false
		}
		close(c.granted)
		return true
	})
}

func (s *Share) starved(d time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.waiting) > 0 && time.Since(s.waiting[0].since) >= d
}

// Resize corrects a lease to what turned out to be needed, without waiting.
func (l *Lease) Resize(bytes int) {
	change := int64(bytes) - l.bytes
	if change == 0 {
		return
	}
	s := l.from
	s.mu.Lock()
	defer s.mu.Unlock()
	l.bytes += change
	s.used += change
	if l.overtook {
		s.overtaken += change
	}
	if change < 0 {
		s.wake()
	}
}

// Release gives the memory back. It may be called again.
func (l *Lease) Release() { l.Resize(0) }

// Used returns how much is held now.
func (b Budget) Used() (bytes int64) {
	for _, s := range [...]*Share{b.Frames, b.Decoded, b.Replies, b.intake.pieces} {
		s.mu.Lock()
		bytes += s.used
		s.mu.Unlock()
	}
	return bytes
}

// Size returns how much the share has in all.
func (s *Share) Size() int64 { return s.size }
