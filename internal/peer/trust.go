package peer

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/internal/wire"
)

// Trust is what a broker shows its peers and asks of them. The zero value asks nothing.
type Trust struct {
	// Certificate, if set, puts the links on TLS.
	Certificate *tls.Certificate
	// CAs, if set, must have issued a peer's certificate, for a server and for one of Names.
	CAs   *x509.CertPool
	Names []string
	// Secrets, if there are any, must have one in common with the peer's.
	Secrets [][]byte
}

// Verify says why a chain of certificates is not a peer's. A CA alone proves nothing, since
// it may sign clients too, and a host name nothing about a broker that dials in from anywhere.
// So the certificate must spell out a name that only brokers are given; no wildcard matches it.
func (t Trust) Verify(chain []*x509.Certificate) error {
	if t.CAs == nil {
		return nil
	}
	if len(chain) == 0 {
		return errors.New("there is no certificate")
	}
	leaf, intermediates := chain[0], x509.NewCertPool()
	for _, cert := range chain[1:] {
		intermediates.AddCert(cert)
	}
	if _, err := leaf.Verify(x509.VerifyOptions{Roots: t.CAs, Intermediates: intermediates}); err != nil {
		return fmt.Errorf("--peer-ca does not vouch for it as a server: %w", err)
	}
	for _, name := range t.Names {
		if slices.ContainsFunc(leaf.DNSNames, func(dns string) bool { return strings.EqualFold(dns, name) }) {
			return nil
		}
		for _, uri := range leaf.URIs {
			if uri.String() == name {
				return nil
			}
		}
	}
	return fmt.Errorf("its subject alternative names lack %s, which --peer-cert-name asks for", strings.Join(t.Names, " or "))
}

// Exceeds reports whether t may have let in a peer that a later Trust would not.
func (t Trust) Exceeds(later Trust) bool {
	return !t.CAs.Equal(later.CAs) || slices.ContainsFunc(t.Secrets, func(secret []byte) bool {
		return !slices.ContainsFunc(later.Secrets, func(kept []byte) bool { return hmac.Equal(kept, secret) })
	})
}

// role keeps one side's proof from being replayed as the other's.
type role string

const (
	roleDialler  role = "viewlog peer: dialler"
	roleListener role = "viewlog peer: listener"
)

// A transcript is all that both sides have said, nonces and ids included, after
// what identifies their TLS channel. A proof is worthless under any other.
type transcript struct{ wire.Writer }

func (t *transcript) prove(secret []byte, who role) []byte {
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(who))
	mac.Write(t.Buf)
	return mac.Sum(nil)
}

func (t *transcript) proveEach(secrets [][]byte, who role) (proofs [][]byte) {
	for _, secret := range secrets {
		proofs = append(proofs, t.prove(secret, who))
	}
	return proofs
}

// proven returns a secret that one of the proofs is made with, or nil.
func (t *transcript) proven(secrets [][]byte, who role, proofs [][]byte) []byte {
	for _, secret := range secrets {
		want := t.prove(secret, who)
		if slices.ContainsFunc(proofs, func(proof []byte) bool { return hmac.Equal(proof, want) }) {
			return secret
		}
	}
	return nil
}
