package kafkaapi

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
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
	host, _, _ := net.SplitHostPort(socket.RemoteAddr().String()) // empty if it is no such address
	c := &conn{
		Server:     s,
		socket:     socket,
		listener:   port.Name,
		mechanisms: port.Mechanisms,
		ip:         metadata.CanonicalHost(host),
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
	c.endLiving()
	if c.isClosed() && !c.answered.Load() {
		Refuse(c.socket)
	}
	_ = bare(c.socket).Close() // it may be closed already
}

// bare returns the socket under TLS, whose own Close may wait for the client.
func bare(socket net.Conn) net.Conn {
	if secure, ok := socket.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return socket
}

// Refuse hangs up on a client that should try again, with a reset. To franz-go an
// orderly end before the first answer means wrong TLS or SASL settings, and it
// fails its records rather than retry.
func Refuse(socket net.Conn) {
	socket = bare(socket)
	if tcp, ok := socket.(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0) // fails only on a closed socket
	}
	_ = socket.Close() // nothing that was written matters
}

func (c *conn) warnClosing(reason error) {
	c.warn("closing a Kafka connection", c.socket.RemoteAddr(), reason)
}

func (c *conn) readLoop() {
	defer close(c.queue)
	defer c.endReading()
	defer c.touch()
	err := c.greet()
	for err == nil {
		err = c.takeRequest()
	}
	if c.reading.Err() == nil && !isDisconnect(err) && !errors.Is(err, errPanicked) {
		c.warnClosing(err)
	}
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

// isAlert reports whether the client has said what it dislikes about a TLS handshake.
func isAlert(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "remote error"
}

func isDisconnect(err error) bool {
	_, broken := errors.AsType[*net.OpError](err)
	return broken || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, io.ErrClosedPipe) || errors.Is(err, net.ErrClosed) || errors.Is(err, errStopped)
}

// takeRequest reads a request and passes it to the writer.
func (c *conn) takeRequest() (err error) {
	r, passed := new(request), false
	defer func() {
		if !passed {
			r.release()
		}
	}()
	defer c.contain(&err)
	if err := c.readRequest(r); err != nil {
		return err
	}
	if body, ok := r.body.(*kmsg.ProduceRequest); !ok {
		c.barrier = make(chan struct{})
		r.served = c.barrier
	} else if r.produce, err = c.startProduce(r, body); err != nil {
		return err
	}
	c.open.Add(1)
	passed = true
	// The next frame has another form after some handshakes.
	handshake := r.api.needs.stranger && r.api.key != kmsg.ApiVersions
	select {
	case c.queue <- r:
	default:
		c.backedUp.Store(true)
		c.queue <- r
		c.backedUp.Store(false)
	}
	if handshake {
		return c.awaitTurn()
	}
	return c.reading.Err()
}

// awaitTurn waits until the writer has served the last barrier and any throttle time
// has passed. Either can take minutes, so the next request holds no memory meanwhile.
func (c *conn) awaitTurn() error {
	if c.barrier != nil && !isOver(c.barrier) {
		c.backedUp.Store(true)
		defer c.backedUp.Store(false)
		select {
		case <-c.barrier:
		case <-c.reading.Done():
			return c.reading.Err()
		}
	}
	c.barrier = nil
	c.awaitUnmuted()
	return c.reading.Err()
}

// writeLoop takes every request off the queue, even after a failure, so that
// the reader never waits for it in vain.
func (c *conn) writeLoop() {
	defer c.abort()
	defer c.out.reset()
	for r := range c.queue {
		err := c.alive.Err()
		if err == nil {
			err = c.answer(r)
		}
		if r.produce == nil {
			r.release()
			if err != nil {
				c.endReading()
			}
			close(r.served)
		} else {
			r.decodedLease.Release() // it has covered the reply too
		}
		if err != nil || len(c.queue) == 0 || c.out.full() {
			// Earlier replies go out even if this request ends the connection.
			err = errors.Join(err, c.flush())
		}
		if err != nil {
			c.abort()
		}
		c.touch()
		c.open.Add(-1)
	}
	if secure, ok := c.socket.(*tls.Conn); ok && c.alive.Err() == nil && c.answered.Load() {
		_ = secure.CloseWrite() // a courtesy, which the client may be gone for
	}
}

// answer puts the reply to r in the outbox. It flushes before anything that
// may wait, so only replies that are ready together share a write.
func (c *conn) answer(r *request) (err error) {
	defer c.contain(&err)
	defer c.endListing()
	if r.produce == nil || !r.produce.finished() {
		if err := c.flush(); err != nil {
			return err
		}
	}
	var reply kmsg.Response
	if r.produce != nil {
		reply, err = c.finishProduce(r.produce)
	} else {
		reply, err = c.serve(r)
	}
	c.count(r, reply, err)
	if err == nil && reply != nil {
		c.out.add(r.correlationID, reply)
		if reply.Key() != kmsg.ApiVersions.Int16() {
			c.answered.Store(true)
		}
	}
	if err == nil && c.farewell != nil {
		c.warnClosing(c.farewell)
		return c.farewell
	}
	return err
}

func (c *conn) serve(r *request) (kmsg.Response, error) {
	if refused := r.guard.admit(r.body); refused != nil {
		return refused, nil
	}
	c.serving = r
	defer func() { c.serving = nil }()
	reply, err := r.api.serve(c, r.body)
	if err != nil {
		return nil, err
	}
	return reply, c.reserveFor(reply)
}

func (c *conn) flush() error {
	defer c.out.reset()
	if c.out.empty() {
		return nil
	}
	c.out.hold(c.memory.Replies.Charge(c.out.encodedSize()))
	size := c.out.size()
	c.traffic.sent.Add(uint64(size))
	c.sending.begin(c.uptime(), size)
	defer c.sending.end()
	return c.out.writeTo(c.socket)
}
