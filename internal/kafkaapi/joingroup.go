package kafkaapi

import (
	"bytes"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
)

func scanJoinGroup(s *scanner) {
	s.string()
	s.skip(4)
	s.since(1, 4)
	s.string()
	s.stringSince(5)
	s.string()
	s.structs(func() {
		s.string()
		s.bytes()
	})
	s.stringSince(8)
}

func (c *conn) joinGroup(req *kmsg.JoinGroupRequest) (kmsg.Response, error) {
	for i := range req.Protocols {
		req.Protocols[i].Metadata = bytes.Clone(req.Protocols[i].Metadata)
	}
	c.serving.release() // the wait for the other members may take minutes
	client := c.client()
	return askOne(c, toGroup, req.Group, func(g groups, done func(*kmsg.JoinGroupResponse, error)) { g.JoinGroup(client, req, done) },
		func(code int16) *kmsg.JoinGroupResponse {
			resp := &kmsg.JoinGroupResponse{Version: req.Version, ErrorCode: code, Generation: -1}
			if code != int16(errcode.GroupAuthorizationFailed) {
				resp.MemberID = req.MemberID
			}
			return resp
		})
}
