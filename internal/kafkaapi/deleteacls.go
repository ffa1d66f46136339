package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

func refuseDeleteACLs(req *kmsg.DeleteACLsRequest, err *protocol.Error) kmsg.Response {
	result := kmsg.DeleteACLsResponseResult{ErrorCode: int16(err.Code), ErrorMessage: &err.Message}
	return &kmsg.DeleteACLsResponse{Version: req.Version, Results: slices.Repeat([]kmsg.DeleteACLsResponseResult{result}, len(req.Filters))}
}

// deleteACLs turns the filters into a list here, so that a command which is executed
// twice cannot delete what was created in between and has another name.
func (c *conn) deleteACLs(req *kmsg.DeleteACLsRequest) (kmsg.Response, error) {
	if !c.opts.Policy.Enforce {
		return refuseDeleteACLs(req, errSecurityDisabled), nil
	}
	image, failure, err := c.committedImage()
	switch {
	case err != nil:
		return nil, err
	case failure != nil:
		return refuseDeleteACLs(req, failure), nil
	}
	if err := c.beginListing(); err != nil {
		return nil, err
	}
	resp := &kmsg.DeleteACLsResponse{Version: req.Version, Results: make([]kmsg.DeleteACLsResponseResult, len(req.Filters))}
	var doomed []metadata.ACL
	for i := range req.Filters {
		filter, result, before := aclFilter(req.Filters[i]), &resp.Results[i], len(doomed)
		failure := filter.prepare()
		for _, a := range image.ACLs() {
			if failure == nil && filter.matches(a) {
				doomed = append(doomed, *a)
			}
		}
		if len(doomed) > metadata.MaxACLs {
			doomed, failure = doomed[:before], protocol.Errorf(errcode.PolicyViolation, "the filters of one request can match %d ACLs at most", metadata.MaxACLs)
		}
		if failure != nil {
			result.ErrorCode, result.ErrorMessage = statusOf(failure)
		}
		for _, a := range doomed[before:] {
			result.MatchingACLs = append(result.MatchingACLs, kmsg.DeleteACLsResponseResultMatchingACL{
				ResourceType: a.Resource, ResourceName: a.Name, ResourcePatternType: a.Pattern,
				Principal: a.Principal, Host: a.Host, Operation: a.Operation, PermissionType: a.Permission,
			})
		}
	}
	orders, err := c.alterACLs(doomed, true)
	if err != nil {
		return nil, err
	}
	n := 0
	for _, result := range resp.Results {
		for i := range result.MatchingACLs {
			a := &result.MatchingACLs[i]
			a.ErrorCode, a.ErrorMessage = orders[n/aclsPerCommand].status()
			n++
		}
	}
	return resp, nil
}
