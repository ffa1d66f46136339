// Package kafkadial opens the connections of logctl: TCP, then TLS, then SASL. Its
// several clients share it, so that all log in alike and explain a refusal alike, in
// the words of logctl's flags.
package kafkadial

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl"

	"github.com/viewlog/viewlog/internal/netconn"
)

// maxLoginReply bounds the replies that are read before the broker is trusted.
const maxLoginReply = 1 << 20

// A Dialer says how to connect. The zero value uses neither TLS nor SASL.
type Dialer struct {
	TLS  *tls.Config
	SASL sasl.Mechanism
}

// A RefusedError means that the settings do not fit the broker, so that trying again will not help.
type RefusedError struct{ reason string }

func (e *RefusedError) Error() string { return e.reason }

func refusal(format string, args ...any) error { return &RefusedError{fmt.Sprintf(format, args...)} }

// IsRefusal reports whether err is, or wraps, a RefusedError.
func IsRefusal(err error) bool { return errors.As(err, new(*RefusedError)) }

// Dial returns a connection that is ready for any request. The context bounds only the dial.
func (d Dialer) Dial(ctx context.Context, addr string) (net.Conn, error) {
	if d.SASL == nil {
		return d.Connect(ctx, addr)
	}
	conn, err := d.open(ctx, addr, d.authenticate)
	return conn, d.Explain(ctx, addr, err)
}

// Connect is Dial without the login, for a client that makes its own and renews it.
func (d Dialer) Connect(ctx context.Context, addr string) (net.Conn, error) {
	conn, err := d.open(ctx, addr, func(ctx context.Context, conn net.Conn) error {
		if d.TLS == nil {
			return nil
		}
		// In TLS 1.3 a client hears that its certificate is refused only when it reads.
		return ping(ctx, conn)
	})
	return conn, d.Explain(ctx, addr, err)
}

// open connects, and has use talk on the connection until the context ends.
func (d Dialer) open(ctx context.Context, addr string, use func(context.Context, net.Conn) error) (net.Conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	release := context.AfterFunc(ctx, func() { _ = socket.Close() })
	conn := socket
	if d.TLS != nil {
		config := d.TLS.Clone()
		if config.ServerName == "" {
			config.ServerName, _, _ = net.SplitHostPort(addr) // it has been dialled
		}
		secured := tls.Client(socket, config)
		conn, err = tlsConn{secured, socket}, secured.Handshake()
	}
	if err == nil {
		err = use(ctx, conn)
	}
	if !release() {
		return nil, ctx.Err()
	}
	if err != nil {
		_ = socket.Close() // nothing is in flight that matters
		return nil, err
	}
	return conn, nil
}

// tlsConn closes at once, where TLS would wait five seconds to take leave of a frozen broker.
type tlsConn struct {
	*tls.Conn
	socket net.Conn
}

func (c tlsConn) Close() error { return c.socket.Close() }

func ping(_ context.Context, conn net.Conn) error {
	return Exchange(conn, new(kmsg.ApiVersionsRequest), new(kmsg.ApiVersionsResponse), maxLoginReply)
}

// errNotKafka is a reply that is no frame of Kafka's protocol.
var errNotKafka = errors.New("the reply is not that of a Kafka broker")

// Exchange sends a request whose version is not flexible, and reads a response of at most limit bytes.
func Exchange(conn net.Conn, req kmsg.Request, resp kmsg.Response, limit int32) error {
	if _, err := conn.Write(kmsg.NewRequestFormatter(kmsg.FormatterClientID("logctl")).AppendRequest(nil, req, 0)); err != nil {
		// A broker that has hung up may have said why.
		_ = conn.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
		if _, said := conn.Read(make([]byte, 1)); netconn.IsAlert(said) {
			return said
		}
		return err
	}
	var size int32
	if err := binary.Read(conn, binary.BigEndian, &size); err != nil {
		return err
	}
	if size < 4 || size > limit {
		return errNotKafka
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(conn, body); err != nil {
		return err
	}
	if correlationID := binary.BigEndian.Uint32(body); correlationID != 0 {
		return errNotKafka
	}
	resp.SetVersion(req.GetVersion())
	return resp.ReadFrom(body[4:])
}
