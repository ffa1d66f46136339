package httpapi

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/budget"
	"github.com/viewlog/viewlog/internal/ingest"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

func TestMain(m *testing.M) {
	// fasthttp starts this one, once per process, to answer an unreadable request.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))
}

// fakeBroker has the topic t, with a thousand partitions, and keeps what it is given as text.
type fakeBroker struct {
	trouble func() error // what all but Write and Topic answer
	write   func(*ingest.Request) error

	mu     sync.Mutex
	stored []string
	once   []ingest.Once
}

func (b *fakeBroker) Readiness() error {
	if b.trouble == nil {
		return nil
	}
	return b.trouble()
}

func (b *fakeBroker) Serving() bool            { return b.Readiness() == nil }
func (b *fakeBroker) Metrics() ([]byte, error) { return []byte("of_broker 1\n"), b.Readiness() }
func (b *fakeBroker) ClusterMetricsFor(auth.Rights) ([]byte, error) {
	return []byte("of_cluster 1\n"), b.Readiness()
}

func (*fakeBroker) Topic(name string, partitions int32) (*metadata.Topic, error) {
	if name != "t" {
		return nil, ingest.ErrNoTopic
	} else if partitions > 1000 {
		return nil, ingest.ErrNoPartition
	}
	return &metadata.Topic{Name: name}, nil
}

func (b *fakeBroker) Write(_ *metadata.Topic, r *ingest.Request) error {
	if b.write != nil {
		return b.write(r)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for i := range r.Records {
		r.Records[i].Offset = int64(len(b.stored))
		b.stored, r.Partitions[i] = append(b.stored, show(r.Records[i], r.Partitions[i])), max(r.Partitions[i], 0)
	}
	if r.Once != nil {
		b.once = append(b.once, *r.Once)
	}
	return nil
}

// openAccess lets everyone do everything, and knows no password.
type openAccess struct{}

func (openAccess) Rights(_, _ string) auth.Rights                 { return auth.Everything }
func (openAccess) CatchUp(context.Context) *metadata.Image        { return nil }
func (openAccess) ChargeProduce(_, _ string, _ int) time.Duration { return 0 }
func (openAccess) Authenticate(_ context.Context, _, _, _ string) (string, error) {
	return "", auth.ErrDenied
}

// show writes a record as [PARTITION:][KEY=]VALUE[ NAME:VALUE]...
func show(r protocol.Record, partition int32) (text string) {
	orNull := func(b []byte) string {
		if b == nil {
			return "(null)"
		}
		return string(b)
	}
	if partition != ingest.AnyPartition {
		text = fmt.Sprint(partition, ":")
	}
	if r.Key != nil {
		text += string(r.Key) + "="
	}
	text += orNull(r.Value)
	for _, h := range r.Headers {
		text += " " + h.Key + ":" + orNull(h.Value)
	}
	return text
}

// take returns the records since its last call.
func (b *fakeBroker) take() (stored []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	stored, b.stored = b.stored, nil
	return stored
}

// start serves a broker, and in the end checks that no memory is held.
func start(t testing.TB, b *fakeBroker, opts Options) *Server {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	memory := budget.New(256 << 20)
	opts.Memory, opts.Access = cmp.Or(opts.Memory, memory.Frames), openAccess{}
	s := Start(b, l, opts)
	t.Cleanup(func() {
		if s.Close(); memory.Used() != 0 {
			t.Errorf("%d bytes are still held", memory.Used())
		}
	})
	return s
}

// send writes raw bytes on a new connection.
func send(t testing.TB, s *Server, request string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", s.listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	if _, err := io.WriteString(conn, request); err != nil {
		t.Fatal(err)
	}
	return conn
}

func receive(t testing.TB, conn net.Conn) (*http.Response, string) {
	t.Helper()
	reply, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	body, err := io.ReadAll(reply.Body)
	if err != nil {
		t.Fatal(err)
	}
	return reply, string(body)
}

// exchange sends raw bytes on a new connection and checks the reply.
func exchange(t testing.TB, s *Server, request string, status int, text string) net.Conn {
	t.Helper()
	conn := send(t, s, request)
	if reply, body := receive(t, conn); reply.StatusCode != status || !strings.Contains(body, text) {
		t.Errorf("%.300q: got %d %.300s, want %d with %s", request, reply.StatusCode, body, status, text)
	}
	return conn
}

func get(path string) string { return "GET " + path + " HTTP/1.1\r\nHost: localhost\r\n\r\n" }

// head is a POST up to its body.
func head(path, contentType string, headers ...string) string {
	return "POST " + path + " HTTP/1.1\r\n" + strings.Join(append(headers, "Host: localhost", "Content-Type: "+contentType), "\r\n") + "\r\n\r\n"
}

func post(path, contentType, body string, headers ...string) string {
	return head(path, contentType, append(headers, fmt.Sprint("Content-Length: ", len(body)))...) + body
}

func TestRoutes(t *testing.T) {
	s := start(t, &fakeBroker{}, Options{})
	exchange(t, s, get("/healthz"), 200, "ok")
	exchange(t, s, get("/readyz?verbose"), 200, "ready")
	exchange(t, s, get("/metrics"), 200, "of_broker 1")
	exchange(t, s, get("/metrics/cluster"), 200, "of_cluster 1")
	exchange(t, s, get("/nope"), 404, `"error_code":404,`)
	exchange(t, s, get("/topics/t"), 405, "POST")
	exchange(t, s, post("/healthz", plain, "x"), 405, "GET")
	exchange(t, s, post("/topics/", plain, "x"), 404, `"error_code":404,`)
	exchange(t, s, post("/topics/t/0", plain, "x"), 404, `"error_code":404,`)
	exchange(t, s, post("/topics/u", plain, "x"), 404, `"error_code":40401,`)
	exchange(t, s, post("/topics/t/partitions/1000", plain, "x"), 404, `"error_code":40402,`)
	exchange(t, s, post("/topics/t/partitions/-1", plain, "x"), 404, `"error_code":40402,`)
	exchange(t, s, post("/topics/t/partitions/2147483647", plain, "x"), 404, `"error_code":40402,`)
	exchange(t, s, post("/topics/t", plain, "x", "Cookie: "+strings.Repeat("c", headBytes)), 431, "headers")
	exchange(t, s, "nonsense\r\n\r\n", 400, "malformed")
}

func TestUnreadyBrokerIsAliveAndSaysWhy(t *testing.T) {
	s := start(t, &fakeBroker{trouble: func() error { return errors.New(`no "majority"`) }}, Options{})
	exchange(t, s, get("/healthz"), 200, "ok")
	exchange(t, s, get("/metrics/cluster"), 503, "majority")
	exchange(t, s, get("/readyz"), 503, `"message":"not ready: no \"majority\""`)
	exchange(t, s, post("/topics/t", plain, "x"), 503, `"error_code":50003`)
}

func TestPanicFailsOneRequest(t *testing.T) {
	s := start(t, &fakeBroker{trouble: func() error { panic("oops") }}, Options{})
	exchange(t, s, get("/readyz"), 500, "internal error")
	exchange(t, s, head("/topics/t", plain, "Content-Length: 1", "Expect: 100-continue"), 500, "internal error")
	exchange(t, s, get("/healthz"), 200, "ok")
}

func TestUnfinishedRequestTimesOut(t *testing.T) {
	b := &fakeBroker{}
	s := start(t, b, Options{Timeout: 300 * time.Millisecond})
	exchange(t, s, "POST /topics/t HTTP/1.1\r\nHost: loc", 408, "too long")
	exchange(t, s, head("/topics/t", plain, "Content-Length: 10")+"xx", 408, "too long")
	exchange(t, s, head("/topics/t", plain, "Content-Length: 9000000")+strings.Repeat("x", 8_000_000), 408, "too long")
	exchange(t, s, head("/topics/t", plain, "Transfer-Encoding: chunked")+"1\r\nx\r\n", 408, "too long")
	if stored := b.take(); stored != nil {
		t.Errorf("stored %.40q", stored)
	}
}

func TestABodyThatIsCutShortStoresNothing(t *testing.T) {
	b := &fakeBroker{}
	s := start(t, b, Options{})
	for _, request := range []string{head("/topics/t", lines, "Content-Length: 10") + "1\n2\n", head("/topics/t", lines, "Transfer-Encoding: chunked") + "2\r\n1\n\r\n"} {
		conn := send(t, s, request)
		if err := conn.(*net.TCPConn).CloseWrite(); err != nil {
			t.Fatal(err)
		}
		if reply, body := receive(t, conn); reply.StatusCode != 400 || b.take() != nil {
			t.Errorf("%q: got %d %s", request, reply.StatusCode, body)
		}
	}
}

func TestAnUnreadBodyIsNeverTakenForARequest(t *testing.T) {
	b := &fakeBroker{}
	conn := send(t, start(t, b, Options{}), post("/topics/u", plain, post("/topics/t", plain, "smuggled"))+post("/topics/t", plain, "next", "Connection: close"))
	if _, err := io.ReadAll(conn); err != nil {
		t.Fatal(err)
	}
	expectRecords(t, "two requests", b.take(), "next")
}

func TestConnectionsAreLimitedAndEndWithTheServer(t *testing.T) {
	s := start(t, &fakeBroker{}, Options{MaxConnections: 1})
	idle := exchange(t, s, get("/healthz"), 200, "ok")
	exchange(t, s, get("/healthz"), 503, "max-connections")
	s.Close()
	if _, err := idle.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("an idle connection reads %v after Close", err)
	}
}

func TestDrainRefusesNewWritesAndLetsTheOthersFinish(t *testing.T) {
	entered, resume := make(chan bool), make(chan bool)
	s := start(t, &fakeBroker{write: func(*ingest.Request) error {
		entered <- true
		<-resume
		return nil
	}}, Options{})
	first := send(t, s, post("/topics/t", plain, "x"))
	<-entered
	empty := s.writes.shut()
	exchange(t, s, post("/topics/t", plain, "y"), 503, "shutting down")
	close(resume)
	<-empty
	s.Close()
	if reply, body := receive(t, first); reply.StatusCode != 200 {
		t.Errorf("the write that had begun got %d %s", reply.StatusCode, body)
	}
}

func TestBrowsersOnOtherSitesAreKeptOut(t *testing.T) {
	b := &fakeBroker{}
	s := start(t, b, Options{Hosts: []string{"Logs.Example"}})
	for _, headers := range [][]string{
		{"Origin: https://shop.example"}, {"Origin: null"}, {"Origin: http://localhost:3000"},
		{"Sec-Fetch-Site: cross-site"}, {"Sec-Fetch-Site: same-site", "Origin: http://localhost"},
	} {
		exchange(t, s, post("/topics/t", plain, "x", headers...), 403, "another origin")
	}
	preflight, _ := receive(t, send(t, s, "OPTIONS /topics/t HTTP/1.1\r\nHost: localhost\r\nOrigin: https://shop.example\r\nAccess-Control-Request-Method: POST\r\n\r\n"))
	if preflight.StatusCode != 405 || preflight.Header.Get("Access-Control-Allow-Origin") != "" {
		t.Errorf("a preflight got %d %v", preflight.StatusCode, preflight.Header)
	}
	for host, status := range map[string]int{
		"shop.example": 403, "shop.example:8082": 403, "localhost.shop.example": 403, "127.0.0.1.shop.example": 403, "0.0.0.0:8082": 403,
		"127.0.0.1:8082": 200, "[::1]:8082": 200, "LOCALHOST.": 200, "viewlog.localhost:1": 200, "logs.example:443": 200,
	} {
		exchange(t, s, strings.Replace(get("/metrics"), "localhost", host, 1), status, "")
		exchange(t, s, strings.Replace(post("/topics/t", plain, "x", "Sec-Fetch-Site: same-origin"), "localhost", host, 1), status, "")
	}
	exchange(t, s, post("/topics/t", plain, "x", "Origin: http://localhost"), 200, "")
	if stored := b.take(); len(stored) != 6 {
		t.Errorf("%d records are stored, want 6", len(stored))
	}
}
