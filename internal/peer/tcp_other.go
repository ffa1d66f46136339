//go:build !linux

package peer

import "syscall"

// limitRetransmits leaves the system's default: only Linux has TCP_USER_TIMEOUT.
func limitRetransmits(_, _ string, _ syscall.RawConn) error { return nil }
