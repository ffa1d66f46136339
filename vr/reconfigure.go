package vr

import (
	"slices"
	"time"
)

// promoteLag is how recently a learner must have been caught up to be promoted
// under a load that never lets it hold the very last entry.
const promoteLag = time.Second

// Goal says where a group's replicas should be.
type Goal struct {
	// Version starts at 1 and rises with each change.
	Version uint64
	Voters  []int32
	// AnyLearner lets every other broker follow the log, but for those in Except.
	AnyLearner bool
	Except     []int32
}

func (g *Goal) wantsVoter(broker int32) bool { return slices.Contains(g.Voters, broker) }

func (g *Goal) includes(broker int32) bool {
	return g.AnyLearner && !slices.Contains(g.Except, broker) || g.wantsVoter(broker)
}

// joiner is a replica that is not a member and has spoken to the primary.
type joiner struct {
	member Member
	plan   uint64
}

// SetGoal tells the replica where the group should be. Until it is called, a
// primary only drops lost members. A goal older than State.Plan is ignored.
// It takes effect at the next Wake.
//
// A replica joins a group only under the version that it has synced. So its
// host may delete it once a goal without it, no older than State.Plan, has
// been Settled.
func (r *Replica) SetGoal(g Goal) {
	if g.Version < r.state.Plan {
		return
	}
	r.goal = g
	if g.Version > r.state.Plan {
		r.state.Plan = g.Version
		r.save()
	}
}

// goalCurrent reports whether the goal is known and no primary has seen a
// later one.
func (r *Replica) goalCurrent() bool { return r.goal.Version > 0 && r.goal.Version >= r.members().Plan }

func (r *Replica) noteJoiner(m *Message) {
	l := r.lead
	l.joiners = slices.DeleteFunc(l.joiners, func(j joiner) bool { return j.member.Broker == m.From.Broker })
	l.joiners = append(l.joiners, joiner{member: m.From, plan: m.Plan})
}

// missing returns the live brokers of the goal that have no member.
func (r *Replica) missing() (brokers []int32) {
	for _, b := range r.goal.Voters {
		if _, ok := r.members().on(b); !ok && r.goalCurrent() && r.net.Link(b).Session != 0 {
			brokers = append(brokers, b)
		}
	}
	return brokers
}

// solicit calls on the brokers that should have a member. A replica there that
// was removed without being told has no other reason to speak.
func (r *Replica) solicit() {
	if missing := r.missing(); len(missing) > 0 && r.lead.solicit.due(r.now) {
		for _, b := range missing {
			r.send(Member{Broker: b}, Message{Kind: Recovery})
		}
	}
}

// reconfigure appends the next step towards the goal, and reports whether there
// was one. A step changes at most one voter, so that any majority before it
// meets any majority after it. That holds only between neighbours: the
// previous step must be committed, and so must the View entry, which rules out
// a rival step left in some log by an earlier primary.
func (r *Replica) reconfigure() bool {
	if r.commit < r.lead.viewOp || r.commit < r.membersOp() {
		return false
	}
	next := r.dropLost()
	if next == nil && r.goalCurrent() {
		next = r.stepToGoal()
	}
	if next == nil {
		return false
	}
	r.appendOwn(next)
	return true
}

func (r *Replica) dropLost() *Members {
	members := r.members()
	if i := slices.IndexFunc(members.Voters, r.isLost); i >= 0 {
		// With more than two voters this is an ordinary change, which the
		// others must commit. With two it leaves the primary to commit alone.
		return r.draft().demote(members.Voters[i])
	}
	if slices.ContainsFunc(members.Learners, r.isLost) {
		next := r.draft()
		next.Learners = slices.DeleteFunc(next.Learners, r.isLost)
		return next
	}
	return nil
}

func (r *Replica) stepToGoal() *Members {
	l, members := r.lead, r.members()
	for i, j := range l.joiners {
		_, taken := members.on(j.member.Broker)
		if !taken && j.plan == r.goal.Version && r.goal.includes(j.member.Broker) && r.reachable(j.member) {
			l.joiners = slices.Delete(l.joiners, i, i+1)
			next := r.draft()
			next.Learners = append(next.Learners, j.member)
			return next
		}
	}
	for _, m := range members.Learners {
		if !r.goal.includes(m.Broker) {
			next := r.draft()
			next.Learners = without(next.Learners, m)
			return next
		}
		if r.goal.wantsVoter(m.Broker) && r.fitToVote(l.follower(m)) {
			return r.draft().promote(m)
		}
	}
	if m, ok := r.surplusVoter(); ok {
		return r.remove(m)
	}
	if members.Plan < r.goal.Version || members.Leaving.Nonce != 0 {
		return r.draft()
	}
	return nil
}

func (r *Replica) fitToVote(f *follower) bool {
	if !r.reachable(f.to) || !f.open || f.match < r.membersOp() {
		return false
	}
	return f.match >= r.commit || r.now.Sub(f.caughtUp) < promoteLag
}

// surplusVoter returns the next voter to remove. Voters are added before any is
// removed, the unreachable go first, and the primary last.
func (r *Replica) surplusVoter() (Member, bool) {
	members := r.members()
	if !r.goalCurrent() || len(members.Voters) <= len(r.goal.Voters) {
		return Member{}, false
	}
	var surplus []Member
	for _, m := range members.Voters {
		if !r.goal.wantsVoter(m.Broker) {
			surplus = append(surplus, m)
		}
	}
	if len(members.Voters)-len(surplus) < len(r.goal.Voters) {
		return Member{}, false
	}
	for _, m := range surplus {
		if !r.reachable(m) {
			return m, true
		}
	}
	if surplus[0] == r.self && len(surplus) > 1 {
		return surplus[1], true
	}
	return surplus[0], true
}

// remove returns the next step in removing a voter that is not lost, if one can
// be taken now. A primary hands over instead.
func (r *Replica) remove(m Member) *Members {
	if m == r.self {
		return nil
	}
	next := r.draft()
	if len(next.Voters) == 2 && r.members().Leaving != m {
		next.Leaving = m
		return next
	}
	if !next.demote(m).majority(r.reachable) {
		return nil
	}
	return next
}

// withholdsMembers keeps a Members entry with two voters from the other voter
// until it is on this disk. A primary that was the only voter and lost that
// entry would carry on alone, unknown to the other.
func (r *Replica) withholdsMembers() bool {
	return len(r.members().Voters) == 2 && r.synced < r.membersOp()
}

func (r *Replica) settled() uint64 {
	members := r.members()
	if r.commit < r.lead.viewOp || r.commit < r.membersOp() || members.Plan != r.goal.Version || len(members.Voters) != len(r.goal.Voters) {
		return 0
	}
	for m := range members.all() {
		if members.isVoter(m) != r.goal.wantsVoter(m.Broker) || !r.goal.includes(m.Broker) {
			return 0
		}
	}
	return r.goal.Version
}
