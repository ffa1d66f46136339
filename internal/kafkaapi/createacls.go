package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

// aclsPerCommand bounds a command's packet and its block.
const aclsPerCommand = 1000

var errSecurityDisabled = protocol.Errorf(errcode.SecurityDisabled, "this broker does not enforce ACLs")

// scanACL skips an ACL, or a filter for them.
func scanACL(s *scanner) {
	s.skip(1)
	s.string()
	s.since(1, 1)
	s.string()
	s.string()
	s.skip(1 + 1)
}

func scanACLs(s *scanner) { s.structs(func() { scanACL(s) }) }

func refuseCreateACLs(req *kmsg.CreateACLsRequest, err *protocol.Error) kmsg.Response {
	result := kmsg.CreateACLsResponseResult{ErrorCode: int16(err.Code), ErrorMessage: &err.Message}
	return &kmsg.CreateACLsResponse{Version: req.Version, Results: slices.Repeat([]kmsg.CreateACLsResponseResult{result}, len(req.Creations))}
}

func (c *conn) createACLs(req *kmsg.CreateACLsRequest) (kmsg.Response, error) {
	if !c.opts.Policy.Enforce {
		return refuseCreateACLs(req, errSecurityDisabled), nil
	}
	resp := &kmsg.CreateACLsResponse{Version: req.Version, Results: make([]kmsg.CreateACLsResponseResult, len(req.Creations))}
	var valid []metadata.ACL
	var results []*kmsg.CreateACLsResponseResult
	for i, a := range req.Creations {
		acl := metadata.ACL{
			Principal: a.Principal, Name: a.ResourceName, Host: a.Host,
			Resource: a.ResourceType, Pattern: a.ResourcePatternType, Operation: a.Operation, Permission: a.PermissionType,
		}
		if err := acl.Check(); err != nil {
			resp.Results[i].ErrorCode, resp.Results[i].ErrorMessage = statusOf(err)
		} else {
			valid, results = append(valid, acl), append(results, &resp.Results[i])
		}
	}
	orders, err := c.alterACLs(valid, false)
	if err != nil {
		return nil, err
	}
	for i, result := range results {
		result.ErrorCode, result.ErrorMessage = orders[i/aclsPerCommand].status()
	}
	return resp, nil
}

// alterACLs returns an order for every aclsPerCommand of the ACLs. They go one after
// another, so that no step of the metadata's primary is long.
func (c *conn) alterACLs(acls []metadata.ACL, remove bool) ([]order, error) {
	var orders []order
	for some := range slices.Chunk(acls, aclsPerCommand) {
		next := []order{{command: metadata.AlterACLs{ACLs: some, Delete: remove}}}
		if n := len(orders); n > 0 && protocol.CodeOf(orders[n-1].Err) == errcode.RequestTimedOut {
			next[0].Err = orders[n-1].Err
		} else if err := c.submit(next, alterTimeout, false); err != nil {
			return nil, err
		}
		orders = append(orders, next[0])
	}
	return orders, nil
}
