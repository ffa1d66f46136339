package vr_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/viewlog/viewlog/vr"
)

const (
	// tick and silenceLimit are those of a real broker.
	tick         = 50 * time.Millisecond
	silenceLimit = time.Second
	// maxSteps is far more than any exchange needs while the clock stands still.
	maxSteps = 20_000
)

// cluster is one group on fake brokers. Nothing happens in it until a test
// delivers a message, syncs a disk or moves the clock, and every call into a
// replica is followed by the safety checks.
type cluster struct {
	t       testing.TB
	context string // begins every failure
	now     time.Time
	brokers []*broker
	goal    vr.Goal
	window  int

	wire, held   []packet
	holds, loses []filter
	sent         int
	broken       map[route]time.Time // when each break is noticed
	lastSession  uint64

	committed []commitment
	primaries map[uint32]vr.Member
	acked     []string

	events  []string
	tracing bool
}

type route struct{ from, to int32 }

// packet is a message and the run of its receiver that may get it.
type packet struct {
	vr.Message
	run int
}

// filter selects messages. A zero field matches anything.
type filter struct {
	route
	kind vr.Kind
}

func (f filter) matches(m vr.Message) bool {
	return (f.from == 0 || f.from == m.From.Broker) && (f.to == 0 || f.to == m.To.Broker) && (f.kind == 0 || f.kind == m.Kind)
}

func anyMatches(filters []filter, m vr.Message) bool {
	return slices.ContainsFunc(filters, func(f filter) bool { return f.matches(m) })
}

// commitment is a committed entry and the view in which it was first seen so.
type commitment struct {
	entry
	view uint32
}

// newCluster starts brokers 1 to n, of which the first few found the group. The
// others hold an empty replica that no goal includes yet.
func newCluster(t testing.TB, founders, n, window int) *cluster {
	c := &cluster{
		t: t, now: time.Unix(0, 0), window: window, goal: vr.Goal{Version: 1},
		broken: map[route]time.Time{}, primaries: map[uint32]vr.Member{},
	}
	members := &vr.Members{Plan: 1}
	for id := int32(1); int(id) <= n; id++ {
		b := &broker{c: c, id: id}
		if int(id) <= founders {
			members.Voters = append(members.Voters, vr.Member{Broker: id, Nonce: 1})
			c.goal.Voters = append(c.goal.Voters, id)
			b.disk.founders = members
		}
		c.brokers = append(c.brokers, b)
	}
	for _, b := range c.brokers {
		b.boot(true)
	}
	c.updateLinks()
	return c
}

func (c *cluster) broker(id int32) *broker { return c.brokers[id-1] }

func (c *cluster) running() []*broker {
	return slices.DeleteFunc(slices.Clone(c.brokers), func(b *broker) bool { return b.replica == nil })
}

func (c *cluster) fatalf(format string, args ...any) {
	c.t.Helper()
	state := ""
	for _, b := range c.brokers {
		state += "\n" + b.statusText()
	}
	c.t.Fatalf("%s: %s%s", c.context, fmt.Sprintf(format, args...), state)
}

func (c *cluster) eventf(format string, args ...any) {
	c.events = append(c.events, fmt.Sprintf(format, args...))
}

// updateLinks starts and ends sessions, and wakes the brokers that see a change.
func (c *cluster) updateLinks() {
	noticed := func(r route) bool {
		at, broken := c.broken[r]
		return broken && !c.now.Before(at)
	}
	changed := false
	for i, a := range c.brokers {
		for _, b := range c.brokers[i+1:] {
			pair := route{a.id, b.id}
			up := a.replica != nil && b.replica != nil && !noticed(pair) && !noticed(route{b.id, a.id})
			if up == (a.sessions[b.id] != 0) {
				continue
			}
			var session uint64
			if changed = true; up {
				c.lastSession++
				session = c.lastSession
			}
			a.sessions[b.id], b.sessions[a.id] = session, session
		}
	}
	if changed {
		c.wakeAll()
	}
}

func (c *cluster) wakeAll() {
	for _, b := range c.running() {
		b.wake()
	}
}

// cut breaks a link so that both ends know. It takes effect at updateLinks.
func (c *cluster) cut(a, b int32) { c.broken[route{a, b}], c.broken[route{b, a}] = c.now, c.now }

// mute breaks one direction of a link, which shows only as silence.
func (c *cluster) mute(r route) { c.broken[r] = c.now.Add(silenceLimit) }

func (c *cluster) crash(b *broker) {
	b.powerOff()
	c.updateLinks()
}

// restart boots a broker from its disk, as a new member if fresh.
func (c *cluster) restart(b *broker, fresh bool) {
	c.crash(b)
	b.boot(fresh)
	c.updateLinks()
	b.wake()
}

func (c *cluster) wipe(b *broker) {
	b.disk = image{}
	c.restart(b, true)
}

func (c *cluster) move(voters ...int32) {
	c.aim(vr.Goal{Voters: voters})
}

// aim gives every running replica a goal, under the next version.
func (c *cluster) aim(g vr.Goal) {
	g.Version = c.goal.Version + 1
	c.goal = g
	for _, b := range c.running() {
		b.replica.SetGoal(c.goal)
	}
	c.wakeAll()
}

func (c *cluster) deliver(p packet) {
	from, to := p.From.Broker, c.broker(p.To.Broker)
	if _, broken := c.broken[route{from, to.id}]; broken || to.replica == nil || to.run != p.run {
		return
	}
	if c.tracing {
		c.eventf("%s", messageText(p.Message))
	}
	if err := to.replica.Step(c.now, p.Message); err != nil {
		c.fatalf("%s: %v", messageText(p.Message), err)
	}
	c.observe(to)
}

// step moves the oldest message or, with none left, syncs one disk. It reports
// whether there was anything to do.
func (c *cluster) step() bool {
	if len(c.wire) == 0 {
		return slices.ContainsFunc(c.brokers, func(b *broker) bool { return b.replica != nil && !b.slow && b.sync() })
	}
	p := c.wire[0]
	c.wire = c.wire[1:]
	switch {
	case anyMatches(c.loses, p.Message):
		if c.tracing {
			c.eventf("%s (lost)", messageText(p.Message))
		}
	case anyMatches(c.holds, p.Message):
		c.held = append(c.held, p)
	default:
		c.deliver(p)
	}
	return true
}

// advance moves the clock by a tick. As on a real broker, idle replicas sleep.
func (c *cluster) advance() {
	c.now = c.now.Add(tick)
	c.updateLinks()
	for _, b := range c.running() {
		if !b.replica.Idle() {
			b.wake()
		}
	}
}

// runUntil runs for at most d, and reports whether it stopped because done held.
func (c *cluster) runUntil(d time.Duration, done func() bool) bool {
	for end, steps := c.now.Add(d), 0; !done(); steps++ {
		switch {
		case steps > maxSteps:
			c.fatalf("messages never stop")
		case c.step():
		case c.now.Before(end):
			c.advance()
			steps = 0
		default:
			return false
		}
	}
	return true
}

func (c *cluster) run(d time.Duration) { c.runUntil(d, func() bool { return false }) }

// primary returns the broker that leads the highest view, or nil.
func (c *cluster) primary() (found *broker) {
	for _, b := range c.brokers {
		if b.leading && (found == nil || b.memory.state.Promise.View > found.memory.state.Promise.View) {
			found = b
		}
	}
	return found
}

// checkNewView runs as a broker begins to lead.
func (c *cluster) checkNewView(b *broker, view uint32) {
	if first, ok := c.primaries[view]; ok {
		c.fatalf("%s starts view %d, which %s has started before", b, view, memberText(first))
	}
	c.primaries[view] = b.memory.self
	for _, e := range c.committed {
		if e.view < view && !b.memory.holds(e.at) {
			c.fatalf("%s starts view %d without the committed entry %s", b, view, e.entry)
		}
	}
	c.eventf("%s starts view %d", b, view)
	b.leading = true
}

// observe checks a replica after a call, and answers its clients.
func (c *cluster) observe(b *broker) {
	s, commit := b.replica.Status(), b.replica.Commit()
	if commit < b.checked || commit > uint64(len(b.memory.entries)) {
		c.fatalf("%s moves its commit from %d to %d", b, b.checked, commit)
	}
	for ; b.checked < commit; b.checked++ {
		e := b.memory.entries[b.checked]
		if int(b.checked) == len(c.committed) {
			c.committed = append(c.committed, commitment{e, s.Promise.View})
		} else if first := c.committed[b.checked].entry; first != e {
			c.fatalf("%s commits %s at op %d, where %s is committed", b, e, e.at.Op, first)
		}
	}
	if s.Role == vr.Primary && c.primaries[s.Promise.View] != b.memory.self {
		c.fatalf("%s leads view %d, which it did not start", b, s.Promise.View)
	}
	c.answerWrites(b, s)
	c.answerReads(b, s)
	if b.leading && s.Role != vr.Primary {
		b.leading = false
		c.eventf("%s stops leading", b)
	}
}

func (c *cluster) answerWrites(b *broker, s vr.Status) {
	b.writes = slices.DeleteFunc(b.writes, func(e entry) bool {
		switch {
		case e.at.Op <= b.replica.Commit() && b.memory.holds(e.at):
			c.acked = append(c.acked, e.value)
			c.eventf("%s acknowledges %s", b, e)
		case s.Role != vr.Primary || s.Promise.View != e.at.View:
			c.eventf("%s cannot vouch for %s", b, e)
		default:
			return false
		}
		return true
	})
}

func (c *cluster) answerReads(b *broker, s vr.Status) {
	b.reads = slices.DeleteFunc(b.reads, func(r read) bool {
		switch commit := b.replica.Commit(); {
		case !s.Serving || s.Promise.View != r.view:
			c.eventf("%s fails a read", b)
		case s.Confirmed < r.round:
			return false
		case int(commit) < r.committed:
			c.fatalf("%s confirms a read at op %d, asked when op %d was committed", b, commit, r.committed)
		default:
			c.eventf("%s answers a read with op %d", b, commit)
		}
		return true
	})
}
