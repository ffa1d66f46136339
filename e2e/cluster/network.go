package cluster

import (
	"context"
	"errors"
	"net"
	"syscall"
	"time"

	"github.com/viewlog/viewlog/e2e/internal/ports"
)

// network is what brokers listen on and everyone dials over.
type network interface {
	// reserve returns an address that stays a broker's until close, even while
	// it is down. The port is only a wish.
	reserve(id int32, port int) (string, error)
	listen(addr string) (net.Listener, error)
	dial(ctx context.Context, network, addr string) (net.Conn, error)
	close()
}

// loopback is real TCP on 127.0.0.1.
type loopback struct{ releases []func() }

func (l *loopback) reserve(int32, int) (string, error) {
	addr, release, err := ports.Hold()
	if err == nil {
		l.releases = append(l.releases, release)
	}
	return addr, err
}

// listen waits for the broker's last listener to go. A process that the test starts
// holds a copy of every socket until it has executed its program.
func (*loopback) listen(addr string) (net.Listener, error) {
	for deadline := time.Now().Add(patience); ; time.Sleep(pollInterval) {
		l, err := net.Listen("tcp", addr)
		if !errors.Is(err, syscall.EADDRINUSE) || time.Now().After(deadline) {
			return l, err
		}
	}
}

func (*loopback) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, network, addr)
}

func (l *loopback) close() {
	for _, release := range l.releases {
		release()
	}
}
