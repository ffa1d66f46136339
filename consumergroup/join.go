package consumergroup

import (
	"bytes"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// maxGroupBytes bounds the metadata of a group's members. In a classic group one record holds it.
const maxGroupBytes = 32 << 20

// join is a JoinGroup request on its way through the coordinator.
type join struct {
	*kmsg.JoinGroupRequest
	waiting[*kmsg.JoinGroupResponse]
	client Client
}

// rebalanceMs stands in the session timeout where version 0 has no other.
func (j *join) rebalanceMs() int32 {
	if j.Version == 0 {
		return j.SessionTimeoutMillis
	}
	return max(j.RebalanceTimeoutMillis, 0)
}

// needsInvitation reports a new member that is first sent its id, so that a join
// which it has to repeat does not leave a stranger in the group.
func (j *join) needsInvitation() bool { return j.InstanceID == nil && j.Version >= 4 }

func (c *Coordinator) memberIDFor(j *join) string {
	if j.InstanceID != nil {
		return c.newMemberID(*j.InstanceID)
	}
	return c.newMemberID(j.client.ID)
}

// JoinGroup answers once the group's next generation has begun, or at once if the
// request changes nothing.
func (c *Coordinator) JoinGroup(client Client, req *kmsg.JoinGroupRequest, done func(*kmsg.JoinGroupResponse, error)) {
	j := &join{JoinGroupRequest: req, client: client}
	j.resp, j.done = req.ResponseKind().(*kmsg.JoinGroupResponse), done
	j.resp.MemberID = req.MemberID
	if req.Version < 7 {
		j.resp.Protocol = new("") // it cannot be null
	}
	if code := c.join(j); code != protocol.None {
		j.resp.ErrorCode = int16(code)
		j.send(c)
	}
}

// join returns None if it has taken the request over.
func (c *Coordinator) join(j *join) protocol.ErrorCode {
	switch session := millis(j.SessionTimeoutMillis); {
	case j.Group == "":
		return errcode.InvalidGroupID
	case session < c.opts.MinSessionTimeout || session > c.opts.MaxSessionTimeout:
		return errcode.InvalidSessionTimeout
	case j.MemberID != "" && !c.exists(j.Group):
		return errcode.UnknownMemberID
	case j.ProtocolType == "" || len(j.Protocols) == 0:
		return errcode.InconsistentGroupProtocol
	case c.consumer[j.Group] != nil:
		return c.consumer[j.Group].classicJoin(j)
	}
	g := c.classic[j.Group]
	if g == nil {
		g = c.loadClassic(j.Group)
	}
	defer g.retire()
	return g.join(j)
}

func (g *classicGroup) join(j *join) protocol.ErrorCode {
	m := g.byID[j.MemberID]
	if j.MemberID == "" && j.InstanceID != nil {
		m = g.instances[*j.InstanceID]
	}
	invitation := g.invited[j.MemberID]
	switch {
	case !g.hasRoom(j, m, invitation != nil):
		j.resp.MemberID = ""
		return errcode.GroupMaxSizeReached
	case !g.suits(j, m):
		return errcode.InconsistentGroupProtocol
	case j.MemberID == "" && m != nil:
		g.replace(m, j)
	case j.MemberID == "" && j.needsInvitation():
		j.resp.MemberID = g.invite(j)
		return errcode.MemberIDRequired
	case j.MemberID == "":
		g.admit(g.memberIDFor(j), j)
	case invitation != nil && j.InstanceID == nil:
		invitation.clear()
		delete(g.invited, j.MemberID)
		g.admit(j.MemberID, j)
	default:
		m, code := g.member(j.MemberID, j.InstanceID)
		if code != protocol.None {
			return code
		}
		g.rejoin(m, j)
	}
	return protocol.None
}

// hasRoom and suits take the member that the request would update, or nil.
func (g *classicGroup) hasRoom(j *join, m *classicMember, invited bool) bool {
	size := g.bytes + metadataBytes(j.Protocols)
	if m != nil {
		return size-metadataBytes(m.protocols) <= maxGroupBytes
	}
	return size <= maxGroupBytes && (invited || len(g.members)+len(g.invited) < g.opts.MaxMembers)
}

// suits reports whether all the other members support one of a request's protocols.
func (g *classicGroup) suits(j *join, m *classicMember) bool {
	return len(g.members) == 0 || j.ProtocolType == g.protocolType && slices.ContainsFunc(j.Protocols, func(p kmsg.JoinGroupRequestProtocol) bool {
		lacking := len(g.members) - g.offered[p.Name]
		return lacking == 0 || lacking == 1 && m != nil && !m.supports(p.Name)
	})
}

func (g *classicGroup) invite(j *join) string {
	id, expiry := g.memberIDFor(j), &alarm{}
	g.invited[id] = expiry
	expiry.set(g.Coordinator, millis(j.SessionTimeoutMillis), func() { g.uninvite(id) })
	return id
}

func (g *classicGroup) uninvite(id string) {
	g.invited[id].clear()
	delete(g.invited, id)
	g.maybeCompleteJoin()
	g.retire()
}

func (g *classicGroup) admit(id string, j *join) {
	if len(g.members) == 0 {
		g.dropConsumerRecords(g.id)
		g.protocolType = j.ProtocolType
	}
	m := &classicMember{id: id, instance: j.InstanceID, sessionMs: j.SessionTimeoutMillis}
	g.add(m)
	g.update(m, j)
	if g.state == stateEmpty || g.gathering.isSet() {
		g.gathering.set(g.Coordinator, g.opts.JoinDelay, g.maybeCompleteJoin)
	}
	g.await(m, j, "a member joined")
}

func (g *classicGroup) update(m *classicMember, j *join) {
	g.count(m, -1)
	m.client, m.protocols, m.sessionMs, m.rebalanceMs = j.client, j.Protocols, j.SessionTimeoutMillis, j.rebalanceMs()
	g.count(m, +1)
}

// await makes a join wait for the next generation.
func (g *classicGroup) await(m *classicMember, j *join, reason string) {
	g.release(m, errcode.RebalanceInProgress) // the client has given up on any earlier request
	m.joining, g.joined = &j.waiting, g.joined+1
	g.prepareRebalance(reason)
}

func (g *classicGroup) rejoin(m *classicMember, j *join) {
	same := slices.EqualFunc(m.protocols, j.Protocols, func(a, b kmsg.JoinGroupRequestProtocol) bool {
		return a.Name == b.Name && bytes.Equal(a.Metadata, b.Metadata)
	})
	// A member that changes nothing has missed its answer. Only the leader may
	// have another reason, such as a topic that has grown.
	if same && (g.state == stateCompleting || g.state == stateStable && m != g.leader) {
		g.heard(m)
		g.welcome(m, j.resp)
		j.send(g.Coordinator)
		return
	}
	g.update(m, j)
	g.await(m, j, "a member joined again")
}

// replace gives a static member's place to its next incarnation, and fences the last.
func (g *classicGroup) replace(m *classicMember, j *join) {
	g.release(m, errcode.FencedInstanceID)
	oldID := m.id
	delete(g.byID, oldID)
	m.id = g.memberIDFor(j)
	g.byID[m.id] = m
	resubscribed := g.protocolType == consumerProtocol && !sameTopics(m.protocols, j.Protocols)
	g.update(m, j)
	g.heard(m)
	if g.state != stateStable || resubscribed || g.selectProtocol() != *g.protocol {
		g.await(m, j, "a static member returned with other settings, or during a rebalance")
		return
	}
	g.host.Append(g.record())
	g.welcome(m, j.resp)
	// The assignment stands, so a leader must not compute one. An older client
	// can be stopped only by not telling it that it leads.
	if j.resp.SkipAssignment = m == g.leader; m == g.leader && j.Version < 9 {
		j.resp.LeaderID, j.resp.Members = oldID, nil
	}
	j.send(g.Coordinator)
}

// welcome fills in a member's answer for the present generation.
func (g *classicGroup) welcome(m *classicMember, resp *kmsg.JoinGroupResponse) {
	resp.Generation, resp.MemberID, resp.LeaderID = g.generation, m.id, g.leader.id
	resp.ProtocolType, resp.Protocol = new(g.protocolType), g.protocol
	if m != g.leader {
		return
	}
	for _, o := range g.members {
		resp.Members = append(resp.Members, kmsg.JoinGroupResponseMember{MemberID: o.id, InstanceID: o.instance, ProtocolMetadata: o.metadata(g.protocol)})
	}
}

// prepareRebalance begins the join phase unless it has begun, and ends it if all are in.
func (g *classicGroup) prepareRebalance(reason string) {
	if g.state != statePreparing {
		g.opts.Logger.Debug("a group rebalances", "group", g.id, "generation", g.generation, "reason", reason)
		for _, m := range g.members {
			if m.syncing != nil {
				g.release(m, errcode.RebalanceInProgress)
				g.heard(m)
			}
		}
		g.state = statePreparing
		g.deadline.set(g.Coordinator, g.rebalanceTimeout(), g.completeJoin)
	}
	g.maybeCompleteJoin()
}

func (g *classicGroup) maybeCompleteJoin() {
	if g.state == statePreparing && (len(g.members) == 0 || g.joined == len(g.members) && len(g.invited) == 0 && !g.gathering.isSet()) {
		g.completeJoin()
	}
}

// completeJoin begins the next generation. Static members that have not joined
// keep their places until their sessions end.
func (g *classicGroup) completeJoin() {
	g.gathering.clear()
	g.drop(slices.DeleteFunc(slices.Clone(g.members), func(m *classicMember) bool { return m.joining != nil || m.instance != nil }))
	switch {
	case len(g.members) == 0:
		g.deadline.clear()
		g.generation, g.state, g.protocol = g.generation+1, stateEmpty, nil
		g.host.Append(g.record())
		g.retire()
		return
	case g.joined == 0:
		g.deadline.set(g.Coordinator, max(g.rebalanceTimeout(), g.opts.MinSessionTimeout), g.completeJoin)
		return
	case g.leader == nil || g.leader.joining == nil:
		g.leader = g.members[slices.IndexFunc(g.members, func(m *classicMember) bool { return m.joining != nil })]
	}
	g.generation, g.state, g.protocol = g.generation+1, stateCompleting, new(g.selectProtocol())
	g.host.Append(g.record())
	for _, m := range g.members {
		m.synced = false
		if w := m.joining; w != nil {
			m.joining = nil
			g.heard(m)
			g.welcome(m, w.resp)
			w.send(g.Coordinator)
		}
	}
	g.joined = 0
	g.deadline.set(g.Coordinator, g.rebalanceTimeout(), g.expireUnsynced)
}

// selectProtocol lets each member vote for its first protocol that all support.
func (g *classicGroup) selectProtocol() string {
	votes, winner := map[string]int{}, ""
	for _, m := range g.members {
		name := m.protocols[slices.IndexFunc(m.protocols, func(p kmsg.JoinGroupRequestProtocol) bool { return g.offered[p.Name] == len(g.members) })].Name
		if votes[name]++; votes[name] > votes[winner] {
			winner = name
		}
	}
	return winner
}
