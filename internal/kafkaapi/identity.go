package kafkaapi

import (
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/netconn"
)

var (
	errRevoked = errors.New("its user's credential has been deleted")
	errExpired = errors.New("its SASL session has outlived sasl-session-lifetime")
)

// An identity is who a client is. It never changes.
type identity struct {
	principal    string
	unrestricted bool
	// These are set after SASL. The session expires at that uptime, or with zero never.
	login     *auth.Login
	mechanism string
	expires   time.Duration
}

func (s *Server) identify(principal string) *identity {
	return &identity{principal: principal, unrestricted: s.opts.Policy.Unrestricted(principal)}
}

// greet does the TLS handshake, and lets the client in unless it has to use SASL.
func (c *conn) greet() error {
	if c.fromBroker {
		c.identity.Store(&identity{unrestricted: true})
		return nil
	}
	principal := auth.Anonymous
	if secure, ok := c.socket.(*tls.Conn); ok {
		if err := secure.Handshake(); err != nil {
			if isDisconnect(err) && !netconn.IsAlert(err) {
				return err
			}
			return errors.New("the TLS handshake failed: " + err.Error())
		}
		if certified, ok := auth.CertificatePrincipal(secure.ConnectionState()); ok {
			principal = certified
		}
	}
	if len(c.mechanisms) == 0 {
		c.identity.Store(c.identify(principal))
	}
	return nil
}

func (c *conn) revoked(id *identity) bool { return id.login != nil && id.login.Revoked(c.image()) }

// vet returns the guard for a request of that size which began at that uptime, or why it
// ends the connection.
func (c *conn) vet(a *api, size int, began time.Duration) (guard, error) {
	id := c.identity.Load()
	switch {
	case id == nil && size > c.opts.MaxUnauthenticatedBytes:
		return guard{}, fmt.Errorf("%s request of %d bytes is above max-unauthenticated-bytes, which is %d", a.name(), size, c.opts.MaxUnauthenticatedBytes)
	case id != nil && c.revoked(id):
		return guard{}, errRevoked
	case a.needs.stranger:
		return guard{conn: c, needs: &a.needs, restricted: &identity{}}, nil
	case id == nil || c.sasl != nil:
		return guard{}, fmt.Errorf("%s request before authentication: listener %s needs SASL, with one of %v", a.name(), c.listener, c.mechanisms)
	case id.expires != 0 && began > id.expires:
		return guard{}, errExpired
	case id.unrestricted:
		id = nil
	}
	return guard{conn: c, needs: &a.needs, restricted: id}, nil
}
