package node

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/vr"
)

// ReplicaStatus is what a primary knows of one replica.
type ReplicaStatus struct {
	Broker int32
	Nonce  uint64
	Voter  bool
	// Answered says that the replica answered this very request.
	Answered bool
	// EndOffset is -1 unless it answered.
	EndOffset int64
	// CaughtUp is when it last held the whole log; zero if not in this view.
	CaughtUp time.Time
}

// PartitionStatus is what a primary knows of its partition.
type PartitionStatus struct {
	Leader, Epoch          int32
	StartOffset, EndOffset int64
	// Replicas lists the members, and then the brokers that should be and are not.
	Replicas []ReplicaStatus
}

// Describe asks each replica of a partition, the metadata partition included,
// how far it has come. Only the primary can.
func (n *Node) Describe(id PartitionID, done func(PartitionStatus, error)) {
	rep := n.replicas.get(id)
	if id != MetadataID || rep == nil {
		var err error
		if rep, _, err = n.leading(id, -1); err != nil {
			done(PartitionStatus{}, err)
			return
		}
	}
	if err := n.metadataDamage(); err != nil && id == MetadataID {
		done(PartitionStatus{}, err)
		return
	}
	rep.Describe(n.now, func(members []partition.MemberStatus, err error) {
		if err != nil {
			done(PartitionStatus{}, err)
			return
		}
		s := rep.Status()
		status := PartitionStatus{Leader: n.cfg.ID, Epoch: int32(s.Promise.View), StartOffset: s.StartOffset, EndOffset: s.EndOffset}
		for _, m := range members {
			status.Replicas = append(status.Replicas, ReplicaStatus{
				Broker: m.Member.Broker, Nonce: m.Member.Nonce, Voter: m.Voter, Answered: m.Answered, EndOffset: m.EndOffset, CaughtUp: m.CaughtUp,
			})
		}
		for _, b := range rep.goal.Voters {
			i := slices.IndexFunc(status.Replicas, func(r ReplicaStatus) bool { return r.Broker == b })
			if i < 0 {
				i, status.Replicas = len(status.Replicas), append(status.Replicas, ReplicaStatus{Broker: b, EndOffset: -1})
			}
			// The metadata partition's goal is in no image, so nobody else
			// could tell a voter that is recovering from a learner.
			if r := &status.Replicas[i]; id == MetadataID && !r.Voter {
				*r = ReplicaStatus{Broker: b, Nonce: r.Nonce, Voter: true, EndOffset: -1}
			}
		}
		done(status, nil)
	})
	n.touch(rep)
}

// LocalReplica is a replica on this broker.
type LocalReplica struct {
	ID    PartitionID
	Topic string
	Size  int64
}

// LocalReplicas lists this broker's replicas of the topics, by id.
func (n *Node) LocalReplicas() []LocalReplica {
	list := make([]LocalReplica, 0, len(n.replicas.all))
	for _, rep := range n.replicas.all {
		if rep.id != MetadataID && !n.forgotten(rep) {
			list = append(list, LocalReplica{ID: rep.id, Topic: rep.log.TopicName(), Size: rep.log.Size()})
		}
	}
	slices.SortFunc(list, func(a, b LocalReplica) int { return a.ID.Compare(b.ID) })
	return list
}

// Producers calls done with the producers of a partition's committed log. A
// primary first has its view confirmed. A backup answers with what it has, as
// in Kafka, whose tools may ask each replica in turn.
func (n *Node) Producers(id PartitionID, done func([]partition.Producer, error)) {
	rep, _, err := n.leading(id, -1)
	switch {
	case rep != nil && rep.Status().Role == vr.Backup:
		done(rep.Producers(), nil)
	case err != nil:
		done(nil, err)
	default:
		rep.Confirm(n.now, func(err error) {
			if err != nil {
				done(nil, err)
				return
			}
			done(rep.Producers(), nil)
		})
		n.touch(rep)
	}
}
