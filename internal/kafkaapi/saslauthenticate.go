package kafkaapi

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/netconn"
	"github.com/viewlog/viewlog/protocol"
)

// failureDelay slows down a client that tries again at once, as in Kafka.
const failureDelay = 100 * time.Millisecond

// A rawReply is sent as a bare frame of its SASL bytes.
type rawReply struct{ *kmsg.SASLAuthenticateResponse }

// readRawToken reads a bare frame as if it were a SaslAuthenticate request.
func (c *conn) readRawToken(r *request) error {
	var size uint32
	if err := binary.Read(c.in, binary.BigEndian, &size); err != nil {
		return err
	}
	if int64(size) > int64(min(c.opts.MaxUnauthenticatedBytes, auth.MaxTokenBytes)) {
		return fmt.Errorf("a SASL message of %d bytes is above max-unauthenticated-bytes or the limit of %d", size, auth.MaxTokenBytes)
	}
	c.traffic.received.Add(4 + uint64(size))
	r.api, r.began = c.lookupAPI(kmsg.SASLAuthenticate.Int16()), c.uptime()
	r.guard = guard{conn: c, needs: &r.api.needs, restricted: &identity{}}
	if err := c.readFrame(r, int(size)); err != nil {
		return err
	}
	r.body = &kmsg.SASLAuthenticateRequest{SASLAuthBytes: *r.frame}
	return nil
}

func (c *conn) saslAuthenticate(req *kmsg.SASLAuthenticateRequest) (kmsg.Response, error) {
	resp, state := req.ResponseKind().(*kmsg.SASLAuthenticateResponse), c.sasl
	if state == nil {
		err := protocol.Errorf(errcode.IllegalSASLState, "no SASL handshake has begun an authentication")
		if c.identity.Load() == nil {
			c.farewell = err
		}
		return refuseWhole(req, err), nil
	}
	// The check may wait, and a stranger must not hold memory meanwhile.
	token := bytes.Clone(req.SASLAuthBytes[:min(len(req.SASLAuthBytes), auth.MaxTokenBytes+1)])
	clear(req.SASLAuthBytes)
	c.serving.release()

	var err error
	if resp.SASLAuthBytes, err = c.saslStep(state, token); err != nil {
		return c.failSASL(req, state, err)
	}
	if c.sasl == nil {
		resp.SessionLifetimeMillis = c.opts.SessionLifetime.Milliseconds()
	}
	if state.raw {
		return rawReply{resp}, nil
	}
	return resp, nil
}

func (c *conn) saslStep(state *saslState, token []byte) ([]byte, error) {
	if !state.Started() {
		// The user may just have been created or deleted through another broker. All wait
		// alike, so that the delay says nothing about them.
		c.CatchUp(c.alive)
	}
	reply, login, err := state.Step(c.reading, c.image(), token)
	if err != nil || login == nil {
		return reply, err
	}
	if old := c.identity.Load(); old != nil && (old.login.User != login.User || old.mechanism != state.mechanism) {
		return nil, errors.New("a connection cannot change its user or its mechanism")
	}
	id := c.identify(login.Principal())
	if id.login, id.mechanism = login, state.mechanism; c.opts.SessionLifetime > 0 {
		id.expires = c.uptime() + c.opts.SessionLifetime
	}
	c.identity.Store(id)
	c.sasl = nil
	return reply, nil
}

// failSASL names no user: people type their passwords there too.
func (c *conn) failSASL(req kmsg.Request, state *saslState, cause error) (kmsg.Response, error) {
	err := protocol.Errorf(errcode.SASLAuthenticationFailed, "%s authentication failed: %v", state.mechanism, cause)
	if errors.Is(cause, auth.ErrBusy) {
		// Clients give up on that error code, and try again after a reset.
		c.warnClosing(cause)
		netconn.Reset(c.socket)
		return nil, cause
	}
	select {
	case <-time.After(failureDelay):
	case <-c.alive.Done():
	}
	if state.raw {
		c.warnClosing(err)
		return nil, err
	}
	c.farewell = err
	return refuseWhole(req, err), nil
}
