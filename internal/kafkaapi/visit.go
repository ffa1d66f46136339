package kafkaapi

import (
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
)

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

// cancelVisit calls what cancel points to, on the loop, unless the visit is over by then.
func (s *Server) cancelVisit(over <-chan struct{}, cancel *func()) {
	s.broker.Do(func(*node.Node) {
		if !isOver(over) {
			(*cancel)()
		}
	})
}

func (c *conn) brokerID() (int32, error) {
	var self int32 // belongs to the loop until the visit is over
	if err := c.visit(func(v *visit) { self = v.Status().ID }); err != nil {
		return 0, err
	}
	return self, nil
}
