package peer

import (
	"crypto/tls"
	"net"
	"sync"
	"time"
)

const (
	// sealBytes is how much is encrypted for one write to the socket. TLS by itself makes one per 16 KiB.
	sealBytes = 256 << 10
	// sealedSlack has room for what TLS adds to that.
	sealedSlack = 8 << 10
)

var sealedBuffers = sync.Pool{New: func() any { return new(make([]byte, 0, sealBytes+sealedSlack)) }}

// tlsConfig leaves the other side's certificate to Trust.Verify, or to the
// secret's proofs, which hold only on this channel.
func (t Trust) tlsConfig() *tls.Config {
	return &tls.Config{
		MinVersion:                  tls.VersionTLS13,
		Certificates:                []tls.Certificate{*t.Certificate},
		InsecureSkipVerify:          true,
		ClientAuth:                  tls.RequestClientCert,
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
	}
}

// tlsConn is a link on TLS.
type tlsConn struct {
	*tls.Conn
	socket *gatherer
}

func newTLSConn(socket net.Conn, side func(net.Conn, *tls.Config) *tls.Conn, t Trust) *tlsConn {
	g := &gatherer{Conn: socket}
	return &tlsConn{side(g, t.tlsConfig()), g}
}

// Close leaves out TLS's farewell, which would wait for a peer that has stopped
// reading. Frames have lengths, so a stream that is cut short deceives nobody.
func (c *tlsConn) Close() error { return c.socket.Close() }

// writeAll encrypts into memory and writes from there, because a timeout, which
// is how a slow peer is told from a stalled one, would break the TLS connection.
func (c *tlsConn) writeAll(pieces net.Buffers, stall time.Duration) error {
	buf := sealedBuffers.Get().(*[]byte)
	defer sealedBuffers.Put(buf)
	for len(pieces) > 0 {
		c.socket.gather(buf)
		for room := sealBytes; room > 0 && len(pieces) > 0; {
			n, err := c.Write(pieces[0][:min(room, len(pieces[0]))])
			if err != nil {
				c.socket.gather(nil)
				return err
			}
			if room, pieces[0] = room-n, pieces[0][n:]; len(pieces[0]) == 0 {
				pieces = pieces[1:]
			}
		}
		if err := c.socket.flush(stall); err != nil {
			return err
		}
	}
	return nil
}

// gatherer is the socket under TLS. It can hold writes back.
type gatherer struct {
	net.Conn

	// mu keeps in order what the reading side of TLS sends by itself.
	mu   sync.Mutex
	held *[]byte // nil while writes go straight through
}

func (g *gatherer) gather(buf *[]byte) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.held = buf; buf != nil {
		*buf = (*buf)[:0]
	}
}

func (g *gatherer) flush(stall time.Duration) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	held := *g.held
	g.held = nil
	return writeAll(g.Conn, net.Buffers{held}, stall)
}

func (g *gatherer) Write(p []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.held == nil {
		return g.Conn.Write(p)
	}
	*g.held = append(*g.held, p...)
	return len(p), nil
}
