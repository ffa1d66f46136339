package kafkaapi

import (
	"context"
	"slices"
	"sync"
	"time"
)

// A budget is the memory for all requests and replies, in three shares. A
// request draws on them in this order, and waits for a share only while it
// holds nothing of it or of a later one. So no waits form a cycle.
type budget struct {
	frames  *share // the bytes of requests
	decoded *share // what is built from them
	replies *share // fetched records, and answers whose size the request does not bound
}

func newBudget(size int64) budget {
	return budget{frames: &share{size: size / 2}, decoded: &share{size: size / 4}, replies: &share{size: size / 4}}
}

// starved reports whether someone has waited that long for memory.
func (b budget) starved(d time.Duration) bool {
	return b.frames.starved(d) || b.decoded.starved(d) || b.replies.starved(d)
}

// A share hands out memory in order of arrival, except that an eighth of it is
// open to claims that overtake. No claim counts for more than the other seven
// eighths, so a huge one neither holds up small ones nor is starved by them.
type share struct {
	size int64

	mu        sync.Mutex
	used      int64
	overtaken int64 // the part of used that went to claims out of turn
	waiting   []*claim
}

type claim struct {
	lease
	since   time.Time
	granted chan struct{}
}

// A lease is memory taken from a share. The zero value holds nothing.
type lease struct {
	from     *share
	bytes    int64
	overtook bool
}

func (s *share) leaseOf(bytes int) lease {
	return lease{from: s, bytes: min(int64(bytes), s.size-s.size/8)}
}

// take waits for memory.
func (s *share) take(ctx context.Context, bytes int) (lease, error) {
	l := s.leaseOf(bytes)
	s.mu.Lock()
	if s.grant(&l, len(s.waiting) > 0) {
		s.mu.Unlock()
		return l, nil
	}
	c := &claim{lease: l, since: time.Now(), granted: make(chan struct{})}
	s.waiting = append(s.waiting, c)
	s.mu.Unlock()

	select {
	case <-c.granted:
		return c.lease, nil
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.Index(s.waiting, c)
	if i < 0 {
		return c.lease, nil
	}
	s.waiting = slices.Delete(s.waiting, i, i+1)
	s.wake()
	return lease{}, ctx.Err()
}

// tryTake takes memory if that needs no wait.
func (s *share) tryTake(bytes int) (lease, bool) {
	l := s.leaseOf(bytes)
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.grant(&l, len(s.waiting) > 0) {
		return lease{}, false
	}
	return l, true
}

// charge accounts for memory that is already in use. It may overdraw the share,
// which makes others wait.
func (s *share) charge(bytes int) lease {
	l := lease{from: s}
	l.resize(bytes)
	return l
}

func (s *share) grant(l *lease, overtaking bool) bool {
	if s.used+l.bytes > s.size || overtaking && s.overtaken+l.bytes > s.size/8 {
		return false
	}
	s.used += l.bytes
	if l.overtook = overtaking; overtaking {
		s.overtaken += l.bytes
	}
	return true
}

func (s *share) wake() {
	overtaking := false
	s.waiting = slices.DeleteFunc(s.waiting, func(c *claim) bool {
		if !s.grant(&c.lease, overtaking) {
			overtaking = true
			return false
		}
		close(c.granted)
		return true
	})
}

func (s *share) starved(d time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.waiting) > 0 && time.Since(s.waiting[0].since) >= d
}

// resize corrects a lease to what turned out to be needed, without waiting.
func (l *lease) resize(bytes int) {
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

func (l *lease) release() { l.resize(0) }
