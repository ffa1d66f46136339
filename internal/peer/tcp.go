package peer

import (
	"context"
	"net"
	"time"
)

// dialTCP gives up a connection whose other end has vanished within seconds.
// Left to TCP's defaults that takes many minutes, during which a peer that is
// back at another address is not dialled.
func dialTCP(ctx context.Context, network, addr string) (net.Conn, error) {
	dialer := net.Dialer{
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 2 * time.Second, Interval: time.Second, Count: 3},
		Control:         limitRetransmits,
	}
	return dialer.DialContext(ctx, network, addr)
}
