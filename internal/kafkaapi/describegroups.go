package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"
)

func scanDescribeGroups(s *scanner) {
	s.strings()
	s.since(3, 1)
}

func (c *conn) describeGroups(req *kmsg.DescribeGroupsRequest) (kmsg.Response, error) {
	req.Groups = distinct(req.Groups)
	outcomes, err := describeEach(c, toGroup, req.Groups, func(g groups, i int, done func(kmsg.DescribeGroupsResponseGroup, error)) {
		g.DescribeGroup(req.Version, req.Groups[i], done)
	})
	if err != nil {
		return nil, err
	}
	resp := req.ResponseKind().(*kmsg.DescribeGroupsResponse)
	for i, o := range outcomes {
		if o.err != nil {
			o.resp.Default()
			o.resp.Group, o.resp.ErrorCode = req.Groups[i], codeOf(o.err)
		} else if req.IncludeAuthorizedOperations && o.resp.ErrorCode == 0 {
			o.resp.AuthorizedOperations = c.guard().operations(groupOperations, onGroup, req.Groups[i])
		}
		resp.Groups = append(resp.Groups, o.resp)
	}
	return resp, nil
}
