package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"
)

func (c *conn) deleteGroups(req *kmsg.DeleteGroupsRequest) (kmsg.Response, error) {
	ids := distinct(req.Groups)
	outcomes, err := askEach(c, toGroup, ids, func(g groups, i int, done func(kmsg.DeleteGroupsResponseGroup, error)) { g.DeleteGroup(ids[i], done) })
	if err != nil {
		return nil, err
	}
	resp := req.ResponseKind().(*kmsg.DeleteGroupsResponse)
	for i, o := range outcomes {
		if o.err != nil {
			o.resp = kmsg.DeleteGroupsResponseGroup{Group: ids[i], ErrorCode: codeOf(o.err)}
		}
		resp.Groups = append(resp.Groups, o.resp)
	}
	return resp, nil
}
