package kafkaapi

import (
	"errors"
	"io"
	"net"

	"github.com/twmb/franz-go/pkg/kmsg"
)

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
