package node

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/partition"
)

// replanPause is the rest between a replica's reports that its placement is wrong.
const replanPause = time.Second

// metadataIncarnation is 0 unless the metadata has been forced, and so may have forgotten something.
func (n *Node) metadataIncarnation() uint64 {
	if rep := n.replicas.get(MetadataID); rep != nil {
		return rep.Incarnation()
	}
	return 0
}

// plan returns the version of the latest goal that a replica has been given or has in its log.
func plan(s *partition.Status) uint64 { return max(s.Plan, s.Members.Plan) }

// noteForcing runs once this broker has caught up with the metadata.
func (n *Node) noteForcing() {
	if incarnation := n.metadataIncarnation(); incarnation != n.life.incarnation {
		n.life.incarnation = incarnation
		n.touchAll()
		for _, t := range n.ForgottenTopics() {
			n.logger.Warn("the metadata was recovered by force and has forgotten a topic, whose files stay: see 'logctl topic forgotten'", "topic", t.Name, "bytes", t.Size)
		}
	}
}

// dispute tells forced metadata of a replica that is not where it believes, or that has
// seen a later goal than it remembers.
func (n *Node) dispute(rep *replica, s *partition.Status) {
	if n.life.incarnation == 0 || rep.replanning || rep.id == MetadataID {
		return
	}
	t := n.image.TopicByID(rep.id.Topic)
	if t == nil || int(rep.id.Partition) < len(t.Partitions) && !t.Partitions[rep.id.Partition].Disputed(n.cfg.ID, plan(s), n.life.incarnation) {
		return
	}
	if n.life.incarnation != n.metadataIncarnation() {
		return // the image is being built anew, and noteForcing follows
	}
	rep.replanning = true
	n.Submit(metadata.Replan{Topic: t.ID, Partition: rep.id.Partition, Broker: n.cfg.ID, Plan: plan(s)}, ownCallLimit, func(metadata.Result) {
		n.after(replanPause, func() {
			rep.replanning = false
			n.touch(rep)
		})
	})
}

// forgotten reports whether a replica's topic is one that forced metadata has never heard of.
func (n *Node) forgotten(rep *replica) bool {
	return n.metadataIncarnation() > 0 && rep.id != MetadataID && n.image.TopicByID(rep.id.Topic) == nil && n.registered()
}

// ForgottenTopic is what this broker holds of a topic that forced metadata does not know.
type ForgottenTopic struct {
	ID       metadata.TopicID
	Name     string
	Replicas int32
	Size     int64
}

// ForgottenTopics lists them by id. Their files stay until a metadata.DeleteForgotten.
func (n *Node) ForgottenTopics() (list []ForgottenTopic) {
	reps := slices.DeleteFunc(slices.Clone(n.replicas.all), func(rep *replica) bool { return !n.forgotten(rep) })
	slices.SortFunc(reps, func(a, b *replica) int { return a.id.Compare(b.id) })
	for i, rep := range reps {
		if i == 0 || rep.id.Topic != reps[i-1].id.Topic {
			list = append(list, ForgottenTopic{ID: rep.id.Topic, Name: rep.log.TopicName()})
		}
		t := &list[len(list)-1]
		t.Replicas, t.Size = t.Replicas+1, t.Size+rep.log.Size()
	}
	return list
}
