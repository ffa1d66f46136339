package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
)

func (c *conn) describeACLs(req *kmsg.DescribeACLsRequest) (kmsg.Response, error) {
	filter := aclFilter{
		ResourceType: req.ResourceType, ResourceName: req.ResourceName, ResourcePatternType: req.ResourcePatternType,
		Principal: req.Principal, Host: req.Host, Operation: req.Operation, PermissionType: req.PermissionType,
	}
	if !c.opts.Policy.Enforce {
		return refuseWhole(req, errSecurityDisabled), nil
	}
	if err := filter.prepare(); err != nil {
		return refuseWhole(req, err), nil
	}
	image := c.CatchUp(c.alive)
	if err := c.beginListing(); err != nil {
		return nil, err
	}
	resp, places := req.ResponseKind().(*kmsg.DescribeACLsResponse), map[metadata.ACL]int{}
	for _, a := range image.ACLs() {
		if !filter.matches(a) {
			continue
		}
		pattern := metadata.ACL{Resource: a.Resource, Name: a.Name, Pattern: a.Pattern}
		i, listed := places[pattern]
		if !listed {
			i = len(resp.Resources)
			places[pattern] = i
			resp.Resources = append(resp.Resources, kmsg.DescribeACLsResponseResource{ResourceType: a.Resource, ResourceName: a.Name, ResourcePatternType: a.Pattern})
		}
		resp.Resources[i].ACLs = append(resp.Resources[i].ACLs, kmsg.DescribeACLsResponseResourceACL{
			Principal: a.Principal, Host: a.Host, Operation: a.Operation, PermissionType: a.Permission,
		})
	}
	return resp, nil
}
