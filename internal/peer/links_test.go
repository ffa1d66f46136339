package peer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type packet struct {
	urgent bool
	data   string
}

func (p packet) Urgent() bool { return p.urgent }
func (p packet) Size() int    { return len(p.data) }

// AppendTo lends the middle, so that large packets go out in pieces.
func (p packet) AppendTo(buf []byte, lend func(int, []byte) bool) []byte {
	third := len(p.data) / 3
	buf = append(buf, p.data[:third]...)
	if middle := []byte(p.data[third : 2*third]); !lend(len(buf), middle) {
		buf = append(buf, middle...)
	}
	return append(buf, p.data[2*third:]...)
}

// pipes is a network of unbuffered pipes, for use in a synctest bubble.
type pipes struct {
	mu        sync.Mutex
	listeners map[string]*pipeListener
	dials     atomic.Int32
}

type pipeListener struct {
	conns  chan net.Conn
	closed chan struct{}
}

func (l *pipeListener) Addr() net.Addr { return nil }
func (l *pipeListener) Close() error   { close(l.closed); return nil }
func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (n *pipes) listen(addr string) *pipeListener {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listeners == nil {
		n.listeners = map[string]*pipeListener{}
	}
	n.listeners[addr] = &pipeListener{make(chan net.Conn), make(chan struct{})}
	return n.listeners[addr]
}

func (n *pipes) dial(ctx context.Context, _, addr string) (net.Conn, error) {
	n.dials.Add(1)
	n.mu.Lock()
	l := n.listeners[addr]
	n.mu.Unlock()
	if l != nil {
		client, server := net.Pipe()
		select {
		case l.conns <- server:
			return client, nil
		case <-l.closed:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return nil, errors.New("connection refused")
}

// broker is Links with a handler that records what it is told.
type broker struct {
	*Links
	events chan string
	// holdBulk, while it has a value, stops the reading of bulk packets until that is closed.
	holdBulk atomic.Pointer[chan struct{}]

	mu  sync.Mutex
	log bytes.Buffer
}

func (b *broker) Receive(from int32, data []byte, urgent bool) error {
	if hold := b.holdBulk.Load(); hold != nil && !urgent {
		<-*hold
	}
	if string(data) == "garbage" {
		return errors.New("not a packet")
	}
	b.events <- fmt.Sprintf("%d: %s", from, data)
	return nil
}

func (b *broker) Unreachable(id int32, urgent bool) {
	if urgent {
		b.events <- fmt.Sprintf("%d unreachable", id)
	}
}

func (b *broker) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.log.Write(line)
}

func (b *broker) logged(text string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Count(b.log.String(), text)
}

func startOn(t *testing.T, l net.Listener, opts Options, peers map[int32]string) *broker {
	b := &broker{events: make(chan string, 10_000)}
	opts.Handler, opts.Logger = b, slog.New(slog.NewTextHandler(b, nil))
	b.Links = New(opts)
	t.Cleanup(b.Close)
	b.Listen(l)
	b.SetPeers(peers)
	return b
}

func (n *pipes) start(t *testing.T, id int32, addr string, peers map[int32]string) *broker {
	b := startOn(t, n.listen(addr), Options{ID: id, Advertise: addr, Dial: n.dial, QueueBytes: 1 << 20}, peers)
	synctest.Wait()
	return b
}

func (b *broker) expect(t *testing.T, want string) {
	t.Helper()
	select {
	case got := <-b.events:
		if got != want {
			t.Fatalf("got %.60q, want %.60q", got, want)
		}
	case <-time.After(time.Minute):
		t.Fatalf("%.60q never came", want)
	}
}

// expectNow also requires that no time passes in the bubble.
func (b *broker) expectNow(t *testing.T, want string) {
	t.Helper()
	start := time.Now()
	if b.expect(t, want); time.Since(start) > 0 {
		t.Fatalf("%.60q took %v", want, time.Since(start))
	}
}

// bubble runs a test with two linked brokers.
func bubble(t *testing.T, test func(t *testing.T, n *pipes, a, b *broker)) {
	synctest.Test(t, func(t *testing.T) {
		n, peers := &pipes{}, map[int32]string{1: "a", 2: "b"}
		a, b := n.start(t, 1, "a", peers), n.start(t, 2, "b", peers)
		time.Sleep(time.Second)
		test(t, n, a, b)
	})
}

func TestPacketsArriveInOrderOverTCPAndAClosedPeerIsReported(t *testing.T) {
	var listeners [2]net.Listener
	for i := range listeners {
		var err error
		if listeners[i], err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			t.Fatal(err)
		}
	}
	addr := listeners[1].Addr().String()
	b := startOn(t, listeners[1], Options{ID: 2, Advertise: addr}, nil)
	a := startOn(t, listeners[0], Options{ID: 0, Advertise: listeners[0].Addr().String()}, map[int32]string{2: addr})
	if id, err := Identify(t.Context(), nil, Trust{}, addr); id != 2 || err != nil {
		t.Fatalf("Identify gives %d, %v", id, err)
	}
	sent := []string{"", strings.Repeat("large", 1<<20)}
	for i := range 1000 {
		sent = append(sent, fmt.Sprint(i))
	}
	for _, data := range sent {
		a.Send(2, packet{data: data})
	}
	for _, data := range sent {
		b.expect(t, "0: "+data)
	}
	a.Send(2, packet{true, "beat"})
	b.expect(t, "0: beat")

	// As with a killed process, nothing answers any more.
	b.Close()
	a.expect(t, "2 unreachable")
}

func TestDeadPeerIsReportedAtOnceAndNotAgainAndAgain(t *testing.T) {
	bubble(t, func(t *testing.T, n *pipes, a, b *broker) {
		b.Close()
		a.expectNow(t, "2 unreachable")
		time.Sleep(time.Second)
		for len(a.events) > 0 {
			a.expect(t, "2 unreachable")
		}

		n.dials.Store(0)
		time.Sleep(10 * time.Second)
		if dials := n.dials.Load(); dials < 2*39 || dials > 2*41 || len(a.events) > 0 {
			t.Errorf("%d dials and %d more reports in ten seconds, want one dial per connection every 250 ms", dials, len(a.events))
		}
		if lines := a.logged("cannot reach a peer"); lines != 1 {
			t.Errorf("logged %d times", lines)
		}
	})
}

func TestPeerThatDialsInIsRedialledAtOnceWhereverItIs(t *testing.T) {
	for _, addr := range []string{"b", "elsewhere"} {
		bubble(t, func(t *testing.T, n *pipes, a, b *broker) {
			b.Close()
			time.Sleep(10*time.Second + 7*time.Millisecond)
			b = n.start(t, 2, addr, map[int32]string{1: "a"})
			a.Send(2, packet{data: "welcome back"})
			b.expectNow(t, "1: welcome back")
		})
	}
}

func TestJoinerIsAnsweredAndForgottenWhenItLeaves(t *testing.T) {
	bubble(t, func(t *testing.T, n *pipes, a, _ *broker) {
		joiner := n.start(t, 7, "new", map[int32]string{1: "a"})
		a.Send(7, packet{true, "hello"})
		joiner.expectNow(t, "1: hello")

		joiner.Close()
		time.Sleep(time.Second)
		n.dials.Store(0)
		time.Sleep(time.Second)
		if n.dials.Load() != 0 {
			t.Error("the joiner is still dialled")
		}
	})
}

func TestWrongBrokerIsRefusedWithOneLine(t *testing.T) {
	bubble(t, func(t *testing.T, n *pipes, a, b *broker) {
		confused := n.start(t, 3, "c", map[int32]string{2: "a"})
		confused.Send(2, packet{true, "for broker 2"})
		time.Sleep(10 * time.Second)
		if len(a.events)+len(b.events) > 0 {
			t.Error("the packet was delivered")
		}
		if confused.logged("that is broker 1, not broker 2") != 1 || a.logged("broker 3 dialled broker 2, but this is broker 1") != 1 {
			t.Errorf("logs:\n%s%s", &confused.log, &a.log)
		}
	})
}

func TestBlockedBulkDelaysNoHeartbeatAndIsReset(t *testing.T) {
	for reason, count := range map[error]int{errStalled: 3, errOverflow: 30} {
		bubble(t, func(t *testing.T, _ *pipes, a, b *broker) {
			hold := make(chan struct{})
			b.holdBulk.Store(&hold)
			for range count {
				a.Send(2, packet{data: strings.Repeat("x", 100<<10)})
				synctest.Wait()
			}
			a.Send(2, packet{true, "beat"})
			b.expectNow(t, "1: beat")

			time.Sleep(6 * time.Second)
			if a.logged(reason.Error()) != 1 {
				t.Errorf("want %q in:\n%s", reason, &a.log)
			}
			close(hold)
			time.Sleep(time.Second)
			if got := len(b.events); got >= count || len(a.events) > 0 {
				t.Errorf("%d of %d packets arrived, with %d reports of a dead peer", got, count, len(a.events))
			}
			for len(b.events) > 0 {
				<-b.events
			}
			a.Send(2, packet{data: "again"})
			b.expectNow(t, "1: again")
		})
	}
}

func TestPacketAboveTheQueueBoundIsSentAndDrained(t *testing.T) {
	bubble(t, func(t *testing.T, _ *pipes, a, b *broker) {
		huge := strings.Repeat("x", 5<<20)
		a.Send(2, packet{data: huge})
		a.Send(2, packet{data: "after"})
		a.Drain(t.Context())
		a.Close()
		for _, want := range []string{"1: " + huge, "1: after"} {
			for got := <-b.events; got != want; got = <-b.events {
				if got != "1 unreachable" {
					t.Fatalf("got %.20q, want %.20q", got, want)
				}
			}
		}
	})
}

func TestBadBytesCloseOnlyTheirConnection(t *testing.T) {
	frame := func(data string) []byte { return appendFrame(nil, []byte(data)) }
	flipped := frame("hello")
	flipped[len(flipped)-1] ^= 1
	for name, bad := range map[string][]byte{
		"wrong checksum": flipped,
		"pass the limit": {1, 0, 0, 16, 0, 0, 0, 0},
		"not a packet":   frame("garbage"),
	} {
		bubble(t, func(t *testing.T, n *pipes, a, b *broker) {
			conn, _, err := call(t.Context(), n.dial, Trust{}, "b", hello{from: 1, to: 2, kind: kindBulk, addr: "a"})
			if err != nil {
				t.Fatal(err)
			}
			_, _ = conn.Write(bad)
			if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) || b.logged(name) != 1 {
				t.Errorf("%s: read gives %v, and the log is:\n%s", name, err, &b.log)
			}
			a.Send(2, packet{data: "fine"})
			b.expectNow(t, "1: fine")
		})
	}
}

func TestHandshakeRefusesStrangers(t *testing.T) {
	greeting := func(fields ...byte) []byte {
		return appendFrame([]byte(magic), append(append([]byte{byte(len(fields))}, fields...), 0))
	}
	for want, sent := range map[string][]byte{
		"does not speak":        []byte("GET "),
		"link versions 8 to 9":  greeting(8, 9, 0),
		"greeting is malformed": greeting(1, 1, 2),
	} {
		bubble(t, func(t *testing.T, n *pipes, _, b *broker) {
			conn, _ := n.dial(t.Context(), "tcp", "b")
			_, _ = conn.Write(sent)
			if _, err := io.ReadAll(conn); err != nil || b.logged(want) != 1 {
				t.Errorf("read gives %v; want %q in:\n%s", err, want, &b.log)
			}
		})
	}
}

// A rolling upgrade rests on this: a later release offers more versions, and may say more in each greeting.
func TestHandshakeSettlesOnTheFirstVersionWithALaterRelease(t *testing.T) {
	bubble(t, func(t *testing.T, n *pipes, _, _ *broker) {
		conn, _ := n.dial(t.Context(), "tcp", "b")
		defer func() { _ = conn.Close() }()
		later := &conversation{conn: conn}
		for _, turn := range []struct{ says, hears string }{
			{"\x01\x63\x00 and more", "\x01\x00\x00"}, // versions 1 to 99: version 1, no refusal
			{"\x0e\x04\x01\x00 and more", "\x04\x00"}, // broker 7 to broker 2, bulk: broker 2, no refusal
		} {
			if err := later.say([]byte(turn.says), roleDialler); err != nil {
				t.Fatal(err)
			}
			r, _, err := later.hear()
			if err != nil {
				t.Fatal(err)
			}
			if got := string(r.Rest()); !strings.HasPrefix(got, turn.hears) {
				t.Fatalf("the answer to %q is %q", turn.says, got)
			}
		}
	})
}

// meter notes the largest buffer that it is asked to fill.
type meter struct {
	io.Reader
	largest int
}

func (m *meter) Read(p []byte) (int, error) {
	m.largest = max(m.largest, len(p))
	return m.Reader.Read(p)
}

func TestFrameLengthAloneAllocatesLittle(t *testing.T) {
	in := &meter{Reader: bytes.NewReader([]byte{0, 0, 0, 16, 0, 0, 0, 0, 'x'})}
	if _, err := readFrame(in, maxFrameBytes); !errors.Is(err, io.ErrUnexpectedEOF) || in.largest > trustedBytes {
		t.Errorf("got %v after a read of %d bytes", err, in.largest)
	}
}
