package kafkaapi

import (
	"crypto/tls"
	"errors"

	"github.com/twmb/franz-go/pkg/kmsg"
)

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
