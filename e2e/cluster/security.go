package cluster

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/viewlog/viewlog/internal/server"
	"github.com/viewlog/viewlog/internal/testca"
)

// The superuser of a cluster with [Security.SASL]. With [Security.ClientCertificates],
// the holder of a certificate for that name is one too.
const (
	AdminUser     = "admin"
	AdminPassword = "admin-password"
)

// Security says what the brokers ask of clients. With SASL or ClientCertificates they
// enforce ACLs, and HTTP needs a user. With any choice they authenticate each other.
type Security struct {
	// TLS puts every port on TLS. Clients need [Cluster.TLSConfig].
	TLS bool
	// SASL has Kafka clients log in, with SCRAM-SHA-256, SCRAM-SHA-512 or PLAIN.
	SASL bool
	// ClientCertificates turns TLS on, and takes those of [Cluster.TLSConfigFor] for
	// users. Kafka clients need one, unless SASL is set.
	ClientCertificates bool
	// SessionLifetime has SASL clients log in again that often. Zero means never.
	SessionLifetime time.Duration
}

// secure makes the files that all brokers share.
func (c *Cluster) secure() server.Security {
	c.t.Helper()
	write := func(name string, content []byte) string {
		path := filepath.Join(c.dir, name)
		if err := os.WriteFile(path, content, 0o600); err != nil {
			c.t.Fatalf("cluster: %v", err)
		}
		return path
	}
	wanted := c.opts.Security
	// The names of the network in memory are not loopback's.
	s := server.Security{AllowUnauthenticated: c.opts.InMemory, SessionLifetime: wanted.SessionLifetime}
	if wanted != (Security{}) {
		s.PeerSecretFile = write("peer-secret", []byte(rand.Text()))
	}
	if wanted.SASL {
		s.AdminPasswordFile = write("admin-password", []byte(AdminPassword))
		s.SASL = map[string][]string{server.AllListeners: {"SCRAM-SHA-256", "SCRAM-SHA-512", "PLAIN"}}
	}
	if wanted.TLS || wanted.ClientCertificates {
		c.ca = new(testca.New("viewlog test CA"))
		pair := c.ca.Server(serverName, "127.0.0.1")
		s.CertFile, s.KeyFile, c.caFile = write("cert.pem", pair.CertPEM), write("key.pem", pair.KeyPEM), write("ca.pem", c.ca.CertPEM)
	}
	if wanted.ClientCertificates {
		s.ClientCAFile, s.Superusers = c.caFile, []string{"User:CN=" + AdminUser}
	}
	return s
}

// serverName is on every broker's certificate, so that one config fits all addresses.
const serverName = "localhost"

// TLSConfig returns a new config with which a client trusts the brokers, or nil if they have no TLS.
func (c *Cluster) TLSConfig() *tls.Config {
	if c.ca == nil {
		return nil
	}
	return &tls.Config{RootCAs: c.ca.Pool(), ServerName: serverName}
}

// TLSConfigFor is [Cluster.TLSConfig] with a new client certificate. ACLs know its holder as "User:CN=" + name.
func (c *Cluster) TLSConfigFor(name string) *tls.Config {
	c.t.Helper()
	if !c.opts.Security.ClientCertificates {
		c.t.Fatal("cluster: TLSConfigFor needs Security.ClientCertificates")
	}
	config := c.TLSConfig()
	config.Certificates = []tls.Certificate{*c.ca.Client(name).TLS}
	return config
}

// CAFile returns the path of the CA's certificate in PEM, for clients in other processes. It is empty without TLS.
func (c *Cluster) CAFile() string { return c.caFile }

// DialTLS returns [Cluster.Dial] with TLS on top, for clients that take a dialler or a
// config but not both, as franz-go does. A nil config means no TLS.
func (c *Cluster) DialTLS(config *tls.Config) func(ctx context.Context, network, addr string) (net.Conn, error) {
	return func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := c.Dial(ctx, network, addr)
		if err != nil || config == nil {
			return conn, err
		}
		secured := tls.Client(conn, config)
		if err := secured.HandshakeContext(ctx); err != nil {
			_ = conn.Close() // the handshake's error says more
			return nil, err
		}
		return secured, nil
	}
}
