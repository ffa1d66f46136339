package kafkaapi

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"
)

const (
	patrolInterval = time.Second
	// While others wait for memory, a client that holds some has slowGrace to
	// move a frame, and a second more for every slowRate bytes.
	slowGrace = 5 * time.Second
	slowRate  = 1 << 20
	// linger is how long a client that has stopped sending may wait for a reply.
	linger = 30 * time.Second
)

var errTooSlow = errors.New("it sends or reads too slowly, and holds memory that other clients wait for")

// A transfer is a read or write in progress that holds memory.
type transfer struct {
	due atomic.Int64 // the uptime at which it counts as slow; 0 between transfers
}

func timeFor(bytes int) time.Duration { return time.Duration(bytes) * time.Second / slowRate }

// begin starts a transfer, with time for that many bytes up front.
func (t *transfer) begin(now time.Duration, bytes int) {
	t.due.Store(int64(now + slowGrace + timeFor(bytes)))
}

// moved extends the time, though a fast start does not buy a long stall.
func (t *transfer) moved(now time.Duration, bytes int) {
	t.due.Store(min(t.due.Load()+int64(timeFor(bytes)), int64(now+slowGrace)))
}

func (t *transfer) end() { t.due.Store(0) }

// overdue returns for how long the transfer has been slow, or zero.
func (t *transfer) overdue(now time.Duration) time.Duration {
	if due := time.Duration(t.due.Load()); due != 0 {
		return max(0, now-due)
	}
	return 0
}

// patrol ends the waits whose length a client would otherwise decide. One
// goroutine does it for all, so that requests set no timers or deadlines.
func (s *Server) patrol() {
	ticker := time.NewTicker(patrolInterval)
	defer ticker.Stop()
	for {
		select {
		case <-s.closed:
			return
		case <-ticker.C:
		}
		now, starved := s.uptime(), s.memory.Starved(patrolInterval)
		for _, c := range s.connections() {
			c.inspect(now, starved)
		}
		s.sessions.expire(now)
		s.releaseSessions()
	}
}

func (c *conn) inspect(now time.Duration, starved bool) {
	late := max(c.receiving.overdue(now), c.sending.overdue(now))
	quiet := now - time.Duration(c.lastActive.Load())
	switch id := c.identity.Load(); {
	case id == nil && now-c.opened >= c.opts.AuthTimeout:
		c.warnClosing(fmt.Errorf("it has not authenticated within auth-timeout, which is %v", c.opts.AuthTimeout))
		c.abort()
	case id != nil && c.revoked(id):
		c.warnClosing(errRevoked)
		c.abort()
	case starved && late > 0:
		c.warnClosing(errTooSlow)
		c.abort()
	case late > c.opts.IdleTimeout,
		// A reader that waits for the writer cannot see whether the client is still there.
		quiet > c.opts.IdleTimeout && (c.open.Load() == 0 || c.backedUp.Load()),
		quiet > linger && c.reading.Err() != nil:
		c.abort()
	case starved || c.backedUp.Load():
		// A waiting fetch holds memory, and hides a closed socket from a reader
		// that is stuck behind it. An early answer is always allowed.
		select {
		case c.hurry <- struct{}{}:
		default:
		}
	}
}
