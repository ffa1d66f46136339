package node

import (
	"cmp"
	"container/heap"
	"time"
)

type timer struct {
	at    time.Time
	order uint64 // breaks ties, so that a replay fires in the same order
	fn    func()
	index int // in the heap, or -1
}

// timers is a heap of the timers that are set.
type timers struct {
	heap []*timer
	set  uint64
}

func (ts *timers) Len() int { return len(ts.heap) }

func (ts *timers) Less(i, j int) bool {
	a, b := ts.heap[i], ts.heap[j]
	return cmp.Or(a.at.Compare(b.at), cmp.Compare(a.order, b.order)) < 0
}

func (ts *timers) Swap(i, j int) {
	ts.heap[i], ts.heap[j] = ts.heap[j], ts.heap[i]
	ts.heap[i].index, ts.heap[j].index = i, j
}

func (ts *timers) Push(x any) {
	t := x.(*timer)
	t.index = len(ts.heap)
	ts.heap = append(ts.heap, t)
}

func (ts *timers) Pop() any {
	last := len(ts.heap) - 1
	t := ts.heap[last]
	ts.heap[last], ts.heap, t.index = nil, ts.heap[:last], -1
	return t
}

// after runs fn in a Flush no sooner than d from now.
func (n *Node) after(d time.Duration, fn func()) *timer {
	n.timers.set++
	t := &timer{at: n.now.Add(d), order: n.timers.set, fn: fn}
	heap.Push(&n.timers, t)
	return t
}

// stop reports whether the timer was still set.
func (ts *timers) stop(t *timer) bool {
	set := t != nil && t.index >= 0
	if set {
		heap.Remove(ts, t.index)
	}
	return set
}

func (ts *timers) fire(now time.Time) {
	for len(ts.heap) > 0 && !ts.heap[0].at.After(now) {
		heap.Pop(ts).(*timer).fn()
	}
}

func (ts *timers) next() time.Time {
	if len(ts.heap) == 0 {
		return time.Time{}
	}
	return ts.heap[0].at
}

// earliest returns the first of the times that are not zero.
func earliest(times ...time.Time) (first time.Time) {
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}
