package server

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/certs"
	"github.com/viewlog/viewlog/internal/keyfile"
	"github.com/viewlog/viewlog/internal/peer"
)

// A keyring holds what the files of Security hold now. Its parts reload separately, so
// that a mistake in one file holds up no change to another.
type keyring struct {
	peerTLS   bool
	identity  *watched[peer.Trust] // without secrets
	clientCAs *watched[*x509.CertPool]
	secrets   *watched[[][]byte]
}

func openKeyring(s *Security) (k *keyring, err error) {
	k = &keyring{peerTLS: s.usesTLS(peerPort)}
	k.identity, err = watch(s.parseIdentity,
		keyfile.File{Flag: "--tls-cert", Path: s.CertFile}, keyfile.File{Flag: "--tls-key", Path: s.KeyFile}, keyfile.File{Flag: "--peer-ca", Path: s.PeerCAFile})
	if err != nil {
		return nil, err
	}
	k.clientCAs, err = watch(func(t []keyfile.Text, _ bool) (*x509.CertPool, error) { return t[0].Pool() }, keyfile.File{Flag: "--tls-client-ca", Path: s.ClientCAFile})
	if err != nil {
		return nil, err
	}
	k.secrets, err = watch(func(t []keyfile.Text, _ bool) ([][]byte, error) { return t[0].Secrets() }, keyfile.File{Flag: "--peer-secret-file", Path: s.PeerSecretFile})
	return k, err
}

// parseIdentity takes the certificate, its key and any CAs of peers together, since the
// others would shut out a broker that does not pass its own check.
func (s *Security) parseIdentity(texts []keyfile.Text, replacing bool) (t peer.Trust, err error) {
	if t.Certificate, err = keyfile.Pair(texts[0], texts[1]); err != nil {
		return t, err
	}
	// At a start there is no better one to keep, and replication may work without it.
	if err := outOfDate(t.Certificate.Leaf); err != nil && replacing {
		return t, fmt.Errorf("--tls-cert %q: %w", s.CertFile, err)
	}
	if s.PeerCAFile == "" {
		return t, nil
	}
	if t.Names = s.PeerCertNames; len(t.Names) == 0 {
		t.Names = []string{certs.PeerName}
	}
	if t.CAs, err = texts[2].Pool(); err != nil {
		return t, err
	}
	chain, err := x509.ParseCertificates(slices.Concat(t.Certificate.Certificate...))
	if err == nil {
		err = t.Verify(chain)
	}
	if err != nil {
		return t, fmt.Errorf("--tls-cert %q would not pass as a peer's: %w", s.CertFile, err)
	}
	return t, nil
}

func outOfDate(cert *x509.Certificate) error {
	if now := time.Now(); now.Before(cert.NotBefore) || now.After(cert.NotAfter) {
		return fmt.Errorf("the certificate is valid only from %s to %s", cert.NotBefore.Format(time.RFC3339), cert.NotAfter.Format(time.RFC3339))
	}
	return nil
}

func (k *keyring) peerTrust() (t peer.Trust) {
	if k.peerTLS {
		t = k.identity.get()
	}
	t.Secrets = k.secrets.get()
	return t
}

// secure puts a listener on TLS if its door has that. Accept leaves the handshake to the connection's goroutine.
func (k *keyring) secure(l net.Listener, d door) net.Listener {
	if !d.tls {
		return l
	}
	return tls.NewListener(l, &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		config := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{*k.identity.get().Certificate}}
		if d.certificates != ClientAuthOff {
			// A resumed session would outlive the removal of its CA.
			config.ClientAuth, config.ClientCAs, config.SessionTicketsDisabled = tls.VerifyClientCertIfGiven, k.clientCAs.get(), true
		}
		if d.certificates == ClientAuthRequired {
			config.ClientAuth = tls.RequireAndVerifyClientCert
		}
		return config, nil
	}})
}

// follow reloads the files until ctx ends. It calls distrust when peers that were let in may no longer be.
func (k *keyring) follow(ctx context.Context, log *slog.Logger, distrust func()) {
	if k.identity == nil && k.secrets == nil {
		return
	}
	if cert := k.identity.get().Certificate; cert != nil {
		if err := outOfDate(cert.Leaf); err != nil {
			log.Warn("clients will refuse --tls-cert", "error", err)
		}
	}
	ticker := time.NewTicker(reloadInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		before := k.peerTrust()
		if k.identity.reload(log) {
			leaf := k.identity.get().Certificate.Leaf
			log.Info("reloaded the certificate", "serial", leaf.SerialNumber.Text(16), "expires", leaf.NotAfter)
		}
		if k.clientCAs.reload(log) {
			log.Info("reloaded the clients' CAs")
		}
		if k.secrets.reload(log) {
			log.Info("reloaded the peers' secrets", "count", len(k.secrets.get()))
		}
		if before.Exceeds(k.peerTrust()) {
			distrust()
		}
	}
}
