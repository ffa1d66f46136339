package vr

import (
	"fmt"
	"slices"
)

// maxLost bounds the lost members remembered. One that is forgotten while it
// still matters is reported again.
const maxLost = 16

// isLost reports whether a member is known never to speak again.
func (r *Replica) isLost(m Member) bool {
	return m.Broker == r.self.Broker && m != r.self || slices.Contains(r.lost, m)
}

func (r *Replica) reachable(m Member) bool { return !r.isLost(m) && r.net.Link(m.Broker).Session != 0 }

// admit deals with who a message is from and for, and reports whether it is
// worth reading further.
//
// Only a replica that is addressed by an old nonce reports that nonce lost.
// It knows that the nonce existed before now, and that it is not the present
// one, so the report stays true however late it arrives.
func (r *Replica) admit(m *Message) bool {
	if m.From.Broker == r.self.Broker || r.isLost(m.From) {
		return false
	}
	if m.Lost.Nonce != 0 && m.Lost != r.self && !r.isLost(m.Lost) {
		r.lost = append(r.lost[max(len(r.lost)+1-maxLost, 0):], m.Lost)
		r.view.retry = backoff{}
	}
	if m.From == m.Lost {
		return false
	}
	if m.To.Nonce != 0 && m.To != r.self {
		r.send(m.From, Message{Kind: Recovery, Lost: m.To})
		return false
	}
	if m.Kind == Recovery {
		r.send(m.From, Message{Kind: RecoveryResponse})
		// If the sender has replaced a member, a word to that one draws the report.
		member, _ := r.members().on(m.From.Broker)
		for _, old := range [...]Member{member, r.state.Promise.Primary} {
			if old.Nonce != 0 && old.Broker == m.From.Broker && old != m.From && !r.isLost(old) {
				r.send(old, Message{Kind: RecoveryResponse})
			}
		}
	}
	return true
}

// Disown answers a message for a replica that is gone for good, from a broker
// that has no other in its place.
func Disown(m Message) Message { return Message{Kind: Recovery, From: m.To, To: m.From, Lost: m.To} }

// seekGroup lets a replica that is no member find the primary.
func (r *Replica) seekGroup() {
	members := r.members()
	if members.has(r.self) {
		return
	}
	for _, b := range r.goal.Voters {
		r.send(Member{Broker: b}, Message{Kind: Recovery})
	}
	for _, m := range members.Voters {
		if !r.goal.wantsVoter(m.Broker) {
			r.send(Member{Broker: m.Broker}, Message{Kind: Recovery})
		}
	}
}

// mayBeForgotten reports whether a later primary could have no reason to speak to this
// replica: the goal lets it learn without naming it, and no committed entry has admitted it.
func (r *Replica) mayBeForgotten() bool {
	broker := r.self.Broker
	return r.goal.includes(broker) && !r.goal.wantsVoter(broker) && !r.configs[0].members.has(r.self)
}

// soleSurvivor reports whether there are two voters of which one is lost, and
// returns both. A voter that was about to be removed is no survivor.
func (r *Replica) soleSurvivor(members *Members) (survivor, lost Member, ok bool) {
	i := slices.IndexFunc(members.Voters, r.isLost)
	if len(members.Voters) != 2 || i < 0 {
		return Member{}, Member{}, false
	}
	survivor, lost = members.Voters[1-i], members.Voters[i]
	return survivor, lost, !r.isLost(survivor) && members.Leaving != survivor
}

// Obstacle says in words why the group cannot choose a primary, as far as this
// replica can tell. It is empty if there is a primary or nothing in the way.
func (r *Replica) Obstacle() string {
	members := r.members()
	if r.lead != nil || r.hearsPrimary() || members.majority(r.reachable) {
		return ""
	}
	if len(members.Voters) == 0 {
		return fmt.Sprintf("the replica on broker %d is new or has lost its data, and finds no primary to recover from", r.self.Broker)
	}
	var down, lost []int32
	for _, m := range members.Voters {
		if r.isLost(m) {
			lost = append(lost, m.Broker)
		} else if !r.reachable(m) {
			down = append(down, m.Broker)
		}
	}
	why := fmt.Sprintf("a majority of its %d voters is needed", len(members.Voters))
	if len(down) > 0 {
		why += fmt.Sprintf("; brokers %v are unreachable", down)
	}
	if len(lost) > 0 {
		why += fmt.Sprintf("; brokers %v have lost their replicas", lost)
	}
	return why
}
