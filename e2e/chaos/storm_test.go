//go:build linux

package chaos

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

// A fault begins, and returns what ends it.
type fault struct {
	name  string
	begin func() (end func())
}

// A blow is a fault at a time in its storm.
type blow struct {
	fault
	from, to time.Duration
}

// A draw makes a storm's choices, which depend on the seed alone.
type draw struct {
	*world
	random *rand.Rand
	// victim is the one broker that may lose or damage data in this storm: a cluster
	// promises no more, until that broker has been made whole again.
	victim int32
}

// planStorm has every kind of fault once, in any order. They overlap more in some storms than in others.
func (w *world) planStorm(number int) []blow {
	d := &draw{world: w, random: rand.New(rand.NewPCG(w.seed, uint64(number)))}
	d.victim = pick(d.random, d.mortals()...)
	faults := []fault{
		d.kill(), d.killAll(), d.terminate(), d.freeze(), d.crashClients(), d.crashClients(),
		d.cutOneWay(), d.cutBothWays(), d.split(), d.delay(), d.cutClients(),
		d.wipe(), d.flipBits(), d.flipBits(), d.move(), d.move(), d.move(),
	}
	if w.disks != nil {
		faults = append(faults, d.fillDisks())
	}
	d.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	gap := 500 * time.Millisecond
	if number > 1 {
		gap = pick(d.random, 100*time.Millisecond, gap, 3*gap)
	}
	var storm []blow
	var at time.Duration
	for _, f := range faults {
		storm = append(storm, blow{f, at, at + d.upTo(pick(d.random, time.Second/5, 2*time.Second, 4*time.Second))})
		at += d.upTo(2 * gap)
	}
	return storm
}

func (d *draw) upTo(limit time.Duration) time.Duration {
	return time.Duration(1+d.random.Int64N(limit.Milliseconds())) * time.Millisecond
}

// some returns that many brokers, and the rest.
func (d *draw) some(n int) (chosen, rest []int32) {
	ids := d.IDs()
	d.random.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	return ids[:n], ids[n:]
}

// weather lets a storm pass.
func (w *world) weather(storm []blow) {
	type step struct {
		at time.Duration
		do func()
	}
	var steps []step
	for _, b := range storm {
		var end func()
		steps = append(steps, step{b.from, func() {
			w.story.Printf("%v BEGIN %s", w.now(), b.name)
			end = b.begin()
		}}, step{b.to, func() {
			if end != nil {
				w.story.Printf("%v END %s", w.now(), b.name)
				end()
			}
		}})
	}
	slices.SortStableFunc(steps, func(a, b step) int { return cmp.Compare(a.at, b.at) })
	var last time.Duration
	for _, s := range steps {
		time.Sleep(s.at - last)
		last = s.at
		w.requireNoDeath()
		s.do()
	}
}
