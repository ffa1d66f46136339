package vr_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/vr"
)

func member(broker int32) vr.Member { return vr.Member{Broker: broker, Nonce: 1} }

func records(positions ...vr.Position) (entries []vr.Entry) {
	for _, at := range positions {
		entries = append(entries, entry{at: at, value: "bad"})
	}
	return entries
}

func TestMalformedMessagesAreRefused(t *testing.T) {
	at := func(view uint32, op uint64) vr.Position { return vr.Position{View: view, Op: op} }
	tests := []struct {
		name, want string
		spoil      func(*vr.Message)
	}{
		{"no kind", "malformed", func(m *vr.Message) { m.Kind = 0 }},
		{"unknown kind", "Kind(200)", func(m *vr.Message) { m.Kind = 200 }},
		{"no sender", "malformed", func(m *vr.Message) { m.From.Nonce = 0 }},
		{"huge view", "view above", func(m *vr.Message) { m.Promise.View = math.MaxInt32 + 1 }},
		{"huge proposal", "view above", func(m *vr.Message) { m.Proposal.View = math.MaxUint32 }},
		{"gap before the entries", "has entry", func(m *vr.Message) { m.Entries = records(at(1, 5)) }},
		{"repeated op", "has entry", func(m *vr.Message) { m.Entries = records(at(1, 4), at(1, 4)) }},
		{"falling view", "has entry", func(m *vr.Message) { m.Entries = records(at(0, 4)) }},
		{"entry of a later view", "has entry", func(m *vr.Message) { m.Entries = records(at(2, 4)) }},
		{"entry in place of a committed one", "committed", func(m *vr.Message) { m.Last, m.Entries = at(0, 1), records(at(1, 2)) }},
		{"two members on a broker", "one broker", func(m *vr.Message) {
			m.Entries = []vr.Entry{entry{at: at(1, 4), members: &vr.Members{Voters: []vr.Member{member(3)}, Learners: []vr.Member{member(3)}}}}
		}},
		{"second primary of a view", "also leads", func(m *vr.Message) { m.From, m.To, m.Promise.Primary = member(3), member(2), member(3) }},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			// 2 leads view 1, and three ops are committed.
			c := formed(t, 3, 3, test.name)
			c.restart(c.broker(1), false)
			c.requireAgreement(c.brokers)
			m := vr.Message{
				Kind: vr.DownloadChunk, From: member(2), To: member(3), Promise: vr.Promise{View: 1, Primary: member(2)},
				Last: at(1, 3), Entries: records(at(1, 4)),
			}
			test.spoil(&m)

			b := c.broker(m.To.Broker)
			before := b.statusText()
			if err := b.replica.Step(c.now, m); err == nil || !strings.Contains(err.Error(), test.want) {
				t.Fatalf("Step returned %v, want an error with %q", err, test.want)
			}
			if after := b.statusText(); after != before {
				t.Fatalf("the message changed %q to %q", before, after)
			}
			c.requireWrite("afterwards")
		})
	}
}

// gullible is a host without the safety checks, which lying peers can break.
type gullible struct{ *broker }

func (g gullible) Build(at vr.Position, members *vr.Members) vr.Entry {
	return entry{at: at, members: members}
}
func (g gullible) Cut(op uint64)   { g.memory.entries = g.memory.entries[:op:op] }
func (g gullible) Send(vr.Message) {}

// nonsense makes messages whose fields are plausible one by one.
type nonsense struct{ *rand.Rand }

func (n nonsense) number(near uint64) uint64 {
	return [...]uint64{0, 1, near - 1, near, near, near, near + 1, near + 2, n.Uint64N(near + 1), math.MaxUint64}[n.IntN(10)]
}

func (n nonsense) member() vr.Member {
	return vr.Member{Broker: 1 + n.Int32N(4), Nonce: [...]uint64{0, 1, 1, 1, 1, 1, 1, 2}[n.IntN(8)]}
}

func (n nonsense) members() *vr.Members {
	if n.IntN(3) == 0 {
		return nil
	}
	ms := &vr.Members{Plan: n.number(1), Leaving: n.member()}
	for _, i := range n.Perm(4) {
		m := vr.Member{Broker: int32(i + 1), Nonce: n.member().Nonce}
		if n.IntN(10) == 0 {
			m = n.member()
		}
		switch n.IntN(4) {
		case 0, 1:
			ms.Voters = append(ms.Voters, m)
		case 2:
			ms.Learners = append(ms.Learners, m)
		}
	}
	return ms
}

func (n nonsense) message(s vr.Status) vr.Message {
	position := func() vr.Position {
		return vr.Position{View: uint32(n.number(uint64(s.Last.View))), Op: n.number(s.Last.Op)}
	}
	promise := func() vr.Promise {
		return vr.Promise{View: uint32(n.number(uint64(s.Promise.View))), Primary: n.member()}
	}
	m := vr.Message{
		Kind: vr.Kind(n.IntN(int(vr.Snapshot) + 2)), From: n.member(), Promise: s.Promise, Plan: n.number(1), Reply: n.IntN(2) == 0,
		Last: s.Last, Commit: n.number(s.Last.Op), Round: n.number(1), Stream: n.Uint32N(3), Members: n.members(),
	}
	for _, spoil := range []func(){
		func() { m.From = s.Promise.Primary },
		func() { m.Last = position() },
		func() { m.Views = []vr.Position{position(), position()} },
		func() { m.Proposal = promise() },
	} {
		if n.IntN(2) == 0 {
			spoil()
		}
	}
	switch n.IntN(30) {
	case 0, 1:
		m.Promise = promise()
	case 2:
		m.Lost = n.member()
	case 3:
		m.To = n.member()
	}
	for i := range n.Uint64N(3) {
		m.Entries = append(m.Entries, entry{at: vr.Position{View: m.Promise.View, Op: m.Last.Op + 1 + i}, members: n.members()})
	}
	return m
}

func TestNonsenseNeverPanics(t *testing.T) {
	roles := map[vr.Role]bool{}
	for seed := range uint64(2000) {
		n := nonsense{rand.New(rand.NewPCG(seed, 0))}
		c := newCluster(t, 1+n.IntN(3), 4, 0)
		b := c.broker(1 + n.Int32N(4))
		r := vr.New(vr.Options{Self: b.memory.self, Log: gullible{b}, Network: gullible{b}, Base: b.memory.base(0), Fresh: true})
		r.SetGoal(c.goal)
		func() {
			var m vr.Message
			defer func() {
				if cause := recover(); cause != nil {
					panic(fmt.Sprintf("seed %d, message %+v: %v", seed, m, cause))
				}
			}()
			for range 100 {
				c.now = c.now.Add(time.Duration(n.IntN(200)) * time.Millisecond)
				r.Synced(c.now, r.Stamp())
				m = n.message(r.Status())
				_ = r.Step(c.now, m) // many are well formed, so either result is right
				s := r.Status()
				if roles[s.Role] = true; r.Commit() > s.Last.Op || s.Last.Op != uint64(len(b.memory.entries)) {
					t.Fatalf("seed %d: %+v leaves commit %d and last op %d in a log of %d", seed, m, r.Commit(), s.Last.Op, len(b.memory.entries))
				}
				_, _ = r.Idle(), r.Obstacle()
			}
		}()
	}
	if len(roles) != 4 {
		t.Fatalf("the messages met only the roles %v", roles)
	}
}
