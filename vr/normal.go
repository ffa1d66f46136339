package vr

import (
	"slices"
	"time"
)

// inSyncLag is how recently a voter must have been caught up to be in sync.
const inSyncLag = 10 * time.Second

// leadership is what a primary knows for the length of its view.
type leadership struct {
	viewOp    uint64
	since     time.Time
	followers []*follower
	joiners   []joiner

	// Rounds of Confirm: the latest begun, asked for, and answered.
	round, wanted, confirmed uint64

	handOverBy   time.Time // zero unless handing over
	handOverNext time.Time // no new attempt before this
	heir         Member    // whom the host has asked to hand over to
	solicit      backoff
}

// follower is the primary's record of another member.
type follower struct {
	stream
	session  uint64
	match    uint64 // the member has synced the primary's log up to here
	commit   uint64
	round    uint64
	told     uint64 // the commit number last sent
	owesWord bool
	retry    backoff

	// The member was caught up at markTime once it holds markOp.
	caughtUp time.Time
	markOp   uint64
	markTime time.Time
}

// Progress is what a primary knows of a member, itself included.
type Progress struct {
	Member Member
	Voter  bool
	// Reachable is false for a member that is lost or whose link is down.
	Reachable bool
	// InSync is set for a reachable voter that was caught up in the last ten
	// seconds.
	InSync bool
	// Synced is the last op that the member is known to have on disk.
	Synced uint64
	// Round is the latest round of Confirm that the member has answered.
	Round uint64
	// CaughtUp is when the member last held the whole log; zero if it has not
	// in this view.
	CaughtUp time.Time
}

// Propose appends an entry, which must be at the op after Status.Last, in the
// promised view, on a replica that is Writable.
func (r *Replica) Propose(now time.Time, e Entry) {
	if r.lead == nil || e.Position().View != r.state.Promise.View || e.Members() != nil {
		panic("vr: Propose outside the replica's own view")
	}
	r.now = now
	r.appendAsPrimary(e)
	r.act()
}

// Confirm returns a round that begins no sooner than this call. Once
// Status.Confirmed reaches it, no later view had committed anything when the
// call was made. Only a primary may call it.
func (r *Replica) Confirm(now time.Time) uint64 {
	round := r.lead.round + 1
	r.lead.wanted = round
	r.Wake(now)
	return round
}

// AppendProgress appends the progress of each member as of now, voters first.
// Only a primary may call it.
func (r *Replica) AppendProgress(list []Progress, now time.Time) []Progress {
	l, members := r.lead, r.members()
	for m := range members.all() {
		p := Progress{Member: m, Voter: members.isVoter(m), Reachable: r.reachable(m)}
		if m == r.self {
			p.Synced, p.Round, p.CaughtUp = r.synced, l.round, now
		} else {
			f := l.follower(m)
			p.Synced, p.Round, p.CaughtUp = f.match, f.round, f.caughtUp
			if p.Reachable && f.open && f.match == r.history.last.Op {
				p.CaughtUp = now
			}
		}
		// A new primary gives its voters the benefit of the doubt.
		p.InSync = p.Voter && p.Reachable && (now.Sub(p.CaughtUp) < inSyncLag || now.Sub(l.since) < inSyncLag)
		list = append(list, p)
	}
	return list
}

func (l *leadership) follower(m Member) *follower {
	for _, f := range l.followers {
		if f.to == m {
			return f
		}
	}
	return nil
}

// startView makes the candidate primary of the log that it holds.
func (r *Replica) startView() {
	r.election, r.view, r.failures = nil, viewState{}, 0
	r.lead = &leadership{viewOp: r.history.last.Op + 1, since: r.now}
	r.appendOwn(nil)
}

// appendOwn appends a Members entry, or a View entry if members is nil.
func (r *Replica) appendOwn(members *Members) {
	r.appendAsPrimary(r.log.Build(Position{View: r.state.Promise.View, Op: r.history.last.Op + 1}, members))

	l := r.lead
	l.followers = slices.DeleteFunc(l.followers, func(f *follower) bool { return !r.members().has(f.to) })
	for m := range r.members().all() {
		if m != r.self && l.follower(m) == nil {
			l.followers = append(l.followers, &follower{stream: stream{to: m}})
		}
	}
}

func (r *Replica) appendAsPrimary(e Entry) {
	for _, f := range r.lead.followers {
		if f.open && f.match == r.history.last.Op {
			f.caughtUp, f.markOp, f.markTime = r.now, e.Position().Op, r.now
		}
	}
	r.append(e)
}

func (r *Replica) stepPrimary(m *Message) {
	f := r.lead.follower(m.From)
	if f == nil || m.Promise != r.state.Promise || (m.Kind != PrepareOk && m.Kind != StartDownload) {
		r.greet(m)
		return
	}
	if m.Kind == StartDownload {
		f.owesWord = r.restart(&f.stream, m) || f.owesWord
		return
	}
	if !r.history.has(m.Last) {
		return
	}
	if m.Last.Op > f.match || m.Commit > f.commit || m.Round > f.round {
		f.retry.rest(r.now)
	}
	f.match, f.commit, f.round = max(f.match, m.Last.Op), max(f.commit, m.Commit), max(f.round, m.Round)
	f.release(f.match)
	if f.match >= f.markOp {
		f.caughtUp, f.markOp, f.markTime = f.markTime, r.history.last.Op, r.now
	}
}

// greet handles a message that shows that its sender does not hear this
// primary. It reports whether the sender is a member.
func (r *Replica) greet(m *Message) bool {
	f := r.lead.follower(m.From)
	if f == nil {
		r.noteJoiner(m)
		return false
	}
	f.owesWord = true
	return true
}

func (r *Replica) actAsPrimary() (again bool) {
	l := r.lead
	r.advanceCommit()
	r.advanceRounds()
	if r.reconfigure() {
		return true
	}
	if !r.members().majority(r.reachable) {
		// Stepping down says so: the backups that hear the ask stop waiting.
		r.lead = nil
		return true
	}
	for _, f := range l.followers {
		r.serve(f)
	}
	r.solicit()
	return r.handOver()
}

// agreed returns the highest value that a majority of voters have reached.
func (r *Replica) agreed(own uint64, of func(*follower) uint64) uint64 {
	values := make([]uint64, 0, 8)
	for _, m := range r.members().Voters {
		if m == r.self {
			values = append(values, own)
		} else {
			values = append(values, of(r.lead.follower(m)))
		}
	}
	slices.Sort(values)
	return values[(len(values)-1)/2]
}

func (r *Replica) advanceCommit() {
	op := r.agreed(r.synced, func(f *follower) uint64 { return f.match })
	// The View entry must reach a majority first: until then a replica with a
	// newer last normal view can still replace the entries before it.
	if op < r.lead.viewOp {
		return
	}
	r.raiseCommit(op)
}

// advanceRounds keeps one round of Confirm in flight, so that a crowd of
// readers shares each.
func (r *Replica) advanceRounds() {
	l := r.lead
	for l.confirmed < l.wanted {
		l.confirmed = max(l.confirmed, r.agreed(l.round, func(f *follower) uint64 { return f.round }))
		if l.confirmed < l.round || l.round == l.wanted {
			return
		}
		l.round++
		for _, f := range l.followers {
			f.owesWord = true
		}
	}
}

// serve sends a member the entries and the news that it lacks.
func (r *Replica) serve(f *follower) {
	if session := r.net.Link(f.to.Broker).Session; session != f.session {
		// The member may have restarted, and the commit number is saved lazily.
		f.session, f.retry, f.commit = session, backoff{}, 0
		f.close()
	}
	if !r.reachable(f.to) || r.withholdsMembers() {
		return
	}
	if r.pump(&f.stream, r.lead.round) {
		f.told = r.commit
		f.retry.rest(r.now)
	}
	prompt := r.promptCommit && f.open && f.told < r.commit
	if overdue := !r.upToDate(f) && f.retry.due(r.now); !overdue && !prompt && !f.owesWord {
		return
	}
	f.owesWord, f.told = false, r.commit
	if f.open {
		r.sendPlace(&f.stream, r.lead.round)
	} else {
		r.send(f.to, Message{Kind: StartView, Stream: f.id, Round: r.lead.round})
	}
}

func (r *Replica) upToDate(f *follower) bool {
	last := r.history.last.Op
	return f.open && f.next > last && f.match == last && f.commit >= r.commit && f.round == r.lead.round
}

func (r *Replica) primaryIdle() bool {
	l := r.lead
	if l.handingOver() || r.mustHandOver() || len(r.missing()) > 0 {
		return false
	}
	return !slices.ContainsFunc(l.followers, func(f *follower) bool { return r.reachable(f.to) && !r.upToDate(f) })
}
