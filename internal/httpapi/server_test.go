package httpapi

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	// fasthttp starts this one, once per process, to answer an unreadable request.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))
}

type readiness func() error

func (r readiness) Readiness() error { return r() }

func (readiness) Metrics() ([]byte, error) { return []byte("of_broker 1\n"), nil }

func (r readiness) ClusterMetrics() ([]byte, error) { return []byte("of_cluster 1\n"), r() }

func start(t *testing.T, b readiness, opts Options) *Server {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := Start(b, l, opts)
	t.Cleanup(s.Close)
	return s
}

// exchange sends raw bytes on a new connection and checks the reply.
func exchange(t *testing.T, s *Server, request string, status int, text string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", s.listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	if _, err := io.WriteString(conn, request); err != nil {
		t.Fatal(err)
	}
	reply, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatalf("%.40q: %v", request, err)
	}
	body, err := io.ReadAll(reply.Body)
	if err != nil || reply.StatusCode != status || !strings.Contains(string(body), text) {
		t.Errorf("%.40q: got %d %q (%v), want %d with %q", request, reply.StatusCode, body, err, status, text)
	}
	return conn
}

func get(path string) string { return "GET " + path + " HTTP/1.1\r\nHost: broker\r\n\r\n" }

func TestRoutes(t *testing.T) {
	s := start(t, func() error { return nil }, Options{})
	exchange(t, s, get("/healthz"), 200, "ok")
	exchange(t, s, get("/readyz?verbose"), 200, "ready")
	exchange(t, s, get("/metrics"), 200, "of_broker 1")
	exchange(t, s, get("/metrics/cluster"), 200, "of_cluster 1")
	exchange(t, s, get("/nope"), 404, `"error_code":404`)
	exchange(t, s, "DELETE /healthz HTTP/1.1\r\nHost: broker\r\n\r\n", 405, "GET")
	exchange(t, s, "POST /healthz HTTP/1.1\r\nHost: broker\r\nContent-Length: 1000000\r\n\r\n", 413, "limit")
	exchange(t, s, "nonsense\r\n\r\n", 400, "malformed")
}

func TestUnreadyBrokerIsAliveAndSaysWhy(t *testing.T) {
	s := start(t, func() error { return errors.New(`no "majority"`) }, Options{})
	exchange(t, s, get("/healthz"), 200, "ok")
	exchange(t, s, get("/metrics/cluster"), 503, "majority")
	exchange(t, s, get("/readyz"), 503, `"message":"not ready: no \"majority\""`)
}

func TestPanicFailsOneRequest(t *testing.T) {
	s := start(t, func() error { panic("oops") }, Options{})
	exchange(t, s, get("/readyz"), 500, "internal error")
	exchange(t, s, get("/healthz"), 200, "ok")
}

func TestUnfinishedRequestTimesOut(t *testing.T) {
	s := start(t, nil, Options{Timeout: 500 * time.Millisecond})
	exchange(t, s, "POST /healthz HTTP/1.1\r\nHost: broker\r\nContent-Length: 10\r\n\r\nx", 408, "too long")
}

func TestConnectionsAreLimitedAndEndWithTheServer(t *testing.T) {
	s := start(t, nil, Options{MaxConnections: 1})
	idle := exchange(t, s, get("/healthz"), 200, "ok")
	exchange(t, s, "", 503, "limit")
	s.Close()
	if _, err := idle.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("an idle connection reads %v after Close", err)
	}
}
