package kafkaapi

import (
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/budget"
	"github.com/viewlog/viewlog/protocol"
)

// A request is one decoded frame, with the memory that it holds.
type request struct {
	api           *api
	correlationID int32
	clientID      string
	body          kmsg.Request
	began         time.Duration // of the server's uptime

	// A Produce is started by the reader, and releases the request once the node
	// is done with its bytes. For any other, the writer does that and closes served.
	produce *produceCall
	served  chan struct{}

	frame                    *[]byte
	frameLease, decodedLease budget.Lease
}

func (r *request) release() {
	if r.frame != nil {
		putBuffer(r.frame)
		r.frame = nil
	}
	r.frameLease.Release()
	r.decodedLease.Release()
}

// readRequest reads the next request. Each step spends memory only on what the
// step before it has bounded. After an error the stream is unusable.
func (c *conn) readRequest() (*request, error) {
	h, err := protocol.ReadRequestHeader(c.in)
	if err != nil {
		return nil, err
	}
	a := c.lookupAPI(h.Key)
	if a == nil {
		return nil, fmt.Errorf("API key %d is not supported", h.Key)
	}
	switch size := h.Remaining + 8; {
	case size > c.opts.MaxRequestBytes:
		return nil, fmt.Errorf("%s request of %d bytes is above max-request-bytes, which is %d", a.name(), size, c.opts.MaxRequestBytes)
	case size > a.limits.bytes:
		return nil, fmt.Errorf("%s request of %d bytes is above that API's limit of %d", a.name(), size, a.limits.bytes)
	}
	r := &request{api: a, correlationID: h.CorrelationID, body: a.newRequest(), began: c.uptime()}
	c.traffic.received.Add(uint64(4 + 8 + h.Remaining))
	r.body.SetVersion(h.Version)
	if !a.supports(h.Version) {
		if a.key != kmsg.ApiVersions {
			return nil, fmt.Errorf("%s version %d is not supported, only %d to %d", a.name(), h.Version, a.min, a.max)
		}
		// This is how a newer client finds a common version, so it is answered.
		_, err := c.in.Discard(h.Remaining)
		return r, err
	}
	if err = c.readFrame(r, h.Remaining); err == nil {
		err = c.decode(r)
	}
	if err != nil {
		r.release()
		return nil, fmt.Errorf("%s request, version %d: %w", a.name(), h.Version, err)
	}
	return r, nil
}

func (c *conn) readFrame(r *request, size int) error {
	// A frame that is merely announced costs nothing.
	_, err := c.in.Peek(min(size, readBufferSize))
	if err != nil {
		return err
	}
	_, rounded := bufferClass(size)
	if r.frameLease, err = c.memory.Frames.Take(c.reading, rounded); err != nil {
		return err
	}
	r.frame = getBuffer(size)
	if c.in.Buffered() >= size {
		_, err = c.in.Read(*r.frame)
		return err
	}
	c.receiving.begin(c.uptime(), 0)
	defer c.receiving.end()
	for rest := *r.frame; len(rest) > 0; {
		n, err := c.in.Read(rest)
		if rest = rest[n:]; err != nil && len(rest) > 0 {
			return err
		}
		c.receiving.moved(c.uptime(), n)
	}
	return nil
}

func (c *conn) decode(r *request) error {
	clientID, body, err := protocol.SplitRequest(*r.frame, r.body.IsFlexible())
	if err != nil {
		return err
	}
	if string(clientID) != c.lastClientID {
		c.lastClientID = string(clientID)
	}
	r.clientID = c.lastClientID
	cost, err := r.api.measure(r.body, body)
	if err != nil {
		return err
	}
	if r.decodedLease, err = c.memory.Decoded.Take(c.reading, cost); err != nil {
		return err
	}
	return r.body.ReadFrom(body)
}
