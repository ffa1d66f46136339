// Package auth says who a client is, and what it may do.
package auth

import "github.com/twmb/franz-go/pkg/kmsg"

// Rights reports whether one client may do something to a resource. For the cluster the name is ignored.
type Rights func(op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) bool

// Everything is the Rights of a client that nothing restricts.
func Everything(kmsg.ACLOperation, kmsg.ACLResourceType, string) bool { return true }
