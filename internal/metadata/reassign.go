package metadata

import (
	"slices"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func (s *State) placement(id TopicID, index int32) (Placement, bool) {
	t, ok := s.topic(id)
	if !ok || index < 0 || index >= t.header.partitions {
		return Placement{}, false
	}
	return t.partitions[index], true
}

func (c Reassign) execute(s *State, env Env) ([]protocol.Record, Result) {
	old, ok := s.placement(c.Topic, c.Partition)
	if !ok {
		return unknownPartition(c.Topic, c.Partition)
	}
	if err := s.checkReplicas(int(c.Partition), c.Replicas); err != nil {
		return nil, Result{Err: err}
	}
	before := old.Brokers()
	if slices.Equal(before, c.Replicas) {
		return nil, Result{Topic: c.Topic}
	}

	p := Placement{
		Moving: true, Version: max(old.Version+1, LeastVersion(env.Incarnation)),
		Created: old.Created, Founders: old.Founders, Origin: old.Origin, Incarnation: old.Incarnation,
	}
	if !old.Moving {
		p.Origin = before
	}
	if old.Version == 1 {
		p.Founders = old.Replicas
	}
	for _, broker := range c.Replicas {
		// A broker that has once left the goal may have dropped its files, so
		// it must never again take itself for a founder and vote empty.
		replica := Replica{Broker: broker}
		if i := slices.Index(before, broker); i >= 0 {
			replica = old.Replicas[i]
		} else if !slices.Contains(old.Leaving, broker) {
			if err := s.checkTaker(int(c.Partition), broker, 1, env); err != nil {
				return nil, Result{Err: err}
			}
		}
		p.Replicas = append(p.Replicas, replica)
	}
	for _, broker := range slices.Concat(old.Leaving, before) {
		if !slices.Contains(c.Replicas, broker) {
			p.Leaving = append(p.Leaving, broker)
		}
	}
	return []protocol.Record{partitionRecord(c.Topic, c.Partition, p)}, Result{Topic: c.Topic}
}

func (c Settle) execute(s *State, _ Env) ([]protocol.Record, Result) {
	p, ok := s.placement(c.Topic, c.Partition)
	if !ok || !p.Moving || p.Version != c.Version {
		return nil, Result{Topic: c.Topic}
	}
	p.Moving, p.Leaving, p.Founders, p.Origin = false, nil, nil, nil
	return []protocol.Record{partitionRecord(c.Topic, c.Partition, p)}, Result{Topic: c.Topic}
}

// CancelReassign sends a moving partition back to its Origin.
type CancelReassign struct {
	Topic     TopicID
	Partition int32
	// Origin is the one that the asker saw. By it a retry that finds the partition
	// back already is told from a cancel that comes too late.
	Origin []int32
}

func (c CancelReassign) execute(s *State, env Env) ([]protocol.Record, Result) {
	p, ok := s.placement(c.Topic, c.Partition)
	switch {
	case !ok:
		return unknownPartition(c.Topic, c.Partition)
	case !p.Moving && slices.Equal(p.Brokers(), c.Origin):
		return nil, Result{Topic: c.Topic}
	case !p.Moving:
		return refuse(errcode.NoReassignmentInProgress, "partition %d is not moving", c.Partition)
	}
	return Reassign{Topic: c.Topic, Partition: c.Partition, Replicas: p.Origin}.execute(s, env)
}
