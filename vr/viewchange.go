package vr

import (
	"slices"
	"time"
)

// farBehind is how many ops a candidate will download. Passing the turn costs
// about as much as fetching that many full entries.
const farBehind = 16

// election is a candidate's count of DoViewChange messages.
type election struct {
	votes  []vote
	source Member // whose log is being downloaded
	// matchedAtRetry is how far the download had come at the last retry.
	matchedAtRetry uint64
}

// vote is one replica's log at the time of its promise. It cannot change while
// the candidate has not won.
type vote struct {
	from    Member
	last    Position
	members *Members
	// knewLost is a member that the voter had been told was lost.
	knewLost Member
}

func (e *election) vote(from Member) *vote {
	for i := range e.votes {
		if e.votes[i].from == from {
			return &e.votes[i]
		}
	}
	return nil
}

func (r *Replica) stepCandidate(m *Message) error {
	e := r.election
	switch {
	case m.Promise != r.state.Promise:
	case m.Kind == DoViewChange && m.Members != nil:
		v := e.vote(m.From)
		if v == nil {
			e.votes = append(e.votes, vote{from: m.From, last: m.Last, members: m.Members})
			v = &e.votes[len(e.votes)-1]
		}
		if m.Lost.Nonce != 0 {
			v.knewLost = m.Lost
		}
	case (m.Kind == DownloadChunk || m.Kind == Snapshot) && m.From == e.source:
		before := r.view.receiver.matched
		err := r.receive(m)
		if r.view.receiver.matched > before {
			r.view.deadline = time.Time{}
		}
		return err
	}
	return nil
}

// electable reports whether a log is sure to hold every committed entry: a
// majority of the voters that it names have promised, none with a better log.
// The second result is set if that rests on the rule for a sole survivor.
func (r *Replica) electable(log vote) (ok, alone bool) {
	backs := func(m Member) bool {
		v := r.election.vote(m)
		return m == r.self || v != nil && v.last.compare(log.last) <= 0
	}
	if log.members.majority(backs) {
		return true, false
	}
	// Of two voters each holds all that is committed, unless the other has
	// since promoted a learner. So every learner must bear witness, and after
	// the loss: an earlier vote says nothing of what the two did next.
	survivor, lost, ok := r.soleSurvivor(log.members)
	ok = ok && survivor == r.self && log.members.everyLearner(func(m Member) bool {
		return backs(m) && r.election.vote(m).knewLost == lost
	})
	return ok, ok
}

func (r *Replica) actAsCandidate() (again bool) {
	e := r.election
	own := vote{from: r.self, last: r.history.last, members: r.members()}
	if ok, alone := r.electable(own); ok {
		if !own.members.isVoter(r.self) {
			return r.passTurn(own) || r.resign()
		}
		r.startView()
		if _, lost, _ := r.soleSurvivor(own.members); alone {
			// The View entry could never commit beside a lost voter.
			r.appendOwn(r.draft().demote(lost))
		}
		return true
	}

	if best := r.logToFetch(); best != nil && best.from != e.source {
		far := best.last.Op > own.last.Op+farBehind
		if (far || !best.members.isVoter(r.self)) && r.passTurn(*best) {
			return true
		}
		e.source = best.from
		r.view.receiver = receiver{owesStart: true}
		r.view.deadline = time.Time{}
	}
	if source := e.vote(e.source); source != nil && r.needsSnapshot() && r.passTurn(*source) {
		return true
	}
	if r.outOfPatience() || e.source.Nonce != 0 && !r.reachable(e.source) {
		return r.deferToSurvivor(own) || r.resign()
	}
	if r.view.retry.due(r.now) {
		r.callForVotes()
		if rc := &r.view.receiver; e.source.Nonce != 0 {
			// A lost chunk or acknowledgement shows only as silence.
			rc.owesStart, rc.broken = rc.owesStart || rc.matched == e.matchedAtRetry, 0
			e.matchedAtRetry = rc.matched
		}
	}
	if e.source.Nonce != 0 {
		r.answer(e.source)
	}
	return false
}

// logToFetch returns an electable log that is better than the candidate's own.
// Only such a log is safe to copy: a merely better one may lack entries that
// this replica knows to be committed.
func (r *Replica) logToFetch() *vote {
	var found *vote
	for i := range r.election.votes {
		v := &r.election.votes[i]
		if v.last.compare(r.history.last) <= 0 {
			continue
		}
		if ok, _ := r.electable(*v); ok && (found == nil || v.from == r.election.source) {
			found = v
		}
	}
	return found
}

// passTurn opens the next view for the holder of a log, or failing that for
// another of the log's voters, and reports whether it found one.
func (r *Replica) passTurn(log vote) bool {
	heirs := []Member{log.from}
	if !log.members.isVoter(r.self) {
		heirs = append(heirs, log.members.Voters...)
	}
	for _, heir := range heirs {
		if heir != r.self && log.members.isVoter(heir) && r.viable(heir, log.members) {
			r.open(Promise{View: r.state.Promise.View + 1, Primary: heir})
			return true
		}
	}
	return false
}

// deferToSurvivor opens the next view for the sole survivor of the best log that
// the candidate has heard of. Nobody else can lead that log, and the turn might
// never fall on one that does not know it is a voter.
func (r *Replica) deferToSurvivor(best vote) bool {
	for _, v := range r.election.votes {
		if v.last.compare(best.last) > 0 {
			best = v
		}
	}
	survivor, _, ok := r.soleSurvivor(best.members)
	if ok = ok && survivor != r.self && r.reachable(survivor); ok {
		r.open(Promise{View: r.state.Promise.View + 1, Primary: survivor})
	}
	return ok
}

// resign gives up the candidacy for good. The replica then asks for the next
// view, which tells the others to stop waiting.
func (r *Replica) resign() bool {
	r.election, r.view = nil, viewState{}
	return true
}

// callForVotes sends a notice to the members of every log that the candidate
// has heard of. It also tells those who have voted that the candidate lives.
func (r *Replica) callForVotes() {
	notice := Message{Kind: StartViewChange}
	var called []Member
	call := func(members *Members) {
		if survivor, lost, ok := r.soleSurvivor(members); ok && survivor == r.self {
			notice.Lost = lost
		}
		for m := range members.all() {
			if !r.isLost(m) && !slices.Contains(called, m) {
				called = append(called, m)
			}
		}
	}
	for _, v := range r.election.votes {
		call(v.members)
	}
	call(r.members())
	for _, m := range called {
		r.send(m, notice)
	}
}
