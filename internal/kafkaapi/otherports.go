package kafkaapi

import (
	"context"
	"errors"
	"time"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/budget"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/quota"
)

// Memory returns the budget for requests, which the broker's other ports draw on too.
func (s *Server) Memory() budget.Budget { return s.memory }

// Authenticate checks a password for another of the broker's ports, and returns the user's
// principal. It fails with auth.ErrDenied or auth.ErrBusy. The host is an IP address.
func (s *Server) Authenticate(ctx context.Context, user, password, host string) (string, error) {
	image := s.image()
	login, err := s.passwords.Verify(ctx, image, user, password, host)
	if errors.Is(err, auth.ErrDenied) {
		if fresh := s.CatchUp(ctx); fresh.User(user) != image.User(user) {
			login, err = s.passwords.Verify(ctx, fresh, user, password, host)
		}
	}
	if err != nil {
		return "", err
	}
	return login.Principal(), nil
}

// Rights returns what a principal may do from a host, as far as this broker has heard.
// A caller that is about to refuse can CatchUp and ask once more.
func (s *Server) Rights(principal, host string) auth.Rights {
	return s.opts.Policy.Rights(s.image(), principal, host)
}

// ChargeProduce counts bytes that came through another port against a client's quota, and
// returns how long the client has to pause. With no bytes it only asks.
func (s *Server) ChargeProduce(principal, clientID string, bytes int) time.Duration {
	return s.meter.Charge(quota.Find(s.image(), metadata.ProduceRate, auth.UserOf(principal), clientID), bytes, time.Now())
}
