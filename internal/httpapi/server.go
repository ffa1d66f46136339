// Package httpapi is a broker's HTTP interface.
package httpapi

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"runtime/debug"
	"sync"
	"time"

	"github.com/valyala/fasthttp"
)

// Broker is what the routes ask of a broker.
type Broker interface {
	// Readiness returns nil if the broker has joined and serves clients, and
	// otherwise the reason. It answers within a few seconds.
	Readiness() error
	// Metrics and ClusterMetrics return pages in Prometheus's text format, within a few seconds.
	Metrics() ([]byte, error)
	ClusterMetrics() ([]byte, error)
}

// Options configure a Server. Zero values mean the defaults.
type Options struct {
	Logger *slog.Logger
	// MaxConnections defaults to 20,000.
	MaxConnections int
	// Timeout bounds reading a request and writing a reply; the default is 10 s.
	Timeout time.Duration
}

const (
	idleTimeout = time.Minute
	// No route takes a body.
	maxBodyBytes = 4 << 10
)

// Server serves HTTP on one listener.
type Server struct {
	broker   Broker
	log      *slog.Logger
	http     *fasthttp.Server
	listener net.Listener
	maxConns int
	done     chan struct{}
	wg       sync.WaitGroup

	mu    sync.Mutex
	conns map[net.Conn]struct{} // nil once closed
}

// Start serves on the listener, in the background, until Close.
func Start(b Broker, listener net.Listener, opts Options) *Server {
	if opts.Logger == nil {
		opts.Logger = slog.New(slog.DiscardHandler)
	}
	if opts.MaxConnections == 0 {
		opts.MaxConnections = 20_000
	}
	if opts.Timeout == 0 {
		opts.Timeout = 10 * time.Second
	}
	s := &Server{broker: b, log: opts.Logger, listener: listener, maxConns: opts.MaxConnections, done: make(chan struct{}), conns: map[net.Conn]struct{}{}}
	s.http = &fasthttp.Server{
		Name:               "viewlog",
		Handler:            s.handle,
		ErrorHandler:       badRequest,
		Logger:             slog.NewLogLogger(opts.Logger.Handler(), slog.LevelDebug),
		Concurrency:        math.MaxInt32, // serve keeps the limit, and names it
		ReadTimeout:        opts.Timeout,
		WriteTimeout:       opts.Timeout,
		IdleTimeout:        idleTimeout,
		MaxRequestBodySize: maxBodyBytes,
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
		conn, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			s.wg.Go(func() { s.serve(conn) })
			continue
		}
		// Running out of file descriptors passes.
		s.log.Warn("cannot accept an HTTP connection", "error", err)
		select {
		case <-time.After(time.Second):
		case <-s.done:
			return
		}
	}
}

func (s *Server) serve(conn net.Conn) {
	defer func() {
		_ = conn.Close()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, conn)
	}()
	s.mu.Lock()
	closed, full := s.conns == nil, len(s.conns) >= s.maxConns
	if !closed && !full {
		s.conns[conn] = struct{}{}
	}
	s.mu.Unlock()
	// Whatever goes wrong here, the client has been told or is gone.
	switch {
	case closed:
	case full:
		_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
		_, _ = fmt.Fprintf(conn, "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nContent-Type: application/json\r\n\r\n"+
			`{"error_code":503,"message":"the limit of %d connections (max-connections) is reached"}`+"\n", s.maxConns)
	default:
		_ = s.http.ServeConn(conn)
	}
}

// Close closes the listener and all connections, and waits for their goroutines.
func (s *Server) Close() {
	s.mu.Lock()
	if s.conns != nil {
		close(s.done)
		_ = s.listener.Close()
		for conn := range s.conns {
			_ = conn.Close()
		}
		s.conns = nil
	}
	s.mu.Unlock()
	s.wg.Wait()
}

func (s *Server) handle(ctx *fasthttp.RequestCtx) {
	defer func() {
		if p := recover(); p != nil {
			s.log.Error("HTTP handler panicked", "path", string(ctx.Path()), "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
			ctx.ResetBody()
			ctx.SetConnectionClose()
			fail(ctx, fasthttp.StatusInternalServerError, "internal error: see the broker's log")
		}
	}()
	s.route(ctx)
}

func badRequest(ctx *fasthttp.RequestCtx, err error) {
	var small *fasthttp.ErrSmallBuffer
	var netErr net.Error
	switch {
	case errors.Is(err, fasthttp.ErrBodyTooLarge):
		fail(ctx, fasthttp.StatusRequestEntityTooLarge, fmt.Sprintf("the body passes the limit of %d bytes", maxBodyBytes))
	case errors.As(err, &small):
		fail(ctx, fasthttp.StatusRequestHeaderFieldsTooLarge, "the headers are too large")
	case errors.As(err, &netErr) && netErr.Timeout():
		fail(ctx, fasthttp.StatusRequestTimeout, "the request took too long to arrive")
	default:
		fail(ctx, fasthttp.StatusBadRequest, "malformed HTTP request")
	}
}
