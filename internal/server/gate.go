package server

import (
	"net"
	"slices"
	"sync"
	"time"

	"github.com/viewlog/viewlog/internal/netconn"
	"github.com/viewlog/viewlog/internal/node"
)

// gateGrace is how long after its start a broker lets clients wait for it.
const gateGrace = 3 * time.Second

// gate keeps clients from a broker that could only give them wrong answers.
// At first they wait in the listener's backlog, since a start is usually
// quick. If it is not, they are hung up on, and so turn to another broker.
type gate struct {
	net.Listener
	open      <-chan struct{}
	graceEnds time.Time
	closed    chan struct{}
	closeOnce sync.Once
}

func newGate(l net.Listener, open <-chan struct{}) *gate {
	return &gate{Listener: l, open: open, graceEnds: time.Now().Add(gateGrace), closed: make(chan struct{})}
}

func (g *gate) Accept() (net.Conn, error) {
	if !isClosed(g.open) {
		select {
		case <-g.open:
		case <-g.closed:
		case <-time.After(time.Until(g.graceEnds)):
		}
	}
	for {
		conn, err := g.Listener.Accept()
		if err != nil || isClosed(g.open) {
			return conn, err
		}
		netconn.Reset(conn)
	}
}

func (g *gate) Close() error {
	defer g.closeOnce.Do(func() { close(g.closed) })
	return g.Listener.Close()
}

// openGate lets Kafka clients in once the broker is ready. A broker that finds
// itself in the metadata on its own disk does not wait for that, because its
// partitions must work while the metadata group is down. Under other addresses
// it would only send clients to the old ones.
func (b *Broker) openGate(n *node.Node) bool {
	self, listed := n.Image().Broker(b.cfg.ID)
	if b.used && listed && slices.Equal(self.Endpoints, b.ports.endpoints) || b.ready(n) {
		close(b.serving)
		return true
	}
	return false
}
