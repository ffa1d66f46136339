package consumergroup

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// SyncGroup answers with the member's assignment, once the leader's has committed.
func (c *Coordinator) SyncGroup(req *kmsg.SyncGroupRequest, done func(*kmsg.SyncGroupResponse, error)) {
	w := &waiting[*kmsg.SyncGroupResponse]{resp: req.ResponseKind().(*kmsg.SyncGroupResponse), done: done}
	var code protocol.ErrorCode
	switch {
	case req.Group == "":
		code = errcode.InvalidGroupID
	case c.consumer[req.Group] != nil:
		code = c.consumer[req.Group].classicSync(req, w)
	default:
		code = c.classic[req.Group].sync(req, w)
	}
	if code != protocol.None {
		w.resp.ErrorCode = int16(code)
		w.send(c)
	}
}

// contradicts reports a request that believes in another protocol.
func contradicts(req *kmsg.SyncGroupRequest, protocolType, name string) bool {
	return req.ProtocolType != nil && *req.ProtocolType != protocolType || req.Protocol != nil && *req.Protocol != name
}

// sync returns None if it has taken the request over.
func (g *classicGroup) sync(req *kmsg.SyncGroupRequest, w *waiting[*kmsg.SyncGroupResponse]) protocol.ErrorCode {
	m, code := g.current(req.MemberID, req.InstanceID, req.Generation)
	switch {
	case code != protocol.None:
		return code
	case contradicts(req, g.protocolType, text(g.protocol)):
		return errcode.InconsistentGroupProtocol
	case g.state == statePreparing:
		return errcode.RebalanceInProgress
	}
	g.release(m, errcode.RebalanceInProgress) // the client has given up on any earlier request
	m.syncing, m.synced = w, true
	switch {
	case g.state == stateStable:
		g.handOut(m)
	case m == g.leader:
		g.assign(req.GroupAssignment)
	}
	return protocol.None
}

func (g *classicGroup) assign(assignments []kmsg.SyncGroupRequestGroupAssignment) {
	for _, m := range g.members {
		m.assignment = nil
	}
	for _, a := range assignments {
		if m := g.byID[a.MemberID]; m != nil {
			m.assignment = a.MemberAssignment
		}
	}
	g.state = stateStable
	g.host.Append(g.record())
	g.opts.Logger.Debug("a group is stable", "group", g.id, "generation", g.generation, "members", len(g.members))
	for _, m := range g.members {
		if m.syncing != nil {
			g.handOut(m)
		}
	}
}

func (g *classicGroup) handOut(m *classicMember) {
	w := m.syncing
	m.syncing = nil
	g.heard(m)
	w.resp.ProtocolType, w.resp.Protocol, w.resp.MemberAssignment = new(g.protocolType), g.protocol, m.assignment
	w.send(g.Coordinator)
}

// expireUnsynced removes the members that never asked for their assignment, even if
// they still send heartbeats.
func (g *classicGroup) expireUnsynced() {
	if late := slices.DeleteFunc(slices.Clone(g.members), func(m *classicMember) bool { return m.synced }); len(late) > 0 {
		g.remove("members did not ask for their assignment in time", late...)
	}
}

// Heartbeat keeps a classic member's session alive, and tells it of a rebalance.
func (c *Coordinator) Heartbeat(req *kmsg.HeartbeatRequest, done func(*kmsg.HeartbeatResponse, error)) {
	resp := req.ResponseKind().(*kmsg.HeartbeatResponse)
	switch {
	case req.Group == "":
		resp.ErrorCode = int16(errcode.InvalidGroupID)
	case c.consumer[req.Group] != nil:
		resp.ErrorCode = int16(c.consumer[req.Group].classicHeartbeat(req))
	default:
		resp.ErrorCode = int16(c.classic[req.Group].heartbeat(req))
	}
	reply(c, done, resp)
}

func (g *classicGroup) heartbeat(req *kmsg.HeartbeatRequest) protocol.ErrorCode {
	m, code := g.current(req.MemberID, req.InstanceID, req.Generation)
	if code != protocol.None {
		return code
	}
	if g.heard(m); g.state == statePreparing {
		return errcode.RebalanceInProgress
	}
	return protocol.None
}
