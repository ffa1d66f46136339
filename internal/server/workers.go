package server

import (
	"sync"
	"sync/atomic"
)

// maxIdleWorkers is how many goroutines stay after a burst, with their grown stacks.
const maxIdleWorkers = 32

// workers runs jobs on reused goroutines. It has no queue: a job that finds no
// idle goroutine gets a new one, so a sync never waits for a compression to
// end. The node bounds how many tasks it has out.
type workers[T any] struct {
	run  func(T)
	jobs chan T
	idle atomic.Int32
	wg   sync.WaitGroup
}

func newWorkers[T any](run func(T)) *workers[T] { return &workers[T]{run: run, jobs: make(chan T)} }

func (w *workers[T]) start(job T) {
	select {
	case w.jobs <- job:
	default:
		w.wg.Go(func() { w.work(job) })
	}
}

func (w *workers[T]) work(job T) {
	for more := true; more; {
		w.run(job)
		if more = w.idle.Add(1) <= maxIdleWorkers; more {
			job, more = <-w.jobs
		}
		w.idle.Add(-1)
	}
}

// close waits for the jobs that are running.
func (w *workers[T]) close() {
	close(w.jobs)
	w.wg.Wait()
}
