// Package certs issues the certificates of a private CA.
package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
)

// PeerName is what marks a certificate as a broker's, unless the brokers are told another name.
const PeerName = "viewlog-peer"

// A Pair is a certificate and its key.
type Pair struct {
	TLS             *tls.Certificate
	CertPEM, KeyPEM []byte
}

// Authority describes a CA.
func Authority(name string) *x509.Certificate {
	return &x509.Certificate{Subject: pkix.Name{CommonName: name}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign}
}

// Server describes a certificate for host names and IP addresses. It cannot serve as a client's.
func Server(name string, hosts ...string) *x509.Certificate {
	template := leaf(name, x509.ExtKeyUsageServerAuth)
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return template
}

// Client describes a certificate with a common name.
func Client(name string) *x509.Certificate { return leaf(name, x509.ExtKeyUsageClientAuth) }

func leaf(name string, use x509.ExtKeyUsage) *x509.Certificate {
	return &x509.Certificate{Subject: pkix.Name{CommonName: name}, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{use}}
}

// Issue makes a key, and a certificate for it that the issuer signs, or with none that key itself.
// The template has its dates.
func Issue(template *x509.Certificate, issuer *tls.Certificate) (p Pair, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return p, err
	}
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, &key.PublicKey, issuer.PrivateKey)
	if err != nil {
		return p, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return p, err
	}
	p = Pair{
		TLS:     &tls.Certificate{Certificate: [][]byte{certDER}, PrivateKey: key},
		CertPEM: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}),
		KeyPEM:  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}),
	}
	p.TLS.Leaf, err = x509.ParseCertificate(certDER)
	return p, err
}
