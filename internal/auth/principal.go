package auth

import (
	"crypto/tls"
	"crypto/x509/pkix"
	"encoding/asn1"
	"strings"
)

const userPrefix = "User:"

// Anonymous is the principal of a client that has not said who it is.
const Anonymous = userPrefix + "ANONYMOUS"

// Principal returns the name by which ACLs know a user.
func Principal(user string) string { return userPrefix + user }

// UserOf is the reverse of Principal.
func UserOf(principal string) string { return strings.TrimPrefix(principal, userPrefix) }

// CertificatePrincipal returns who a client is by its certificate, if it has shown one
// that was verified. As in Kafka that is the subject in the form of RFC 2253, such as
// User:CN=billing,O=Example. Without a subject it is the first URI or DNS name.
func CertificatePrincipal(state tls.ConnectionState) (string, bool) {
	if len(state.VerifiedChains) == 0 {
		return "", false
	}
	leaf := state.VerifiedChains[0][0]
	// The parsed subject has lost the order of its parts.
	var subject pkix.RDNSequence
	switch _, err := asn1.Unmarshal(leaf.RawSubject, &subject); {
	case err != nil:
		return "", false
	case len(subject) > 0:
		return Principal(subject.String()), true
	case len(leaf.URIs) > 0:
		return Principal("URI=" + leaf.URIs[0].String()), true
	case len(leaf.DNSNames) > 0:
		return Principal("DNS=" + leaf.DNSNames[0]), true
	}
	return "", false
}
