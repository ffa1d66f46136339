package cluster

import (
	"context"
	"fmt"
	"net"
	"sync"
	"syscall"
)

// memNetwork is a network without sockets. Everything in it blocks on a
// sync.Cond, which a synctest bubble counts as durably blocked.
type memNetwork struct {
	mu        sync.Mutex
	listeners map[string]*memListener
	dials     int
}

func newMemNetwork() *memNetwork { return &memNetwork{listeners: map[string]*memListener{}} }

// reserve uses a domain that never resolves, so that a client which forgets
// Cluster.Dial fails rather than reaches some other broker.
func (*memNetwork) reserve(id int32, port int) (string, error) {
	return fmt.Sprintf("broker-%d.invalid:%d", id, port), nil
}

func (*memNetwork) close() {}

func (n *memNetwork) listen(addr string) (net.Listener, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listeners[addr] != nil {
		return nil, &net.OpError{Op: "listen", Net: "tcp", Addr: memAddr(addr), Err: syscall.EADDRINUSE}
	}
	l := &memListener{network: n, addr: memAddr(addr), changed: sync.NewCond(&n.mu)}
	n.listeners[addr] = l
	return l, nil
}

func (n *memNetwork) dial(ctx context.Context, _, addr string) (net.Conn, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	l, err := n.listeners[addr], ctx.Err()
	if err == nil && l == nil {
		err = syscall.ECONNREFUSED
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: memAddr(addr), Err: err}
	}
	n.dials++
	client, server := newMemConns(memAddr(fmt.Sprint("client.invalid:", 1+n.dials%65535)), l.addr)
	l.backlog = append(l.backlog, server)
	l.changed.Broadcast()
	return client, nil
}

type memAddr string

func (memAddr) Network() string { return "tcp" }

func (a memAddr) String() string { return string(a) }

// memListener is guarded by its network's mutex.
type memListener struct {
	network *memNetwork
	addr    memAddr
	changed *sync.Cond
	backlog []net.Conn
	closed  bool
}

func (l *memListener) Addr() net.Addr { return l.addr }

func (l *memListener) Accept() (net.Conn, error) {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	for len(l.backlog) == 0 {
		if l.closed {
			return nil, &net.OpError{Op: "accept", Net: "tcp", Addr: l.addr, Err: net.ErrClosed}
		}
		l.changed.Wait()
	}
	conn := l.backlog[0]
	l.backlog[0], l.backlog = nil, l.backlog[1:]
	return conn, nil
}

func (l *memListener) Close() error {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	if l.closed {
		return net.ErrClosed
	}
	for _, conn := range l.backlog {
		_ = conn.Close()
	}
	l.closed, l.backlog = true, nil
	delete(l.network.listeners, string(l.addr))
	l.changed.Broadcast()
	return nil
}
