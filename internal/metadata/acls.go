package metadata

import (
	"cmp"
	"net/netip"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// MaxACLs limits the ACLs of a cluster.
	MaxACLs = 250_000
	// ClusterResource is the name of the cluster in an ACL.
	ClusterResource = "kafka-cluster"
	// Wildcard is the host, and the literal resource name, that stands for all.
	Wildcard = "*"

	userPrefix = "User:"
)

// An ACL allows or denies a principal one operation on the resources that match a pattern.
type ACL struct {
	Principal, Name, Host string
	Resource              kmsg.ACLResourceType
	Pattern               kmsg.ACLResourcePatternType
	Operation             kmsg.ACLOperation
	Permission            kmsg.ACLPermissionType
}

func (a *ACL) compare(o *ACL) int {
	if c := strings.Compare(a.Principal, o.Principal); c != 0 {
		return c
	}
	return cmp.Or(cmp.Compare(a.Resource, o.Resource), cmp.Compare(a.Pattern, o.Pattern), strings.Compare(a.Name, o.Name),
		strings.Compare(a.Host, o.Host), cmp.Compare(a.Operation, o.Operation), cmp.Compare(a.Permission, o.Permission))
}

// ACLs returns all ACLs, by principal, resource type, pattern type, name and host.
func (m *Image) ACLs() []*ACL { return m.access.acls }

// CanonicalHost gives every spelling of an IP address the same form, so that
// an ACL cannot miss the address that it names.
func CanonicalHost(host string) string {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.Unmap().WithZone("").String()
	}
	return host
}

// Check returns why the ACL cannot be stored, or nil.
func (a ACL) Check() *protocol.Error {
	switch {
	case a.Resource < kmsg.ACLResourceTypeTopic || a.Resource > kmsg.ACLResourceTypeUser:
		return invalid("an ACL cannot have resource type %v", a.Resource)
	case a.Pattern != kmsg.ACLResourcePatternTypeLiteral && a.Pattern != kmsg.ACLResourcePatternTypePrefixed:
		return invalid("an ACL's pattern type is LITERAL or PREFIXED, not %v", a.Pattern)
	case a.Operation < kmsg.ACLOperationAll || a.Operation > LastOperation:
		return invalid("an ACL cannot have operation %v", a.Operation)
	case a.Permission != kmsg.ACLPermissionTypeAllow && a.Permission != kmsg.ACLPermissionTypeDeny:
		return invalid("an ACL's permission is ALLOW or DENY, not %v", a.Permission)
	case a.Name == "":
		return invalid("an ACL's resource name cannot be empty")
	case a.Resource == kmsg.ACLResourceTypeCluster && a.Name != ClusterResource:
		return invalid("the cluster's resource name is %s, not %s", ClusterResource, quote(a.Name))
	case !strings.Contains(a.Principal, ":"):
		return invalid("principal %s has no type: write it as %sNAME", quote(a.Principal), userPrefix)
	case a.Host == "":
		return invalid("an ACL's host is an IP address or *, and cannot be empty")
	case max(len(a.Name), len(a.Principal), len(a.Host)) > MaxNameBytes:
		return invalid("an ACL's resource name, principal and host have %d bytes each at most", MaxNameBytes)
	}
	return nil
}

// LastOperation is the highest that Kafka defines: TWO_PHASE_COMMIT.
const LastOperation kmsg.ACLOperation = 15

// AlterACLs creates ACLs or deletes them, all or none. One that is already as
// it should be is no error.
type AlterACLs struct {
	ACLs   []ACL
	Delete bool
}

func (c AlterACLs) execute(s *State, _ Env) ([]protocol.Record, Result) {
	var records []protocol.Record
	for _, a := range c.ACLs {
		if err := a.Check(); err != nil {
			return nil, Result{Err: err}
		}
		a.Host = CanonicalHost(a.Host)
		record := protocol.Record{Key: a.key()}
		if exists := s.access.acls.get(record.Key, &a) != nil; exists != c.Delete {
			continue
		}
		if !c.Delete {
			record.Value = newValue().Buf
		}
		records = append(records, record)
	}
	if !c.Delete && len(records) > 0 && s.access.acls.full(MaxACLs, len(records)) {
		return refuse(errcode.PolicyViolation, "the cluster would have more than %d ACLs, which is the limit", MaxACLs)
	}
	return records, Result{}
}

func (a *ACL) key() []byte {
	key := wire.Writer{Buf: []byte{kindACL}}
	writeACL(&key, *a)
	return key.Buf
}

func writeACL(w *wire.Writer, a ACL) {
	w.Text(a.Principal)
	w.Text(a.Name)
	w.Text(a.Host)
	w.Buf = append(w.Buf, byte(a.Resource), byte(a.Pattern), byte(a.Operation), byte(a.Permission))
}

func readACL(r *wire.Reader) ACL {
	return ACL{
		Principal: r.Text(), Name: r.Text(), Host: r.Text(),
		Resource: kmsg.ACLResourceType(r.Byte()), Pattern: kmsg.ACLResourcePatternType(r.Byte()),
		Operation: kmsg.ACLOperation(r.Byte()), Permission: kmsg.ACLPermissionType(r.Byte()),
	}
}

func (c AlterACLs) write(w *wire.Writer) {
	w.Byte(tagAlterACLs)
	wire.WriteList(w, c.ACLs, writeACL)
	w.Bool(c.Delete)
}

func readAlterACLs(r *wire.Reader) AlterACLs {
	return AlterACLs{ACLs: wire.ReadList(r, readACL), Delete: r.Bool()}
}
