package kafkaapi

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

const (
	maxSessions = 1000
	// maxSessionParts bounds the partitions of all sessions together.
	maxSessionParts = 250_000
	sessionLifetime = 2 * time.Minute

	// A request with one of these epochs lists all its partitions. The first
	// asks for a new session, the second for none.
	initialEpoch = 0
	finalEpoch   = -1
)

func isIncremental(req *kmsg.FetchRequest) bool {
	return req.SessionEpoch != initialEpoch && req.SessionEpoch != finalEpoch
}

// A fetchPart is what a client wants from one partition, and what it was last told.
type fetchPart struct {
	partitionRef
	offset      int64
	leaderEpoch int32
	maxBytes    int

	toldStart, toldEnd int64
	gotRecords         bool
}

// remember notes what the client is about to be told, and reports whether it is news.
func (p *fetchPart) remember(r *fetchResult) bool {
	p.gotRecords = len(r.records) > 0
	news := p.gotRecords || r.Err != nil || r.StartOffset != p.toldStart || r.EndOffset != p.toldEnd
	p.toldStart, p.toldEnd = r.StartOffset, r.EndOffset
	if r.Err != nil {
		p.toldEnd = -1 // so that the error's end is news too
	}
	return news
}

// A fetchSession is the list of partitions that a fetch reads. One with an id
// outlives its request, so that the next need only list changes (KIP-227).
type fetchSession struct {
	id    int32
	byID  bool
	parts []*fetchPart
	index map[partitionRef]*fetchPart
	// weight is about how many partitions' worth of memory the session takes.
	weight int

	// These belong to the cache. While the session is busy, the fields above
	// belong to the request that checked it out.
	epoch    int32
	busy     bool
	closed   bool
	counted  int
	lastUsed time.Duration
}

func (k partitionRef) weight() int { return 1 + len(k.topic.name)/256 }

// apply takes in the partitions that a request adds, changes and forgets.
func (s *fetchSession) apply(req *kmsg.FetchRequest) {
	for _, t := range req.Topics {
		for _, p := range t.Partitions {
			key := partitionRef{topicRef{name: t.Topic, id: t.TopicID, byID: s.byID}, p.Partition}
			part := s.index[key]
			if part == nil {
				part = &fetchPart{partitionRef: key, toldEnd: -1}
				s.index[key], s.parts = part, append(s.parts, part)
				s.weight += key.weight()
			}
			part.offset, part.leaderEpoch, part.maxBytes = p.FetchOffset, p.CurrentLeaderEpoch, int(p.PartitionMaxBytes)
		}
	}
	if !isIncremental(req) || len(req.ForgottenTopics) == 0 {
		return
	}
	for _, t := range req.ForgottenTopics {
		for _, partition := range t.Partitions {
			key := partitionRef{topicRef{name: t.Topic, id: t.TopicID, byID: s.byID}, partition}
			if s.index[key] != nil {
				delete(s.index, key)
				s.weight -= key.weight()
			}
		}
	}
	s.parts = slices.DeleteFunc(s.parts, func(p *fetchPart) bool { return s.index[p.partitionRef] == nil })
}

// rotate moves the partitions that were just served to the back, so that a busy
// one cannot fill every reply.
func (s *fetchSession) rotate() {
	if s.id == 0 {
		return
	}
	var served []*fetchPart
	s.parts = slices.DeleteFunc(s.parts, func(p *fetchPart) bool {
		if p.gotRecords {
			served = append(served, p)
		}
		return p.gotRecords
	})
	s.parts = append(s.parts, served...)
}

// A sessionCache keeps the fetch sessions of all connections. When it is full,
// clients get no session and go on with full requests.
type sessionCache struct {
	mu       sync.Mutex
	sessions map[int32]*fetchSession
	weight   int
}

// checkOut returns the up-to-date session of a request, for checkIn to take back.
func (c *sessionCache) checkOut(req *kmsg.FetchRequest) (*fetchSession, protocol.ErrorCode) {
	if !isIncremental(req) {
		s := &fetchSession{byID: req.Version >= 13, index: map[partitionRef]*fetchPart{}, epoch: 1, busy: true}
		s.apply(req)
		if req.SessionID != 0 || req.SessionEpoch == initialEpoch {
			c.replace(req, s)
		}
		return s, protocol.None
	}
	s, code := c.resume(req)
	if code != protocol.None {
		return nil, code
	}
	s.apply(req)
	c.mu.Lock()
	defer c.mu.Unlock()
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
	if old := c.sessions[req.SessionID]; old != nil {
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
	c.sessions[s.id] = s
	c.weight, s.counted = c.weight+s.weight, s.weight
}

func (c *sessionCache) resume(req *kmsg.FetchRequest) (*fetchSession, protocol.ErrorCode) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.sessions[req.SessionID]
	switch {
	case s == nil:
		return nil, protocol.FetchSessionIDNotFound
	case s.busy || s.epoch != req.SessionEpoch:
		return nil, protocol.InvalidFetchSessionEpoch
	case s.byID != (req.Version >= 13):
		return nil, protocol.FetchSessionTopicIDError
	}
	s.busy, s.epoch = true, s.epoch%math.MaxInt32+1
	return s, protocol.None
}

func (c *sessionCache) checkIn(s *fetchSession, now time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s.busy, s.lastUsed = false, now
	if s.closed {
		c.weight -= s.counted
	}
}

// remove closes a session. A busy one counts until its request ends.
func (c *sessionCache) remove(s *fetchSession) {
	if s.closed {
		return
	}
	delete(c.sessions, s.id)
	if s.closed = true; !s.busy {
		c.weight -= s.counted
	}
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
