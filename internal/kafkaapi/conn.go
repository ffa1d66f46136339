package kafkaapi

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	readBufferSize = 8 << 10
	// maxPipelined is how many requests of one connection may wait for replies.
	maxPipelined = 256
)

var errStopped = errors.New("the broker has stopped")

// A conn is one client's connection.
type conn struct {
	*Server
	socket   net.Conn
	listener string
	number   uint64        // rises with each connection that the server accepts
	in       *bufio.Reader // the reader's
	out      outbox        // the writer's
	queue    chan *request // from the reader to the writer

	fromBroker bool // it came to ServeBroker

	lastClientID string   // the reader's, which spares each request a copy
	serving      *request // the writer's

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

func newConn(s *Server, socket net.Conn, listener string) *conn {
	c := &conn{
		Server:   s,
		socket:   socket,
		listener: listener,
		in:       bufio.NewReaderSize(socket, readBufferSize),
		queue:    make(chan *request, maxPipelined),
		hurry:    make(chan struct{}, 1),
	}
	c.alive, c.endLiving = context.WithCancel(context.Background())
	c.reading, c.endReading = context.WithCancel(c.alive)
	c.touch()
	return c
}

// host returns the client's address in the form that Kafka's tools show.
func (c *conn) host() string {
	host, _, _ := net.SplitHostPort(c.socket.RemoteAddr().String()) // empty if it is no such address
	return "/" + host
}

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
	_ = c.socket.Close() // it may be closed already
}

// Refuse hangs up on a client that should try again, with a reset. To franz-go an
// orderly end before the first answer means wrong TLS or SASL settings, and it
// fails its records rather than retry.
func Refuse(socket net.Conn) {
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
	if err := c.readRequests(); c.reading.Err() == nil && !isDisconnect(err) {
		c.warnClosing(err)
	}
}

func isDisconnect(err error) bool {
	_, broken := errors.AsType[*net.OpError](err)
	return broken || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, io.ErrClosedPipe) || errors.Is(err, net.ErrClosed) || errors.Is(err, errStopped)
}

func (c *conn) readRequests() error {
	var barrier chan struct{} // of the last request that the writer serves
	for c.reading.Err() == nil {
		r, err := c.readRequest()
		if err != nil {
			return err
		}
		c.open.Add(1)
		if body, ok := r.body.(*kmsg.ProduceRequest); ok {
			if barrier != nil {
				c.backedUp.Store(true)
				<-barrier
				c.backedUp.Store(false)
				barrier = nil
			}
			if r.produce, err = c.startProduce(body, r.release); err != nil {
				return err
			}
		} else {
			barrier = make(chan struct{})
			r.served = barrier
		}
		select {
		case c.queue <- r:
		default:
			c.backedUp.Store(true)
			c.queue <- r
			c.backedUp.Store(false)
		}
	}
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
			close(r.served)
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
}

// answer puts the reply to r in the outbox. It flushes before anything that
// may wait, so only replies that are ready together share a write.
func (c *conn) answer(r *request) error {
	if r.produce == nil || !r.produce.finished() {
		if err := c.flush(); err != nil {
			return err
		}
	}
	var reply kmsg.Response
	var err error
	if r.produce != nil {
		reply, err = c.finishProduce(r.produce)
	} else {
		c.serving = r
		reply, err = r.api.serve(c, r.body)
		c.serving = nil
	}
	c.count(r, reply, err)
	if err == nil && reply != nil {
		c.out.add(r.correlationID, reply)
		if reply.Key() != kmsg.ApiVersions.Int16() {
			c.answered.Store(true)
		}
	}
	return err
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

// reserve waits for the memory to build a large reply, and holds it until that
// reply is sent. A handler calls it once at most.
func (c *conn) reserve(bytes int) error {
	l, err := c.memory.Replies.Take(c.alive, bytes)
	c.out.hold(l)
	return err
}
