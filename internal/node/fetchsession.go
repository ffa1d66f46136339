package node

import (
	"slices"
	"time"
)

// FetchSession keeps a consumer's partitions between its fetches, so that each
// costs only as much as has changed. The zero value is empty. It belongs to the
// loop, and stays in the node's memory until EndSession.
type FetchSession struct {
	watches map[PartitionID]*watch
	// due holds the parts that a fetch must look at. Any other has no error and
	// nothing to read, and is attached to a replica that makes it due by changing.
	due     []*watch
	waiting *fetch
	// closed says that no further fetch follows.
	closed bool
}

// watch is one partition of a session.
type watch struct {
	FetchPart
	session *FetchSession
	due     bool
	rep     *replica // the one that it is attached to, or nil
	slot    int      // in rep.watchers
}

// attach moves the watch to a replica, or with nil to none.
func (w *watch) attach(rep *replica) {
	if old := w.rep; old == rep {
		return
	} else if old != nil {
		last := len(old.watchers) - 1
		old.watchers[w.slot], old.watchers[last].slot = old.watchers[last], w.slot
		old.watchers[last], old.watchers = nil, old.watchers[:last]
	}
	if w.rep = rep; rep != nil {
		w.slot, rep.watchers = len(rep.watchers), append(rep.watchers, w)
	}
}

func (w *watch) markDue() {
	if !w.due {
		w.due, w.session.due = true, append(w.session.due, w)
	}
}

// wakeFetches tells the sessions that a replica's offsets or leadership have changed.
func (n *Node) wakeFetches(rep *replica) {
	// A fetch that ends detaches its watches, which moves the last into their
	// slots. Going backwards, that skips none.
	for i := len(rep.watchers) - 1; i >= 0; i = min(i, len(rep.watchers)) - 1 {
		w := rep.watchers[i]
		if w.markDue(); w.session.waiting != nil {
			n.checkFetch(w.session.waiting)
		}
	}
}

// SessionChanges are the differences from a session's previous fetch.
type SessionChanges struct {
	// Forget takes partitions out, before Set adds or replaces some.
	Forget []PartitionID
	Set    []FetchPart
}

// FetchInSession is Fetch for all the partitions of a session, which has one fetch
// at a time. The results are in no useful order, and leave out only partitions
// that are not in changes, have no error and nothing to read, and whose offsets
// are those of their last result.
func (n *Node) FetchInSession(s *FetchSession, changes SessionChanges, minBytes int, maxWait time.Duration, done func([]Fetched)) (cancel func()) {
	if s.waiting != nil || s.closed {
		panic("node: a fetch in a session that is in use or has ended")
	}
	for _, id := range changes.Forget {
		if w := s.watches[id]; w != nil {
			delete(s.watches, id)
			w.attach(nil)
			w.due = false
		}
	}
	if len(changes.Forget) > 0 {
		s.due = slices.DeleteFunc(s.due, func(w *watch) bool { return !w.due })
	}
	if s.watches == nil {
		s.watches = make(map[PartitionID]*watch, len(changes.Set))
	}
	for _, p := range changes.Set {
		w := s.watches[p.ID]
		if w == nil {
			w = &watch{session: s}
			s.watches[p.ID] = w
		}
		w.FetchPart = p
		w.markDue()
	}
	return n.startFetch(s, minBytes, maxWait, done)
}

// EndSession frees a session, and answers its fetch if one waits.
func (n *Node) EndSession(s *FetchSession) {
	// A session has one watch on each replica, so the map's order changes nothing.
	for _, w := range s.watches {
		w.attach(nil)
	}
	if s.watches, s.closed = nil, true; s.waiting != nil {
		n.finishFetch(s.waiting)
	}
}
