package keyfile

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"slices"
	"strings"
)

// blocks returns the file's PEM blocks. Text between them is allowed, as openssl writes
// some, but one that is begun must be whole: else half a chain would pass for all of it.
func (t Text) blocks() ([]*pem.Block, error) {
	const derSequence = 0x30
	if len(t.data) > 1 && t.data[0] == derSequence && t.data[1] >= 0x80 {
		return nil, t.errorf("the file is binary (DER or PKCS #12): convert it to PEM")
	}
	lines, err := t.lines()
	if err != nil {
		return nil, err
	}
	var text strings.Builder
	var edges int
	for _, line := range lines {
		if line = strings.TrimSpace(line); strings.HasPrefix(line, "-----") || strings.HasSuffix(line, "-----") {
			edges++
		}
		text.WriteString(line + "\n")
	}
	var blocks []*pem.Block
	for block, rest := pem.Decode([]byte(text.String())); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	switch {
	case edges > 2*len(blocks):
		return nil, t.errorf("a PEM block is cut short or damaged")
	case len(blocks) == 0:
		return nil, t.errorf("the file holds no PEM block: none begins with -----BEGIN")
	}
	return blocks, nil
}

func (t Text) certificates() ([]*x509.Certificate, error) {
	blocks, err := t.blocks()
	if err != nil {
		return nil, err
	}
	var certs []*x509.Certificate
	for _, block := range blocks {
		if block.Type != "CERTIFICATE" {
			continue
		}
		cert, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, t.errorf("certificate %d: %w", len(certs)+1, err)
		}
		certs = append(certs, cert)
	}
	switch {
	case len(certs) > 0:
		return certs, nil
	case slices.ContainsFunc(blocks, isKey):
		return nil, t.errorf("the file holds a private key, but no certificate")
	}
	return nil, t.errorf("the file holds no PEM block of the type CERTIFICATE")
}

func isKey(block *pem.Block) bool { return strings.HasSuffix(block.Type, "PRIVATE KEY") }

// Pool returns the file's certificates as CAs to trust.
func (t Text) Pool() (*x509.CertPool, error) {
	certs, err := t.certificates()
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	for _, cert := range certs {
		pool.AddCert(cert)
	}
	return pool, nil
}

// Pair returns a chain of certificates with the key of its first. They may be in one file.
func Pair(chain, key Text) (*tls.Certificate, error) {
	certs, err := chain.certificates()
	if err != nil {
		return nil, err
	}
	blocks, err := key.blocks()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(blocks, isKey)
	switch {
	case i < 0:
		return nil, key.errorf("the file holds no private key")
	case strings.HasPrefix(blocks[i].Type, "ENCRYPTED") || blocks[i].Headers["DEK-Info"] != "":
		return nil, key.errorf("the key is encrypted: decrypt it with 'openssl pkey'")
	}
	var chainPEM []byte
	for _, cert := range certs {
		chainPEM = append(chainPEM, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw})...)
	}
	pair, err := tls.X509KeyPair(chainPEM, pem.EncodeToMemory(blocks[i]))
	if err != nil {
		// The library's words are left out: those of its ASN.1 parser can quote the key's bytes.
		return nil, key.errorf("the key is damaged, or is not that of the first certificate in %s %q", chain.file.Flag, chain.file.Path)
	}
	pair.Leaf = certs[0]
	return &pair, nil
}
