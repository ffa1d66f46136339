// Package latency counts durations in fixed buckets. It reads no clock and
// allocates nothing, so the core and the request paths can use it.
package latency

import (
	"sync/atomic"
	"time"
)

// Bounds are the buckets' inclusive upper bounds. One more bucket takes the rest.
var Bounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 5 * time.Second, 10 * time.Second, 30 * time.Second,
}

func bucket(d time.Duration) int {
	i := 0
	for i < len(Bounds) && d > Bounds[i] {
		i++
	}
	return i
}

// Histogram belongs to one goroutine.
type Histogram struct {
	Buckets [len(Bounds) + 1]uint64
	// Micros is the sum. In nanoseconds, thousands of waiting fetches would overflow it within weeks.
	Micros uint64
}

func micros(d time.Duration) uint64 { return uint64(max(d, 0)+time.Microsecond/2) / 1000 }

// Observe counts one duration.
func (h *Histogram) Observe(d time.Duration) {
	h.Buckets[bucket(d)]++
	h.Micros += micros(d)
}

// Count returns how many durations there were.
func (h *Histogram) Count() (n uint64) {
	for _, b := range h.Buckets {
		n += b
	}
	return n
}

// Concurrent is a Histogram for any number of goroutines.
type Concurrent struct {
	buckets [len(Bounds) + 1]atomic.Uint64
	micros  atomic.Uint64
}

// Observe counts one duration.
func (c *Concurrent) Observe(d time.Duration) {
	c.buckets[bucket(d)].Add(1)
	c.micros.Add(micros(d))
}

// Load returns the counts so far.
func (c *Concurrent) Load() (h Histogram) {
	for i := range c.buckets {
		h.Buckets[i] = c.buckets[i].Load()
	}
	h.Micros = c.micros.Load()
	return h
}
