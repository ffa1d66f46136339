// Package netconn does to a connection what is the same with and without TLS.
package netconn

import (
	"crypto/tls"
	"errors"
	"net"
)

// bare returns the socket under TLS, whose own Close may wait for the other side.
func bare(conn net.Conn) net.Conn {
	if secure, ok := conn.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return conn
}

// Abort closes a connection at once. It may be closed already.
func Abort(conn net.Conn) { _ = bare(conn).Close() }

// Reset is Abort for a client that should try again. To franz-go an orderly end before the
// first answer means wrong TLS or SASL settings, and it fails its records rather than retry.
func Reset(conn net.Conn) {
	if tcp, ok := bare(conn).(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0) // fails only on a closed socket
	}
	Abort(conn)
}

// IsAlert reports whether err is what the other side of TLS sends as it gives up.
func IsAlert(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "remote error"
}

// Host returns an address without its port, or nothing if it is not HOST:PORT.
func Host(addr net.Addr) string {
	host, _, _ := net.SplitHostPort(addr.String())
	return host
}
