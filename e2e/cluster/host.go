package cluster

import (
	"context"
	"errors"
	"net"
	"sync"
)

var errKilled = errors.New("the client's host was killed")

// A Host stands for the machine that some clients run on. Closing a client lets it
// abort its transaction and leave its group; killing or pausing its host does not.
type Host struct {
	network network

	mu             sync.Mutex
	changed        *sync.Cond
	conns          map[*hostConn]bool // the open ones
	paused, killed bool
}

// NewHost returns a host for the clients that connect through its Dial.
func (c *Cluster) NewHost() *Host { return newHost(c.network) }

// NewTCPHost returns a host that dials real sockets, as brokers in other processes need.
func NewTCPHost() *Host { return newHost(&loopback{}) }

func newHost(n network) *Host {
	h := &Host{network: n, conns: map[*hostConn]bool{}}
	h.changed = sync.NewCond(&h.mu)
	return h
}

// Dial is [Cluster.Dial] from this host.
func (h *Host) Dial(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := h.network.dial(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.killed {
		_ = conn.Close()
		return nil, &net.OpError{Op: "dial", Net: network, Err: errKilled}
	}
	wrapped := &hostConn{conn, h}
	h.conns[wrapped] = true
	return wrapped, nil
}

// Kill closes the host's connections and fails its dials for good, so that brokers
// see what they would after SIGKILL. The test must still close the clients.
func (h *Host) Kill() {
	h.update(func() {
		h.killed = true
		for conn := range h.conns {
			_ = conn.Conn.Close()
		}
		clear(h.conns)
	})
}

// Pause blocks the host's reads and writes until Resume, so that brokers see what
// they would after SIGSTOP. The clients' goroutines and timers keep running.
func (h *Host) Pause() { h.update(func() { h.paused = true }) }

// Resume undoes Pause.
func (h *Host) Resume() { h.update(func() { h.paused = false }) }

func (h *Host) update(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change()
	h.changed.Broadcast()
}

type hostConn struct {
	net.Conn
	host *Host
}

// await returns once the host runs or the connection is closed.
func (c *hostConn) await() {
	h := c.host
	h.mu.Lock()
	defer h.mu.Unlock()
	for h.paused && h.conns[c] {
		h.changed.Wait()
	}
}

func (c *hostConn) Read(p []byte) (int, error) {
	defer c.await()
	return c.Conn.Read(p)
}

func (c *hostConn) Write(p []byte) (int, error) {
	c.await()
	return c.Conn.Write(p)
}

func (c *hostConn) Close() error {
	// The socket closes first, so that a paused write fails and does not slip out.
	defer c.host.update(func() { delete(c.host.conns, c) })
	return c.Conn.Close()
}
