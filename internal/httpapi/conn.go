package httpapi

import (
	"io"
	"net"
	"sync"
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

func (c *conn) abort() { _ = c.Conn.Close() } // it may be closed already

// linger waits for the client to hang up. Closing a socket that has unread bytes resets it,
// and a client that is still sending would then lose the reply that says why.
func (c *conn) linger(limit time.Duration) {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil && c.SetReadDeadline(time.Now().Add(limit)) == nil {
		_, _ = io.Copy(io.Discard, c) // any end will do
	}
}

// A door counts those who are inside, until it is shut to more.
type door struct {
	mu     sync.Mutex
	inside int
	empty  chan struct{} // nil while it is open
}

func (d *door) enter() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.empty == nil {
		d.inside++
	}
	return d.empty == nil
}

func (d *door) leave() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.inside--; d.inside == 0 && d.empty != nil {
		close(d.empty)
	}
}

// shut returns a channel that is closed once the last has left.
func (d *door) shut() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.empty == nil {
		if d.empty = make(chan struct{}); d.inside == 0 {
			close(d.empty)
		}
	}
	return d.empty
}
