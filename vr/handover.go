package vr

import "time"

// handOverLimit bounds how long a primary refuses writes while its successor
// catches up.
const handOverLimit = 2 * time.Second

func (l *leadership) handingOver() bool { return !l.handOverBy.IsZero() }

// HandOver asks a primary to make way for the voter on a broker, and reports whether
// that one is fit to lead and nearly caught up. It takes effect at the next Wake, and is
// dropped if the voter does not catch up in time.
func (r *Replica) HandOver(now time.Time, broker int32) bool {
	l := r.lead
	if l == nil || now.Before(l.handOverNext) {
		return false
	}
	r.now = now
	if l.heir, _ = r.members().on(broker); !r.heirIsFit() || !r.fitToVote(l.follower(l.heir)) {
		l.heir = Member{}
	}
	return l.heir != Member{}
}

func (r *Replica) heirIsFit() bool {
	heir := r.lead.heir
	return heir.Nonce != 0 && heir != r.self && r.members().isVoter(heir) && r.goal.wantsVoter(heir.Broker) &&
		!r.net.Link(heir.Broker).reluctant() && r.viable(heir, r.members())
}

// mustHandOver reports whether this primary should make way and somebody could
// take its place.
func (r *Replica) mustHandOver() bool {
	if r.heirIsFit() {
		return true
	}
	if !r.mustLeave() && !r.net.Link(r.self.Broker).reluctant() {
		return false
	}
	_, ok := r.successor()
	return ok
}

// mustLeave reports whether any successor is better than this primary.
func (r *Replica) mustLeave() bool {
	m, surplus := r.surplusVoter()
	return surplus && m == r.self || r.cannotStay()
}

// cannotStay reports whether this primary is stopping, or needs a stalled disk
// for its majority. Another may reach voters that it cannot.
func (r *Replica) cannotStay() bool {
	working := func(m Member) bool { return m == r.self || r.reachable(m) && !r.net.Link(m.Broker).Stalled }
	return r.net.Link(r.self.Broker).Stopping || !r.members().majority(working)
}

// successor returns the next view of the voter best placed to lead: one that
// the goal keeps and that is willing, with the most of the log.
func (r *Replica) successor() (Promise, bool) {
	if r.heirIsFit() {
		return r.nextTurn(r.state.Promise.View, func(m Member) bool { return m == r.lead.heir })
	}
	members := r.members()
	for _, choosy := range []bool{true, false} {
		able := func(m Member) bool {
			fitting := r.goal.wantsVoter(m.Broker) && !r.net.Link(m.Broker).reluctant()
			return m != r.self && r.viable(m, members) && (fitting || !choosy && r.mustLeave())
		}
		var best uint64
		for _, m := range members.Voters {
			if able(m) {
				best = max(best, r.lead.follower(m).match)
			}
		}
		p, ok := r.nextTurn(r.state.Promise.View, func(m Member) bool { return able(m) && r.lead.follower(m).match == best })
		if ok {
			return p, true
		}
	}
	return Promise{}, false
}

// handOver stops writes, waits until the successor holds the whole log and
// every writer has its answer, and then opens the successor's view. It reports
// whether the view has ended.
func (r *Replica) handOver() bool {
	l := r.lead
	if !r.mustHandOver() || r.now.Before(l.handOverNext) {
		l.handOverBy, l.heir = time.Time{}, Member{}
		return false
	}
	if !l.handingOver() {
		l.handOverBy = r.now.Add(handOverLimit)
	}
	next, _ := r.successor()
	last := r.history.last.Op
	if r.commit < last || l.follower(next.Primary).match < last {
		if r.now.Before(l.handOverBy) {
			return false
		}
		if !r.cannotStay() {
			l.handOverBy, l.handOverNext = time.Time{}, r.now.Add(2*handOverLimit)
			return false
		}
	}
	r.open(next)
	r.view.handedOver = true
	return true
}
