package kafkaapi

import (
	"container/list"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/node"
)

const (
	// stuckSweep is how often waiting produces are looked at.
	stuckSweep = time.Second
	// jobBytes is about what a batch that waits for its commit costs besides itself.
	jobBytes = 512
)

// uncommitted holds the produces that wait for a commit, and belongs to the node's loop.
//
// A batch cannot be taken back, so its request stays in memory for as long as its
// partition is stuck, whatever becomes of the client. Such requests are set aside: they
// leave the budget, which they may have filled before anything could tell that the
// partition is stuck. Stuck partitions refuse batches while a sixteenth of the budget
// is set aside, so half of it has room for that and for all frames that were read by then.
type uncommitted struct {
	waiting  list.List // of *waitingProduce, without those set aside
	aside    int64
	sweepDue bool
}

// A waitingProduce is a request whose batches the node has been given.
type waitingProduce struct {
	jobs  []appendJob
	bytes int64
	// leaveBudget gives up the request's leases, but not its memory.
	leaveBudget func()
	place       *list.Element // nil once it is set aside
}

func (s *Server) refusesStuck() bool { return s.uncommitted.aside >= s.opts.MemoryBytes/16 }

func (s *Server) beginWait(w *waitingProduce) {
	w.place = s.uncommitted.waiting.PushBack(w)
	s.planSweep()
}

func (s *Server) endWait(w *waitingProduce) {
	if w.place != nil {
		s.uncommitted.waiting.Remove(w.place)
	} else {
		s.uncommitted.aside -= w.bytes
	}
}

func (s *Server) planSweep() {
	if u := &s.uncommitted; !u.sweepDue && u.waiting.Len() > 0 {
		u.sweepDue = true
		time.AfterFunc(stuckSweep, func() { s.broker.Do(s.setStuckAside) })
	}
}

func (s *Server) setStuckAside(n *node.Node) {
	u := &s.uncommitted
	stuck := func(job appendJob) bool { return !job.answered && n.Stuck(job.id) }
	for e := u.waiting.Front(); e != nil; {
		w := e.Value.(*waitingProduce)
		e = e.Next()
		if (u.aside == 0 || u.aside+w.bytes <= s.opts.MemoryBytes/2) && slices.ContainsFunc(w.jobs, stuck) {
			u.waiting.Remove(w.place)
			w.place, u.aside = nil, u.aside+w.bytes
			w.leaveBudget()
		}
	}
	u.sweepDue = false
	s.planSweep()
}
