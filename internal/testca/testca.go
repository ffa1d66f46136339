// Package testca issues certificates for tests.
package testca

import (
	"crypto/tls"
	"crypto/x509"
	"time"

	"github.com/viewlog/viewlog/internal/certs"
)

// A CA is a pair that issues others.
type CA struct{ certs.Pair }

// New returns a CA of its own.
func New(name string) CA { return CA{issue(certs.Authority(name), nil)} }

// Pool trusts this CA alone.
func (ca CA) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(ca.TLS.Leaf)
	return pool
}

// Server issues a certificate for host names and IP addresses.
func (ca CA) Server(hosts ...string) certs.Pair { return ca.Issue(certs.Server(hosts[0], hosts...)) }

// Client issues a certificate with a common name.
func (ca CA) Client(name string) certs.Pair { return ca.Issue(certs.Client(name)) }

// Issue signs any template, and panics if that is wrong.
func (ca CA) Issue(template *x509.Certificate) certs.Pair { return issue(template, ca.TLS) }

func issue(template *x509.Certificate, issuer *tls.Certificate) certs.Pair {
	if template.NotAfter.IsZero() {
		// This spans both the real clock and a synctest bubble's, which starts in 2000.
		template.NotBefore, template.NotAfter = time.Unix(0, 0), time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	pair, err := certs.Issue(template, issuer)
	if err != nil {
		panic(err)
	}
	return pair
}
