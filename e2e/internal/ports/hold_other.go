//go:build !linux

package ports

import "net"

// Hold finds a free port. It cannot be held here, so another process may
// take it while the broker is down.
func Hold() (addr string, release func(), err error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	return l.Addr().String(), func() {}, l.Close()
}
