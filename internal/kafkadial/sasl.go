package kafkadial

import (
	"context"
	"net"
	"strings"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

func handshake(conn net.Conn, mechanism string) (*kmsg.SASLHandshakeResponse, error) {
	resp := new(kmsg.SASLHandshakeResponse)
	return resp, Exchange(conn, &kmsg.SASLHandshakeRequest{Version: 1, Mechanism: mechanism}, resp, maxLoginReply)
}

var errWrongPassword = refusal("the login is refused: check --user and the password, and that the user has one for --mechanism")

// choose names the mechanism.
func (d Dialer) choose(_ context.Context, conn net.Conn) error {
	offer, err := handshake(conn, d.SASL.Name())
	switch {
	case err != nil:
		return err
	case offer.ErrorCode == kerr.UnsupportedSaslMechanism.Code && len(offer.SupportedMechanisms) > 0:
		return refusal("it does not offer %s: choose a --mechanism of %s", strings.ToLower(d.SASL.Name()), mechanisms(offer))
	case offer.ErrorCode != 0:
		return refusal("this listener takes no passwords: leave out --user")
	}
	return nil
}

func (d Dialer) authenticate(ctx context.Context, conn net.Conn) error {
	if err := d.choose(ctx, conn); err != nil {
		return err
	}
	session, message, err := d.SASL.Authenticate(ctx, conn.RemoteAddr().String())
	if err != nil {
		return refusal("cannot log in: %v", err)
	}
	for done := false; !done; {
		var resp kmsg.SASLAuthenticateResponse
		if err := Exchange(conn, &kmsg.SASLAuthenticateRequest{SASLAuthBytes: message}, &resp, maxLoginReply); err != nil {
			return err
		}
		if err := kerr.ErrorForCode(resp.ErrorCode); err != nil {
			return err
		}
		if done, message, err = session.Challenge(resp.SASLAuthBytes); err != nil {
			return refusal("the broker fails its side of %s: %v", d.SASL.Name(), err)
		}
	}
	return nil
}

func mechanisms(offer *kmsg.SASLHandshakeResponse) string {
	return strings.ToLower(strings.Join(offer.SupportedMechanisms, ", "))
}
