package kafkaapi

import (
	"errors"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

const (
	defaultTimeout = 30 * time.Second
	// maxAdminTimeout bounds how long a request holds memory while the metadata
	// partition has no primary.
	maxAdminTimeout = time.Minute
	// maxOrders bounds how long one request can keep the loop from its heartbeats.
	maxOrders = 10_000
)

// timeoutOf reads a request's timeout. Zero does not mean "fail at once": every
// change waits for a majority here, even where Kafka would answer without one.
func timeoutOf(millis int32) time.Duration {
	if millis <= 0 {
		return defaultTimeout
	}
	return time.Duration(millis) * time.Millisecond
}

func adminTimeout(millis int32) time.Duration { return min(timeoutOf(millis), maxAdminTimeout) }

// A visit is one trip to the node's loop. It ends when the function that began
// it has returned and every callback that it expects has run.
type visit struct {
	*node.Node
	server  *Server
	pending int
	over    chan struct{}
}

// expect announces a callback, which calls done as its last act.
func (v *visit) expect() { v.pending++ }

func (v *visit) done() {
	if v.pending--; v.pending == 0 {
		v.server.seen.Store(v.Image())
		close(v.over)
	}
}

// beginVisit runs fn on the loop. What fn and its callbacks write may be read
// only after await has returned nil for the channel.
func (s *Server) beginVisit(fn func(*visit)) <-chan struct{} {
	v := &visit{server: s, pending: 1, over: make(chan struct{})}
	// If Do fails, the broker's Done channel ends the wait.
	s.broker.Do(func(n *node.Node) {
		v.Node = n
		fn(v)
		v.done()
	})
	return v.over
}

func (c *conn) await(over <-chan struct{}) error {
	select {
	case <-over:
		return nil
	case <-c.alive.Done():
		return c.alive.Err()
	case <-c.broker.Done():
		if isOver(over) {
			return nil
		}
		return errStopped
	}
}

func isOver(over <-chan struct{}) bool {
	select {
	case <-over:
		return true
	default:
		return false
	}
}

// visit runs fn on the loop and waits for the callbacks that it expects.
func (c *conn) visit(fn func(*visit)) error { return c.await(c.beginVisit(fn)) }

// image returns metadata that shows the outcome of every finished request. The
// broker's own may not, until the loop next flushes.
func (s *Server) image() *metadata.Image {
	image := s.broker.Image()
	if seen := s.seen.Load(); seen != nil && seen.Next() > image.Next() {
		return seen
	}
	return image
}

// An order is a command for the metadata partition and its outcome. One that is
// refused beforehand has an error and no command.
type order struct {
	command metadata.Command
	metadata.Result
}

func (o *order) refuse(code protocol.ErrorCode, format string, args ...any) {
	o.command, o.Err = nil, protocol.Errorf(code, format, args...)
}

// status returns the outcome as a reply's fields.
func (o *order) status() (code int16, message *string) {
	if o.Err == nil {
		return 0, nil
	}
	return statusOf(o.Err)
}

// submit carries out orders. With awaitPrimaries, each that succeeds also waits
// until its topic can be written to; that wait's failure is not the order's.
func (c *conn) submit(orders []order, timeout time.Duration, awaitPrimaries bool) error {
	for i := maxOrders; i < len(orders); i++ {
		orders[i].refuse(errcode.PolicyViolation, "one request can make %d changes at most", maxOrders)
	}
	// The client gives up at its timeout, so the answer has to leave before that.
	patience := time.Now().Add(timeout - timeout/5)
	return c.visit(func(v *visit) {
		for i := range orders {
			o := &orders[i]
			if o.command == nil {
				continue
			}
			v.expect()
			v.Submit(o.command, timeout, func(result metadata.Result) {
				o.Result = result
				if left := time.Until(patience); awaitPrimaries && o.Err == nil && left > 0 {
					v.AwaitPrimaries(o.Topic, left, func(error) { v.done() })
					return
				}
				v.done()
			})
		}
	})
}

// committedImage returns metadata that has all that was committed before the call, or
// else the failure to tell the client.
func (c *conn) committedImage() (*metadata.Image, *protocol.Error, error) {
	sync := []order{{command: metadata.Sync{}}}
	if err := c.submit(sync, alterTimeout, false); err != nil {
		return nil, nil, err
	}
	return c.image(), sync[0].Err, nil
}

func codeOf(err error) int16 { return int16(protocol.CodeOf(err)) }

func statusOf(err error) (code int16, message *string) {
	if err == nil {
		return 0, nil
	}
	if e, ok := errors.AsType[*protocol.Error](err); ok {
		return int16(e.Code), &e.Message
	}
	return codeOf(err), new(err.Error())
}

// logReadFailure tells the operator what the client gets only a code for.
func (s *Server) logReadFailure(id node.PartitionID, err error) {
	if protocol.CodeOf(err) == errcode.KafkaStorageError && s.mayWarn() {
		s.log.Error("cannot read a partition", "topic_id", formatID(id.Topic), "partition", id.Partition, "error", err)
	}
}
