// Package sim runs whole clusters of production nodes on one thread, with a
// fake disk, network and clock that all follow from one seed.
//
// A run has three phases. In the storm every fault that the seed has chosen may
// strike any broker. Then faults stop on a majority only, and each partition
// that has its voters there must take a write in bounded time. Then they stop
// everywhere, and the cluster must become whole and fall idle. Safety is checked
// at every step of all three.
package sim

import (
	"fmt"
	"hash/crc64"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"time"
)

const (
	// writeBound is how long a partition may take to accept a write once the
	// faults have left its majority alone.
	writeBound = 30 * time.Second
	// healBound is how long the cluster may take to become whole.
	healBound = 90 * time.Second
	// maxEvents is several times what the busiest sound run takes.
	maxEvents = 3_000_000
)

// Result sums up a run.
type Result struct {
	// Trace is a checksum of every packet and every answer to a client.
	Trace     uint64
	Simulated time.Duration
	Counts    Counts
}

// Counts says how much of each thing happened, by name.
type Counts map[string]int

// violation is the panic by which a failed check ends a run.
type violation string

// world is one run.
type world struct {
	rng    *rand.Rand
	mix    mix
	now    time.Duration
	events eventQueue
	log    io.Writer
	trace  uint64
	counts Counts

	brokers []*broker
	net     network
	groups  groups
	topics  []*topic
	// coordinated is nil until the clients of groups and transactions start.
	coordinated *coordinated

	// calm holds the brokers that faults have left for good.
	calm       map[int32]bool
	clientsOff bool
}

var traceTable = crc64.MakeTable(crc64.ECMA)

// Run runs one seed, and tells its story to log if that is not nil.
func Run(seed uint64, log io.Writer) (Result, error) {
	w := newWorld(seed, log)
	return w.guard(func() {
		w.mix = drawMix(w.rng)
		w.logf("mix %+v", w.mix)
		w.startBrokers()
		w.startWorkload()
		w.startFaults()
		w.runFor(w.mix.storm)
		w.calmMajority()
		w.calmAll()
	})
}

func newWorld(seed uint64, log io.Writer) *world {
	return &world{rng: rand.New(rand.NewPCG(seed, 0x76696577)), log: log, counts: Counts{}, calm: map[int32]bool{}}
}

// guard turns a failed check, or a panic in the code under test, into an error.
func (w *world) guard(run func()) (result Result, err error) {
	defer func() {
		result = Result{Trace: w.trace, Simulated: w.now, Counts: w.counts}
		switch p := recover().(type) {
		case nil:
		case violation:
			err = fmt.Errorf("at %v: %s", w.now, p)
		default:
			err = fmt.Errorf("at %v: panic: %v\n%s", w.now, p, debug.Stack())
		}
	}()
	run()
	return result, nil
}

func (w *world) failf(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

func (w *world) logf(format string, args ...any) {
	if w.log != nil {
		_, _ = fmt.Fprintf(w.log, "%11.6f %s\n", w.now.Seconds(), fmt.Sprintf(format, args...)) // a lost line harms no run
	}
}

// record adds to the trace.
func (w *world) record(b []byte) { w.trace = crc64.Update(w.trace^uint64(w.now), traceTable, b) }

func (w *world) chance(p float64) bool { return p > 0 && w.rng.Float64() < p }

// about draws from an exponential distribution: mostly short, sometimes long.
func (w *world) about(mean time.Duration) time.Duration {
	return time.Duration(w.rng.ExpFloat64() * float64(mean))
}

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func (w *world) runFor(d time.Duration) {
	end := w.now + d
	for len(w.events.heap) > 0 && w.events.heap[0].at <= end {
		e := w.events.pop()
		if w.now = e.at; w.events.added > maxEvents {
			w.failf("the cluster is in a busy loop: %d events", w.events.added)
		}
		e.fn()
	}
	w.now = end
}

// runUntil runs until pending returns "", and returns its last word if that
// takes longer than bound.
func (w *world) runUntil(bound time.Duration, pending func() string) string {
	for end := w.now + bound; ; w.runFor(100 * time.Millisecond) {
		if what := pending(); what == "" || w.now >= end {
			return what
		}
	}
}

// millis picks one of several durations, given in milliseconds.
func (w *world) millis(choices ...time.Duration) time.Duration {
	return pick(w.rng, choices...) * time.Millisecond
}
