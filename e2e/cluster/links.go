package cluster

import (
	"context"
	"net"
	"sync"

	"github.com/viewlog/viewlog/internal/peer"
)

// Cut silently loses everything that one broker sends to another, until Heal.
// The other direction keeps working, and so do clients.
func (c *Cluster) Cut(from, to int32) {
	c.t.Helper()
	c.links.cut(link{c.member(from).config.ID, c.member(to).config.ID})
}

// Isolate cuts a broker's links to and from all others.
func (c *Cluster) Isolate(id int32) {
	c.t.Helper()
	for _, other := range c.IDs() {
		if other != id {
			c.Cut(id, other)
			c.Cut(other, id)
		}
	}
}

// Heal restores every link.
func (c *Cluster) Heal() { c.links.heal() }

type link struct{ from, to int32 }

// links makes cuts on either network. Brokers send only on connections that
// they dialled, so wrapping a broker's dialler is enough.
type links struct {
	mu     sync.Mutex
	owners map[string]int32 // by peer address
	cuts   map[link]bool
	lossy  map[*cutConn]bool // connections that have lost bytes
	healed chan struct{}     // closed and replaced by each heal
}

func newLinks() *links {
	return &links{owners: map[string]int32{}, cuts: map[link]bool{}, lossy: map[*cutConn]bool{}, healed: make(chan struct{})}
}

func (l *links) register(id int32, peerAddr string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.owners[peerAddr] = id
}

func (l *links) cut(k link) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cuts[k] = true
}

func (l *links) cutsOf(id int32) (n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for k := range l.cuts {
		if k.from == id || k.to == id {
			n++
		}
	}
	return n
}

// heal closes the connections that lost bytes, since a stream cannot go on past a gap.
func (l *links) heal() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for conn := range l.lossy {
		_ = conn.Close()
	}
	clear(l.lossy)
	clear(l.cuts)
	close(l.healed)
	l.healed = make(chan struct{})
}

// dialer returns broker from's way to dial. Over a cut link it gets no answer, not a refusal.
func (l *links) dialer(from int32, dial peer.DialFunc) peer.DialFunc {
	return func(ctx context.Context, network, addr string) (net.Conn, error) {
		l.mu.Lock()
		k := link{from, l.owners[addr]}
		cut, healed := l.cuts[k], l.healed
		l.mu.Unlock()
		if cut {
			select {
			case <-healed:
			case <-ctx.Done():
				return nil, &net.OpError{Op: "dial", Net: network, Err: ctx.Err()}
			}
		}
		conn, err := dial(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		return &cutConn{Conn: conn, links: l, link: k}, nil
	}
}

type cutConn struct {
	net.Conn
	links *links
	link  link
}

func (c *cutConn) Write(p []byte) (int, error) {
	c.links.mu.Lock()
	cut := c.links.cuts[c.link]
	if cut {
		c.links.lossy[c] = true
	}
	c.links.mu.Unlock()
	if cut {
		return len(p), nil
	}
	return c.Conn.Write(p)
}
