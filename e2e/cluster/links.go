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

// Isolate cuts a broker's links to and from all others. Clients still reach it,
// unless [Cluster.CutClients] is called too.
func (c *Cluster) Isolate(id int32) {
	c.t.Helper()
	for _, other := range c.IDs() {
		if other != id {
			c.Cut(id, other)
			c.Cut(other, id)
		}
	}
}

// CutClients silently loses everything between a broker and its clients, in both
// directions, until Heal. The other brokers still hear it, so it keeps what it leads.
func (c *Cluster) CutClients(id int32) {
	c.t.Helper()
	c.links.cut(link{c.member(id).config.ID, clients})
}

// Heal restores every link.
func (c *Cluster) Heal() { c.links.heal() }

type link struct{ from, to int32 }

// clients stands for all of them at the far end of a link.
const clients = -1

// links makes cuts on either network. Brokers send only on connections that
// they dialled, so wrapping a broker's dialler is enough between them.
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

// cutsOf counts the cuts between a broker and other brokers.
func (l *links) cutsOf(id int32) (n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for k := range l.cuts {
		if k.to != clients && (k.from == id || k.to == id) {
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

// loses reports whether the link is cut, and if so notes that the stream has a gap.
func (c *cutConn) loses() bool {
	c.links.mu.Lock()
	defer c.links.mu.Unlock()
	cut := c.links.cuts[c.link]
	if cut {
		c.links.lossy[c] = true
	}
	return cut
}

func (c *cutConn) Write(p []byte) (int, error) {
	if c.loses() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

// listener returns broker id's way to listen. Clients may dial without the
// cluster's help, so their cuts are made at the broker's end.
func (l *links) listener(id int32, listen func(string) (net.Listener, error)) func(string) (net.Listener, error) {
	return func(addr string) (net.Listener, error) {
		inner, err := listen(addr)
		l.mu.Lock()
		defer l.mu.Unlock()
		if _, forPeers := l.owners[addr]; forPeers || err != nil {
			return inner, err
		}
		return clientListener{inner, l, id}, nil
	}
}

type clientListener struct {
	net.Listener
	links  *links
	broker int32
}

func (l clientListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return clientConn{&cutConn{Conn: conn, links: l.links, link: link{l.broker, clients}}}, nil
}

// clientConn loses what it reads as well as what it writes.
type clientConn struct{ *cutConn }

func (c clientConn) Read(p []byte) (int, error) {
	for {
		n, err := c.Conn.Read(p)
		if n == 0 || !c.loses() {
			return n, err
		}
	}
}

// SetLinger lets a broker reset a socket, which clients tell from an orderly end.
func (c clientConn) SetLinger(seconds int) error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.SetLinger(seconds)
	}
	return nil
}
