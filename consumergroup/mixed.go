package consumergroup

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// A classic member of a consumer group is told that it is never the leader. Its
// JoinGroup reports what it owns, its generation is its member epoch, and a
// heartbeat's REBALANCE_IN_PROGRESS asks it for its next step, alone.

// classicJoin returns None if it has answered.
func (g *consumerGroup) classicJoin(j *join) protocol.ErrorCode {
	member := j.MemberID
	holder, held := g.instances[text(j.InstanceID)]
	returning := j.InstanceID != nil && held
	subscription, ok := parseSubscription(j.Protocols[0].Metadata)
	p := classicProfile(&classicMember{
		instance: j.InstanceID, client: j.client, sessionMs: j.SessionTimeoutMillis, rebalanceMs: j.rebalanceMs(), protocols: j.Protocols,
	}, subscription)
	switch known := g.profiles[member] != nil; {
	case !known && !returning && len(g.profiles) >= g.opts.MaxMembers, !g.fits(g.profileOf(member, j.InstanceID), p):
		return errcode.GroupMaxSizeReached
	case !ok || j.ProtocolType != consumerProtocol || !slices.ContainsFunc(j.Protocols, func(p kmsg.JoinGroupRequestProtocol) bool { return g.classicsSupport(p.Name) }):
		return errcode.InconsistentGroupProtocol
	case member == "":
		if member = g.memberIDFor(j); j.needsInvitation() {
			j.resp.MemberID = member
			return errcode.MemberIDRequired
		}
		if returning {
			g.succeed(holder, member)
		}
	case j.InstanceID != nil:
		if err := g.checkMember(member, j.InstanceID); err != nil {
			return err.Code
		}
	}

	g.advance(g.setProfile(member, p), "a classic member joined or changed its subscription")
	g.reconcile(member, g.claimed(subscription))
	g.heard(member)
	g.expect(member, "a member did not ask for its assignment in time")

	j.resp.MemberID, j.resp.Generation = member, g.standings[member].epoch
	j.resp.ProtocolType, j.resp.Protocol = new(consumerProtocol), &j.Protocols[0].Name
	if g.modern == 0 {
		g.downgrade()
	}
	j.send(g.Coordinator)
	return protocol.None
}

// claimed returns the partitions that a classic member says it owns. A claim to a topic
// that this broker has yet to hear of counts as no report, which releases nothing.
func (c *Coordinator) claimed(s kmsg.ConsumerMemberMetadata) report {
	var owned []slot
	for _, t := range s.OwnedPartitions {
		if topic, ok := c.topics.ByName(t.Topic); ok {
			owned = appendSlots(owned, topic.ID, t.Partitions)
		} else if len(t.Partitions) > 0 {
			return report{}
		}
	}
	return report{given: true, partitions: newAssignment(owned)}
}

func classicProfile(m *classicMember, s kmsg.ConsumerMemberMetadata) *profile {
	return &profile{
		client: m.client, instance: m.instance, rack: s.Rack, topics: sortedSet(s.Topics),
		rebalanceMs: m.rebalanceMs, sessionMs: m.sessionMs, protocols: m.protocols,
	}
}

// classicsSupport reports whether the classic members could go on with a protocol
// once they are alone.
func (g *consumerGroup) classicsSupport(name string) bool {
	for _, p := range g.profiles {
		if p.classic() && !offers(p.protocols, name) {
			return false
		}
	}
	return true
}

func (g *consumerGroup) checkClassic(member string, instance *string, generation int32) protocol.ErrorCode {
	switch err := g.checkMember(member, instance); {
	case err != nil:
		return err.Code
	case !g.profiles[member].classic():
		return errcode.UnknownMemberID
	case generation != g.standings[member].epoch:
		return errcode.IllegalGeneration
	}
	return protocol.None
}

// classicSync returns None if it has answered.
func (g *consumerGroup) classicSync(req *kmsg.SyncGroupRequest, w *waiting[*kmsg.SyncGroupResponse]) protocol.ErrorCode {
	if code := g.checkClassic(req.MemberID, req.InstanceID, req.Generation); code != protocol.None {
		return code
	}
	p, s := g.profiles[req.MemberID], g.standings[req.MemberID]
	if contradicts(req, consumerProtocol, p.protocols[0].Name) {
		return errcode.InconsistentGroupProtocol
	}
	g.heard(req.MemberID)
	if s.epoch < g.assignmentEpoch() && s.phase != unrevoked {
		return g.askToRejoin(req.MemberID)
	}
	g.timers[req.MemberID].step.clear()
	w.resp.ProtocolType, w.resp.Protocol, w.resp.MemberAssignment = new(consumerProtocol), &p.protocols[0].Name, g.classicAssignment(p, s.assigned)
	w.send(g.Coordinator)
	return protocol.None
}

func (g *consumerGroup) askToRejoin(member string) protocol.ErrorCode {
	if !g.timers[member].step.isSet() {
		g.expect(member, "a member did not join again in time")
	}
	return errcode.RebalanceInProgress
}

func (g *consumerGroup) classicHeartbeat(req *kmsg.HeartbeatRequest) protocol.ErrorCode {
	member := req.MemberID
	if code := g.checkClassic(member, req.InstanceID, req.Generation); code != protocol.None {
		return code
	}
	g.heard(member)
	g.advance(false, "")
	s := g.standings[member]
	blocked := func(p slot) bool { return !g.freeFor(member, p) }
	if s.epoch < g.epoch() || s.phase == unrevoked || s.phase == unreleased && !slices.ContainsFunc(g.targets[member], blocked) {
		return g.askToRejoin(member)
	}
	return protocol.None
}

// classicAssignment encodes an assignment in the version that a member speaks.
func (c *Coordinator) classicAssignment(p *profile, a assignment) []byte {
	const highestVersion = 3
	subscription, _ := parseSubscription(p.protocols[0].Metadata)
	out := kmsg.ConsumerMemberAssignment{Version: min(subscription.Version, highestVersion)}
	for id, partitions := range a.byTopic() {
		if t, ok := c.topics.ByID(id); ok {
			out.Topics = append(out.Topics, kmsg.ConsumerMemberAssignmentTopic{Topic: t.Name, Partitions: partitions})
		}
	}
	return out.AppendTo(nil)
}
