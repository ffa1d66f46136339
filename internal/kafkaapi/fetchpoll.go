package kafkaapi

import (
	"cmp"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/node"
)

// A fetchResult is what one partition of a fetch comes to.
type fetchResult struct {
	part *fetchPart
	node.Fetched
	records [][]byte
	aborted []kmsg.FetchResponseTopicPartitionAbortedTransaction
}

// resolve finds the partition that a part names now.
func (p *fetchPart) resolve(req *kmsg.FetchRequest, topics *resolver) (node.FetchPart, error) {
	_, id, err := topics.partition(p.topic, p.partition)
	return node.FetchPart{
		ID: id, Offset: p.offset, LeaderEpoch: p.leaderEpoch, MaxBytes: p.maxBytes, ReadCommitted: req.IsolationLevel == readCommitted,
		Rack: req.Rack, Listener: topics.conn.listener,
	}, err
}

// poll waits until the parts have enough to read, or maxWait has passed. It
// returns a result for each, in their order.
func (c *conn) poll(req *kmsg.FetchRequest, parts []*fetchPart, maxWait time.Duration) ([]fetchResult, error) {
	results := make([]fetchResult, len(parts))
	asks := make([]node.FetchPart, 0, len(parts))
	topics := c.resolver()
	for i, part := range parts {
		ask, err := part.resolve(req, topics)
		if results[i].part, results[i].Err = part, err; err != nil {
			maxWait = 0 // an error is news
			continue
		}
		asks = append(asks, ask)
	}
	if len(asks) == 0 {
		return results, nil
	}
	minBytes := int(req.MinBytes)
	fetched, err := c.awaitFetch(func(n *node.Node, done func([]node.Fetched)) func() { return n.Fetch(asks, minBytes, maxWait, done) })
	if err != nil {
		return nil, err
	}
	// The client's rights may have ended during the wait.
	recheck := topics.guard.restricted != nil && topics.image != c.image()
	topics.image, topics.last = c.image(), nil
	for i := range results {
		r := &results[i]
		if r.Err != nil {
			continue
		}
		if r.Fetched, fetched = fetched[0], fetched[1:]; !recheck {
			continue
		}
		if _, err := r.part.resolve(req, topics); err != nil {
			r.Fetched = node.Fetched{Err: err}
		}
	}
	return results, nil
}

// pollSession is poll for a session that outlives its request. It touches only
// the parts that are pending or that the node reports, and returns those in turn.
func (c *conn) pollSession(req *kmsg.FetchRequest, s *fetchSession, maxWait time.Duration) ([]fetchResult, error) {
	var results []fetchResult
	var changes node.SessionChanges
	topics := c.resolver()
	for _, part := range s.takePending() {
		ask, err := part.resolve(req, topics)
		if err != nil {
			s.unwatch(part)
			results, maxWait = append(results, fetchResult{part: part, Fetched: node.Fetched{Err: err}}), 0
			continue
		}
		s.watch(part, ask.ID)
		changes.Set = append(changes.Set, ask)
	}
	changes.Forget, s.unwatched = s.unwatched, nil

	onLoop, minBytes := s.onLoop, int(req.MinBytes)
	fetched, err := c.awaitFetch(func(n *node.Node, done func([]node.Fetched)) func() {
		return n.FetchInSession(onLoop, changes, minBytes, maxWait, done)
	})
	if err != nil {
		return nil, err
	}
	results, topics.image, topics.last = slices.Grow(results, len(fetched)), c.image(), nil
	for _, f := range fetched {
		part := s.watched[f.ID]
		// A part that has been quiet was resolved long ago.
		if _, err := part.resolve(req, topics); err != nil {
			f = node.Fetched{Err: err}
		}
		results = append(results, fetchResult{part: part, Fetched: f})
	}
	slices.SortFunc(results, func(a, b fetchResult) int { return cmp.Compare(a.part.turn, b.part.turn) })
	return results, nil
}

// awaitFetch starts a fetch on the loop, and ends its wait early if the connection
// has a reason to.
func (c *conn) awaitFetch(start func(n *node.Node, done func([]node.Fetched)) (cancel func())) ([]node.Fetched, error) {
	select {
	case <-c.hurry: // meant for an earlier fetch
	default:
	}
	// These belong to the loop until the visit is over.
	var cancel func()
	var fetched []node.Fetched
	over := c.beginVisit(func(v *visit) {
		v.expect()
		cancel = start(v.Node, func(results []node.Fetched) {
			fetched = results
			v.done()
		})
	})
	select {
	case <-over:
		return fetched, nil
	case <-c.reading.Done():
	case <-c.hurry:
	case <-c.broker.Done():
	}
	c.cancelVisit(over, &cancel)
	if err := c.await(over); err != nil {
		return nil, err
	}
	return fetched, nil
}
