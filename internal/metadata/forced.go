package metadata

import (
	"slices"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

// LeastVersion returns the lowest version of a goal that an incarnation of the metadata
// gives a partition. It outranks every goal that the forcing may have forgotten, and so a
// placement below it is one that the partition's replicas may have left behind.
func LeastVersion(incarnation uint64) uint64 { return incarnation << 16 }

// Disputed reports whether a replica on a broker, which has seen a goal of version plan,
// shows that forced metadata has lost track of its partition.
func (p Placement) Disputed(broker int32, plan, incarnation uint64) bool {
	old := p.Version < LeastVersion(incarnation)
	unlisted := !slices.Contains(p.Brokers(), broker) && !slices.Contains(p.Leaving, broker)
	return old && plan > p.Version || incarnation > 0 && unlisted && (old || p.Moving)
}

// Replan reports a replica that disputes its placement, or whose partition the topic
// lacks. The partition then moves to its placement from wherever it really is, and the
// replica stays until that move has settled.
type Replan struct {
	Topic             TopicID
	Partition, Broker int32
	Plan              uint64
}

func (c Replan) execute(s *State, env Env) ([]protocol.Record, Result) {
	t, ok := s.topic(c.Topic)
	switch _, registered := findBroker(s.brokers, c.Broker); {
	case !ok:
		return unknownTopic(c.Topic)
	case !registered:
		return unknownBroker(c.Broker)
	case env.Incarnation == 0 || c.Partition < 0 || c.Partition >= MaxPartitions:
		return refuse(errcode.InvalidRequest, "the metadata cannot have forgotten partition %d of %s", c.Partition, t.header.name)
	case c.Partition >= t.header.partitions:
		return c.regrow(s, t, env)
	}
	p := t.partitions[c.Partition]
	if !p.Disputed(c.Broker, c.Plan, env.Incarnation) {
		return nil, Result{Topic: c.Topic}
	}
	return []protocol.Record{partitionRecord(c.Topic, c.Partition, p.replanned(c.Broker, env))}, Result{Topic: c.Topic}
}

// regrow gives a topic back its partitions up to the reported one. Their groups exist, so
// nobody founds them.
func (c Replan) regrow(s *State, t topicState, env Env) ([]protocol.Record, Result) {
	h := t.header
	assignment, err := s.place(t.partitions, int(c.Partition+1-h.partitions), min(len(t.partitions[0].Replicas), len(s.takers())), env)
	if err != nil {
		return nil, Result{Err: err}
	}
	h.partitions = c.Partition + 1
	records := []protocol.Record{topicRecord(c.Topic, h)}
	for i, brokers := range assignment {
		p := Placement{Moving: true, Version: LeastVersion(env.Incarnation), Created: createdHere, Origin: brokers}
		for _, broker := range brokers {
			p.Replicas = append(p.Replicas, Replica{Broker: broker})
		}
		records = append(records, partitionRecord(c.Topic, t.header.partitions+int32(i), p))
	}
	return records, Result{Topic: c.Topic}
}

func (p Placement) replanned(holder int32, env Env) Placement {
	if p.Version == 1 {
		p.Founders = p.Replicas
	}
	if !p.Moving {
		p.Moving, p.Origin = true, p.Brokers()
	}
	if !slices.Contains(p.Brokers(), holder) {
		p.Leaving = withID(p.Leaving, holder, true)
	}
	p.Version = max(p.Version, LeastVersion(env.Incarnation))
	return p
}

// DeleteForgotten orders the deletion of a topic that forced metadata does not know.
type DeleteForgotten struct{ ID TopicID }

func (c DeleteForgotten) execute(s *State, env Env) ([]protocol.Record, Result) {
	if s.isDeleted(c.ID) {
		return nil, Result{Topic: c.ID}
	}
	if _, known := s.topics[c.ID]; known || env.Incarnation == 0 || c.ID == LogTopicID || c.ID == (TopicID{}) {
		return refuse(errcode.InvalidRequest, "the metadata has not forgotten topic id %x", c.ID)
	}
	return []protocol.Record{topicRecord(c.ID, topicHeader{deleted: true})}, Result{Topic: c.ID}
}

func (c Replan) write(w *wire.Writer) {
	w.Byte(tagReplan)
	w.ID(c.Topic)
	w.Int32(c.Partition)
	w.Int32(c.Broker)
	w.Uint(c.Plan)
}

func (c DeleteForgotten) write(w *wire.Writer) {
	w.Byte(tagDeleteForgotten)
	w.ID(c.ID)
}
