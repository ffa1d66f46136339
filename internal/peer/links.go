// Package peer carries packets between brokers over TCP.
//
// A broker dials each peer twice, so that a heartbeat never waits behind bulk
// data, and sends only on the connections that it dialled. Delivery is best
// effort: whatever is queued when a connection fails is dropped. Nothing is read
// from a connection until both ends have met each other's [Trust].
package peer

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"
)

// Packet is something to send. It must not change once passed to Send, since
// it is encoded later, on another goroutine.
type Packet interface {
	Urgent() bool
	Size() int
	// AppendTo may offer bytes to lend in place of appending them at that point.
	AppendTo(buf []byte, lend func(at int, data []byte) bool) []byte
}

// Handler takes what the links learn. It is called from many goroutines, and
// may block to push back, but must return once Close has been called.
type Handler interface {
	// Receive takes an encoded packet, which it may keep. An error closes the connection.
	Receive(from int32, packet []byte, urgent bool) error
	// Unreachable says that a connection closed and a redial was refused. For
	// each of the two kinds of connection, it follows the peer's last packet.
	Unreachable(peer int32, urgent bool)
}

// DialFunc opens a connection, as net.Dialer.DialContext does.
type DialFunc func(ctx context.Context, network, addr string) (net.Conn, error)

// Options configure Links.
type Options struct {
	ID int32
	// Advertise is the address at which peers can dial this broker.
	Advertise string
	Handler   Handler
	// Client, if set, serves a connection from a peer's Open until that ends.
	Client func(net.Conn)
	// Trust, if set, is asked at each handshake.
	Trust  func() Trust
	Logger *slog.Logger
	// Dial defaults to TCP, resolving the name each time.
	Dial DialFunc
	// QueueBytes bounds what waits for one connection; the default is 64 MiB.
	QueueBytes int
	// StallTimeout resets a connection that takes no byte for so long; the default is 5 s.
	StallTimeout time.Duration
}

// Links is one broker's connections to and from all others.
type Links struct {
	opts   Options
	log    *quietLog
	ctx    context.Context
	cancel context.CancelFunc
	wg     sync.WaitGroup

	mu    sync.RWMutex
	peers map[int32]*remote
	// A connection ends with the era in which its handshake began.
	era    context.Context
	endEra context.CancelFunc
}

// remote is a broker that this one was told to dial, or that has dialled in.
type remote struct {
	id      int32
	lanes   [2]*lane
	cancel  context.CancelFunc
	trouble trouble

	// Guarded by Links.mu.
	listed   bool
	told     string // the address from SetPeers
	claimed  string // the address from the peer's last handshake
	worked   string // the address last reached
	incoming int
}

// New returns links with no peers yet.
func New(opts Options) *Links {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	opts.QueueBytes, opts.StallTimeout = cmp.Or(opts.QueueBytes, 64<<20), cmp.Or(opts.StallTimeout, 5*time.Second)
	if opts.Dial == nil {
		opts.Dial = dialTCP
	}
	if opts.Trust == nil {
		opts.Trust = func() Trust { return Trust{} }
	}
	l := &Links{opts: opts, log: &quietLog{logger: opts.Logger}, peers: map[int32]*remote{}}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	l.era, l.endEra = context.WithCancel(l.ctx)
	return l
}

// Reauthenticate has every connection made anew, so that none outlives the Trust that let it in.
func (l *Links) Reauthenticate() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.endEra()
	l.era, l.endEra = context.WithCancel(l.ctx)
}

func (l *Links) currentEra() context.Context {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.era
}

// SetPeers names the brokers to dial. Any other is dialled only while it has a
// connection to this one, which is how a joining broker gets its answers.
func (l *Links) SetPeers(addrs map[int32]string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for id, r := range l.peers {
		_, r.listed = addrs[id]
		l.dropIfUnused(r)
	}
	for id, addr := range addrs {
		if id == l.opts.ID {
			continue
		}
		if r := l.remote(id); r != nil && (!r.listed || r.told != addr) {
			r.listed, r.told, r.worked = true, addr, ""
			r.redial()
		}
	}
}

// remote finds or starts a peer's lanes; nil after Close. The caller holds l.mu.
func (l *Links) remote(id int32) *remote {
	if l.ctx.Err() != nil {
		return nil
	}
	if r := l.peers[id]; r != nil {
		return r
	}
	ctx, cancel := context.WithCancel(l.ctx)
	r := &remote{id: id, cancel: cancel}
	for _, k := range []kind{kindUrgent, kindBulk} {
		ln := newLane(l, r, k)
		r.lanes[k] = ln
		l.wg.Go(func() { ln.run(ctx) })
	}
	l.peers[id] = r
	return r
}

func (l *Links) dropIfUnused(r *remote) {
	if !r.listed && r.incoming == 0 {
		r.cancel()
		delete(l.peers, r.id)
	}
}

func (r *remote) redial() {
	for _, ln := range r.lanes {
		signal(ln.redial)
	}
}

// Send queues a packet, or drops it if the peer is unknown. It never blocks.
func (l *Links) Send(to int32, p Packet) {
	l.mu.RLock()
	r := l.peers[to]
	l.mu.RUnlock()
	if r == nil {
		return
	}
	if !p.Urgent() {
		r.lanes[kindBulk].send(p)
	} else if !r.trouble.muted(time.Now()) {
		r.lanes[kindUrgent].send(p)
	}
}

// Open connects to a peer's Client. A broker asks the others this way, and so needs no
// route to their Kafka listeners and no user.
func (l *Links) Open(ctx context.Context, to int32) (net.Conn, error) {
	l.mu.RLock()
	r := l.peers[to]
	l.mu.RUnlock()
	if r == nil {
		return nil, fmt.Errorf("broker %d is not a peer", to)
	}
	return l.connect(ctx, r, kindClient)
}

// Drain waits until every connection has written what is queued for it, or ctx ends.
func (l *Links) Drain(ctx context.Context) {
	var waits []<-chan struct{}
	l.mu.RLock()
	for _, r := range l.peers {
		waits = append(waits, r.lanes[kindUrgent].drained(), r.lanes[kindBulk].drained())
	}
	l.mu.RUnlock()
	for _, done := range waits {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
}

// Close closes the listener and all connections, and waits for their goroutines.
func (l *Links) Close() {
	l.mu.Lock()
	l.cancel()
	l.mu.Unlock()
	l.wg.Wait()
}

// signal wakes the one goroutine that waits on c, now or later.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// pause waits for d, the end of ctx or a signal on early, whichever is first.
func pause(ctx context.Context, d time.Duration, early <-chan struct{}) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-early:
	case <-ctx.Done():
	}
}

// connect tries the peer's addresses. The one that it claims for itself comes
// after the one that this broker was told, and finds a peer that has moved.
func (l *Links) connect(ctx context.Context, r *remote, k kind) (net.Conn, error) {
	l.mu.RLock()
	addrs := []string{r.told, r.claimed}
	if r.worked == r.claimed && r.worked != "" {
		slices.Reverse(addrs)
	}
	l.mu.RUnlock()

	var first error
	for _, addr := range slices.Compact(addrs) {
		if addr == "" {
			continue
		}
		conn, _, err := call(ctx, l.opts.Dial, l.opts.Trust(), addr, hello{from: l.opts.ID, to: r.id, kind: k, addr: l.opts.Advertise})
		if err == nil {
			l.mu.Lock()
			r.worked = addr
			l.mu.Unlock()
			return conn, nil
		}
		first = cmp.Or(first, err)
	}
	if first == nil {
		first = fmt.Errorf("broker %d has no peer address", r.id)
	}
	return nil, first
}
