package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/node"
)

func scanListGroups(s *scanner) {
	if s.version >= 4 {
		s.strings()
	}
	if s.version >= 5 {
		s.strings()
	}
}

func (c *conn) listGroups(req *kmsg.ListGroupsRequest) (kmsg.Response, error) {
	list, code, err := listAll(c, (*node.Node).GroupCoordinators, func(g groups, done func([]kmsg.ListGroupsResponseGroup, error)) { g.ListGroups(req, done) })
	list = slices.DeleteFunc(list, func(g kmsg.ListGroupsResponseGroup) bool { return !c.guard().permits(onGroup, g.Group) })
	return &kmsg.ListGroupsResponse{Version: req.Version, ErrorCode: code, Groups: list}, err
}
