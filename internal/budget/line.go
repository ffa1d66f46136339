package budget

import (
	"cmp"
	"slices"
	"sync"
	"time"
)

// turnPause is how often the first in line looks for memory, and how long it keeps its
// turn while it reads a piece.
const turnPause = 20 * time.Millisecond

// A line gives scarce memory to the oldest frame first, for as long as its bytes keep coming.
// Spread evenly, it would leave every frame short of the point where its client's stall shows.
type line struct {
	mu      sync.Mutex
	tickets []*ticket // by number
	issued  uint64
}

type ticket struct {
	number uint64
	first  chan struct{} // signals that it has come to the front
	lapse  *time.Timer
}

func (l *line) newTicket() *ticket {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.issued++
	return &ticket{number: l.issued, first: make(chan struct{}, 1)}
}

func (l *line) find(t *ticket) (int, bool) {
	return slices.BinarySearchFunc(l.tickets, t.number, func(other *ticket, n uint64) int { return cmp.Compare(other.number, n) })
}

// stand puts a ticket in line, unless it is there, and reports whether no older one is.
func (l *line) stand(t *ticket) (first bool) {
	if t.lapse != nil {
		t.lapse.Stop()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	i, there := l.find(t)
	if !there {
		l.tickets = slices.Insert(l.tickets, i, t)
	}
	return i == 0
}

func (l *line) empty() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.tickets) == 0
}

// linger leaves the line after a pause, unless the ticket stands again by then.
func (l *line) linger(t *ticket) { t.lapse = time.AfterFunc(turnPause, func() { l.leave(t) }) }

func (l *line) leave(t *ticket) {
	l.mu.Lock()
	defer l.mu.Unlock()
	i, there := l.find(t)
	if !there {
		return
	}
	if l.tickets = slices.Delete(l.tickets, i, i+1); i == 0 && len(l.tickets) > 0 {
		select {
		case l.tickets[0].first <- struct{}{}:
		default:
		}
	}
}
