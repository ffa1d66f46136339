package metadata

import (
	"math"
	"slices"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func (Sync) execute(*State, Env) ([]protocol.Record, Result) { return nil, Result{} }

func (c RegisterBroker) execute(s *State, env Env) ([]protocol.Record, Result) {
	b := c.Broker
	if b.ID < 0 {
		return refuse(errcode.InvalidRequest, "broker id %d is negative", b.ID)
	}
	if s.roster.Expels(b.ID, b.Directory) {
		return refuse(errcode.InvalidRequest, "broker %d has been decommissioned", b.ID)
	}
	if i, ok := findBroker(s.brokers, b.ID); ok {
		if old := s.brokers[i]; old.equal(b) || old.Directory == b.Directory && b.Start < old.Start {
			return nil, Result{}
		}
	}
	r, up := s.roster, env.Up
	r.Absent, env.Up = withID(r.Absent, b.ID, false), func(id int32) bool { return id == b.ID || up(id) }
	return append(s.rosterRecords(r, withBroker(s.brokers, b), env), brokerRecord(b)), Result{}
}

// withBroker returns a copy of brokers that has b.
func withBroker(brokers []Broker, b Broker) []Broker {
	i, ok := findBroker(brokers, b.ID)
	if brokers = slices.Clone(brokers); !ok {
		return slices.Insert(brokers, i, b)
	}
	brokers[i] = b
	return brokers
}

// takers returns the brokers that may be given new replicas.
func (s *State) takers() []Broker {
	return slices.DeleteFunc(slices.Clone(s.brokers), func(b Broker) bool { return s.roster.Duty(b.ID) == Leaving })
}

func (c AllocateProducerIDs) execute(s *State, env Env) ([]protocol.Record, Result) {
	first := max(s.nextProducerID, env.LeastProducerID)
	if c.Count < 1 || c.Count > math.MaxInt64-first {
		return refuse(errcode.InvalidRequest, "cannot allocate %d producer ids from %d on", c.Count, first)
	}
	return []protocol.Record{producerIDsRecord(first + c.Count)}, Result{FirstProducerID: first}
}
