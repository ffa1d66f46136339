package sim

import (
	"fmt"
	"slices"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/vr"
)

// mayForget reports whether every group could do without a broker's data.
func (w *world) mayForget(b *broker) bool {
	groups := []*group{w.groups.get(node.MetadataID)}
	if !w.mix.reckless {
		groups = append(groups, w.liveGroups()...)
	}
	return !slices.ContainsFunc(groups, func(g *group) bool {
		return !g.survives(func(m vr.Member) bool { return m.Broker != b.id && g.intact(m) })
	})
}

// kept reports whether a member exists or is still to be created. Only a broker
// whose disk has lost data has an excuse.
func (w *world) kept(g *group, m vr.Member) bool { return g.intact(m) || !w.broker(m.Broker).forgetful }

// calmMajority ends the faults on a majority only. Every partition with a
// majority of its voters there must then take a write.
func (w *world) calmMajority() {
	minority := (w.mix.founders - 1) / 2
	for _, i := range w.rng.Perm(len(w.brokers))[minority:] {
		w.spare(w.brokers[i])
	}
	w.logf("faults stop on %v", w.calm)
	for _, b := range w.brokers {
		// Those left out may as well be gone for good.
		if !w.calm[b.id] && w.chance(0.5) {
			for _, other := range w.brokers {
				w.cutBoth(b.id, other.id, 2*writeBound)
			}
		}
	}

	since := w.now
	hasCalmMajority := func(g *group) bool {
		lists := g.possibleMembers()
		return len(lists) > 0 && !w.damagedAmongCalm(g) && !slices.ContainsFunc(lists, func(ms *vr.Members) bool {
			return !majority(ms, func(m vr.Member) bool { return w.calm[m.Broker] && w.kept(g, m) })
		})
	}
	stuck := w.runUntil(writeBound, func() string {
		// Without the metadata a calm broker may not know of the partition.
		if hasCalmMajority(w.groups.get(node.MetadataID)) {
			for _, g := range w.liveGroups() {
				// A coordinator has no clients until every topic that they use exists.
				if hasClients := g.onRecord == nil || w.coordinated != nil; hasClients && g.lastWrite <= since && hasCalmMajority(g) {
					return g.String()
				}
			}
		}
		return ""
	})
	if stuck != "" {
		w.failf("no write within %v of the faults leaving %v: %s\n%v", writeBound, w.calm, stuck, w.groups.get(node.MetadataID))
	}
}

// calmAll ends all faults. Every partition that has kept a majority must then
// take a write, and once the clients stop, the cluster must be whole and idle.
func (w *world) calmAll() {
	for _, b := range w.brokers {
		w.spare(b)
	}
	w.logf("faults stop everywhere")
	since := w.now
	w.require("take writes", func() string {
		if len(w.topics) == 0 {
			return "no topic has been created"
		}
		for _, g := range w.liveGroups() {
			if g.lastWrite <= since && !w.doomed(g) {
				return g.String()
			}
		}
		return ""
	})
	w.require("settle its group and commit transactions", func() string { return w.unsettled(since) })
	w.clientsOff = true
	w.require("end its transactions", w.hanging)
	w.verifyDisks()
	w.require("become whole", w.unfinished)
	for _, g := range w.liveGroups() {
		if w.doomed(g) {
			w.counts["partitions left offline by lost or damaged disks"]++
		}
	}
}

func (w *world) require(what string, pending func() string) {
	excusable := func() string {
		if w.doomed(w.groups.get(node.MetadataID)) {
			return ""
		}
		return pending()
	}
	if stuck := w.runUntil(healBound, excusable); stuck != "" {
		w.failf("the cluster did not %s within %v of the last fault: %s\n%v", what, healBound, stuck, w.groups.get(node.MetadataID))
	}
}

// doomed reports whether a partition has lost its majority, or a block, for good.
func (w *world) doomed(g *group) bool {
	if len(g.possibleMembers()) == 0 {
		return slices.ContainsFunc(w.brokers, func(b *broker) bool { return b.forgetful })
	}
	return !g.survives(func(m vr.Member) bool { return w.kept(g, m) }) || w.beyondRepair(g)
}

// unfinished says what keeps the cluster from being whole and idle.
func (w *world) unfinished() string {
	var all []int32
	for _, b := range w.brokers {
		if b.proc == nil || !b.proc.node.Status().Ready {
			return fmt.Sprintf("broker %d is not running and ready", b.id)
		}
		all = append(all, b.id)
	}
	meta := w.groups.get(node.MetadataID)
	if what := w.unfinishedGroup(meta, all, len(w.brokers[0].proc.node.MetadataVoters())); what != "" {
		return what
	}
	for _, b := range w.brokers {
		if what := w.unfinishedBroker(b, int64(len(meta.history.records))); what != "" {
			return fmt.Sprintf("broker %d %s", b.id, what)
		}
	}
	image := w.brokers[0].proc.node.Image()
	for _, t := range w.topics {
		described := image.TopicByID(t.id)
		if described == nil && !t.deleted || described != nil && t.gone {
			w.failf("topic %s: deleted is %v, but the metadata has %v", t.name, t.gone, described)
		}
		for i, g := range t.partitions {
			if described == nil || w.doomed(g) {
				continue
			}
			p := described.Partitions[i]
			if p.Moving {
				return fmt.Sprintf("the move to %+v has not finished: %v", p, g)
			}
			if what := w.unfinishedGroup(g, p.Brokers(), len(p.Replicas)); what != "" {
				return what
			}
		}
	}
	return ""
}

func (w *world) unfinishedGroup(g *group, brokers []int32, voters int) string {
	for _, b := range brokers {
		s := g.replicas[b]
		if s == nil || !s.proc.running() || !s.status.Idle || s.status.Commit != g.history.last().Op || s.status.Last != g.history.last() ||
			len(s.status.Members.Voters) != voters || len(s.status.Members.Learners) != len(brokers)-voters {
			return fmt.Sprintf("the replica on broker %d is not idle and complete: %v", b, g)
		}
	}
	return w.unequalFiles(g, brokers)
}

// unfinishedBroker checks a broker's metadata, its idea of the leaders, and that
// it keeps no replica that it should not.
func (w *world) unfinishedBroker(b *broker, metadataEnd int64) string {
	n := b.proc.node
	image := n.Image()
	if image.Next() != metadataEnd {
		return fmt.Sprintf("has applied %d of %d metadata records", image.Next(), metadataEnd)
	}
	for _, local := range n.LocalReplicas() {
		t := image.TopicByID(local.ID.Topic)
		if t == nil {
			return "keeps a replica of the deleted topic " + local.Topic
		}
		if p := t.Partitions[local.ID.Partition]; !p.Moving && !slices.Contains(p.Brokers(), b.id) {
			return fmt.Sprintf("keeps %s-%d, which has moved away", t.Name, local.ID.Partition)
		}
	}
	for _, t := range image.Topics() {
		if what := w.wrongLeader(t, n.Leadership(t)); what != "" {
			return what
		}
	}
	return w.strayFiles(b)
}

func (w *world) wrongLeader(t *metadata.Topic, told []node.Leadership) string {
	for i, l := range told {
		g := w.groups.get(node.PartitionID{Topic: t.ID, Partition: int32(i)})
		if w.doomed(g) {
			continue
		}
		if s := g.replicas[max(l.Leader, 0)]; s == nil || !s.status.Serving || len(l.InSync) != len(t.Partitions[i].Replicas) {
			return fmt.Sprintf("believes in %+v for %v", l, g)
		}
	}
	return ""
}
