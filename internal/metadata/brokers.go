package metadata

import (
	"math"

	"github.com/viewlog/viewlog/protocol"
)

func (Sync) execute(*State, Env) ([]protocol.Record, Result) { return nil, Result{} }

func (c RegisterBroker) execute(s *State, _ Env) ([]protocol.Record, Result) {
	b := c.Broker
	if b.ID < 0 {
		return refuse(protocol.InvalidRequest, "broker id %d is negative", b.ID)
	}
	if i, ok := findBroker(s.brokers, b.ID); ok {
		if old := s.brokers[i]; old.equal(b) || old.Directory == b.Directory && b.Start < old.Start {
			return nil, Result{}
		}
	}
	return []protocol.Record{brokerRecord(b)}, Result{}
}

func (c AllocateProducerIDs) execute(s *State, _ Env) ([]protocol.Record, Result) {
	if c.Count < 1 || c.Count > math.MaxInt64-s.nextProducerID {
		return refuse(protocol.InvalidRequest, "cannot allocate %d producer ids from %d on", c.Count, s.nextProducerID)
	}
	return []protocol.Record{producerIDsRecord(s.nextProducerID + c.Count)}, Result{FirstProducerID: s.nextProducerID}
}
