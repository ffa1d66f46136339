package kafkaapi

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/netconn"
)

const (
	readBufferSize = 8 << 10
	// maxPipelined is how many requests of one connection may wait for replies.
	maxPipelined = 256
)

var (
	errStopped  = errors.New("the broker has stopped")
	errPanicked = errors.New("a request handler panicked")
)

// A conn is one client's connection.
type conn struct {
	*Server
	socket     net.Conn
	listener   string
	mechanisms []string
	ip         string        // the client's, as ACLs have it
	opened     time.Duration // of the server's uptime
	number     uint64        // rises with each connection that the server accepts
	in         *bufio.Reader // the reader's
	out        outbox        // the writer's
	queue      chan *request // from the reader to the writer

	fromBroker bool // it came to ServeBroker

	// identity is nil until the client is let in.
	identity atomic.Pointer[identity]

	// These are the reader's.
	lastClientID string        // spares each request a copy
	barrier      chan struct{} // of the last request that the writer serves

	// These are the writer's.
	serving  *request
	listing  bool  // it has a place in listings
	farewell error // ends the connection after the reply

	// These pass to the writer with a barrier, and back.
	sasl       *saslState
	mutedUntil time.Duration

	// reading ends when no more requests will be read, and alive when no more
	// replies will be sent.
	reading, alive        context.Context
	endReading, endLiving context.CancelFunc

	answered atomic.Bool // a request other than ApiVersions has been

	// These are for the patrol.
	open               atomic.Int32 // requests read and not answered
	lastActive         atomic.Int64
	receiving, sending transfer
	backedUp           atomic.Bool   // the reader waits for the writer
	hurry              chan struct{} // asks a waiting fetch to answer
}

func newConn(s *Server, socket net.Conn, port Listener) *conn {
	c := &conn{
		Server:     s,
		socket:     socket,
		listener:   port.Name,
		mechanisms: port.Mechanisms,
		ip:         metadata.CanonicalHost(netconn.Host(socket.RemoteAddr())),
		opened:     s.uptime(),
		in:         bufio.NewReaderSize(socket, readBufferSize),
		queue:      make(chan *request, maxPipelined),
		hurry:      make(chan struct{}, 1),
	}
	c.alive, c.endLiving = context.WithCancel(context.Background())
	c.reading, c.endReading = context.WithCancel(c.alive)
	c.touch()
	return c
}

// host returns the client's address in the form that Kafka's tools show.
func (c *conn) host() string { return "/" + c.ip }

func (c *conn) touch() { c.lastActive.Store(int64(c.uptime())) }

// stopReading closes the connection once the requests already read are answered.
func (c *conn) stopReading() {
	c.endReading()
	_ = c.socket.SetReadDeadline(time.Unix(1, 0)) // fails only on a closed socket
}

// abort closes the connection now.
func (c *conn) abort() {
	defer c.endLiving() // last, or a handler that it wakes could still get a reply out
	if isOver(c.closed) && !c.answered.Load() {
		netconn.Reset(c.socket)
	}
	netconn.Abort(c.socket)
}

// contain is deferred, and makes a panic an error that ends this connection alone.
func (c *conn) contain(err *error) {
	if p := recover(); p != nil {
		*err = errPanicked
		if c.mayLog(&c.nextPanic) {
			c.log.Error("closing a Kafka connection whose request has met a bug", "address", fmt.Sprint(c.socket.RemoteAddr()), "panic", p, "stack", string(debug.Stack()))
		}
	}
}
