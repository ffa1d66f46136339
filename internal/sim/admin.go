package sim

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
)

// clientTimeout is how long a client waits for an answer.
const clientTimeout = 1500 * time.Millisecond

// topic is a topic whose creation has been acknowledged.
type topic struct {
	id         metadata.TopicID
	name       string
	partitions []*group
	deleted    bool // the order has been sent
	gone       bool // and acknowledged
	// partitionFor is set for the coordinators' topics.
	partitionFor func(key string) int32
}

func (w *world) startWorkload() {
	brokers := w.mix.founders
	w.groups.get(node.MetadataID).policy.compact = true
	w.createTopic("main", 1+w.rng.Int32N(3), min(brokers, pick(w.rng, 3, 3, 5)), nil)
	if w.chance(0.5) {
		w.createTopic("side", 1+w.rng.Int32N(2), 1+w.rng.IntN(brokers), nil)
	}
	if w.chance(0.25) {
		w.churn()
	}
	if w.mix.coordinated {
		w.startCoordinated()
	}
	w.operate(w.mix.moveEvery, func() { w.move(pick(w.rng, w.topics...)) })
	w.operate(w.mix.dutyEvery, w.changeDuty)
}

// operate repeats an operator's act during the storm, unless mean is 0.
func (w *world) operate(mean time.Duration, act func()) {
	if mean > 0 {
		w.every(mean, func() bool {
			if len(w.calm) == 0 && len(w.topics) > 0 {
				act()
			}
			return len(w.calm) == 0
		})
	}
}

// changeDuty drains a broker, or has it leave or return, which changes the metadata's voters.
func (w *world) changeDuty() {
	if !slices.ContainsFunc(w.topics, func(t *topic) bool { return t.name == "main" }) {
		return // it may need every broker
	}
	c := metadata.SetDuty{Broker: pick(w.rng, w.brokers...).id, Duty: pick(w.rng, metadata.Active, metadata.Active, metadata.Drained, metadata.Leaving)}
	w.input(pick(w.rng, w.brokers...).proc, func(n *node.Node) {
		w.logf("duty %+v", c)
		n.Submit(c, clientTimeout, func(r metadata.Result) {
			if r.Err == nil {
				w.counts["changes of duty"]++
			}
		})
	})
}

// submit sends a command through any broker, until it succeeds.
func (w *world) submit(c metadata.Command, done func()) {
	finished := false
	var try func()
	try = func() {
		if finished {
			return
		}
		w.input(pick(w.rng, w.brokers...).proc, func(n *node.Node) {
			n.Submit(c, clientTimeout, func(r metadata.Result) {
				if r.Err == nil && !finished {
					finished = true
					w.after(0, done)
				}
			})
		})
		w.after(200*time.Millisecond, try)
	}
	try()
}

func (w *world) createTopic(name string, partitions int32, replicas int, created func(*topic)) {
	t := &topic{name: name}
	binary.BigEndian.PutUint64(t.id[:], w.rng.Uint64()|1)
	policy := w.drawPolicy()
	for p := range partitions {
		g := w.groups.get(node.PartitionID{Topic: t.id, Partition: p})
		g.name, g.policy = fmt.Sprintf("%s-%d", name, p), policy
		t.partitions = append(t.partitions, g)
	}
	w.submit(metadata.CreateTopic{ID: t.id, Name: name, Partitions: partitions, ReplicationFactor: int16(replicas), Configs: policy.configs}, func() {
		w.logf("created %s with %d partitions and %d replicas: %v", name, partitions, replicas, policy.configs)
		for _, g := range t.partitions {
			w.startClients(t, g)
		}
		w.topics = append(w.topics, t)
		if created != nil {
			created(t)
		}
	})
}

// churn creates and deletes one name, again and again.
func (w *world) churn() {
	w.createTopic("brief", 1, min(w.mix.founders, 3), func(t *topic) {
		w.after(w.about(time.Second), func() {
			if len(w.calm) > 0 {
				return
			}
			t.deleted = true
			w.submit(metadata.DeleteTopic{ID: t.id}, func() {
				w.counts["topics deleted"]++
				if t.gone = true; len(w.calm) == 0 {
					w.churn()
				}
			})
		})
	})
}

// move asks once for a partition to have other replicas, whether or not its last
// move has finished.
func (w *world) move(t *topic) {
	c := metadata.Reassign{Topic: t.id, Partition: w.rng.Int32N(int32(len(t.partitions)))}
	for _, i := range w.rng.Perm(len(w.brokers))[:min(len(w.brokers), pick(w.rng, 1, 2, 3, 3, 3, 4, 5))] {
		c.Replicas = append(c.Replicas, w.brokers[i].id)
	}
	w.input(pick(w.rng, w.brokers...).proc, func(n *node.Node) {
		w.logf("move %s-%d to %v", t.name, c.Partition, c.Replicas)
		n.Submit(c, clientTimeout, func(r metadata.Result) {
			if r.Err == nil {
				w.counts["moves"]++
			}
		})
	})
}

// liveGroups returns the partitions of the topics that nobody has asked to delete.
func (w *world) liveGroups() (live []*group) {
	for _, t := range w.topics {
		if !t.deleted {
			live = slices.Concat(live, t.partitions)
		}
	}
	return live
}
