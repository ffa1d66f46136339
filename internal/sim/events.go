package sim

import "time"

type event struct {
	at    time.Duration
	order uint64
	fn    func()
}

func (e *event) before(o *event) bool { return e.at < o.at || e.at == o.at && e.order < o.order }

// eventQueue is a binary heap. container/heap would box each event, and this is
// the simulator's hottest path.
type eventQueue struct {
	heap  []event
	added uint64
}

func (w *world) after(d time.Duration, fn func()) {
	q := &w.events
	q.added++
	q.heap = append(q.heap, event{at: w.now + max(d, 0), order: q.added, fn: fn})
	for i := len(q.heap) - 1; i > 0 && q.heap[i].before(&q.heap[(i-1)/2]); i = (i - 1) / 2 {
		q.heap[i], q.heap[(i-1)/2] = q.heap[(i-1)/2], q.heap[i]
	}
}

func (q *eventQueue) pop() event {
	first, last := q.heap[0], len(q.heap)-1
	q.heap[0], q.heap[last] = q.heap[last], event{}
	q.heap = q.heap[:last]
	for i := 0; ; {
		least := i
		for child := 2*i + 1; child <= 2*i+2 && child < last; child++ {
			if q.heap[child].before(&q.heap[least]) {
				least = child
			}
		}
		if least == i {
			return first
		}
		q.heap[i], q.heap[least], i = q.heap[least], q.heap[i], least
	}
}

// every runs fn again and again, at random intervals, until it returns false.
func (w *world) every(mean time.Duration, fn func() bool) {
	w.after(w.about(mean), func() {
		if fn() {
			w.every(mean, fn)
		}
	})
}
