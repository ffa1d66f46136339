package kafkaapi

import (
	"bytes"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
)

func scanSyncGroup(s *scanner) {
	scanMember(s)
	s.stringSince(5)
	s.stringSince(5)
	s.structs(func() {
		s.string()
		s.bytes()
	})
}

func (c *conn) syncGroup(req *kmsg.SyncGroupRequest) (kmsg.Response, error) {
	if req.Version >= 5 && (req.ProtocolType == nil || req.Protocol == nil) {
		return &kmsg.SyncGroupResponse{Version: req.Version, ErrorCode: int16(errcode.InconsistentGroupProtocol)}, nil
	}
	for i := range req.GroupAssignment {
		req.GroupAssignment[i].MemberAssignment = bytes.Clone(req.GroupAssignment[i].MemberAssignment)
	}
	c.serving.release() // the wait for the leader may take minutes
	return askOne(c, toGroup, req.Group, func(g groups, done func(*kmsg.SyncGroupResponse, error)) { g.SyncGroup(req, done) },
		func(code int16) *kmsg.SyncGroupResponse {
			return &kmsg.SyncGroupResponse{Version: req.Version, ErrorCode: code}
		})
}
