package metadata

import (
	"slices"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

// Duty is what an operator asks of a broker. The numbers are stored.
type Duty uint8

// A Drained broker leads only where no other can. A Leaving one is also given no new
// replicas, and no vote on the metadata.
const (
	Active Duty = iota
	Drained
	Leaving
)

// Roster says who votes on the metadata, and which brokers are on their way out. It is
// one record, and nothing in it may be changed.
type Roster struct {
	// Version is that of the metadata partition's goal. While it is 0 the founders vote.
	Version uint64
	Voters  []int32
	// Drained and Leaving list the brokers that have those duties.
	Drained, Leaving []int32
	// Removed lists the directories that were decommissioned, and may never return.
	Removed []Replica
	// Absent lists the ids among those that no new directory has taken.
	Absent []int32
}

// Duty returns what is asked of a broker.
func (r *Roster) Duty(broker int32) Duty {
	switch {
	case slices.Contains(r.Leaving, broker):
		return Leaving
	case slices.Contains(r.Drained, broker):
		return Drained
	}
	return Active
}

// Expels reports whether a broker's directory has been decommissioned.
func (r *Roster) Expels(broker int32, directory uint64) bool {
	return slices.Contains(r.Removed, Replica{Broker: broker, Founder: directory})
}

// Roster returns the brokers' duties.
func (m *Image) Roster() *Roster { return &m.roster }

// SetDuty changes what is asked of a broker.
type SetDuty struct {
	Broker int32
	Duty   Duty
}

// UnregisterBroker removes for good a broker that is Leaving and holds nothing.
type UnregisterBroker struct{ Broker int32 }

func withID(ids []int32, id int32, present bool) []int32 {
	ids = slices.DeleteFunc(slices.Clone(ids), func(other int32) bool { return other == id })
	if present {
		ids = append(ids, id)
		slices.Sort(ids)
	}
	return ids
}

func (c SetDuty) execute(s *State, env Env) ([]protocol.Record, Result) {
	r := s.roster
	r.Drained, r.Leaving = withID(r.Drained, c.Broker, c.Duty == Drained), withID(r.Leaving, c.Broker, c.Duty == Leaving)
	switch _, ok := findBroker(s.brokers, c.Broker); {
	case !ok:
		return unknownBroker(c.Broker)
	case c.Duty > Leaving:
		return refuse(errcode.InvalidRequest, "there is no duty %d", c.Duty)
	case len(r.Leaving) == len(s.brokers):
		return refuse(errcode.InvalidRequest, "broker %d cannot leave: no other would remain", c.Broker)
	}
	return s.rosterRecords(r, s.brokers, env), Result{}
}

func (c UnregisterBroker) execute(s *State, env Env) ([]protocol.Record, Result) {
	i, ok := findBroker(s.brokers, c.Broker)
	r := s.roster
	switch {
	case !ok && slices.Contains(r.Absent, c.Broker):
		return nil, Result{}
	case !ok:
		return unknownBroker(c.Broker)
	case r.Duty(c.Broker) != Leaving:
		return refuse(errcode.InvalidRequest, "broker %d is in use: remove it with logctl broker decommission", c.Broker)
	case s.load.replicas[c.Broker] > 0:
		return refuse(errcode.InvalidRequest, "broker %d still has %d replicas", c.Broker, s.load.replicas[c.Broker])
	case env.Votes(c.Broker):
		return refuse(errcode.ReassignmentInProgress, "broker %d still votes on the metadata, until its successor has caught up", c.Broker)
	}
	r.Leaving, r.Absent = withID(r.Leaving, c.Broker, false), withID(r.Absent, c.Broker, true)
	r.Removed = append(slices.Clip(r.Removed), Replica{Broker: c.Broker, Founder: s.brokers[i].Directory})
	// The broker's own record stays, and any later roster that has it Absent overrides it.
	return s.rosterRecords(r, slices.Delete(slices.Clone(s.brokers), i, i+1), env), Result{}
}

// rosterRecords chooses the voters of r among brokers, and stores it if it is news.
func (s *State) rosterRecords(r Roster, brokers []Broker, env Env) []protocol.Record {
	old := s.roster.Voters
	if s.roster.Version == 0 {
		old = env.Founders
	}
	// Forced metadata may lack a goal that brokers still follow, and only a later one replaces it.
	forgotten := env.Plan > max(r.Version, 1)
	if voters := s.chooseVoters(old, &r, brokers, env); forgotten || !slices.Equal(voters, old) || !slices.Equal(r.Absent, s.roster.Absent) {
		r.Voters, r.Version = voters, max(r.Version, env.Plan, 1)+1
	}
	if r.Version == s.roster.Version && slices.Equal(r.Drained, s.roster.Drained) && slices.Equal(r.Leaving, s.roster.Leaving) {
		return nil
	}
	value := newValue()
	value.Uint(r.Version)
	for _, ids := range [...][]int32{r.Voters, r.Drained, r.Leaving, r.Absent} {
		writeIDs(value, ids)
	}
	writeReplicas(value, r.Removed)
	return []protocol.Record{{Key: []byte{kindRoster}, Value: value.Buf}}
}

func readRoster(r *wire.Reader) Roster {
	return Roster{Version: r.Uint(), Voters: readIDs(r), Drained: readIDs(r), Leaving: readIDs(r), Absent: readIDs(r), Removed: readReplicas(r)}
}

func (c SetDuty) write(w *wire.Writer) {
	w.Byte(tagSetDuty)
	w.Int32(c.Broker)
	w.Byte(byte(c.Duty))
}

func (c UnregisterBroker) write(w *wire.Writer) {
	w.Byte(tagUnregisterBroker)
	w.Int32(c.Broker)
}
