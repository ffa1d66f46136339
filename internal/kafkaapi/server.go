package kafkaapi

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/budget"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/netconn"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/quota"
)

// Broker is the running node that a Server speaks for.
type Broker interface {
	// Do queues fn for the node's loop, in call order. It returns false if the
	// broker has stopped.
	Do(fn func(*node.Node)) bool
	// Image returns the metadata as of the loop's last flush.
	Image() *metadata.Image
	// Done is closed when the loop has stopped: pending callbacks will never run.
	Done() <-chan struct{}
}

const (
	// closeGrace is how long Close lets replies go out.
	closeGrace  = time.Second
	acceptPause = 50 * time.Millisecond
)

// Server answers Kafka clients on any number of listeners.
type Server struct {
	broker    Broker
	opts      Options
	log       *slog.Logger
	apis      []api
	started   time.Time
	memory    budget.Budget
	sessions  sessionCache
	traffic   traffic
	catchUps  catchUps
	meter     quota.Meter
	passwords *auth.Passwords
	// inflating has a slot per core, which bounds the memory of decompression.
	inflating chan struct{}
	listings  chan struct{}
	// pinned is for the parts of blocks that fetched records keep in memory without being sent.
	pinned      *budget.Share
	uncommitted uncommitted
	// seen is the newest image that a request met on the loop.
	seen atomic.Pointer[metadata.Image]
	// These space out the log lines that clients can cause.
	nextWarning, nextPanic atomic.Int64

	mu        sync.Mutex
	listeners []net.Listener
	conns     map[*conn]struct{}
	accepted  uint64
	closed    chan struct{}
	workers   sync.WaitGroup
}

// New returns a Server that has no listener yet.
func New(b Broker, opts Options) *Server {
	opts.fillDefaults()
	apis := apiTable()
	return &Server{
		passwords: auth.NewPasswords(),
		broker:    b,
		opts:      opts,
		log:       cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)),
		apis:      apis,
		traffic:   traffic{apis: make([]apiTraffic, len(apis))},
		started:   time.Now(),
		memory:    budget.New(opts.MemoryBytes),
		inflating: make(chan struct{}, runtime.GOMAXPROCS(0)),
		listings:  make(chan struct{}, maxListings),
		pinned:    budget.NewShare(pinnedBytes),
		conns:     map[*conn]struct{}{},
		closed:    make(chan struct{}),
	}
}

// Serve accepts connections until Close, and then returns nil.
func (s *Server) Serve(l net.Listener, port Listener) error {
	if !s.addListener(l) {
		_ = l.Close() // Close came first, and would have done this
		return nil
	}
	defer s.workers.Done()
	for {
		socket, err := l.Accept()
		switch {
		case err == nil:
			s.addConn(socket, port, false)
		case isOver(s.closed):
			return nil
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("accepting Kafka connections on %s: %w", l.Addr(), err)
		default:
			// Such as too many open files, which passes as connections end.
			s.warn("cannot accept a Kafka connection", l.Addr(), err)
			time.Sleep(acceptPause)
		}
	}
}

// ServeBroker answers a broker of this cluster, which may be this one, until it hangs up.
// The caller has made sure of who that is, so it may ask for anything.
func (s *Server) ServeBroker(socket net.Conn, listenerName string) {
	if c := s.addConn(socket, Listener{Name: listenerName}, true); c != nil {
		<-c.alive.Done()
	}
}

// Close stops listening and reading, gives the replies that are due a second to
// go out, closes every connection, and waits for its goroutines.
func (s *Server) Close() {
	s.mu.Lock()
	if !isOver(s.closed) {
		close(s.closed)
	}
	listeners := s.listeners
	s.listeners = nil
	s.mu.Unlock()

	for _, l := range listeners {
		_ = l.Close() // its owner may have closed it already
	}
	conns := s.connections()
	for _, c := range conns {
		c.stopReading()
	}
	impatience := time.AfterFunc(closeGrace, func() {
		for _, c := range conns {
			c.abort()
		}
	})
	defer impatience.Stop()
	s.workers.Wait()
}

func (s *Server) addListener(l net.Listener) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if isOver(s.closed) {
		return false
	}
	if len(s.listeners) == 0 {
		s.workers.Go(s.patrol)
	}
	s.listeners = append(s.listeners, l)
	s.workers.Add(1)
	return true
}

// addConn returns nil if it has refused the socket.
func (s *Server) addConn(socket net.Conn, port Listener, fromBroker bool) *conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.conns) >= s.opts.MaxConnections && !fromBroker {
		s.traffic.refused.Add(1)
		s.warn("refused a Kafka connection", socket.RemoteAddr(), fmt.Errorf("there are %d already, which is max-connections", s.opts.MaxConnections))
	} else if !isOver(s.closed) {
		c := newConn(s, socket, port)
		s.accepted++
		c.number, c.fromBroker = s.accepted, fromBroker
		s.conns[c] = struct{}{}
		s.workers.Go(c.readLoop)
		s.workers.Go(func() {
			c.writeLoop()
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.conns, c)
		})
		return c
	}
	netconn.Reset(socket)
	return nil
}

func (s *Server) connections() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.conns))
}

// uptime is the monotonic clock for times that are kept in atomics.
func (s *Server) uptime() time.Duration { return time.Since(s.started) }
