package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func scanConsumerGroupDescribe(s *scanner) {
	s.strings()
	s.skip(1)
}

func (c *conn) consumerGroupDescribe(req *kmsg.ConsumerGroupDescribeRequest) (kmsg.Response, error) {
	req.Groups = distinct(req.Groups)
	outcomes, err := describeEach(c, toGroup, req.Groups, func(g groups, i int, done func(kmsg.ConsumerGroupDescribeResponseGroup, error)) {
		g.DescribeConsumerGroup(req.Groups[i], done)
	})
	if err != nil {
		return nil, err
	}
	resp := req.ResponseKind().(*kmsg.ConsumerGroupDescribeResponse)
	for i, o := range outcomes {
		if o.err == nil && !c.seesAssignments(o.resp.Members) {
			o.err = protocol.Errorf(errcode.TopicAuthorizationFailed, "the group reads a topic that the client may not describe")
		}
		if o.err != nil {
			o.resp = kmsg.NewConsumerGroupDescribeResponseGroup()
			o.resp.Group = req.Groups[i]
			o.resp.ErrorCode, o.resp.ErrorMessage = statusOf(o.err)
		} else if req.IncludeAuthorizedOperations && o.resp.ErrorCode == 0 {
			o.resp.AuthorizedOperations = c.guard().operations(groupOperations, onGroup, req.Groups[i])
		}
		resp.Groups = append(resp.Groups, o.resp)
	}
	return resp, nil
}

func (c *conn) seesAssignments(members []kmsg.ConsumerGroupDescribeResponseGroupMember) bool {
	for _, m := range members {
		for _, t := range slices.Concat(m.Assignment.TopicPartitions, m.TargetAssignment.TopicPartitions) {
			if !c.guard().permits(onTopic, t.Topic) {
				return false
			}
		}
	}
	return true
}
