package node

import (
	"slices"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/vr"
)

// LogEnd is where a replica's log ends.
type LogEnd struct {
	Incarnation uint64
	vr.Position
}

// Stranded is a replica whose partition has no primary that this broker knows of.
type Stranded struct {
	ID    PartitionID
	Topic string
	Log   LogEnd
	// Committed follows the records that it knows to be committed, and EndOffset all that it holds.
	StartOffset, Committed, EndOffset int64
	LastAppend                        int64
	Obstacle                          string
}

func (rep *replica) logEnd() LogEnd { return LogEnd{rep.Incarnation(), rep.Status().Last} }

// StrandedReplicas lists this broker's replicas that have no primary, by id.
func (n *Node) StrandedReplicas() (list []Stranded) {
	for _, rep := range n.replicas.all {
		if s := rep.Status(); n.primary(rep.id) == nil && s.Role != vr.Primary && s.Role != vr.Backup && !n.forgotten(rep) {
			end, appended := rep.Tail()
			list = append(list, Stranded{
				ID: rep.id, Topic: rep.log.TopicName(), Log: rep.logEnd(), Obstacle: rep.Obstacle(),
				StartOffset: s.StartOffset, Committed: s.EndOffset, EndOffset: end, LastAppend: appended,
			})
		}
	}
	slices.SortFunc(list, func(a, b Stranded) int { return a.ID.Compare(b.ID) })
	return list
}

// ReplicaID finds a replica by its topic's name, which takes no metadata.
func (n *Node) ReplicaID(topic string, index int32) (PartitionID, bool) {
	if t := n.image.Topic(topic); t != nil {
		return PartitionID{Topic: t.ID, Partition: index}, true
	}
	i := slices.IndexFunc(n.replicas.all, func(rep *replica) bool { return rep.id.Partition == index && rep.log.TopicName() == topic })
	if i < 0 {
		return PartitionID{}, false
	}
	return n.replicas.all[i].id, true
}

// Force makes this broker's replica the only voter of a partition that has lost its
// majority. end is the log that the operator has accepted.
func (n *Node) Force(id PartitionID, end LogEnd) error {
	rep := n.replicas.get(id)
	switch {
	case rep == nil:
		return protocol.Errorf(errcode.UnknownTopicOrPartition, "broker %d has no replica of that partition", n.cfg.ID)
	case !n.life.released || n.life.stopping:
		return protocol.Errorf(errcode.BrokerNotAvailable, "broker %d is starting or stopping", n.cfg.ID)
	case n.primary(id) != nil:
		return protocol.Errorf(errcode.InvalidRequest, "broker %d leads %s", n.primary(id).broker, rep)
	case rep.logEnd() != end:
		return protocol.Errorf(errcode.InvalidRequest, "the log of %s on broker %d has changed since it was listed", rep, n.cfg.ID)
	}
	var seenView uint32
	if l := n.leaders.get(id); l != nil {
		seenView = l.view
	}
	if err := rep.Force(n.now, seenView); err != nil {
		return err
	}
	n.logger.Warn("forced a replica to be its partition's only voter: what it lacks is lost", "partition", rep.String(), "op", end.Op)
	// This broker may have been copying again what it had lost.
	if next, _ := rep.Tail(); id == MetadataID && next < n.dir.reconciled {
		n.reconcileAfresh()
	}
	n.touch(rep)
	return nil
}

// rejoin gives up a replica whose group has been forced into a later incarnation without
// it. Its log may hold what that group has replaced, so none of it can be kept.
func (n *Node) rejoin(old *replica, incarnation uint64) {
	if old.Status().Last.Op > 0 {
		n.logger.Warn("a partition was recovered by force without this replica, which discards its log and copies the new one", "partition", old.String())
	}
	n.deleteReplica(old)
	rep := n.createReplica(old.id, old.log.TopicName(), partition.Origin{Nonce: n.nonce(), Incarnation: incarnation})
	if rep.id != MetadataID {
		// Should this goal be one that the metadata has forgotten, the replica disputes the next.
		rep.settings = old.settings
		rep.Configure(old.settings)
		rep.setGoal(old.goal)
		return
	}
	n.reconcileAfresh()
	if err := n.startMetadata(false); err != nil {
		n.fail(err)
	}
}

// reconcileAfresh starts over with metadata that may be shorter than what this broker has
// acted on. Under a new id it is the founder of no partition that it has held before.
func (n *Node) reconcileAfresh() {
	n.redrawDirectory(0)
	n.dir.reconciled = 0
	n.saveDirectoryBeforeSpeaking()
}
