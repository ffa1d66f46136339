package vr_test

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// formed returns a group that has committed one record in view 0.
func formed(t testing.TB, founders, brokers int, context string) *cluster {
	c := newCluster(t, founders, brokers, 0)
	c.context = context
	c.wakeAll()
	c.run(0)
	c.requireWrite("first")
	return c
}

// requireWrite has the primary commit a record with no help from the clock.
func (c *cluster) requireWrite(value string) {
	c.t.Helper()
	if p := c.primary(); p == nil || !p.write(value) {
		c.fatalf("nobody takes the write %q", value)
	}
	if c.run(0); !slices.Contains(c.acked, value) {
		c.fatalf("the write %q is not acknowledged", value)
	}
}

// requireSteadyWrites requires a primary within a limit, and that it then stays.
func (c *cluster) requireSteadyWrites(limit time.Duration) {
	c.t.Helper()
	c.run(limit)
	views := len(c.primaries)
	c.requireWrite(fmt.Sprint("early at ", c.now.UnixMilli()))
	c.run(20 * time.Second) // longer than any wait for a candidate
	c.requireWrite(fmt.Sprint("late at ", c.now.UnixMilli()))
	if len(c.primaries) != views {
		c.fatalf("the view keeps changing")
	}
}

// requireAgreement requires that the given brokers hold just the committed log.
func (c *cluster) requireAgreement(brokers []*broker) {
	c.t.Helper()
	c.run(time.Second)
	for _, b := range brokers {
		if n := len(c.committed); int(b.replica.Commit()) != n || len(b.disk.entries) != n || !b.replica.Idle() {
			c.fatalf("%s has not come to rest at op %d", b, n)
		}
	}
}

// reachesMajority reports whether some broker talks both ways with a majority.
func (c *cluster) reachesMajority() bool {
	return slices.ContainsFunc(c.brokers, func(a *broker) bool {
		n := 0
		for _, b := range c.brokers {
			_, out := c.broken[route{a.id, b.id}]
			_, in := c.broken[route{b.id, a.id}]
			if !out && !in {
				n++
			}
		}
		return n > len(c.brokers)/2
	})
}

// everyCut breaks each subset of some routes in a fresh group, with a write in
// flight so that the logs differ.
func everyCut(t *testing.T, brokers int, routes []route, breakRoute func(*cluster, route)) {
	for set := range 1 << len(routes) {
		c := formed(t, brokers, brokers, "")
		var broken []route
		for i, r := range routes {
			if set&(1<<i) != 0 {
				broken = append(broken, r)
				breakRoute(c, r)
			}
		}
		c.context = fmt.Sprint("with broken routes ", broken)
		c.broker(1).write("in flight")
		c.updateLinks()

		if c.reachesMajority() {
			c.requireSteadyWrites(silenceLimit + time.Second)
		} else if c.run(5 * time.Second); c.primary() != nil || len(c.primaries) > 1 {
			c.fatalf("a broker leads without a majority")
		}
		clear(c.broken)
		c.updateLinks()
		c.run(time.Second)
		c.requireWrite("healed")
		c.requireAgreement(c.brokers)
	}
}

func routesAmong(brokers int32, bothWays bool) (routes []route) {
	for a := int32(1); a <= brokers; a++ {
		for b := a + 1; b <= brokers; b++ {
			if routes = append(routes, route{a, b}); bothWays {
				routes = append(routes, route{b, a})
			}
		}
	}
	return routes
}

func TestWritesFlowAfterEveryOneWayCutOfThree(t *testing.T) {
	everyCut(t, 3, routesAmong(3, true), (*cluster).mute)
}

func TestWritesFlowAfterEveryPairwiseCutOfThree(t *testing.T) {
	everyCut(t, 3, routesAmong(3, false), func(c *cluster, r route) { c.cut(r.from, r.to) })
}

func TestWritesFlowAfterEveryPairwiseCutOfFive(t *testing.T) {
	everyCut(t, 5, routesAmong(5, false), func(c *cluster, r route) { c.cut(r.from, r.to) })
}

// A link that is broken one way ends its session as one broken both ways does.
// What differs is the second before, so these cover the primary's own links.
func TestWritesFlowAfterEveryOneWayCutOfThePrimaryOfFive(t *testing.T) {
	routes := slices.DeleteFunc(routesAmong(5, true), func(r route) bool { return r.from != 1 && r.to != 1 })
	everyCut(t, 5, routes, (*cluster).mute)
}

// The broker with the most links may well have the shortest log.
func TestWritesFlowAfterEveryPairwiseCutOfFiveUnequalLogs(t *testing.T) {
	everyCut(t, 5, routesAmong(5, false), func(c *cluster, r route) {
		if len(c.broken) == 0 {
			for id := int32(5); id > 1; id-- {
				c.loses = append(c.loses, filter{route: route{1, id}})
				c.broker(1).write(fmt.Sprint("not for ", id))
				c.run(0)
			}
			c.loses = nil
		}
		c.cut(r.from, r.to)
	})
}
