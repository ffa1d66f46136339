package txn

import (
	"cmp"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/viewlog/viewlog/protocol"
)

// Options configures a Coordinator. The zero value has the defaults.
type Options struct {
	// Epoch is the coordinator epoch in markers. It rises with each view.
	Epoch int32
	// MaxTimeout is the longest transaction timeout that a producer may ask
	// for: 15 minutes by default.
	MaxTimeout time.Duration
	// IDExpiry is how long an unused transactional id is kept: 7 days by default.
	IDExpiry time.Duration
	// Logger is told of transactions that the coordinator aborts. It may be nil.
	Logger *slog.Logger
}

// Coordinator serves the transactional ids of a State during one view.
type Coordinator struct {
	state    *State
	host     Host
	opts     Options
	sessions map[string]*session
	sweep    sweep
	closed   bool

	// steps is what has yet to run of the present call, the running step first.
	steps []func()
}

// session is what the coordinator knows of a transactional id beyond its entry.
type session struct {
	id   string
	held []*request
	// stopTimeout is set while the transaction is ongoing.
	stopTimeout func()
	// unmarked is the partitions of a decided transaction that await their marker.
	unmarked map[Partition]struct{}

	// A producer id is being fetched, or has been and is not yet used.
	fetching bool
	fetched  *fetchedID

	// conn is the newest connection on which connOwner has been heard.
	conn      uint64
	connOwner producer
}

// NewCoordinator takes over state, to which host must apply what is appended. It
// finishes the transactions that are decided, and times those that are ongoing.
func NewCoordinator(state *State, host Host, opts Options) *Coordinator {
	opts.MaxTimeout = cmp.Or(opts.MaxTimeout, 15*time.Minute)
	opts.IDExpiry = cmp.Or(opts.IDExpiry, 7*24*time.Hour)
	if opts.Logger == nil {
		opts.Logger = slog.New(slog.DiscardHandler)
	}
	c := &Coordinator{state: state, host: host, opts: opts, sessions: map[string]*session{}}
	c.step(func() {
		for _, id := range slices.Sorted(maps.Keys(state.entries)) {
			c.watchExpiry(id)
			switch e := state.entries[id]; {
			case e.status == ongoing:
				c.startTimeout(c.session(id), e)
			case e.preparing():
				c.finish(c.session(id), e)
			}
		}
	})
	return c
}

var errClosed = protocol.Errorf(protocol.NotCoordinator, "this broker is no longer the transaction coordinator")

// Close ends the view. Held requests, and any that come later, fail with
// NOT_COORDINATOR.
func (c *Coordinator) Close() {
	c.step(func() {
		if c.closed {
			return
		}
		c.closed = true
		cancel(&c.sweep.stop)
		for _, id := range slices.Sorted(maps.Keys(c.sessions)) {
			s := c.sessions[id]
			cancel(&s.stopTimeout)
			for _, r := range s.held {
				cancel(&r.stopHold)
				r.fail(errClosed)
			}
		}
		c.sessions = nil
	})
}

// step runs fn, after the running step if there is one. The host may call back
// at once and a reply may bring the next request, and neither must find a
// change half made.
func (c *Coordinator) step(fn func()) {
	c.steps = append(c.steps, fn)
	if len(c.steps) > 1 {
		return
	}
	for i := 0; i < len(c.steps); i++ {
		c.steps[i]()
	}
	clear(c.steps)
	c.steps = c.steps[:0]
}

// event is a step for a timer or a callback of the host.
func (c *Coordinator) event(fn func()) {
	c.step(func() {
		if !c.closed {
			fn()
		}
	})
}

// after sets a timer that keeps its stop function in *stop while it is pending.
func (c *Coordinator) after(d time.Duration, stop *func(), fn func()) {
	stopped := false
	stopHost := c.host.After(d, func() {
		c.event(func() {
			if !stopped {
				*stop = nil
				fn()
			}
		})
	})
	*stop = func() {
		stopped = true
		stopHost()
	}
}

func cancel(stop *func()) {
	if *stop != nil {
		(*stop)()
		*stop = nil
	}
}

func (c *Coordinator) session(id string) *session {
	s := c.sessions[id]
	if s == nil {
		// The caller's string may point into a request's buffer.
		s = &session{id: strings.Clone(id), connOwner: noProducer}
		c.sessions[s.id] = s
	}
	return s
}

// release forgets the session of an id that does not exist, once nothing waits on it.
func (c *Coordinator) release(s *session) {
	if c.state.entries[s.id] == nil && !s.busy() {
		delete(c.sessions, s.id)
	}
}

func (s *session) busy() bool { return s.fetching || len(s.held) > 0 }

func (c *Coordinator) nowMs() int64 { return c.host.Now().UnixMilli() }

// write appends the next entry of an id, and returns it as the State has it.
func (c *Coordinator) write(next entry) *entry {
	next.updatedMs = c.nowMs()
	c.host.Append(next.record())
	return c.state.entries[next.id]
}
