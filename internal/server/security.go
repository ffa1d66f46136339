package server

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/metadata"
)

// The names by which Security knows the ports that are not Kafka listeners, and all that are.
const (
	HTTPPort     = "http"
	PeerPort     = "peer"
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
	d := door{tls: s.usesTLS(HTTPPort), certificates: ClientAuthOff}
	if d.tls && s.ClientCAFile != "" {
		d.certificates = cmp.Or(s.ClientAuth[HTTPPort], ClientAuthOptional)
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

// checkSecurity refuses a setting that would have no effect, since its author relies on it.
func (c *Config) checkSecurity() error {
	s := &c.Security
	var kafka []string
	for _, l := range c.Listeners {
		if l.Name == HTTPPort || l.Name == PeerPort {
			return fmt.Errorf("--listen: the name %q stands for the port of --%[1]s-listen: choose another", l.Name)
		}
		kafka = append(kafka, l.Name)
	}
	err := cmp.Or(
		checkNames("--plaintext", s.Plaintext, append(slices.Clone(kafka), HTTPPort, PeerPort)),
		checkNames("--tls-client-auth", namesIn(s.ClientAuth), append(slices.Clone(kafka), HTTPPort)),
		checkNames("--sasl", namesIn(s.SASL), kafka),
		s.checkTLS(kafka),
	)
	if err != nil {
		return err
	}
	if err := metadata.CheckUserName(s.adminUser()); err != nil {
		return fmt.Errorf("--admin-user: %s", err.Message)
	}
	switch {
	case s.AdminUser != "" && s.AdminPasswordFile == "":
		return errors.New("--admin-user needs --admin-password-file; for a user who exists, use --superuser")
	case slices.Contains(s.Superusers, ""):
		return errors.New("--superuser cannot be empty")
	case s.AllowUnauthenticated:
		return nil
	}
	return c.checkExposure()
}

func namesIn[T any](byListener map[string]T) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(byListener)), func(name string) bool { return name == AllListeners })
}

func checkNames(flag string, names, known []string) error {
	for _, name := range names {
		if !slices.Contains(known, name) {
			return fmt.Errorf("%s has no port named %q: there are %s", flag, name, strings.Join(known, ", "))
		}
	}
	return nil
}

func (s *Security) checkTLS(kafka []string) error {
	switch {
	case (s.CertFile == "") != (s.KeyFile == ""):
		return errors.New("--tls-cert and --tls-key need each other; they may name the same file")
	case s.ClientCAFile != "" && s.CertFile == "":
		return errors.New("--tls-client-ca needs --tls-cert and --tls-key")
	case s.PeerCAFile != "" && !s.usesTLS(PeerPort):
		return errors.New("--peer-ca needs TLS on the peer port: give --tls-cert and --tls-key, and leave peer out of --plaintext")
	case len(s.PeerCertNames) > 0 && s.PeerCAFile == "":
		return errors.New("--peer-cert-name needs --peer-ca")
	}
	for _, name := range slices.Sorted(maps.Keys(s.ClientAuth)) {
		switch {
		case s.ClientAuth[name] == ClientAuthOff:
		case s.ClientCAFile == "":
			return errors.New("--tls-client-auth needs --tls-client-ca")
		case name != AllListeners && !s.usesTLS(name):
			return fmt.Errorf("--tls-client-auth: %q is in --plaintext, so it sees no certificates", name)
		case name == AllListeners && !slices.ContainsFunc(kafka, s.usesTLS):
			return errors.New("--tls-client-auth: every Kafka listener is in --plaintext, so none sees certificates")
		}
	}
	return nil
}

// checkExposure refuses a port that others can reach and that lets anyone in.
func (c *Config) checkExposure() error {
	const cure = "%s %s can be reached from other hosts, and %s: add %s, or --allow-unauthenticated if you trust that network"
	const forClients = "--admin-password-file or --tls-client-ca"
	s := &c.Security
	for _, l := range c.Listeners {
		switch {
		case onLoopback(l.Addr) || s.kafkaDoor(l.Name).authenticates():
		case c.hasUsers():
			return fmt.Errorf(cure, "--listen", l.Addr, "lets anonymous clients in", "--sasl or --tls-client-auth required for listener "+l.Name)
		default:
			return fmt.Errorf(cure, "--listen", l.Addr, "asks clients for no authentication", forClients)
		}
	}
	if c.HTTPListen != "" && !onLoopback(c.HTTPListen) && !c.hasUsers() {
		return fmt.Errorf(cure, "--http-listen", c.HTTPListen, "asks clients for no authentication", forClients)
	}
	if addr := c.peerListen(); addr != "" && !onLoopback(addr) && !s.checksPeers() {
		return fmt.Errorf(cure, "the peer port", addr, "takes anyone for a broker", "--peer-secret-file or --peer-ca")
	}
	return nil
}

// onLoopback goes by the address's spelling: what a name resolves to can change.
func onLoopback(addr string) bool {
	host, _, _ := splitAddr(addr) // it has passed check
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}

// weaknesses lists what is allowed, but undoes some of the security that was asked for.
func (c *Config) weaknesses() (found []string) {
	s := &c.Security
	for _, l := range c.Listeners {
		if d := s.kafkaDoor(l.Name); !d.tls && !onLoopback(l.Addr) && slices.Contains(d.mechanisms, auth.Plain) {
			found = append(found, fmt.Sprintf("listener %s offers PLAIN without TLS, so the network sees passwords", l.Name))
		}
	}
	if c.hasUsers() && c.HTTPListen != "" && !onLoopback(c.HTTPListen) && !s.usesTLS(HTTPPort) {
		found = append(found, "the HTTP port has no TLS, so the network sees the passwords of those who use it")
	}
	if c.hasUsers() && c.peerListen() != "" && !s.checksPeers() {
		found = append(found, "whoever reaches the peer port can do anything: add --peer-secret-file or --peer-ca")
	}
	if p := c.policy(); p.Enforce && len(p.Superusers) == 0 {
		found = append(found, "ACLs are enforced, and there is no --superuser: only the ACLs that exist let anyone in")
	}
	return found
}
