package consumergroup

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// LeaveGroup removes members, for themselves or for an operator. A static member
// may be named by its instance id alone.
func (c *Coordinator) LeaveGroup(req *kmsg.LeaveGroupRequest, done func(*kmsg.LeaveGroupResponse, error)) {
	resp := req.ResponseKind().(*kmsg.LeaveGroupResponse)
	if req.Group == "" {
		resp.ErrorCode = int16(errcode.InvalidGroupID)
		reply(c, done, resp)
		return
	}
	if req.Version < 3 {
		resp.Members = []kmsg.LeaveGroupResponseMember{{MemberID: req.MemberID}}
	}
	for _, m := range req.Members {
		resp.Members = append(resp.Members, kmsg.LeaveGroupResponseMember{MemberID: m.MemberID, InstanceID: m.InstanceID})
	}
	switch {
	case c.consumer[req.Group] != nil:
		c.consumer[req.Group].leave(resp.Members)
	case c.classic[req.Group] != nil:
		c.classic[req.Group].leave(resp.Members)
	default:
		for i := range resp.Members {
			resp.Members[i].ErrorCode = int16(errcode.UnknownMemberID)
		}
	}
	if req.Version < 3 {
		resp.ErrorCode = resp.Members[0].ErrorCode
	}
	reply(c, done, resp)
}

func (g *classicGroup) leave(leavers []kmsg.LeaveGroupResponseMember) {
	var gone []*classicMember
	var invited []string
	named := map[string]bool{}
	for i, l := range leavers {
		id := l.MemberID
		if holder := g.instances[text(l.InstanceID)]; id == "" && l.InstanceID != nil && holder != nil {
			id = holder.id
		}
		switch m, code := g.member(id, l.InstanceID); {
		case named[id]:
			leavers[i].ErrorCode = int16(errcode.UnknownMemberID)
		case g.invited[id] != nil:
			invited, named[id] = append(invited, id), true
		case code != protocol.None:
			leavers[i].ErrorCode = int16(code)
		default:
			gone, named[id] = append(gone, m), true
		}
	}
	if len(gone) > 0 {
		g.remove("members left", gone...)
	}
	for _, id := range invited {
		g.uninvite(id)
	}
}

func (g *consumerGroup) leave(leavers []kmsg.LeaveGroupResponseMember) {
	left := false
	for i, l := range leavers {
		id := l.MemberID
		if id == "" && l.InstanceID != nil {
			id = g.instances[*l.InstanceID]
		}
		if err := g.checkMember(id, l.InstanceID); err != nil {
			leavers[i].ErrorCode = int16(err.Code)
			continue
		}
		g.drop(id)
		left = true
	}
	if left {
		g.shrunk("members left")
	}
}
