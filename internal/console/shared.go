package console

import (
	"context"
	"errors"
	"sync"
	"time"
)

const (
	// patience is how long a viewer waits for a new value while there is an old one. A silent
	// broker then delays its own figures, and not the page that shows its view change.
	patience = 300 * time.Millisecond
	// keep is how long a value outlives its freshness when nobody asks.
	keep = 15 * time.Second
)

// shared is a value that all viewers see, and that is made anew only when one of them finds it stale.
type shared[T any] struct {
	mu         sync.Mutex
	value      *T
	err        error
	freshUntil time.Time
	making     chan struct{} // closed once the value under way is in
	forget     *time.Timer
}

// A maker returns a value and how long it is fresh. It gets the one before, or nil.
type maker[T any] func(old *T) (*T, time.Duration, error)

func (s *shared[T]) get(ctx context.Context, next maker[T]) (*T, error) {
	s.mu.Lock()
	if s.making == nil && !time.Now().Before(s.freshUntil) {
		if s.making = make(chan struct{}); s.forget != nil {
			s.forget.Stop()
		}
		go s.renew(next, s.value)
	}
	making, old := s.making, s.value
	s.mu.Unlock()

	if making != nil {
		var impatient <-chan time.Time
		if old != nil {
			impatient = time.After(patience)
		}
		select {
		case <-making:
		case <-impatient:
		case <-ctx.Done():
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.value == nil && s.err == nil {
		return nil, errors.New("the cluster has not answered in time")
	}
	return s.value, s.err
}

func (s *shared[T]) renew(next maker[T], old *T) {
	value, fresh, err := next(old)
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.making)
	s.value, s.err, s.freshUntil, s.making = value, err, time.Now().Add(fresh), nil
	s.forget = time.AfterFunc(fresh+keep, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.value == value {
			s.value = nil
		}
	})
}

// rest returns how long to leave a cluster alone after asking it about so many things: a
// little less than the page's second, and a second more for each perSecond of them.
func rest(things, perSecond int) time.Duration {
	return 700*time.Millisecond + time.Duration(things)*time.Second/time.Duration(perSecond)
}
