package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"
)

func scanConsumerGroupDescribe(s *scanner) {
	s.strings()
	s.skip(1)
}

func (c *conn) consumerGroupDescribe(req *kmsg.ConsumerGroupDescribeRequest) (kmsg.Response, error) {
	req.Groups = distinct(req.Groups)
	outcomes, err := askEach(c, toGroup, req.Groups, func(g groups, i int, done func(kmsg.ConsumerGroupDescribeResponseGroup, error)) {
		g.DescribeConsumerGroup(req.Groups[i], done)
	})
	if err != nil {
		return nil, err
	}
	resp := req.ResponseKind().(*kmsg.ConsumerGroupDescribeResponse)
	for i, o := range outcomes {
		if o.err != nil {
			o.resp.Default()
			o.resp.Group, o.resp.ErrorCode = req.Groups[i], codeOf(o.err)
		} else if req.IncludeAuthorizedOperations && o.resp.ErrorCode == 0 {
			o.resp.AuthorizedOperations = groupOperations
		}
		resp.Groups = append(resp.Groups, o.resp)
	}
	return resp, nil
}
