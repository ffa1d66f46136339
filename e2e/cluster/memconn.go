package cluster

import (
	"bytes"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

// memBufferBytes is what one direction holds before a write blocks, as a socket's buffers would.
const memBufferBytes = 256 << 10

// memConn is one end of a connection. Both ends share one lock.
type memConn struct {
	changed *sync.Cond
	addr    memAddr
	other   *memConn

	received            bytes.Buffer
	closed              bool
	writing             bool // keeps concurrent writes whole
	readEnds, writeEnds deadline
}

type deadline struct {
	at    time.Time
	timer *time.Timer
}

func (d *deadline) passed() bool { return !d.at.IsZero() && !time.Now().Before(d.at) }

// set moves the deadline. The caller holds changed.L.
func (d *deadline) set(at time.Time, changed *sync.Cond) {
	if d.timer != nil {
		d.timer.Stop()
	}
	*d = deadline{at: at}
	if d.passed() {
		changed.Broadcast()
	} else if !at.IsZero() {
		d.timer = time.AfterFunc(time.Until(at), func() {
			changed.L.Lock()
			defer changed.L.Unlock()
			changed.Broadcast()
		})
	}
}

func newMemConns(addrA, addrB memAddr) (a, b *memConn) {
	changed := sync.NewCond(new(sync.Mutex))
	a, b = &memConn{changed: changed, addr: addrA}, &memConn{changed: changed, addr: addrB}
	a.other, b.other = b, a
	return a, b
}

func (c *memConn) failure(op string, err error) error {
	return &net.OpError{Op: op, Net: "tcp", Source: c.addr, Addr: c.other.addr, Err: err}
}

func (c *memConn) Read(p []byte) (int, error) {
	c.changed.L.Lock()
	defer c.changed.L.Unlock()
	for {
		switch {
		case c.closed:
			return 0, c.failure("read", net.ErrClosed)
		case c.readEnds.passed():
			return 0, c.failure("read", os.ErrDeadlineExceeded)
		case c.received.Len() > 0 || len(p) == 0:
			c.changed.Broadcast()
			return c.received.Read(p)
		case c.other.closed:
			return 0, io.EOF
		}
		c.changed.Wait()
	}
}

func (c *memConn) Write(p []byte) (n int, err error) {
	c.changed.L.Lock()
	defer c.changed.L.Unlock()
	// The writer ahead has the same deadline, so this wait ends with it.
	for c.writing {
		c.changed.Wait()
	}
	c.writing = true
	defer func() {
		c.writing = false
		c.changed.Broadcast()
	}()
	for {
		switch {
		case c.closed:
			return n, c.failure("write", net.ErrClosed)
		case c.writeEnds.passed():
			return n, c.failure("write", os.ErrDeadlineExceeded)
		case c.other.closed:
			return n, c.failure("write", os.NewSyscallError("write", syscall.EPIPE))
		}
		if room := min(len(p)-n, memBufferBytes-c.other.received.Len()); room > 0 {
			c.other.received.Write(p[n : n+room])
			n += room
			c.changed.Broadcast()
		}
		if n == len(p) {
			return n, nil
		}
		c.changed.Wait()
	}
}

func (c *memConn) Close() error {
	c.changed.L.Lock()
	defer c.changed.L.Unlock()
	if c.closed {
		return c.failure("close", net.ErrClosed)
	}
	c.closed, c.received = true, bytes.Buffer{}
	c.readEnds.set(time.Time{}, c.changed)
	c.writeEnds.set(time.Time{}, c.changed)
	c.changed.Broadcast()
	return nil
}

func (c *memConn) setDeadlines(at time.Time, deadlines ...*deadline) error {
	c.changed.L.Lock()
	defer c.changed.L.Unlock()
	if c.closed {
		return c.failure("set", net.ErrClosed)
	}
	for _, d := range deadlines {
		d.set(at, c.changed)
	}
	return nil
}

func (c *memConn) SetDeadline(at time.Time) error {
	return c.setDeadlines(at, &c.readEnds, &c.writeEnds)
}

func (c *memConn) SetReadDeadline(at time.Time) error { return c.setDeadlines(at, &c.readEnds) }

func (c *memConn) SetWriteDeadline(at time.Time) error { return c.setDeadlines(at, &c.writeEnds) }

func (c *memConn) LocalAddr() net.Addr { return c.addr }

func (c *memConn) RemoteAddr() net.Addr { return c.other.addr }
