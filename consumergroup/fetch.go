package consumergroup

import (
	"maps"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// OffsetFetch returns one group's committed offsets, for a request of that version.
// With requireStable, a partition that has an offset in an open transaction gets
// UNSTABLE_OFFSET_COMMIT, and the client asks again.
func (c *Coordinator) OffsetFetch(version int16, req kmsg.OffsetFetchRequestGroup, requireStable bool, done func(kmsg.OffsetFetchResponseGroup, error)) {
	resp := kmsg.OffsetFetchResponseGroup{Group: req.Group}
	// Only the consumer protocol's members say who they are.
	if c.stored(req.Group).consumer != nil && (req.MemberID != nil || req.MemberEpoch >= 0) {
		resp.ErrorCode = int16(errcode.UnknownMemberID)
		if g := c.consumer[req.Group]; g != nil {
			resp.ErrorCode = int16(g.checkCommitter(committer{member: text(req.MemberID), generation: req.MemberEpoch, version: version}))
		}
	}
	if resp.ErrorCode != 0 {
		reply(c, done, resp)
		return
	}

	g, byID := c.stored(req.Group), version >= 10
	topics := req.Topics
	if topics == nil {
		topics = c.committedTopics(g, byID)
	}
	for _, t := range topics {
		entries := make([]kmsg.OffsetFetchResponseGroupTopicPartition, len(t.Partitions))
		resp.Topics = append(resp.Topics, kmsg.OffsetFetchResponseGroupTopic{Topic: t.Topic, TopicID: t.TopicID, Partitions: entries})
		name, missing := t.Topic, protocol.None
		if byID {
			var topic Topic
			topic, missing = c.topic("", t.TopicID, true)
			name = topic.Name
		}
		for i, index := range t.Partitions {
			e, p := &entries[i], partition{name, index}
			*e = kmsg.OffsetFetchResponseGroupTopicPartition{Partition: index, Offset: -1, LeaderEpoch: -1, Metadata: new(""), ErrorCode: int16(missing)}
			if o, ok := g.offsets[p]; requireStable && g.unstable(p) {
				e.ErrorCode = int16(errcode.UnstableOffsetCommit)
			} else if ok && !c.topics.Deleted(o.topic) {
				e.Offset, e.LeaderEpoch, *e.Metadata = o.offset, o.leaderEpoch, o.metadata
			}
		}
	}
	reply(c, done, resp)
}

// committedTopics lists the partitions that a group has offsets for. The offsets of a
// deleted topic mean nothing to a new one of that name, and only await their removal.
func (c *Coordinator) committedTopics(g *storedGroup, byID bool) (topics []kmsg.OffsetFetchRequestGroupTopic) {
	for _, p := range slices.SortedFunc(maps.Keys(g.offsets), partition.compare) {
		if c.topics.Deleted(g.offsets[p].topic) {
			continue
		}
		if len(topics) == 0 || topics[len(topics)-1].Topic != p.topic {
			t, known := c.topics.ByName(p.topic)
			if byID && !known {
				continue
			}
			topics = append(topics, kmsg.OffsetFetchRequestGroupTopic{Topic: p.topic, TopicID: t.ID})
		}
		last := &topics[len(topics)-1]
		last.Partitions = append(last.Partitions, p.partition)
	}
	return topics
}
