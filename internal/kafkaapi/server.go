package kafkaapi

import (
	"cmp"
	"context"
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

// Options configures a Server. Zero limits mean the defaults.
type Options struct {
	Logger *slog.Logger
	// MaxRequestBytes limits a frame (100 MiB), MaxDecompressedBytes what one
	// batch expands to (64 MiB), and MaxConnections all listeners together (20,000).
	MaxRequestBytes, MaxDecompressedBytes, MaxConnections int
	// MaxUnauthenticatedBytes limits a frame before SASL has succeeded (512 KiB).
	MaxUnauthenticatedBytes int
	// MemoryBytes is the budget for requests and replies (256 MiB).
	MemoryBytes int64
	// IdleTimeout closes a connection on which nothing happens (ten minutes).
	IdleTimeout time.Duration
	// AutoCreateTopics lets a Metadata request create the topics it names.
	AutoCreateTopics bool
	// DataDir is only reported, never opened.
	DataDir string
	// MeasureDisk, if set, returns the size of DataDir's disk and the room on it.
	MeasureDisk func() (total, usable int64)
	// DialBroker, if set, opens a connection that another broker passes to ServeBroker.
	DialBroker func(ctx context.Context, id int32) (net.Conn, error)
	// Settings are described as read-only configs.
	Settings []Setting
	// Policy says whether the ACLs apply, and to whom they do not.
	Policy auth.Policy
	// AuthTimeout is the time that a client has for TLS and SASL together (ten seconds).
	AuthTimeout time.Duration
	// SessionLifetime has SASL clients authenticate again that often. Zero means never.
	SessionLifetime time.Duration
}

// Listener describes one of a Server's ports. It speaks TLS if it accepts *tls.Conn.
type Listener struct {
	// Name selects the advertised addresses that clients are given.
	Name string
	// Mechanisms are those of auth.Mechanisms that it offers. With any, clients must use one.
	Mechanisms []string
}

const (
	defaultMaxRequestBytes         = 100 << 20
	defaultMaxDecompressedBytes    = 64 << 20
	defaultMaxUnauthenticatedBytes = 512 << 10
	defaultMaxConnections          = 20_000
	defaultMemoryBytes             = 256 << 20
	defaultAuthTimeout             = 10 * time.Second
	defaultIdleTimeout             = 10 * time.Minute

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
	pinned *budget.Share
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
	opts.MaxRequestBytes = cmp.Or(opts.MaxRequestBytes, defaultMaxRequestBytes)
	opts.MaxDecompressedBytes = cmp.Or(opts.MaxDecompressedBytes, defaultMaxDecompressedBytes)
	opts.MaxUnauthenticatedBytes = cmp.Or(opts.MaxUnauthenticatedBytes, defaultMaxUnauthenticatedBytes)
	opts.MaxConnections = cmp.Or(opts.MaxConnections, defaultMaxConnections)
	opts.MemoryBytes = cmp.Or(opts.MemoryBytes, defaultMemoryBytes)
	opts.IdleTimeout = cmp.Or(opts.IdleTimeout, defaultIdleTimeout)
	opts.AuthTimeout = cmp.Or(opts.AuthTimeout, defaultAuthTimeout)
	return &Server{
		passwords: auth.NewPasswords(),
		broker:    b,
		opts:      opts,
		log:       cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)),
		apis:      apiTable(),
		traffic:   traffic{apis: make([]apiTraffic, len(apiTable()))},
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
		case s.isClosed():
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
	if !s.isClosed() {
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

func (s *Server) isClosed() bool {
	select {
	case <-s.closed:
		return true
	default:
		return false
	}
}

func (s *Server) addListener(l net.Listener) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isClosed() {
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
	} else if !s.isClosed() {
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
	Refuse(socket)
	return nil
}

func (s *Server) connections() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.conns))
}

// uptime is the monotonic clock for times that are kept in atomics.
func (s *Server) uptime() time.Duration { return time.Since(s.started) }

// mayWarn allows ten lines a second, so that clients cannot flood the log.
func (s *Server) mayWarn() bool { return s.mayLog(&s.nextWarning) }

func (s *Server) mayLog(turn *atomic.Int64) bool {
	now, next := s.uptime(), turn.Load()
	return int64(now) >= next && turn.CompareAndSwap(next, int64(now+100*time.Millisecond))
}

func (s *Server) warn(msg string, addr net.Addr, err error) {
	if s.mayWarn() {
		s.log.Warn(msg, "address", fmt.Sprint(addr), "error", err)
	}
}
