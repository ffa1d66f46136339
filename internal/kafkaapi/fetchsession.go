package kafkaapi

import (
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/node"
)

// A request with one of these epochs lists all its partitions. The first asks for
// a new session, the second for none.
const (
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

	// turn orders the parts of a reply.
	turn    uint64
	pending bool
	// id is what the node watches for this part, if watched is set.
	id      node.PartitionID
	watched bool

	toldStart, toldStable, toldEnd int64
}

// A fetchSession is the set of partitions that a fetch reads. One with an id
// outlives its request, so that the next need only list changes (KIP-227).
type fetchSession struct {
	id        int32
	owner     string // the principal, for whom alone it exists
	byID      bool
	isolation int8
	parts     map[partitionRef]*fetchPart
	turns     uint64
	// weight is about how many partitions' worth of memory the session takes.
	weight int
	// pending holds the parts that the next poll must resolve and hand to the node.
	pending []*fetchPart

	// onLoop is the node's half of a session that has had an id. It has the parts
	// in watched, and until the next poll those in unwatched.
	onLoop    *node.FetchSession
	watched   map[node.PartitionID]*fetchPart
	unwatched []node.PartitionID
	// interrupted says that a request has ended without its results, so that the
	// two halves may disagree.
	interrupted bool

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
			part := s.parts[key]
			if part == nil {
				part = &fetchPart{partitionRef: key, toldEnd: -1}
				s.parts[key] = part
				s.weight += key.weight()
				s.sendBack(part)
			}
			part.offset, part.leaderEpoch, part.maxBytes = p.FetchOffset, p.CurrentLeaderEpoch, int(p.PartitionMaxBytes)
			s.markPending(part)
		}
	}
	if !isIncremental(req) || len(req.ForgottenTopics) == 0 {
		return
	}
	for _, t := range req.ForgottenTopics {
		for _, partition := range t.Partitions {
			key := partitionRef{topicRef{name: t.Topic, id: t.TopicID, byID: s.byID}, partition}
			if part := s.parts[key]; part != nil {
				delete(s.parts, key)
				s.weight -= key.weight()
				s.unwatch(part)
				part.pending = false
			}
		}
	}
	s.pending = slices.DeleteFunc(s.pending, func(p *fetchPart) bool { return !p.pending })
}

// sendBack gives a part the last turn.
func (s *fetchSession) sendBack(p *fetchPart) {
	s.turns++
	p.turn = s.turns
}

func (s *fetchSession) markPending(p *fetchPart) {
	if !p.pending {
		p.pending, s.pending = true, append(s.pending, p)
	}
}

func (s *fetchSession) takePending() []*fetchPart {
	pending := s.pending
	s.pending = nil
	for _, p := range pending {
		p.pending = false
	}
	return pending
}

// watch notes the partition that a part stands for. A name comes to stand for
// another when its topic is created again.
func (s *fetchSession) watch(p *fetchPart, id node.PartitionID) {
	if p.id != id {
		s.unwatch(p)
	}
	if s.watched == nil {
		s.watched = make(map[node.PartitionID]*fetchPart, len(s.parts))
	}
	p.id, p.watched, s.watched[id] = id, true, p
}

func (s *fetchSession) unwatch(p *fetchPart) {
	if p.watched {
		delete(s.watched, p.id)
		p.watched, s.unwatched = false, append(s.unwatched, p.id)
	}
}

// startOver gives the session an empty half on the loop, and returns the old one.
func (s *fetchSession) startOver() *node.FetchSession {
	old := s.onLoop
	s.onLoop, s.watched, s.unwatched, s.interrupted = new(node.FetchSession), nil, nil, false
	for _, p := range s.parts {
		p.watched = false
		s.markPending(p)
	}
	return old
}

// remember notes what the client is about to be told, and reports whether it is news.
func (s *fetchSession) remember(r *fetchResult) bool {
	p := r.part
	news := len(r.records) > 0 || r.Err != nil || r.StartOffset != p.toldStart || r.StableOffset != p.toldStable || r.EndOffset != p.toldEnd
	p.toldStart, p.toldStable, p.toldEnd = r.StartOffset, r.StableOffset, r.EndOffset
	if r.Err != nil {
		p.toldEnd = -1 // so that the error's end is news too
		s.markPending(p)
	} else if len(r.records) > 0 {
		s.sendBack(p) // so that a busy partition cannot fill every reply
	}
	return news
}
