package server

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/metadata"
)

// checkSecurity refuses a setting that would have no effect, since its author relies on it.
func (c *Config) checkSecurity() error {
	s := &c.Security
	var kafka []string
	for _, l := range c.Listeners {
		if l.Name == httpPort || l.Name == peerPort {
			return fmt.Errorf("--listen: the name %q stands for the port of --%[1]s-listen: choose another", l.Name)
		}
		kafka = append(kafka, l.Name)
	}
	err := cmp.Or(
		checkNames("--plaintext", s.Plaintext, append(slices.Clone(kafka), httpPort, peerPort)),
		checkNames("--tls-client-auth", namesIn(s.ClientAuth), append(slices.Clone(kafka), httpPort)),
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
	case s.PeerCAFile != "" && !s.usesTLS(peerPort):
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

// weaknesses lists what is allowed, but undoes some of the security that was asked for.
func (c *Config) weaknesses() (found []string) {
	s := &c.Security
	for _, l := range c.Listeners {
		if d := s.kafkaDoor(l.Name); !d.tls && !onLoopback(l.Addr) && slices.Contains(d.mechanisms, auth.Plain) {
			found = append(found, fmt.Sprintf("listener %s offers PLAIN without TLS, so the network sees passwords", l.Name))
		}
	}
	if c.hasUsers() && c.HTTPListen != "" && !onLoopback(c.HTTPListen) && !s.usesTLS(httpPort) {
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
