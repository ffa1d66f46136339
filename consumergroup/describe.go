package consumergroup

import (
	"fmt"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
)

// Kafka's types of group.
const (
	typeClassic  = "classic"
	typeConsumer = "consumer"
)

// listing sums up a group that exists. One with offsets alone counts as classic.
func (c *Coordinator) listing(id string) kmsg.ListGroupsResponseGroup {
	l := kmsg.ListGroupsResponseGroup{Group: id, GroupType: typeClassic, GroupState: string(stateEmpty)}
	switch stored, live := c.stored(id), c.classic[id]; {
	case stored.consumer != nil:
		l.GroupType, l.ProtocolType, l.GroupState = typeConsumer, consumerProtocol, string(stored.consumerState())
	case live != nil:
		l.ProtocolType, l.GroupState = live.protocolType, string(live.state)
	case stored.classic != nil:
		l.ProtocolType = stored.classic.ProtocolType
	}
	return l
}

// ListGroups lists this partition's groups that pass the request's filters.
func (c *Coordinator) ListGroups(req *kmsg.ListGroupsRequest, done func([]kmsg.ListGroupsResponseGroup, error)) {
	passes := func(filter []string, value string) bool {
		return len(filter) == 0 || slices.ContainsFunc(filter, func(f string) bool { return strings.EqualFold(strings.TrimSpace(f), value) })
	}
	var groups []kmsg.ListGroupsResponseGroup
	for _, id := range sortedSet(append(sortedKeys(c.state.groups), sortedKeys(c.classic)...)) {
		if l := c.listing(id); passes(req.StatesFilter, l.GroupState) && passes(req.TypesFilter, l.GroupType) {
			groups = append(groups, l)
		}
	}
	reply(c, done, groups)
}

// lookUp returns the listing of a group of one type, or why there is none.
func (c *Coordinator) lookUp(id, groupType string) (l kmsg.ListGroupsResponseGroup, problem *string) {
	if !c.exists(id) {
		return l, new(fmt.Sprintf("group %.80q does not exist", id))
	}
	if l = c.listing(id); l.GroupType != groupType {
		return l, new(fmt.Sprintf("group %.80q is not a %s group", id, groupType))
	}
	return l, nil
}

// DescribeGroup describes a classic group, for a DescribeGroups of that version.
func (c *Coordinator) DescribeGroup(version int16, id string, done func(kmsg.DescribeGroupsResponseGroup, error)) {
	resp := kmsg.NewDescribeGroupsResponseGroup()
	resp.Group, resp.State = id, string(stateDead)
	l, problem := c.lookUp(id, typeClassic)
	if problem == nil {
		resp.State, resp.ProtocolType = l.GroupState, l.ProtocolType
	} else if version >= 6 {
		resp.ErrorCode, resp.ErrorMessage = int16(errcode.GroupIDNotFound), problem
	}
	if g := c.classic[id]; g != nil {
		for _, m := range g.members {
			d := kmsg.DescribeGroupsResponseGroupMember{MemberID: m.id, InstanceID: m.instance, ClientID: m.client.ID, ClientHost: m.client.Host, MemberAssignment: m.assignment}
			if g.state == stateStable {
				resp.Protocol, d.ProtocolMetadata = *g.protocol, m.metadata(g.protocol)
			}
			resp.Members = append(resp.Members, d)
		}
	}
	reply(c, done, resp)
}

// DescribeConsumerGroup describes a group of the consumer protocol.
func (c *Coordinator) DescribeConsumerGroup(id string, done func(kmsg.ConsumerGroupDescribeResponseGroup, error)) {
	resp := kmsg.NewConsumerGroupDescribeResponseGroup()
	resp.Group = id
	l, problem := c.lookUp(id, typeConsumer)
	if problem != nil {
		if resp.ErrorCode, resp.ErrorMessage = int16(errcode.GroupIDNotFound), problem; id == "" {
			resp.ErrorCode = int16(errcode.InvalidGroupID)
		}
		reply(c, done, resp)
		return
	}
	g := c.stored(id)
	resp.State, resp.Epoch, resp.AssignmentEpoch, resp.AssignorName = l.GroupState, g.consumer.epoch, g.assignmentEpoch(), g.assignor()
	for _, member := range sortedKeys(g.profiles) {
		p, s := g.profiles[member], g.standings[member]
		d := kmsg.ConsumerGroupDescribeResponseGroupMember{
			MemberID: member, InstanceID: p.instance, RackID: p.rack, MemberEpoch: s.epoch, ClientID: p.client.ID, ClientHost: p.client.Host,
			SubscribedTopics: p.topics, SubscribedTopicRegex: &p.regex, Assignment: c.named(s.assigned), TargetAssignment: c.named(g.targets[member]),
		}
		if !p.classic() {
			d.MemberType = 1
		}
		resp.Members = append(resp.Members, d)
	}
	reply(c, done, resp)
}

func (c *Coordinator) named(a assignment) (out kmsg.Assignment) {
	for id, partitions := range a.byTopic() {
		if t, ok := c.topics.ByID(id); ok {
			out.TopicPartitions = append(out.TopicPartitions, kmsg.AssignmentTopicPartition{TopicID: id, Topic: t.Name, Partitions: partitions})
		}
	}
	return out
}

// Count returns how many groups the partition has, and their members. It looks only
// at groups with members, and includes changes that are not yet committed.
func (c *Coordinator) Count() (groups, members int) {
	groups = len(c.state.groups)
	for id, g := range c.classic {
		if members += len(g.members); c.state.groups[id] == nil {
			groups++
		}
	}
	for id := range c.consumer {
		members += len(c.stored(id).profiles)
	}
	return groups, members
}
