package httpapi

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"
)

// A client that is refused in mid-request gets this long to notice.
const (
	briefLinger = 100 * time.Millisecond
	longLinger  = 2 * time.Second
)

// conn is a client's connection, whose end the server decides and not fasthttp.
type conn struct {
	net.Conn
	stopped atomic.Bool
}

func (c *conn) Read(p []byte) (n int, err error) {
	if !c.stopped.Load() {
		n, err = c.Conn.Read(p)
	}
	if n == 0 && c.stopped.Load() {
		err = net.ErrClosed
	}
	return n, err
}

// Close is fasthttp's, and comes too early: see linger.
func (*conn) Close() error { return nil }

// stopReading ends the connection once the request that it is serving has its reply.
func (c *conn) stopReading() {
	c.stopped.Store(true)
	_ = c.SetReadDeadline(time.Unix(1, 0)) // fails only on a closed socket
}

// handshake reports whether the connection is ready for requests.
func (c *conn) handshake(timeout time.Duration) bool {
	secure, ok := c.Conn.(*tls.Conn)
	if !ok {
		return true
	}
	if c.SetDeadline(time.Now().Add(timeout)) != nil || c.stopped.Load() {
		return false
	}
	err := secure.Handshake()
	if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
		// Whoever does not read this is no HTTP client.
		_, _ = io.WriteString(plain.Conn, "HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Type: application/json\r\n\r\n"+
			`{"error_code":400,"message":"this port needs TLS: use https"}`+"\n")
		(&conn{Conn: plain.Conn}).linger(briefLinger)
	}
	return err == nil && c.SetWriteDeadline(time.Time{}) == nil
}

// linger waits for the client to hang up. Closing a socket that has unread bytes resets it,
// and a client that is still sending would then lose the reply that says why.
func (c *conn) linger(limit time.Duration) {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil && c.SetReadDeadline(time.Now().Add(limit)) == nil {
		_, _ = io.Copy(io.Discard, c) // any end will do
	}
}
