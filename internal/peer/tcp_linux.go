package peer

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// limitRetransmits fails a connection whose data stays unacknowledged for five
// seconds. Heartbeats are too small to fill the socket and stall a write.
func limitRetransmits(_, _ string, conn syscall.RawConn) error {
	return conn.Control(func(fd uintptr) {
		// Some sandboxes lack the option, and the link works without it.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, 5000)
	})
}
