package kafkadial

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/internal/netconn"
)

// Explain turns the failure of a connection to addr into a RefusedError if the settings
// are its cause. A broker that expects TLS or a login just hangs up, as one that is
// starting does, so that takes a few more connections. They carry no credentials.
func (d Dialer) Explain(ctx context.Context, addr string, err error) error {
	var (
		stranger x509.UnknownAuthorityError
		misnamed x509.HostnameError
		invalid  *tls.CertificateVerificationError
		notTLS   tls.RecordHeaderError
	)
	switch {
	case err == nil || IsRefusal(err):
		return err
	case errors.Is(err, kerr.SaslAuthenticationFailed):
		return errWrongPassword
	case d.SASL != nil && (errors.Is(err, kerr.UnsupportedSaslMechanism) || errors.Is(err, kerr.IllegalSaslState)):
		return cmp.Or(d.probe(ctx, addr, d.choose), err)
	case errors.As(err, &stranger):
		return refusal("its certificate is from an unknown CA: name that CA's certificate with --ca-cert")
	case errors.As(err, &misnamed):
		return refusal("%v: dial a name that it has, or give one as --server-name", misnamed)
	case errors.As(err, &invalid):
		return refusal("its certificate is not valid: %v", invalid.Err)
	case netconn.IsAlert(err) && d.TLS != nil && d.TLS.GetClientCertificate != nil:
		return refusal("it refuses --client-cert (%v)", err)
	case netconn.IsAlert(err):
		return refusal("it refuses the connection (%v): it may need --client-cert and --client-key", err)
	case errors.As(err, &notTLS):
		return errNoTLS
	case !hungUp(err):
		return err
	case d.TLS != nil && (Dialer{}).probe(ctx, addr, ping) == nil:
		return errNoTLS
	case d.TLS == nil && speaksTLS(ctx, addr):
		return refusal("it needs TLS: add --tls, or --ca-cert if its CA is a private one")
	case d.SASL == nil:
		if demand := d.probe(ctx, addr, demandsLogin); IsRefusal(demand) {
			return demand
		}
	}
	if errors.Is(err, errNotKafka) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrHungUp, err)
}

// ErrHungUp marks a connection that the other side closed for no reason that the settings explain.
var ErrHungUp = errors.New("it hung up, as a broker does when it stops or is not ready: see its log")

var errNoTLS = refusal("it does not speak TLS: leave out --tls, --ca-cert and --client-cert, or use another port")

func hungUp(err error) bool {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Op != "dial" && !op.Timeout()
	}
	return errors.As(err, new(*kgo.ErrFirstReadEOF)) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, errNotKafka)
}

func (d Dialer) probe(ctx context.Context, addr string, use func(context.Context, net.Conn) error) error {
	conn, err := d.open(ctx, addr, use)
	if err == nil {
		_ = conn.Close() // it has been answered
	}
	return err
}

// speaksTLS trusts no CA, so the handshake ends as soon as a certificate is seen.
func speaksTLS(ctx context.Context, addr string) bool {
	err := Dialer{TLS: &tls.Config{RootCAs: x509.NewCertPool()}}.probe(ctx, addr, ping)
	return errors.As(err, new(*tls.CertificateVerificationError))
}

func demandsLogin(_ context.Context, conn net.Conn) error {
	offer, err := handshake(conn, "")
	if err == nil && offer.ErrorCode == kerr.UnsupportedSaslMechanism.Code && len(offer.SupportedMechanisms) > 0 {
		return refusal("it needs a login (%s): add --user", mechanisms(offer))
	}
	return err
}
