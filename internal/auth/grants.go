package auth

import (
	"cmp"
	"sort"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
)

// Grants are the ACLs that concern one client, as of one image.
type Grants struct {
	own, shared acls
	host        string
}

// GrantsOf finds a client's ACLs. A check then costs a few binary searches among those alone.
// The host is in its canonical form.
func GrantsOf(image *metadata.Image, principal, host string) Grants {
	of := func(principal string) acls {
		return acls(image.ACLs()).where(func(a *metadata.ACL) int { return strings.Compare(a.Principal, principal) })
	}
	return Grants{own: of(principal), shared: of(userPrefix + metadata.Wildcard), host: host}
}

// Allow is the client's Rights.
func (g *Grants) Allow(op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) bool {
	if kind == kmsg.ACLResourceTypeCluster {
		name = metadata.ClusterResource
	}
	return g.judge(op, kind, name, true) == allowed
}

// AllowAny reports whether there could be a resource of that kind for which Allow holds.
func (g *Grants) AllowAny(op kmsg.ACLOperation, kind kmsg.ACLResourceType) bool {
	for _, list := range [...]acls{g.own, g.shared} {
		for _, a := range list.where(func(a *metadata.ACL) int { return cmp.Compare(a.Resource, kind) }) {
			// A denial of one name leaves the others that a prefix or the wildcard allows.
			name, one := a.Name, a.Pattern == kmsg.ACLResourcePatternTypeLiteral
			if one && name == metadata.Wildcard {
				name, one = "", false // the prefix that all names have
			}
			if (a.Host == g.host || a.Host == metadata.Wildcard) && verdictOf(a, op) == allowed && g.judge(op, kind, name, one) == allowed {
				return true
			}
		}
	}
	return false
}

// Of several verdicts, the highest holds.
type verdict int

const (
	silent verdict = iota
	allowed
	denied
)

// judge consults the wildcard, the prefixes of name, and with exact the ACLs of name itself.
func (g *Grants) judge(op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string, exact bool) verdict {
	v := silent
	for _, list := range [...]acls{g.own, g.shared} {
		literal := list.of(kind, kmsg.ACLResourcePatternTypeLiteral)
		if v = max(v, g.weigh(literal.named(metadata.Wildcard), op)); exact {
			v = max(v, g.weigh(literal.named(name), op))
		}
		// Only the last name that sorts no higher can be the longest prefix. If it is
		// none, no prefix is longer than what the two have in common.
		prefixed, rest := list.of(kind, kmsg.ACLResourcePatternTypePrefixed), name
		for {
			prefixed = prefixed[:sort.Search(len(prefixed), func(i int) bool { return prefixed[i].Name > rest })]
			if len(prefixed) == 0 {
				break
			}
			last := prefixed[len(prefixed)-1].Name
			if rest = rest[:commonPrefix(rest, last)]; rest == last {
				same := prefixed.named(last)
				v, prefixed = max(v, g.weigh(same, op)), prefixed[:len(prefixed)-len(same)]
			}
		}
	}
	return v
}

// weigh returns the verdict of ACLs that have one principal and pattern.
func (g *Grants) weigh(list acls, op kmsg.ACLOperation) verdict {
	v := silent
	for _, host := range [...]string{metadata.Wildcard, g.host} {
		for _, a := range list.where(func(a *metadata.ACL) int { return strings.Compare(a.Host, host) }) {
			v = max(v, verdictOf(a, op))
		}
	}
	return v
}

func verdictOf(a *metadata.ACL, op kmsg.ACLOperation) verdict {
	named := a.Operation == op || a.Operation == kmsg.ACLOperationAll
	switch {
	case a.Permission != kmsg.ACLPermissionTypeAllow && named:
		return denied
	case a.Permission == kmsg.ACLPermissionTypeAllow && (named || implies(a.Operation, op)):
		return allowed
	}
	return silent
}

// implies holds for what is allowed, never for what is denied.
func implies(granted, op kmsg.ACLOperation) bool {
	switch granted {
	case kmsg.ACLOperationRead, kmsg.ACLOperationWrite, kmsg.ACLOperationDelete, kmsg.ACLOperationAlter:
		return op == kmsg.ACLOperationDescribe
	case kmsg.ACLOperationAlterConfigs:
		return op == kmsg.ACLOperationDescribeConfigs
	default:
		return false
	}
}

// acls is a stretch of an image's sorted list.
type acls []*metadata.ACL

// where narrows the list by the next field of its order.
func (l acls) where(compare func(*metadata.ACL) int) acls {
	l = l[sort.Search(len(l), func(i int) bool { return compare(l[i]) >= 0 }):]
	return l[:sort.Search(len(l), func(i int) bool { return compare(l[i]) > 0 })]
}

func (l acls) of(kind kmsg.ACLResourceType, pattern kmsg.ACLResourcePatternType) acls {
	return l.where(func(a *metadata.ACL) int {
		return cmp.Or(cmp.Compare(a.Resource, kind), cmp.Compare(a.Pattern, pattern))
	})
}

func (l acls) named(name string) acls {
	return l.where(func(a *metadata.ACL) int { return strings.Compare(a.Name, name) })
}

func commonPrefix(a, b string) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}
