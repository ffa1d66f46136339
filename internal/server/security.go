package server

import (
	"cmp"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/auth"
)

// The names by which Security knows the ports that are not Kafka listeners, and all that are.
const (
	httpPort     = "http"
	peerPort     = "peer"
	AllListeners = ""
)

// DefaultAdminUser names the first superuser, unless Security does.
const DefaultAdminUser = "admin"

// ClientAuth says what a listener makes of clients' certificates.
type ClientAuth string

// The choices.
const (
	ClientAuthOff      ClientAuth = "off"
	ClientAuthOptional ClientAuth = "optional"
	ClientAuthRequired ClientAuth = "required"
)

// Security says who gets in. It holds the names of files, and never a secret.
type Security struct {
	// CertFile and KeyFile put every port on TLS, except those named in Plaintext.
	CertFile, KeyFile string
	Plaintext         []string
	// ClientCAFile vouches for clients' certificates.
	ClientCAFile string
	// ClientAuth and SASL override the defaults, by a listener's name or for
	// AllListeners. An empty list of mechanisms turns SASL off.
	ClientAuth map[string]ClientAuth
	SASL       map[string][]string

	// AdminPasswordFile has AdminUser created as a superuser, and makes SASL the default.
	AdminUser, AdminPasswordFile string
	Superusers                   []string
	// EnforceACLs, if nil, follows from whether clients can authenticate.
	EnforceACLs                  *bool
	AuthTimeout, SessionLifetime time.Duration

	// Peers must pass the checks of both files, if both are given.
	PeerSecretFile, PeerCAFile string
	PeerCertNames              []string

	// AllowUnauthenticated lets a port beyond loopback ask nothing of those who connect.
	AllowUnauthenticated bool
}

// A door is what one port for clients asks of them.
type door struct {
	tls          bool
	certificates ClientAuth
	mechanisms   []string
}

func (d door) authenticates() bool {
	return len(d.mechanisms) > 0 || d.certificates == ClientAuthRequired
}

func (s *Security) usesTLS(port string) bool {
	return s.CertFile != "" && !slices.Contains(s.Plaintext, port)
}

func (s *Security) kafkaDoor(name string) door {
	d := door{tls: s.usesTLS(name), certificates: ClientAuthOff}
	var chosen bool
	if d.mechanisms, chosen = s.SASL[name]; !chosen {
		d.mechanisms, chosen = s.SASL[AllListeners]
	}
	if !chosen && s.AdminPasswordFile != "" {
		// PLAIN would show the password to the network.
		d.mechanisms = slices.DeleteFunc(auth.Mechanisms(), func(m string) bool { return m == auth.Plain && !d.tls })
	}
	if d.tls && s.ClientCAFile != "" {
		if len(d.mechanisms) == 0 {
			d.certificates = ClientAuthRequired
		}
		d.certificates = cmp.Or(s.ClientAuth[name], s.ClientAuth[AllListeners], d.certificates)
	}
	return d
}

// httpDoor requires a certificate only if told so by name, since probes have none.
func (s *Security) httpDoor() door {
	d := door{tls: s.usesTLS(httpPort), certificates: ClientAuthOff}
	if d.tls && s.ClientCAFile != "" {
		d.certificates = cmp.Or(s.ClientAuth[httpPort], ClientAuthOptional)
	}
	return d
}

// hasUsers reports whether any client can say who it is. HTTP then demands that of its own.
func (c *Config) hasUsers() bool {
	s := &c.Security
	return s.AdminPasswordFile != "" || s.ClientCAFile != "" ||
		slices.ContainsFunc(c.Listeners, func(l Listener) bool { return s.kafkaDoor(l.Name).authenticates() })
}

func (s *Security) adminUser() string { return cmp.Or(s.AdminUser, DefaultAdminUser) }

func (s *Security) checksPeers() bool { return s.PeerSecretFile != "" || s.PeerCAFile != "" }

func (c *Config) policy() auth.Policy {
	s := &c.Security
	p := auth.Policy{Enforce: *cmp.Or(s.EnforceACLs, new(c.hasUsers())), Superusers: slices.Clone(s.Superusers)}
	if s.AdminPasswordFile != "" {
		p.Superusers = append(p.Superusers, auth.Principal(s.adminUser()))
	}
	return p
}
