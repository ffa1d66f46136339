package node

import (
	"errors"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/coord"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// A command goes to the same primary again after callRetry without a reply,
	// or refusedRetry after a refusal. A new primary gets it at once.
	callRetry    = time.Second
	refusedRetry = 100 * time.Millisecond

	producerIDBlock = 1000
)

// calls are the metadata commands that this broker waits for.
type calls struct {
	pending []*call
	lastID  uint64
}

type call struct {
	request
	done            func(metadata.Result)
	deadline, retry *timer
	sentTo          int32
	sentIn          uint32 // the view of sentTo
	reply           *reply // set while the local image catches up
}

// request carries a command to the metadata primary.
type request struct {
	id      uint64
	command metadata.Command
}

type reply struct {
	id     uint64
	retry  bool
	next   int64 // the image shows the outcome from this offset on
	result metadata.Result
}

// Submit has the metadata primary execute a command, and calls done once this
// broker's Image shows the outcome. After a timeout the outcome is unknown.
func (n *Node) Submit(command metadata.Command, timeout time.Duration, done func(metadata.Result)) {
	if err := n.metadataDamage(); err != nil {
		done(metadata.Result{Err: err})
		return
	}
	n.calls.lastID++
	c := &call{request: request{id: n.calls.lastID, command: command}, done: done}
	c.deadline = n.after(timeout, func() {
		n.finishCall(c, metadata.Result{Err: protocol.Errorf(protocol.RequestTimedOut, "the metadata partition did not answer within %v", timeout)})
	})
	n.calls.pending, n.leaders.changed = append(n.calls.pending, c), true
}

// metadataDamage returns the damage that keeps this broker's image from growing.
func (n *Node) metadataDamage() *protocol.Error {
	if n.meta == nil {
		return nil
	}
	damage, _ := errors.AsType[*protocol.Error](n.meta.Stuck())
	return damage
}

func (n *Node) finishCall(c *call, result metadata.Result) {
	n.calls.pending = slices.DeleteFunc(n.calls.pending, func(o *call) bool { return o == c })
	n.timers.stop(c.deadline)
	n.timers.stop(c.retry)
	c.done(result)
}

func (n *Node) advanceCalls() {
	primary := n.primary(MetadataID)
	for _, c := range slices.Clone(n.calls.pending) {
		switch {
		case c.reply != nil:
			if n.image.Next() >= c.reply.next {
				n.finishCall(c, c.reply.result)
			}
		case primary != nil && (c.retry == nil || c.sentTo != primary.broker || c.sentIn != primary.view):
			c.sentTo, c.sentIn = primary.broker, primary.view
			n.retryAfter(c, callRetry)
			if primary.broker == n.cfg.ID {
				n.execute(c.request, n.onReply)
			} else if l := n.links.get(primary.broker); l.session != 0 {
				l.packet().requests = append(l.packet().requests, c.request)
			}
		}
	}
}

func (n *Node) retryAfter(c *call, d time.Duration) {
	n.timers.stop(c.retry)
	c.retry = n.after(d, func() { c.retry, n.leaders.changed = nil, true })
}

func (n *Node) onRequest(l *link, req request) {
	boot := l.boot
	n.execute(req, func(r reply) {
		if l.boot == boot {
			l.packet().replies = append(l.packet().replies, r)
		}
	})
}

func (n *Node) execute(req request, answer func(reply)) {
	var result metadata.Result
	n.meta.Submit(coord.Request[*metadata.State]{
		Decide: func(s *metadata.State) (records []protocol.Record) {
			records, result = s.Execute(req.command, metadata.Env{Up: n.canFound, MaxReplicas: n.cfg.MaxReplicas})
			return records
		},
		Done: func(next int64, err error) { answer(reply{id: req.id, retry: err != nil, next: next, result: result}) },
	})
	n.touch(n.replicas.get(MetadataID))
}

// canFound reports whether a broker is up on the directory that it registered,
// by which new partitions name it.
func (n *Node) canFound(broker int32) bool {
	registered, _ := n.image.Broker(broker)
	if broker == n.cfg.ID {
		return registered.Directory == n.dir.id && !n.life.stopping
	}
	l := n.links.get(broker)
	return l != nil && l.session != 0 && !l.last.stopping && registered.Directory == l.last.self.directory
}

func (n *Node) onReply(r reply) {
	i := slices.IndexFunc(n.calls.pending, func(c *call) bool { return c.id == r.id })
	if i < 0 || n.calls.pending[i].reply != nil {
		return
	}
	c := n.calls.pending[i]
	if r.retry {
		n.retryAfter(c, refusedRetry)
		return
	}
	n.timers.stop(c.retry)
	c.reply, n.leaders.changed = &r, true
}

// producerIDs is the range that this run hands out. What a run leaves is lost.
type producerIDs struct {
	next, end int64
	waiting   []func(int64, error)
}

// NewProducerID calls done with an id that no other producer has had.
func (n *Node) NewProducerID(timeout time.Duration, done func(int64, error)) {
	ids := &n.producerIDs
	if ids.next < ids.end {
		ids.next++
		done(ids.next-1, nil)
		return
	}
	if ids.waiting = append(ids.waiting, done); len(ids.waiting) > 1 {
		return
	}
	n.Submit(metadata.AllocateProducerIDs{Count: producerIDBlock}, timeout, func(r metadata.Result) {
		waiting := ids.waiting
		if ids.waiting = nil; r.Err == nil {
			ids.next, ids.end = r.FirstProducerID, r.FirstProducerID+producerIDBlock
		}
		for _, done := range waiting {
			if r.Err != nil {
				done(-1, r.Err)
			} else {
				n.NewProducerID(timeout, done)
			}
		}
	})
}
