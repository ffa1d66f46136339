package metadata

import (
	"cmp"
	"slices"
)

// Voters returns how many of so many brokers vote on the metadata. A fourth would add
// no tolerance; a second survives a lost disk.
func Voters(brokers int) int {
	if brokers == 4 {
		return 3
	}
	return min(brokers, 5)
}

// chooseVoters replaces the voters that leave, and grows to three and to five once
// that many brokers are there. It prefers those that are up, and racks without a voter.
func (s *State) chooseVoters(old []int32, r *Roster, brokers []Broker, env Env) []int32 {
	if len(old) == 0 {
		return nil // the caller has not named the founders
	}
	// A vote passes on only once the whole goal votes, so a dead newcomer would hold that up for ever.
	passing := slices.ContainsFunc(r.Leaving, env.Votes)
	stuck := func(id int32) bool { return passing && slices.Contains(env.Unpromoted, id) && !env.Up(id) }
	// A broker whose decommission is cancelled counts as it did before, up or not.
	returns := func(id int32) bool { return s.roster.Version > 0 && s.roster.Duty(id) == Leaving }

	voters := slices.DeleteFunc(slices.Clone(old), func(id int32) bool { return r.Duty(id) == Leaving || slices.Contains(r.Absent, id) || stuck(id) })
	spare := slices.DeleteFunc(slices.Clone(brokers), func(b Broker) bool { return r.Duty(b.ID) == Leaving || slices.Contains(voters, b.ID) })
	up, cancelled := len(voters), false
	for _, b := range spare {
		if cancelled = cancelled || returns(b.ID); env.Up(b.ID) || returns(b.ID) {
			up++
		}
	}
	want := min(len(old), Voters(len(voters)+len(spare)))
	if passing {
		want = min(want, max(Voters(up), 3))
	}
	if grown := Voters(up); grown > 2 || cancelled {
		want = max(want, grown)
	}
	rank := func(b Broker) (n int) {
		for _, id := range voters {
			if i, ok := findBroker(brokers, id); ok && b.Rack != "" && brokers[i].Rack == b.Rack {
				n++
			}
		}
		if !env.Up(b.ID) {
			n += len(brokers)
		}
		return n
	}
	for len(voters) < want {
		best := slices.MinFunc(spare, func(a, b Broker) int { return cmp.Compare(rank(a), rank(b)) })
		voters, spare = append(voters, best.ID), slices.DeleteFunc(spare, func(b Broker) bool { return b.ID == best.ID })
	}
	// Four are left of five. One that is down is the first to go.
	for len(voters) > want {
		i := max(0, slices.IndexFunc(voters, func(id int32) bool { return !env.Up(id) }))
		voters = slices.Delete(voters, i, i+1)
	}
	return voters
}
