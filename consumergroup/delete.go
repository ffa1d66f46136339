package consumergroup

import (
	"maps"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
)

const (
	// expiryInterval is Kafka's default for offsets.retention.check.interval.ms.
	expiryInterval = 10 * time.Minute
	// expiryStep is about how many offsets one step of the sweep looks at.
	expiryStep = 10_000
)

// DeleteGroup deletes a group without members, and its offsets.
func (c *Coordinator) DeleteGroup(id string, done func(kmsg.DeleteGroupsResponseGroup, error)) {
	resp := kmsg.DeleteGroupsResponseGroup{Group: id}
	switch {
	case !c.exists(id):
		resp.ErrorCode = int16(errcode.GroupIDNotFound)
	case c.hasMembers(id):
		resp.ErrorCode = int16(errcode.NonEmptyGroup)
	default:
		g := c.stored(id)
		doomed := slices.Collect(maps.Keys(g.offsets))
		for _, pending := range g.pending {
			doomed = slices.AppendSeq(doomed, maps.Keys(pending))
		}
		c.deleteOffsets(id, doomed)
		c.deleteMembership(id)
	}
	reply(c, done, resp)
}

func (c *Coordinator) deleteOffsets(id string, doomed []partition) {
	slices.SortFunc(doomed, partition.compare)
	for _, p := range slices.Compact(doomed) {
		c.host.Append(tombstone(offsetKey(id, p)))
	}
}

func (c *Coordinator) deleteMembership(id string) {
	if g := c.classic[id]; g != nil {
		g.dissolve(errcode.UnknownMemberID)
	}
	if c.stored(id).classic != nil {
		c.host.Append(tombstone(groupKey(keyClassicGroup, id)))
	}
	c.dropConsumerRecords(id)
}

// OffsetDelete deletes a group's offsets of topics that none of its members reads.
func (c *Coordinator) OffsetDelete(req *kmsg.OffsetDeleteRequest, done func(*kmsg.OffsetDeleteResponse, error)) {
	resp := req.ResponseKind().(*kmsg.OffsetDeleteResponse)
	switch classic := c.classic[req.Group]; {
	case req.Group == "":
		resp.ErrorCode = int16(errcode.InvalidGroupID)
	case !c.exists(req.Group):
		resp.ErrorCode = int16(errcode.GroupIDNotFound)
	case classic != nil && len(classic.members) > 0 && classic.protocolType != consumerProtocol:
		resp.ErrorCode = int16(errcode.NonEmptyGroup)
	}
	if resp.ErrorCode != 0 {
		reply(c, done, resp)
		return
	}
	g, subscribed := c.stored(req.Group), c.subscribed(req.Group)
	var doomed []partition
	for _, t := range req.Topics {
		entries := make([]kmsg.OffsetDeleteResponseTopicPartition, len(t.Partitions))
		resp.Topics = append(resp.Topics, kmsg.OffsetDeleteResponseTopic{Topic: t.Topic, Partitions: entries})
		topic, _ := c.topics.ByName(t.Topic)
		for i, asked := range t.Partitions {
			p := partition{t.Topic, asked.Partition}
			entries[i].Partition = p.partition
			switch _, stored := g.offsets[p]; {
			case p.partition < 0 || p.partition >= topic.Partitions:
				entries[i].ErrorCode = int16(errcode.UnknownTopicOrPartition)
			case subscribed(t.Topic):
				entries[i].ErrorCode = int16(errcode.GroupSubscribedToTopic)
			case stored || g.unstable(p):
				doomed = append(doomed, p)
			}
		}
	}
	c.deleteOffsets(req.Group, doomed)
	if !c.exists(req.Group) {
		// A group that had only offsets stays until it is deleted or swept, as in Kafka.
		empty := c.newClassic(req.Group)
		c.host.Append(empty.record())
		empty.retire()
	}
	reply(c, done, resp)
}

func (c *Coordinator) scheduleExpiry() {
	c.host.After(min(expiryInterval, c.opts.OffsetRetention), func() { c.sweep(sortedKeys(c.state.groups)) })
}

// sweep expires offsets, a few groups at a time.
func (c *Coordinator) sweep(groups []string) {
	for work := 0; len(groups) > 0 && work < expiryStep; groups = groups[1:] {
		work += 1 + len(c.stored(groups[0]).offsets)
		c.expire(groups[0])
	}
	if len(groups) == 0 {
		c.scheduleExpiry()
		return
	}
	c.host.After(time.Millisecond, func() { c.sweep(groups) })
}

// expire deletes the offsets of deleted topics, and those that nobody has committed or
// subscribed to for the retention time. A group goes with its last offset.
func (c *Coordinator) expire(id string) {
	g, now := c.stored(id), c.host.Now().UnixMilli()
	// A member may have been reading until the group last changed.
	var changed int64
	if g.classic != nil {
		changed = g.classic.CurrentStateTimestamp
	} else if g.consumer != nil {
		changed = g.consumer.began
	}
	subscribed := c.subscribed(id)
	var doomed []partition
	for p, o := range g.offsets {
		expires := o.expires
		if expires == 0 {
			expires = max(o.committed, changed) + c.opts.OffsetRetention.Milliseconds()
		}
		if !g.unstable(p) && (c.topics.Deleted(o.topic) || now >= expires && !subscribed(p.topic)) {
			doomed = append(doomed, p)
		}
	}
	c.deleteOffsets(id, doomed)
	if len(g.offsets)+len(g.pending) == 0 && c.classic[id] == nil && c.consumer[id] == nil {
		c.deleteMembership(id)
	}
}
