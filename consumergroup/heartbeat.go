package consumergroup

import (
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/pattern"
	"github.com/viewlog/viewlog/protocol"
)

// Member epochs that are requests rather than epochs.
const (
	epochJoin        = 0
	epochLeave       = -1
	epochStaticLeave = -2
)

// maxSubscriptionBytes bounds the topic names of one member, which one record holds.
const maxSubscriptionBytes = 1 << 20

// eagerHeartbeat is the interval for a member that waits for others to give up
// partitions, since only its next heartbeat can give them to it.
const eagerHeartbeat = 100 * time.Millisecond

// ConsumerGroupHeartbeat is all that a member of the consumer protocol sends: to
// join, to stay, to report what it owns and to leave.
func (c *Coordinator) ConsumerGroupHeartbeat(client Client, req *kmsg.ConsumerGroupHeartbeatRequest, done func(*kmsg.ConsumerGroupHeartbeatResponse, error)) {
	resp := req.ResponseKind().(*kmsg.ConsumerGroupHeartbeatResponse)
	if err := c.consumerHeartbeat(client, req, resp); err != nil {
		resp.ErrorCode, resp.ErrorMessage = int16(err.Code), &err.Message
	}
	reply(c, done, resp)
}

func checkHeartbeat(req *kmsg.ConsumerGroupHeartbeatRequest) *protocol.Error {
	blank := func(s *string) bool { return s != nil && strings.TrimSpace(*s) == "" }
	joining, problem := req.MemberEpoch == epochJoin, ""
	switch {
	case blank(&req.Group):
		problem = "the group id is empty"
	case blank(&req.MemberID) && (req.Version >= 1 || !joining):
		problem = "the member id is empty"
	case blank(req.InstanceID) || blank(req.RackID):
		problem = "an instance id or a rack may be null, but not empty"
	case req.MemberEpoch < epochStaticLeave:
		problem = "the member epoch is below -2"
	case req.MemberEpoch == epochStaticLeave && req.InstanceID == nil:
		problem = "only a member with an instance id can leave for a while"
	case joining && req.RebalanceTimeoutMillis < 0:
		problem = "a member that joins must give its rebalance timeout"
	case joining && (req.Topics == nil || len(req.Topics) > 0):
		problem = "a member that joins must list its partitions as empty"
	case joining && req.SubscribedTopicNames == nil && req.SubscribedTopicRegex == nil:
		problem = "a member that joins must give topics or a regular expression"
	case namesSize(req.SubscribedTopicNames) > maxSubscriptionBytes:
		return protocol.Errorf(errcode.InvalidRequest, "a subscription's names may take %d bytes, and these %d take %d: use a regular expression",
			maxSubscriptionBytes, len(req.SubscribedTopicNames), namesSize(req.SubscribedTopicNames))
	case req.ServerAssignor != nil && assignors[*req.ServerAssignor] == nil:
		return protocol.Errorf(errcode.UnsupportedAssignor, "there is no assignor %.80q: use one of %v", *req.ServerAssignor, sortedKeys(assignors))
	case text(req.SubscribedTopicRegex) != "":
		if _, err := pattern.Compile(*req.SubscribedTopicRegex); err != nil {
			return protocol.Errorf(errcode.InvalidRegularExpression, "%.300v", err)
		}
	}
	if problem != "" {
		return protocol.Errorf(errcode.InvalidRequest, "%s", problem)
	}
	return nil
}

func (c *Coordinator) consumerHeartbeat(client Client, req *kmsg.ConsumerGroupHeartbeatRequest, resp *kmsg.ConsumerGroupHeartbeatResponse) *protocol.Error {
	if p := c.stored(req.Group).profiles[req.MemberID]; p != nil && req.MemberEpoch == epochStaticLeave && req.InstanceID == nil {
		// franz-go leaves its instance id out. A refusal would lock its restart out for a session.
		named := *req
		named.InstanceID, req = p.instance, &named
	}
	if err := checkHeartbeat(req); err != nil {
		return err
	}
	var owned report
	if req.Topics != nil {
		for _, t := range req.Topics {
			owned.partitions = appendSlots(owned.partitions, t.TopicID, t.Partitions)
		}
		owned = report{given: true, partitions: newAssignment(owned.partitions)}
	}

	g, member := c.consumer[req.Group], req.MemberID
	// Before anything is stored, since a static member's takeover cannot be undone.
	old := g.profileOf(member, req.InstanceID)
	p := updatedProfile(old, client, req)
	var err *protocol.Error
	switch {
	case req.MemberEpoch >= 0 && !g.fits(old, p):
		err = protocol.Errorf(errcode.GroupMaxSizeReached, "the subscriptions of the group's members would take more than %d bytes", maxGroupBytes)
	case req.MemberEpoch == epochJoin:
		if member == "" {
			member = c.newMemberID(client.ID)
		}
		if g == nil {
			g, err = c.openConsumer(req.Group)
		}
		if err == nil {
			err = g.makeRoomFor(member, req.InstanceID)
		}
	case c.stored(req.Group).consumer == nil:
		err = protocol.Errorf(errcode.GroupIDNotFound, "there is no consumer group %.80q", req.Group)
	default:
		if err = g.checkMember(member, req.InstanceID); err == nil && req.MemberEpoch > 0 {
			err = g.standings[member].checkEpoch(req.MemberEpoch, owned)
		}
	}
	if err != nil {
		return err
	}
	resp.MemberID = &member
	if req.MemberEpoch < 0 {
		g.depart(member, req.MemberEpoch)
		resp.MemberEpoch = req.MemberEpoch
		return nil
	}

	before := g.standings[member]
	g.advance(g.setProfile(member, p), "a member joined or changed its subscription")
	if g.reconcile(member, owned) || req.MemberEpoch == epochJoin {
		g.watchRevocation(member)
	}
	g.heard(member)

	s, interval := g.standings[member], g.opts.HeartbeatInterval
	if s.phase == unreleased {
		interval = min(interval, eagerHeartbeat)
	}
	resp.MemberEpoch, resp.HeartbeatIntervalMillis = s.epoch, int32(interval.Milliseconds())
	// A client repeats every field after an error, which may have cost it an answer.
	full := req.RebalanceTimeoutMillis != -1 && owned.given && (req.SubscribedTopicNames != nil || req.SubscribedTopicRegex != nil)
	behind := req.MemberEpoch != before.epoch
	if owned.given && !behind {
		g.timers[member].reported = owned
	}
	if !g.knowsAssignment(member) || full || behind || !slices.Equal(before.assigned, s.assigned) {
		resp.Assignment = &kmsg.ConsumerGroupHeartbeatResponseAssignment{}
		for topic, partitions := range s.assigned.byTopic() {
			resp.Assignment.Topics = append(resp.Assignment.Topics, kmsg.ConsumerGroupHeartbeatResponseAssignmentTopic{TopicID: topic, Partitions: partitions})
		}
	}
	return nil
}

// knowsAssignment says whether the member has reported its assignment. Until then that is repeated:
// a heartbeat that its client had given up on may have arrived, and taken the news with it.
func (g *consumerGroup) knowsAssignment(member string) bool {
	reported := g.timers[member].reported
	return reported.given && slices.Equal(reported.partitions, g.standings[member].assigned)
}

// makeRoomFor checks that a member may join, and lets a static one take its old place.
func (g *consumerGroup) makeRoomFor(member string, instance *string) *protocol.Error {
	holder, held := g.instances[text(instance)]
	switch known := g.profiles[member] != nil; {
	case instance == nil || !held || holder == member:
		if !known && len(g.profiles) >= g.opts.MaxMembers {
			return protocol.Errorf(errcode.GroupMaxSizeReached, "the group has %d members, which is group-max-members", len(g.profiles))
		}
	case known:
		return g.checkMember(member, instance)
	case g.standings[holder].epoch != epochStaticLeave && !g.profiles[holder].classic():
		// A classic member cannot say that it has left, so it is fenced instead.
		return protocol.Errorf(errcode.UnreleasedInstanceID, "instance id %.80q belongs to member %.80q, which has not left", *instance, holder)
	default:
		g.succeed(holder, member)
	}
	return nil
}

// checkEpoch accepts the previous epoch from a member that has only missed an answer.
func (s standing) checkEpoch(epoch int32, owned report) *protocol.Error {
	if epoch == s.epoch {
		return nil
	}
	if _, extra := owned.partitions.split(s.assigned.has); epoch < s.epoch && epoch == s.previousEpoch && owned.given && len(extra) == 0 {
		return nil
	}
	return protocol.Errorf(errcode.FencedMemberEpoch, "the member is in epoch %d, not %d: it must give up its partitions and join again", s.epoch, epoch)
}

// depart removes a member, or keeps a static one's place until its session ends.
func (g *consumerGroup) depart(member string, epoch int32) {
	if epoch == epochLeave {
		g.fence(member, "a member left")
		return
	}
	s := g.standings[member]
	g.setStanding(member, standing{epoch: epochStaticLeave, previousEpoch: s.previousEpoch, assigned: s.assigned})
	g.watchRevocation(member)
}

// updatedProfile applies a heartbeat, in which null means unchanged.
func updatedProfile(old *profile, client Client, req *kmsg.ConsumerGroupHeartbeatRequest) *profile {
	p := &profile{}
	if old != nil {
		*p = *old
	}
	if req.MemberEpoch == epochJoin {
		*p = profile{instance: req.InstanceID}
	}
	p.client, p.protocols, p.sessionMs = client, nil, 0
	if req.RackID != nil {
		p.rack = req.RackID
	}
	if req.ServerAssignor != nil {
		p.assignor = req.ServerAssignor
	}
	if req.RebalanceTimeoutMillis >= 0 {
		p.rebalanceMs = req.RebalanceTimeoutMillis
	}
	if req.SubscribedTopicNames != nil {
		p.topics = sortedSet(req.SubscribedTopicNames)
	}
	if req.SubscribedTopicRegex != nil {
		p.regex = *req.SubscribedTopicRegex
	}
	return p
}

func sortedSet(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }
