package vr

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
)

// Member names one life of a replica. The nonce is never 0 and is never used
// again once the replica may have forgotten anything.
type Member struct {
	Broker int32
	Nonce  uint64
}

func (m Member) String() string { return fmt.Sprintf("%d/%x", m.Broker, m.Nonce) }

func (m Member) compare(o Member) int {
	return cmp.Or(cmp.Compare(m.Broker, o.Broker), cmp.Compare(m.Nonce, o.Nonce))
}

// Members lists a group's members, at most one on each broker. It is immutable
// once it is in a log.
type Members struct {
	// Epoch counts the group's Members entries.
	Epoch uint64
	// Plan is the highest Goal version that a primary has worked towards. A
	// primary that knows only an older one leaves the members alone.
	Plan uint64
	// Voters take turns to lead in this order.
	Voters   []Member
	Learners []Member
	// Leaving warns one of two voters that the other is about to carry on
	// alone, so that it never mistakes its own log for the whole.
	Leaving Member
}

// config is a Members entry.
type config struct {
	op      uint64
	members *Members
}

func (r *Replica) members() *Members { return r.configs[len(r.configs)-1].members }

func (r *Replica) membersOp() uint64 { return r.configs[len(r.configs)-1].op }

func (ms *Members) all() iter.Seq[Member] {
	return func(yield func(Member) bool) {
		for _, list := range [...][]Member{ms.Voters, ms.Learners} {
			for _, m := range list {
				if !yield(m) {
					return
				}
			}
		}
	}
}

func (ms *Members) isVoter(m Member) bool { return slices.Contains(ms.Voters, m) }

func (ms *Members) has(m Member) bool { return ms.isVoter(m) || slices.Contains(ms.Learners, m) }

// on returns the member on a broker.
func (ms *Members) on(broker int32) (Member, bool) {
	for m := range ms.all() {
		if m.Broker == broker {
			return m, true
		}
	}
	return Member{}, false
}

// valid reports whether a list, if there is one, has one member at most on each
// broker.
func (ms *Members) valid() bool {
	if ms == nil {
		return true
	}
	brokers := map[int32]bool{}
	for m := range ms.all() {
		brokers[m.Broker] = true
	}
	return len(brokers) == len(ms.Voters)+len(ms.Learners)
}

func (ms *Members) majority(holds func(Member) bool) bool {
	n := 0
	for _, m := range ms.Voters {
		if holds(m) {
			n++
		}
	}
	return n > len(ms.Voters)/2
}

func (ms *Members) everyLearner(holds func(Member) bool) bool {
	return !slices.ContainsFunc(ms.Learners, func(m Member) bool { return !holds(m) })
}

// draft returns a copy of the members in effect, to become the next entry.
func (r *Replica) draft() *Members {
	ms := r.members()
	return &Members{
		Epoch: ms.Epoch + 1, Plan: max(ms.Plan, r.goal.Version),
		Voters: slices.Clone(ms.Voters), Learners: slices.Clone(ms.Learners),
	}
}

func without(list []Member, m Member) []Member {
	return slices.DeleteFunc(list, func(o Member) bool { return o == m })
}

// demote makes a voter a learner. Voters always leave by this step, so that
// while its removal may be uncommitted a former voter is still asked to bear
// witness for a sole survivor.
func (ms *Members) demote(m Member) *Members {
	ms.Voters, ms.Learners = without(ms.Voters, m), append(ms.Learners, m)
	return ms
}

func (ms *Members) promote(m Member) *Members {
	ms.Voters, ms.Learners = append(ms.Voters, m), without(ms.Learners, m)
	return ms
}
