package partition

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// trio hosts the three replicas of a partition, on a network without delay.
type trio struct {
	t        failer
	now      time.Time
	members  []*member
	inFlight []Message
}

// member is one of a trio, and its replica's Host.
type member struct {
	*solo
	trio    *trio
	cutOff  bool
	session uint64
}

func newTrio(t failer, settings Settings, opts Options) *trio {
	g := &trio{t: t, now: time.UnixMilli(1_000_000)}
	founders := []vr.Member{{Broker: 1, Nonce: 1}, {Broker: 2, Nonce: 1}, {Broker: 3, Nonce: 1}}
	for _, f := range founders {
		opts.Broker = f.Broker
		m := &member{trio: g, solo: &solo{t: t, fs: memfs.New(), opts: opts, settings: settings, now: g.now, founders: founders}}
		m.host, g.members = m, append(g.members, m)
	}
	for _, m := range g.members {
		m.restart()
	}
	return g
}

func (m *member) Send(msg Message) {
	if m.Link(msg.To.Broker).Session != 0 {
		parsed, _, err := ParseMessage(msg.AppendTo(nil, nil))
		m.must(err)
		m.trio.inFlight = append(m.trio.inFlight, parsed)
	}
}

func (m *member) Link(broker int32) vr.Link {
	if peer := m.trio.members[broker-1]; peer == m || !m.cutOff && !peer.cutOff {
		return vr.Link{Session: 1 + m.session + peer.session}
	}
	return vr.Link{}
}

func (m *member) Reaches(a, b int32) bool { return m.trio.members[a-1].Link(b).Session != 0 }

func (m *member) restart() {
	m.session++
	m.solo.restart()
}

func (m *member) setCutOff(cutOff bool) { m.cutOff, m.session = cutOff, m.session+1 }

// holdCompaction makes the replica fall behind with its orders, or lets it go on.
func (m *member) holdCompaction(hold bool) {
	if m.compactAt = (time.Time{}); hold {
		m.compactAt = m.now.AddDate(1, 0, 0)
	}
}

// tick lets time pass, and does all the work that there is then.
func (g *trio) tick(d time.Duration) {
	g.now = g.now.Add(d)
	for busy := true; busy; {
		for _, m := range g.members {
			m.now = g.now
			m.run()
		}
		messages := g.inFlight
		g.inFlight, busy = nil, len(messages) > 0
		for _, msg := range messages {
			g.members[msg.To.Broker-1].Step(g.now, msg)
		}
	}
}

func (g *trio) until(what string, holds func() bool) {
	g.t.Helper()
	g.tick(0)
	for end := g.now.Add(time.Minute); !holds(); g.tick(50 * time.Millisecond) {
		if g.now.After(end) {
			g.t.Fatalf("waited in vain until %s", what)
		}
	}
}

// primary waits for a replica that is not cut off to take writes.
func (g *trio) primary() *member {
	g.t.Helper()
	i := -1
	g.until("there is a primary", func() bool {
		i = slices.IndexFunc(g.members, func(m *member) bool { return !m.cutOff && m.Status().Serving && m.Status().Writable })
		return i >= 0
	})
	return g.members[i]
}

// pass lets time pass, and then has the primary order all the cleaning that is due.
func (g *trio) pass(d time.Duration) {
	g.t.Helper()
	g.tick(d)
	for orders := 0; g.primary().Sweep(g.now); orders++ {
		if g.tick(0); orders > 1000 {
			g.t.Fatalf("cleaning never ends")
		}
	}
}

// converge lets every replica catch up, and checks that they have the same files.
func (g *trio) converge() {
	g.t.Helper()
	for _, m := range g.members {
		if m.holdCompaction(false); m.cutOff {
			m.setCutOff(false)
		}
	}
	g.until("all replicas have caught up", func() bool {
		commit := g.primary().Status().Last.Op
		return !slices.ContainsFunc(g.members, func(m *member) bool { return m.Status().Commit != commit || !m.Status().Idle })
	})
	var first []segment.Segment
	for i, m := range g.members {
		segments, err := m.Reader(0, 0).Segments(m.Status().Commit)
		if m.must(err); i == 0 {
			first = segments
		} else if !slices.Equal(segments, first) {
			g.t.Fatalf("broker %d has segments\n%+v\nand broker 1\n%+v", i+1, segments, first)
		}
	}
}
