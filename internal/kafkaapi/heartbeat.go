package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"
)

func (c *conn) heartbeat(req *kmsg.HeartbeatRequest) (kmsg.Response, error) {
	return askOne(c, toGroup, req.Group, func(g groups, done func(*kmsg.HeartbeatResponse, error)) { g.Heartbeat(req, done) },
		func(code int16) *kmsg.HeartbeatResponse {
			return &kmsg.HeartbeatResponse{Version: req.Version, ErrorCode: code}
		})
}
