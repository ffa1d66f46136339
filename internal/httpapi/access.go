package httpapi

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/netconn"
)

// quotaClientID is the client id under which quotas know HTTP.
const quotaClientID = "http"

// Access is the users, ACLs and quotas that HTTP shares with Kafka's protocol. A
// kafkaapi.Server has these methods, and describes them.
type Access interface {
	Authenticate(ctx context.Context, user, password, host string) (principal string, err error)
	Rights(principal, host string) auth.Rights
	CatchUp(context.Context) *metadata.Image
	ChargeProduce(principal, clientID string, bytes int) time.Duration
}

// A caller is who sent a request.
type caller struct{ principal, host string }

// identify takes a password over a certificate, as SASL does.
func (s *Server) identify(ctx *fasthttp.RequestCtx) (caller, *refusal) {
	c := caller{principal: auth.Anonymous, host: netconn.Host(ctx.RemoteAddr())}
	if !s.opts.RequireUser {
		return c, nil
	}
	challenge := func(why string) *refusal {
		ctx.Response.Header.Set(fasthttp.HeaderWWWAuthenticate, `Basic realm="viewlog", charset="UTF-8"`)
		return refuse(fasthttp.StatusUnauthorized, "%s", why).withCode(codeUnauthenticated)
	}
	user, password, given := basicCredentials(string(ctx.Request.Header.Peek(fasthttp.HeaderAuthorization)))
	if !given {
		if secure, ok := ctx.Conn().(*conn).Conn.(*tls.Conn); ok {
			if c.principal, ok = auth.CertificatePrincipal(secure.ConnectionState()); ok {
				return c, nil
			}
		}
		return c, challenge("this route needs a user: use Basic authentication")
	}
	// A broker without the metadata would call every password wrong.
	if !s.broker.Serving() {
		return c, notServing()
	}
	var err error
	switch c.principal, err = s.opts.Access.Authenticate(s.open, user, password, c.host); {
	case errors.Is(err, auth.ErrDenied):
		return c, challenge("the user or the password is wrong")
	case err != nil:
		return c, refuse(fasthttp.StatusTooManyRequests, "%v", err)
	}
	return c, nil
}

func basicCredentials(header string) (user, password string, ok bool) {
	scheme, encoded, _ := strings.Cut(header, " ")
	decoded, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded))
	if err != nil || !strings.EqualFold(scheme, "Basic") {
		return "", "", false
	}
	return strings.Cut(string(decoded), ":")
}

func (s *Server) rightsOf(c caller) auth.Rights { return s.opts.Access.Rights(c.principal, c.host) }

// admitWriter comes before the topic is looked up, so a refusal says nothing of whether it exists.
func (s *Server) admitWriter(ctx *fasthttp.RequestCtx, topic string) (caller, *refusal) {
	c, r := s.identify(ctx)
	if r != nil {
		return c, r
	}
	if !s.broker.Serving() {
		return c, notServing()
	}
	may := func() bool { return s.rightsOf(c)(kmsg.ACLOperationWrite, kmsg.ACLResourceTypeTopic, topic) }
	if !may() {
		// The ACL may just have been added through another broker.
		if s.opts.Access.CatchUp(s.open); !may() {
			return c, refuse(fasthttp.StatusForbidden, "%.80q may not write to topic %.80q", c.principal, topic).withCode(codeUnauthorized)
		}
	}
	if pause := s.opts.Access.ChargeProduce(c.principal, quotaClientID, 0); pause > 0 {
		r = refuse(fasthttp.StatusTooManyRequests, "%.80q is over its producer_byte_rate", c.principal)
		r.retryAfter = pause
	}
	return c, r
}

func notServing() *refusal {
	return refuse(fasthttp.StatusServiceUnavailable, "this broker is not ready: /readyz says why").withCode(codeRetriable)
}
