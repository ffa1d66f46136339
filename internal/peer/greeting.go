package peer

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/viewlog/viewlog/internal/wire"
)

const (
	magic             = "VLPR"
	maxHandshakeBytes = 4 << 10
	handshakeTimeout  = 3 * time.Second
	nonceBytes        = 32
	// tlsHandshakeRecord is the first byte that a TLS client sends.
	tlsHandshakeRecord = 0x16
)

// RefusedError means that an address answered, but is not the broker that was
// wanted there. Unlike a broker that is down, that calls for an operator.
type RefusedError struct{ Reason string }

func (e *RefusedError) Error() string { return e.Reason }

func refusal(format string, args ...any) error { return &RefusedError{fmt.Sprintf(format, args...)} }

func isRefusal(err error) bool {
	_, refused := errors.AsType[*RefusedError](err)
	return refused
}

var (
	errStranger  = refusal("the other side does not speak viewlog's peer protocol: check the port")
	errSpeaksTLS = refusal("the other side speaks TLS, and this peer port does not: give all brokers the same --tls-cert and --plaintext")
)

// A conversation is one side of a handshake. Each greeting in it is the magic and one
// frame, which holds a message and any proofs of the transcript up to that message's end.
type conversation struct {
	conn       net.Conn
	chain      []*x509.Certificate // the other side's, as yet unverified
	transcript transcript
}

// converse starts the handshake's clock, and TLS if there is a certificate.
func converse(socket net.Conn, side func(net.Conn, *tls.Config) *tls.Conn, trust Trust) (*conversation, error) {
	c := &conversation{conn: socket}
	if err := socket.SetDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return nil, err
	}
	var channel []byte
	if trust.Certificate != nil {
		secured := newTLSConn(socket, side, trust)
		err := secured.Handshake()
		if err != nil {
			return nil, err
		}
		state := secured.ConnectionState()
		if channel, err = state.ExportKeyingMaterial("EXPORTER-viewlog-peer", nil, 32); err != nil {
			return nil, err
		}
		c.conn, c.chain = secured, state.PeerCertificates
	}
	c.transcript.Bytes(channel)
	return c, nil
}

// finish stops the clock.
func (c *conversation) finish() net.Conn {
	_ = c.conn.SetDeadline(time.Time{}) // fails only on a closed connection, as its next use will
	return c.conn
}

func (c *conversation) say(message []byte, who role, secrets ...[]byte) error {
	c.transcript.Bytes(message)
	var w wire.Writer
	w.Bytes(message)
	wire.WriteList(&w, c.transcript.proveEach(secrets, who), (*wire.Writer).Bytes)
	_, err := c.conn.Write(appendFrame([]byte(magic), w.Buf))
	return err
}

func (c *conversation) hear() (message *wire.Reader, proofs [][]byte, err error) {
	var got [len(magic)]byte
	switch _, err := io.ReadFull(c.conn, got[:]); {
	case err != nil:
		return nil, nil, err
	case got[0] == tlsHandshakeRecord:
		return nil, nil, errSpeaksTLS
	case string(got[:]) != magic:
		return nil, nil, errStranger
	}
	payload, err := readFrame(c.conn, maxHandshakeBytes)
	if errors.Is(err, errBadFrame) {
		return nil, nil, refusal("the handshake has a %v", err)
	} else if err != nil {
		return nil, nil, err
	}
	r := wire.NewReader(payload)
	text, proofs := r.Bytes(), wire.ReadList(r, (*wire.Reader).Bytes)
	if r.Close() != nil {
		return nil, nil, refusal("the greeting is malformed")
	}
	c.transcript.Bytes(text)
	return wire.NewReader(text), proofs, nil
}

// newNonce is empty without a secret, which tells the other side so.
func newNonce(trust Trust) []byte {
	if len(trust.Secrets) == 0 {
		return nil
	}
	nonce := make([]byte, nonceBytes)
	_, _ = rand.Read(nonce) // It never fails.
	return nonce
}
