package vr

import "time"

// reconsiderAfter is how long a replica backs a candidate that looks unable to
// lead from where it stands. Another asker may see more.
const reconsiderAfter = 250 * time.Millisecond

// ask is a replica's request for a new view. It binds the replica to nothing.
type ask struct {
	proposal Promise
	backers  map[Member]bool // who else asks for it, and whether that counts here
	since    time.Time
	// own is set if this replica chose the candidate.
	own bool
}

// outranks orders proposals: the highest view, then the lowest candidate.
func (p Promise) outranks(q Promise) bool {
	if p.View != q.View {
		return p.View > q.View
	}
	return p.Primary.compare(q.Primary) < 0
}

// viable reports whether a member looks able to lead the given voters.
func (r *Replica) viable(c Member, members *Members) bool {
	if link := r.net.Link(c.Broker); !r.reachable(c) || link.Stalled || link.Stopping {
		return false
	}
	if survivor, _, ok := r.soleSurvivor(members); ok && c == survivor {
		return true
	}
	return members.majority(func(m Member) bool {
		return m == c || !r.isLost(m) && !r.net.Link(m.Broker).Stalled && r.net.Reaches(c.Broker, m.Broker)
	})
}

// nextTurn returns the first view after the given one whose turn falls on an
// acceptable voter. If there is none it returns the very next view, and false.
func (r *Replica) nextTurn(after uint32, acceptable func(Member) bool) (Promise, bool) {
	voters := r.members().Voters
	turn := func(view uint32) Promise { return Promise{View: view, Primary: voters[int(view)%len(voters)]} }
	for i := range voters {
		if p := turn(after + 1 + uint32(i)); acceptable(p.Primary) {
			return p, true
		}
	}
	return turn(after + 1), false
}

func (r *Replica) nextViableTurn(after uint32) (Promise, bool) {
	return r.nextTurn(after, func(m Member) bool { return r.viable(m, r.members()) })
}

// startAsking asks for the next view, if this replica knows any voter.
func (r *Replica) startAsking() {
	if len(r.members().Voters) > 0 {
		p, _ := r.nextViableTurn(r.state.Promise.View)
		r.askFor(p, true)
	}
}

func (r *Replica) askFor(p Promise, own bool) {
	r.view.ask = &ask{proposal: p, backers: map[Member]bool{}, since: r.now, own: own}
	r.view.retry = backoff{}
}

// onAsk joins another replica's request, unless the primary is still heard.
// Every replica answers, whatever its log says of its role or the asker's: it
// may have been promoted without knowing.
func (r *Replica) onAsk(m *Message) {
	v := &r.view
	if m.Proposal.View <= r.state.Promise.View || v.ask == nil && !r.missesPrimary() {
		return
	}
	if v.ask == nil {
		r.startAsking()
	}
	if v.ask == nil || m.Proposal.outranks(v.ask.proposal) {
		r.askFor(m.Proposal, false)
	}
	if m.Proposal == v.ask.proposal {
		removed := m.Members != nil && !m.Members.isVoter(r.self) && m.Last.compare(r.history.last) > 0
		v.ask.backers[m.From] = !removed
	}
	if !m.Reply {
		r.send(m.From, r.askMessage(true))
	}
}

func (r *Replica) askMessage(reply bool) Message {
	return Message{Kind: StartViewChange, Proposal: r.view.ask.proposal, Last: r.history.last, Members: r.members(), Reply: reply}
}

// advanceAsk opens the view once a majority asks for it, and reports that. It
// moves on from a candidate that cannot lead.
func (r *Replica) advanceAsk() bool {
	members := r.members()
	if len(members.Voters) == 0 {
		return false
	}
	if a := r.view.ask; (a.own || r.now.Sub(a.since) >= reconsiderAfter) && !r.viable(a.proposal.Primary, members) {
		if p, ok := r.nextViableTurn(a.proposal.View); ok {
			r.askFor(p, true)
		}
	}
	a := r.view.ask
	asks := func(m Member) bool {
		_, ok := a.backers[m]
		return ok || m == r.self
	}
	// A backer whose better log has removed this replica does its own counting,
	// so that removed replicas depose nobody.
	counts := func(m Member) bool { return m == r.self || a.backers[m] }
	if survivor, _, alone := r.soleSurvivor(members); !members.majority(counts) && (!alone || !asks(survivor) || !members.everyLearner(asks)) {
		return false
	}
	r.failures++
	r.open(a.proposal)
	return true
}

// open promises a view that no message has named yet, and tells the others.
func (r *Replica) open(p Promise) {
	r.promise(p)
	r.view.announce = true
}
