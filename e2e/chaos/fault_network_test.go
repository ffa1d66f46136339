//go:build linux

package chaos

import (
	"fmt"
	"time"

	"github.com/viewlog/viewlog/e2e/internal/faultnet"
)

// A way is one direction between two hosts.
type way struct{ from, to faultnet.Host }

func ways[A, B ~int32](from []A, to []B) (all []way) {
	for _, a := range from {
		for _, b := range to {
			all = append(all, way{faultnet.Host(a), faultnet.Host(b)})
		}
	}
	return all
}

func bothWays[A, B ~int32](a []A, b []B) []way { return append(ways(a, b), ways(b, a)...) }

// disturb ends either with what was held arriving late, or with its connections being reset.
func (d *draw) disturb(what string, all []way, begin func(from, to faultnet.Host) func()) fault {
	reset := d.random.IntN(2) == 0
	return fault{fmt.Sprintf("%s %v, reset %v", what, all, reset), func() func() {
		var ends []func()
		for _, w := range all {
			ends = append(ends, begin(w.from, w.to))
		}
		return func() {
			for i, w := range all {
				if reset {
					d.network.Reset(w.from, w.to)
				}
				ends[i]()
			}
		}
	}}
}

// cutOneWay leaves a broker unheard by some others, or deaf to them.
func (d *draw) cutOneWay() fault {
	ids, _ := d.some(2 + d.random.IntN(len(d.IDs())-1))
	return d.disturb("cut", pick(d.random, ways(ids[:1], ids[1:]), ways(ids[1:], ids[:1])), d.network.Cut)
}

func (d *draw) cutBothWays() fault {
	ids, _ := d.some(2)
	return d.disturb("cut", bothWays(ids[:1], ids[1:]), d.network.Cut)
}

// split parts a minority from the other brokers, and not from the clients.
func (d *draw) split() fault {
	return d.disturb("cut", bothWays(d.some(1+d.random.IntN(len(d.IDs())/2))), d.network.Cut)
}

func (d *draw) delay() fault {
	by := d.upTo(pick(d.random, 100*time.Millisecond, 1500*time.Millisecond))
	one, rest := d.some(1)
	all := pick(d.random, ways(one, rest), bothWays(one, rest), ways(clientHosts, d.IDs()))
	return d.disturb(fmt.Sprint("delay by ", by), all, func(from, to faultnet.Host) func() { return d.network.Delay(from, to, by) })
}

// cutClients holds back requests or replies. Clients give up on them, try again elsewhere, and turn into zombies.
func (d *draw) cutClients() fault {
	host := []faultnet.Host{pick(d.random, clientHosts...)}
	ids, _ := d.some(1 + d.random.IntN(len(d.IDs())))
	return d.disturb("cut", pick(d.random, ways(host, ids), ways(ids, host)), d.network.Cut)
}
