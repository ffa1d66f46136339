// Package httpapi is a broker's HTTP interface: producing, health, metrics and the
// way to the console. openapi.yaml describes its routes.
package httpapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"runtime"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/budget"
	"github.com/viewlog/viewlog/internal/ingest"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/netconn"
)

// Broker is what the routes ask of a broker.
type Broker interface {
	// Readiness returns nil if the broker has joined and serves clients, and
	// otherwise the reason. It answers within a few seconds.
	Readiness() error
	// Serving reports at once whether clients are let in.
	Serving() bool
	// Metrics and ClusterMetricsFor return pages in Prometheus's text format, within a few seconds.
	Metrics() ([]byte, error)
	ClusterMetricsFor(auth.Rights) ([]byte, error)
	// Topic and Write are those of an ingest.Writer.
	Topic(name string, partitions int32) (*metadata.Topic, error)
	Write(*metadata.Topic, *ingest.Request) error
}

// Options configure a Server. Zero values mean the defaults.
type Options struct {
	Logger *slog.Logger
	Counts *Counts
	// MaxConnections defaults to 20,000.
	MaxConnections int
	// MaxBodyBytes bounds a body both as it is sent and once decompressed (16 MiB), and
	// MaxRecords the records in it (500,000).
	MaxBodyBytes, MaxRecords int
	// Memory is what bodies draw on. It and Access must be set.
	Memory *budget.Share
	Access Access
	// RequireUser has all but probes and this broker's own metrics ask for a password or a certificate.
	RequireUser bool
	// Timeout bounds reading a request's head, a pause in its body, and writing a reply (10 s).
	Timeout time.Duration
	// Hosts are the names that a listener on loopback answers to, besides loopback's own.
	Hosts []string
	// Console, if set, is offered each GET or HEAD of a path that is no route, and
	// reports whether the path is its own.
	Console func(*fasthttp.RequestCtx, auth.Rights) bool
}

const (
	idleTimeout = time.Minute
	// closeGrace is how long Close lets replies go out.
	closeGrace = time.Second
	// headBytes bounds a request's line and headers, and is each connection's buffer.
	headBytes = 16 << 10
)

// Server serves HTTP on one listener.
type Server struct {
	broker   Broker
	opts     Options
	log      *slog.Logger
	http     *fasthttp.Server
	listener net.Listener
	loopback bool
	// inflating has a slot per core, which bounds the memory of decompression.
	inflating chan struct{}
	writes    door
	open      context.Context // ends at Close
	close     context.CancelFunc
	wg        sync.WaitGroup

	mu    sync.Mutex
	conns map[*conn]struct{} // nil once closed
}

// Start serves on the listener, in the background, until Close.
func Start(b Broker, listener net.Listener, opts Options) *Server {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	opts.Counts = cmp.Or(opts.Counts, new(Counts))
	opts.MaxConnections = cmp.Or(opts.MaxConnections, 20_000)
	opts.MaxBodyBytes = cmp.Or(opts.MaxBodyBytes, 16<<20)
	opts.MaxRecords = cmp.Or(opts.MaxRecords, 500_000)
	opts.Timeout = cmp.Or(opts.Timeout, 10*time.Second)
	s := &Server{
		broker: b, opts: opts, log: opts.Logger, listener: listener, loopback: isLoopback(listener.Addr().String()),
		inflating: make(chan struct{}, runtime.GOMAXPROCS(0)), conns: map[*conn]struct{}{},
	}
	s.open, s.close = context.WithCancel(context.Background())
	s.http = &fasthttp.Server{
		Name:           "viewlog",
		Handler:        s.handle,
		ExpectHandler:  s.expect,
		ErrorHandler:   s.badRequest,
		Logger:         slog.NewLogLogger(opts.Logger.Handler(), slog.LevelDebug),
		Concurrency:    math.MaxInt32, // serve keeps the limit, and names it
		ReadTimeout:    opts.Timeout,
		WriteTimeout:   opts.Timeout,
		IdleTimeout:    idleTimeout,
		ReadBufferSize: headBytes,
		// Otherwise fasthttp allocates whatever Content-Length claims. This way it reads
		// one byte, and the handler the rest, as memory allows.
		StreamRequestBody:  true,
		MaxRequestBodySize: 1,
		// fasthttp's date comes from a goroutine that never ends, which a
		// synctest bubble cannot abide. Only an unreadable request starts it.
		NoDefaultDate:                true,
		DisablePreParseMultipartForm: true,
	}
	s.wg.Go(s.accept)
	return s
}

// accept stands in for fasthttp's Serve, whose goroutines outlive its Shutdown.
func (s *Server) accept() {
	for {
		socket, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			s.wg.Go(func() { s.serve(&conn{Conn: socket}) })
			continue
		}
		// Running out of file descriptors passes.
		s.log.Warn("cannot accept an HTTP connection", "error", err)
		select {
		case <-time.After(time.Second):
		case <-s.open.Done():
			return
		}
	}
}

func (s *Server) serve(c *conn) {
	defer func() {
		netconn.Abort(c.Conn)
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, c)
	}()
	s.mu.Lock()
	closed, full := s.conns == nil, len(s.conns) >= s.opts.MaxConnections
	if !closed && !full {
		s.conns[c] = struct{}{}
	}
	s.mu.Unlock()
	// Whatever goes wrong here, the client has been told or is gone.
	switch {
	case closed:
	case full:
		s.opts.Counts.reply(fasthttp.StatusServiceUnavailable)
		_ = c.SetDeadline(time.Now().Add(time.Second))
		_, _ = fmt.Fprintf(c, "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\nContent-Type: application/json\r\n\r\n"+
			`{"error_code":503,"message":"the limit of %d connections (max-connections) is reached"}`+"\n", s.opts.MaxConnections)
		c.linger(briefLinger)
	case c.handshake(s.opts.Timeout):
		_ = s.http.ServeConn(c)
		c.linger(longLinger)
	}
}

// Drain refuses further records, and waits a little for those that are on their way.
func (s *Server) Drain() {
	select {
	case <-s.writes.shut():
	case <-time.After(closeGrace):
	}
}

// Close stops listening and reading, gives the replies that are due a second to go out,
// closes every connection, and waits for its goroutines.
func (s *Server) Close() {
	s.mu.Lock()
	conns := s.conns
	if s.conns = nil; conns != nil {
		s.close()
		_ = s.listener.Close()
	}
	s.mu.Unlock()
	for c := range conns {
		c.stopReading()
	}
	defer time.AfterFunc(closeGrace, func() {
		for c := range conns {
			netconn.Abort(c.Conn)
		}
	}).Stop()
	s.wg.Wait()
}
