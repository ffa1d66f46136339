package txn

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// maxHold is well under the clients' request timeouts, and well over a view change.
	maxHold = 3 * time.Second
	// maxHeld is per transactional id. A KIP-890 producer has a request held for
	// each partition that its next transaction writes to.
	maxHeld = 4096
)

// ErrSuperseded refuses a request of the older protocol that came on an older
// connection than one which the same producer has used since. The producer has
// given up on it, and it may belong to an earlier transaction. The caller closes
// the connection, so that a client that does still use it retries on a new one.
//
// The conn argument of the request methods numbers connections in the order in
// which the broker accepted them.
var ErrSuperseded error = protocol.Errorf(protocol.NotCoordinator, "the producer has moved on to a newer connection")

// errWait is how a request asks to be held and run again.
var errWait = errors.New("the request must wait")

// request is a call on one transactional id.
type request struct {
	// run carries it out, given the id's entry or nil. It returns nil, a refusal,
	// ErrSuperseded, or errWait if the entry is preparing or an id is being fetched.
	run func(*session, *entry) error
	// reply gets nil or the refusal, and fail whatever leaves no reply to give.
	reply, fail func(error)
	stopHold    func()
}

func checkID(id string) error {
	// A record's key has 16 bits for the length, which a request does not enforce.
	if id == "" || len(id) > math.MaxInt16 {
		return protocol.Errorf(errcode.InvalidRequest, "a transactional id has 1 to %d bytes, not %d", math.MaxInt16, len(id))
	}
	return nil
}

func (c *Coordinator) submit(id string, r *request) {
	c.step(func() {
		if c.closed {
			r.fail(errClosed)
			return
		}
		if err := checkID(id); err != nil {
			c.answer(r, err)
			return
		}
		s := c.session(id)
		if !c.try(s, r) {
			c.hold(s, r)
		}
		c.release(s)
	})
}

// try runs r and reports whether that settled it. While a transaction is
// preparing, only requests that write nothing get past those that are held.
func (c *Coordinator) try(s *session, r *request) bool {
	if s.fetching {
		return false
	}
	err := r.run(s, c.state.entries[s.id])
	if errors.Is(err, errWait) {
		return false
	}
	c.answer(r, err)
	return true
}

// answer waits for the commit even with a refusal, which may rest on a record
// that is then lost.
func (c *Coordinator) answer(r *request, outcome error) {
	cancel(&r.stopHold)
	c.host.AfterCommit(func(err error) {
		switch {
		case err != nil:
			r.fail(err)
		case errors.Is(outcome, ErrSuperseded):
			r.fail(outcome)
		default:
			r.reply(outcome)
		}
	})
}

func (c *Coordinator) hold(s *session, r *request) {
	if len(s.held) >= maxHeld {
		c.answer(r, protocol.Errorf(errcode.ConcurrentTransactions, "%d requests already wait for transactional id %q", maxHeld, s.id))
		return
	}
	s.held = append(s.held, r)
	c.after(maxHold, &r.stopHold, func() {
		s.held = slices.DeleteFunc(s.held, func(o *request) bool { return o == r })
		c.answer(r, protocol.Errorf(errcode.ConcurrentTransactions, "transactional id %q is still busy after %v", s.id, maxHold))
		c.release(s)
	})
}

// resume runs the held requests in order, and keeps those that must wait on.
func (c *Coordinator) resume(s *session) {
	held := s.held
	s.held = nil
	for _, r := range held {
		if !c.try(s, r) {
			s.held = append(s.held, r)
		}
	}
	c.release(s)
}

type fetchedID struct {
	id  int64
	err error
}

// newProducerID returns errWait at first, and the id when the request runs again.
func (c *Coordinator) newProducerID(s *session) (int64, error) {
	got := s.fetched
	s.fetched = nil
	switch {
	case got == nil:
		s.fetching = true
		c.host.NewProducerID(func(id int64, err error) {
			c.event(func() {
				s.fetching, s.fetched = false, &fetchedID{id, err}
				c.resume(s)
				s.fetched = nil
			})
		})
		return none, errWait
	case got.err != nil:
		// Every client retries on this code.
		return none, protocol.Errorf(errcode.CoordinatorLoadInProgress, "no producer id is to be had yet: %v", got.err)
	}
	return got.id, nil
}

// admitOn admits a request of the older protocol. The epoch is checked first, so
// that a fenced producer's connections count for nothing.
func (s *session) admitOn(conn uint64, e *entry, p producer) error {
	if err := e.admit(p); err != nil {
		return err
	}
	if s.heard(conn, p); conn < s.conn {
		return ErrSuperseded
	}
	return nil
}

// heard notes that the current producer, p, has used conn.
func (s *session) heard(conn uint64, p producer) {
	if s.connOwner != p || conn > s.conn {
		s.conn, s.connOwner = conn, p
	}
}

// The first versions whose clients know PRODUCER_FENCED.
const (
	fencedSinceInit  = 4
	fencedSinceOther = 2
)

func errorCode(refusal error, knowsFenced bool) int16 {
	code := protocol.CodeOf(refusal)
	if code == errcode.ProducerFenced && !knowsFenced {
		code = errcode.InvalidProducerEpoch
	}
	return int16(code)
}
