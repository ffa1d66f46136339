package kafkaapi

import (
	"context"
	"sync"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
)

// catchUpSpacing bounds the work that clients without rights cause the metadata partition.
const catchUpSpacing = 5 * time.Millisecond

// catchUps lets all who wait together share one question to the metadata partition.
type catchUps struct {
	mu      sync.Mutex
	next    chan struct{} // closed when the round that has yet to begin is over
	running bool
}

// CatchUp returns an image with the users, ACLs and quotas that were committed before
// the call, if that takes little time, and otherwise the newest that this broker has.
func (s *Server) CatchUp(ctx context.Context) *metadata.Image {
	u := &s.catchUps
	u.mu.Lock()
	if u.next == nil {
		u.next = make(chan struct{})
	}
	round := u.next
	if !u.running {
		u.running = true
		go s.runCatchUps()
	}
	u.mu.Unlock()
	select {
	case <-round:
	case <-ctx.Done():
	}
	return s.image()
}

func (s *Server) runCatchUps() {
	for u := &s.catchUps; ; {
		u.mu.Lock()
		round := u.next
		u.next, u.running = nil, round != nil
		u.mu.Unlock()
		if round == nil {
			return
		}
		over := s.beginVisit(func(v *visit) {
			if v.Status().Controller >= 0 {
				v.expect()
				v.Submit(metadata.Sync{}, freshenTimeout, func(metadata.Result) { v.done() })
			}
		})
		select {
		case <-over:
		case <-s.broker.Done():
		case <-s.closed:
		}
		close(round)
		select {
		case <-time.After(catchUpSpacing):
		case <-s.closed:
		}
	}
}
