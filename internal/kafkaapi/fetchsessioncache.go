package kafkaapi

import (
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

const (
	maxSessions = 1000
	// maxSessionParts bounds the partitions of all sessions together.
	maxSessionParts = 250_000
	sessionLifetime = 2 * time.Minute
)

// A sessionCache keeps the fetch sessions of all connections. When it is full,
// clients get no session and go on with full requests.
type sessionCache struct {
	mu       sync.Mutex
	sessions map[int32]*fetchSession
	weight   int
	ended    []*node.FetchSession
}

// checkOut returns the up-to-date session of a request, for checkIn to take back.
func (c *sessionCache) checkOut(req *kmsg.FetchRequest, principal string) (*fetchSession, protocol.ErrorCode) {
	if !isIncremental(req) {
		s := &fetchSession{owner: principal, byID: req.Version >= 13, isolation: req.IsolationLevel, parts: map[partitionRef]*fetchPart{}, epoch: 1, busy: true}
		s.apply(req)
		if req.SessionID != 0 || req.SessionEpoch == initialEpoch {
			c.replace(req, s)
		}
		return s, protocol.None
	}
	s, code := c.resume(req, principal)
	if code != protocol.None {
		return nil, code
	}
	s.apply(req)
	var abandoned *node.FetchSession
	if s.interrupted || s.isolation != req.IsolationLevel {
		abandoned, s.isolation = s.startOver(), req.IsolationLevel
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if abandoned != nil {
		c.ended = append(c.ended, abandoned)
	}
	c.weight, s.counted = c.weight+s.weight-s.counted, s.weight
	if c.weight > maxSessionParts || len(s.parts) == 0 {
		// Id 0 in the reply tells the client that the session is over.
		c.remove(s)
		s.id = 0
	}
	return s, protocol.None
}

// replace closes the session that req names, and admits s if req asks for that.
func (c *sessionCache) replace(req *kmsg.FetchRequest, s *fetchSession) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if old := c.sessions[req.SessionID]; old != nil && old.owner == s.owner {
		c.remove(old)
	}
	if req.SessionEpoch != initialEpoch || len(s.parts) == 0 || len(c.sessions) >= maxSessions || c.weight+s.weight > maxSessionParts {
		return
	}
	if c.sessions == nil {
		c.sessions = map[int32]*fetchSession{}
	}
	for s.id == 0 || c.sessions[s.id] != nil {
		s.id = rand.Int32()
	}
	c.sessions[s.id], s.onLoop = s, new(node.FetchSession)
	c.weight, s.counted = c.weight+s.weight, s.weight
}

func (c *sessionCache) resume(req *kmsg.FetchRequest, principal string) (*fetchSession, protocol.ErrorCode) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.sessions[req.SessionID]
	switch {
	case s == nil || s.owner != principal:
		return nil, errcode.FetchSessionIDNotFound
	case s.busy || s.epoch != req.SessionEpoch:
		return nil, errcode.InvalidFetchSessionEpoch
	case s.byID != (req.Version >= 13):
		return nil, errcode.FetchSessionTopicIDError
	}
	s.busy, s.epoch = true, s.epoch%math.MaxInt32+1
	return s, protocol.None
}

func (c *sessionCache) checkIn(s *fetchSession, now time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s.busy, s.lastUsed = false, now
	if s.closed {
		c.free(s)
	}
}

// remove closes a session. A busy one counts until its request ends.
func (c *sessionCache) remove(s *fetchSession) {
	if s.closed {
		return
	}
	delete(c.sessions, s.id)
	if s.closed = true; !s.busy {
		c.free(s)
	}
}

func (c *sessionCache) free(s *fetchSession) {
	c.weight -= s.counted
	c.ended = append(c.ended, s.onLoop)
}

func (c *sessionCache) expire(now time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.sessions {
		if !s.busy && now-s.lastUsed > sessionLifetime {
			c.remove(s)
		}
	}
}

// takeEnded returns the sessions that the node has yet to free.
func (c *sessionCache) takeEnded() []*node.FetchSession {
	c.mu.Lock()
	defer c.mu.Unlock()
	ended := c.ended
	c.ended = nil
	return ended
}

// releaseSessions has the node free the sessions that have ended.
func (s *Server) releaseSessions() {
	if ended := s.sessions.takeEnded(); len(ended) > 0 {
		s.broker.Do(func(n *node.Node) {
			for _, session := range ended {
				n.EndSession(session)
			}
		})
	}
}
