package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"
)

func scanLeaveGroup(s *scanner) {
	if s.string(); s.version < 3 {
		s.string()
		return
	}
	s.structs(func() {
		s.string()
		s.string()
		s.stringSince(5)
	})
}

func (c *conn) leaveGroup(req *kmsg.LeaveGroupRequest) (kmsg.Response, error) {
	return askOne(c, toGroup, req.Group, func(g groups, done func(*kmsg.LeaveGroupResponse, error)) { g.LeaveGroup(req, done) },
		func(code int16) *kmsg.LeaveGroupResponse {
			return &kmsg.LeaveGroupResponse{Version: req.Version, ErrorCode: code}
		})
}
