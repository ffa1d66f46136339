package kafkaapi

import (
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/budget"
	"github.com/viewlog/viewlog/protocol"
)

// maxKeptClientID bounds what a connection keeps from one request to the next.
const maxKeptClientID = 256

// A request is one decoded frame, with the memory that it holds.
type request struct {
	api           *api
	correlationID int32
	clientID      string
	body          kmsg.Request
	began         time.Duration // of the server's uptime
	size          int
	guard         guard

	// A Produce is started by the reader, and releases its frame once the node is done
	// with the bytes. For any other, the writer does that and closes served.
	produce *produceCall
	served  chan struct{}

	frame                    *[]byte
	frameLease, decodedLease budget.Lease
}

func (r *request) releaseFrame() {
	if r.frame != nil {
		putBuffer(r.frame)
		r.frame = nil
	}
	r.frameLease.Release()
}

func (r *request) release() {
	r.releaseFrame()
	r.decodedLease.Release()
}

// readRequest reads the next request. Each step spends memory only on what the
// step before it has bounded. After an error the stream is unusable.
func (c *conn) readRequest(r *request) error {
	if c.barrier == nil && c.sasl != nil && c.sasl.raw {
		return c.readRawToken(r)
	}
	h, err := protocol.ReadRequestHeader(c.in)
	if err != nil {
		return err
	}
	a, arrived := c.lookupAPI(h.Key), c.uptime()
	if a == nil {
		return fmt.Errorf("API key %d is not supported", h.Key)
	}
	if err := c.awaitTurn(); err != nil {
		return err
	}
	r.api, r.correlationID, r.size, r.began = a, h.CorrelationID, 8+h.Remaining, c.uptime()
	switch r.guard, err = c.vet(a, r.size, arrived); {
	case err != nil:
		return err
	case r.size > c.opts.MaxRequestBytes:
		return fmt.Errorf("%s request of %d bytes is above max-request-bytes, which is %d", a.name(), r.size, c.opts.MaxRequestBytes)
	case r.size > a.limits.bytes:
		return fmt.Errorf("%s request of %d bytes is above that API's limit of %d", a.name(), r.size, a.limits.bytes)
	}
	c.traffic.received.Add(uint64(4 + r.size))
	r.body = a.newRequest()
	r.body.SetVersion(h.Version)
	if !a.supports(h.Version) {
		if a.key != kmsg.ApiVersions {
			return fmt.Errorf("%s version %d is not supported, only %d to %d", a.name(), h.Version, a.min, a.max)
		}
		// This is how a newer client finds a common version, so it is answered.
		_, err := c.in.Discard(h.Remaining)
		return err
	}
	if err = c.readFrame(r, h.Remaining); err == nil {
		err = c.decode(r)
	}
	if err != nil {
		return fmt.Errorf("%s request, version %d: %w", a.name(), h.Version, err)
	}
	return nil
}

func (c *conn) decode(r *request) error {
	clientID, body, err := protocol.SplitRequest(*r.frame, r.body.IsFlexible())
	if err != nil {
		return err
	}
	cost, err := r.api.measure(r.body, body)
	if err != nil {
		return err
	}
	if r.decodedLease, err = c.memory.Decoded.Take(c.reading, cost+len(clientID)); err != nil {
		return err
	}
	if r.clientID = c.lastClientID; string(clientID) != r.clientID {
		if r.clientID = string(clientID); len(clientID) <= maxKeptClientID {
			c.lastClientID = r.clientID
		}
	}
	return r.body.ReadFrom(body)
}
