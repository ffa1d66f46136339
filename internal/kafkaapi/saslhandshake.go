package kafkaapi

import (
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/errcode"
)

// A saslState is an authentication in progress.
type saslState struct {
	*auth.Exchange
	mechanism string
	// raw says that its messages come in bare frames, as after version 0 of the handshake.
	raw bool
}

func (c *conn) saslHandshake(req *kmsg.SASLHandshakeRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*kmsg.SASLHandshakeResponse)
	resp.SupportedMechanisms = c.mechanisms
	id, exchange := c.identity.Load(), c.passwords.Begin(req.Mechanism, c.ip)
	switch {
	case len(c.mechanisms) == 0:
		resp.ErrorCode = int16(errcode.IllegalSASLState)
	case c.sasl != nil || id != nil && req.Version == 0:
		resp.ErrorCode, c.farewell = int16(errcode.IllegalSASLState), fmt.Errorf("a SASL handshake of version %d is out of turn", req.Version)
	case exchange == nil || !slices.Contains(c.mechanisms, req.Mechanism):
		resp.ErrorCode = int16(errcode.UnsupportedSASLMechanism)
		c.farewell = fmt.Errorf("SASL mechanism %.40q is not one of listener %s, which has %v", req.Mechanism, c.listener, c.mechanisms)
	default:
		c.sasl = &saslState{Exchange: exchange, mechanism: req.Mechanism, raw: req.Version == 0}
	}
	return resp, nil
}
