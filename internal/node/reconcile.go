package node

import (
	"cmp"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/vr"
)

// ownCallLimit bounds one try of a command that the node submits for itself.
const ownCallLimit = 10 * time.Second

// metadataChanged brings this broker's replicas in line with the committed
// metadata. It never acts on an older state than it has acted on before, as it
// would while a lost copy of the metadata is downloaded again.
func (n *Node) metadataChanged() {
	state, exact := n.meta.State()
	if !exact {
		return
	}
	n.image = state.Image()
	n.followRoster()
	for _, b := range n.image.Brokers() {
		n.learnAddr(b.ID, b.PeerAddr, addrRegistered)
	}
	if n.image.Next() >= n.dir.reconciled {
		changed := state.TakeChanged()
		for _, id := range changed {
			n.reconcileTopic(id)
		}
		if len(changed) > 0 {
			// This shares a journal round with the creations that it records.
			n.dir.reconciled, n.replicas.reconciledIn = n.image.Next(), n.store.Pending()
			n.saveDirectory()
		}
	}
	n.leaders.changed = true
}

func (n *Node) reconcileTopic(id metadata.TopicID) {
	// Absence proves nothing. Only a committed order deletes data.
	if n.image.Deleted(id) {
		local := n.replicas.byTopic[id]
		for _, p := range sortedKeys(local) {
			n.deleteReplica(local[p])
		}
		delete(n.leaders.known, id)
		return
	}
	if t := n.image.TopicByID(id); t != nil {
		for i, p := range t.Partitions {
			n.reconcilePartition(t, PartitionID{Topic: id, Partition: int32(i)}, p)
		}
	}
}

func (n *Node) reconcilePartition(t *metadata.Topic, id PartitionID, p metadata.Placement) {
	goal := vr.Goal{Version: p.Version, Voters: p.Brokers()}
	wanted := slices.Contains(goal.Voters, n.cfg.ID)
	rep := n.replicas.get(id)
	if rep != nil && rep.Incarnation() < p.Incarnation {
		n.logger.Warn("a partition that the metadata had forgotten has been added again, so this replica of its earlier life is discarded", "partition", rep.String())
		n.deleteReplica(rep)
		rep = nil
	}
	if rep == nil {
		founders, founder := n.founders(p)
		switch {
		case founder:
			rep = n.createReplica(id, t.Name, partition.Origin{Nonce: n.dir.id, Founders: founders, Incarnation: p.Incarnation})
		case wanted:
			rep = n.createReplica(id, t.Name, partition.Origin{Nonce: n.nonce(), Incarnation: p.Incarnation})
		default:
			return
		}
	}
	s := rep.Status()
	// What forced metadata remembers of a move says nothing of the logs that have survived.
	trusted := p.Version >= metadata.LeastVersion(n.metadataIncarnation()) || s.Last.Op == 0
	if !wanted && !p.Moving && p.Version >= plan(&s) && trusted {
		// The group has committed members without this replica, and takes it
		// back only under a later plan than any that it has seen.
		n.logger.Info("deleting a replica that has moved away", "partition", rep.String())
		n.deleteReplica(rep)
		return
	}
	if p.Disputed(n.cfg.ID, plan(&s), n.metadataIncarnation()) {
		n.touch(rep)
	}
	// Each move changes its whole topic, whose other partitions can stay idle.
	if settings := n.settings(t.Settings); settings != rep.settings || goal.Version != rep.goal.Version || !slices.Equal(goal.Voters, rep.goal.Voters) {
		rep.settings = settings
		rep.Configure(settings)
		rep.setGoal(goal)
	}
}

// founders reports whether this broker may start a partition's replica as an
// empty voter: the creation may have named this directory, which has never held it.
// The list is empty once the group's own log says who votes.
func (n *Node) founders(p metadata.Placement) (founders []vr.Member, ok bool) {
	self := metadata.Replica{Broker: n.cfg.ID, Founder: n.dir.id}
	if p.Created < n.dir.reconciled {
		return nil, false
	}
	named := p.Founders
	if p.Version == 1 {
		named = p.Replicas
	}
	for _, r := range named {
		founders = append(founders, vr.Member{Broker: r.Broker, Nonce: r.Founder})
	}
	// A later move forgets which directory a broker had, though the group may still count on
	// that founder's vote. The id is unused here either way, unless forced metadata has
	// forgotten the partition's real creation.
	placed := slices.Contains(p.Brokers(), n.cfg.ID) || slices.Contains(p.Leaving, n.cfg.ID)
	mayBeForgotten := placed && len(named) == 0 && n.metadataIncarnation() == 0
	return founders, slices.Contains(named, self) || slices.Contains(p.Replicas, self) || mayBeForgotten
}

func (n *Node) settings(s metadata.Settings) partition.Settings {
	return partition.Settings{
		SegmentBytes: min(s.SegmentBytes, cmp.Or(n.cfg.MaxSegmentBytes, s.SegmentBytes)), SegmentMs: s.SegmentMs, LogAppendTime: s.LogAppendTime,
		Delete: s.Delete, RetentionMs: s.RetentionMs, RetentionBytes: s.RetentionBytes,
		Compact: s.Compact, MinDirtyRatio: s.MinDirtyRatio, DeleteRetentionMs: s.DeleteRetentionMs,
		MinCompactionLagMs: s.MinCompactionLagMs, MaxCompactionLagMs: s.MaxCompactionLagMs,
	}
}

// disown answers for a replica that a move has not yet removed from its group,
// but that this broker has lost and is not going to create again.
func (n *Node) disown(l *link, m *partition.Message) {
	t := n.image.TopicByID(m.ID.Topic)
	if t == nil || m.To.Nonce == 0 || m.From == m.Lost || m.ID.Partition < 0 || int(m.ID.Partition) >= len(t.Partitions) {
		return
	}
	// Until then the replica may yet be founded, or return with a lost deletion.
	if t.Partitions[m.ID.Partition].Created < n.dir.reconciled && n.store.Synced() >= n.replicas.reconciledIn {
		l.packet().messages = append(l.packet().messages, partition.Message{ID: m.ID, Incarnation: m.Incarnation, Message: vr.Disown(m.Message)})
	}
}

// reportSettled tells the metadata group that a move has finished, which
// releases the replicas that it left behind.
func (n *Node) reportSettled(rep *replica, version uint64) {
	t := n.image.TopicByID(rep.id.Topic)
	if rep.settling || n.metadataDamage() != nil || t == nil || int(rep.id.Partition) >= len(t.Partitions) {
		return
	}
	if p := t.Partitions[rep.id.Partition]; !p.Moving || p.Version != version {
		return
	}
	rep.settling = true
	n.Submit(metadata.Settle{Topic: t.ID, Partition: rep.id.Partition, Version: version}, ownCallLimit, func(metadata.Result) {
		rep.settling = false
		n.touch(rep)
	})
}
