package kafkaapi

import (
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

type aclFilter kmsg.DeleteACLsRequestFilter

// prepare checks the filter, and gives its host the form that ACLs are stored in.
func (f *aclFilter) prepare() *protocol.Error {
	if f.Host != nil {
		f.Host = new(metadata.CanonicalHost(*f.Host))
	}
	if f.ResourceType < kmsg.ACLResourceTypeAny || f.ResourceType > kmsg.ACLResourceTypeUser ||
		f.ResourcePatternType < kmsg.ACLResourcePatternTypeAny || f.ResourcePatternType > kmsg.ACLResourcePatternTypePrefixed ||
		f.Operation < kmsg.ACLOperationAny || f.Operation > metadata.LastOperation ||
		f.PermissionType < kmsg.ACLPermissionTypeAny || f.PermissionType > kmsg.ACLPermissionTypeAllow {
		return protocol.Errorf(errcode.InvalidRequest, "the filter has an unknown resource type, pattern type, operation or permission")
	}
	return nil
}

func (f *aclFilter) matches(a *metadata.ACL) bool {
	is := func(wanted *string, value string) bool { return wanted == nil || *wanted == value }
	switch {
	case f.ResourceType != kmsg.ACLResourceTypeAny && f.ResourceType != a.Resource,
		f.Operation != kmsg.ACLOperationAny && f.Operation != a.Operation,
		f.PermissionType != kmsg.ACLPermissionTypeAny && f.PermissionType != a.Permission,
		!is(f.Principal, a.Principal), !is(f.Host, a.Host):
		return false
	case f.ResourcePatternType != kmsg.ACLResourcePatternTypeMatch:
		return (f.ResourcePatternType == kmsg.ACLResourcePatternTypeAny || f.ResourcePatternType == a.Pattern) && is(f.ResourceName, a.Name)
	case a.Pattern == kmsg.ACLResourcePatternTypePrefixed:
		return f.ResourceName == nil || strings.HasPrefix(*f.ResourceName, a.Name)
	}
	return a.Name == metadata.Wildcard || is(f.ResourceName, a.Name)
}
