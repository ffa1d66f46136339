// Package auth says who a client is, and what it may do.
package auth

import (
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
)

// Rights reports whether one client may do something to a resource. For the cluster the name is ignored.
type Rights func(op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) bool

// Everything is the Rights of a client that nothing restricts.
func Everything(kmsg.ACLOperation, kmsg.ACLResourceType, string) bool { return true }

// Policy is a broker's setting for authorization.
type Policy struct {
	// Enforce has the ACLs decide: what none allows is denied. Without it, all may do anything.
	Enforce bool
	// Superusers may do anything. Each is a principal, such as User:admin, or a user's bare name.
	Superusers []string
}

// Unrestricted reports whether the principal may do anything, whatever the ACLs say.
func (p Policy) Unrestricted(principal string) bool {
	return !p.Enforce || slices.ContainsFunc(p.Superusers, func(s string) bool {
		return s == principal || !strings.HasPrefix(s, userPrefix) && s == UserOf(principal)
	})
}

// Rights returns what a principal may do from a host, which is an IP address without a port.
func (p Policy) Rights(image *metadata.Image, principal, host string) Rights {
	if p.Unrestricted(principal) {
		return Everything
	}
	grants := GrantsOf(image, principal, metadata.CanonicalHost(host))
	return grants.Allow
}
