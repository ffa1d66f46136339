package kafkaapi

import (
	"encoding/binary"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
)

// stoppedBroker is enough for what a connection does by itself: ApiVersions, and
// a Produce that is refused.
type stoppedBroker struct {
	image *metadata.Image
	done  chan struct{}
}

func (b stoppedBroker) Do(func(*node.Node)) bool { return false }
func (b stoppedBroker) Image() *metadata.Image   { return b.image }
func (b stoppedBroker) Done() <-chan struct{}    { return b.done }

type pipeListener struct {
	conns  chan net.Conn
	closed chan struct{}
}

func (l pipeListener) Accept() (net.Conn, error) {
	select {
	case c := <-l.conns:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}
func (l pipeListener) Close() error   { close(l.closed); return nil }
func (l pipeListener) Addr() net.Addr { return &net.UnixAddr{Name: "pipe"} }

// startServer returns a server and a way to connect to it. At the end of the
// test it checks that all memory was given back.
func startServer(t *testing.T, opts Options) (*Server, func() net.Conn) {
	b := stoppedBroker{metadata.NewState().Image(), make(chan struct{})}
	close(b.done)
	s, l := New(b, opts), pipeListener{make(chan net.Conn), make(chan struct{})}
	go func() { _ = s.Serve(l, Listener{Name: "test"}) }()
	t.Cleanup(func() {
		s.Close()
		if held := s.memory.Used(); held != 0 {
			t.Errorf("%d bytes are still held", held)
		}
	})
	return s, func() net.Conn {
		client, server := net.Pipe()
		l.conns <- server
		return client
	}
}

func frameOf(req kmsg.Request) []byte { return kmsg.NewRequestFormatter().AppendRequest(nil, req, 1) }

func refusedProduce(size int) []byte {
	return frameOf(&kmsg.ProduceRequest{Version: 3, Acks: 1, Topics: []kmsg.ProduceRequestTopic{
		{Topic: "unknown", Partitions: []kmsg.ProduceRequestTopicPartition{{Records: make([]byte, size)}}},
	}})
}

// answered sends a frame and reports whether a reply comes rather than a close.
func answered(c net.Conn, frame []byte) bool {
	var size uint32
	if _, err := c.Write(frame); err != nil || binary.Read(c, binary.BigEndian, &size) != nil {
		return false
	}
	_, err := io.CopyN(io.Discard, c, int64(size))
	return err == nil
}

func ping(c net.Conn) bool { return answered(c, frameOf(&kmsg.ApiVersionsRequest{})) }

func TestAStalledSenderDoesNotStarveOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, dial := startServer(t, Options{MemoryBytes: 1 << 20})
		frame := refusedProduce(400 << 10)
		stalled := dial()
		if _, err := stalled.Write(frame[:100<<10]); err != nil {
			t.Fatal(err)
		}
		start, second := time.Now(), make(chan bool)
		go func() { second <- answered(dial(), frame) }()
		synctest.Wait()
		if !ping(dial()) || time.Since(start) > 0 {
			t.Errorf("a small request waited %v", time.Since(start))
		}
		if ok, took := <-second, time.Since(start); !ok || took < slowGrace || took > 2*slowGrace {
			t.Errorf("a large request: answered %v after %v", ok, took)
		}
		if answered(stalled, frame[100<<10:]) {
			t.Error("the stalled connection is still open")
		}
	})
}

func TestASlowSenderIsLeftAloneWhileMemoryIsFree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, dial := startServer(t, Options{})
		frame, c := refusedProduce(400<<10), dial()
		if _, err := c.Write(frame[:100<<10]); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Minute)
		if !answered(c, frame[100<<10:]) {
			t.Error("the connection was closed")
		}
	})
}

func TestAClientThatNeverReadsDoesNotStarveOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, dial := startServer(t, Options{MemoryBytes: 256 << 10})
		deaf, pushedBack := dial(), make(chan struct{})
		go func() {
			defer close(pushedBack)
			for frame := frameOf(&kmsg.ApiVersionsRequest{}); ; {
				if _, err := deaf.Write(frame); err != nil {
					return
				}
			}
		}()
		synctest.Wait()
		start := time.Now()
		if ok, took := answered(dial(), refusedProduce(100<<10)), time.Since(start); !ok || took > 2*slowGrace {
			t.Errorf("answered %v after %v", ok, took)
		}
		<-pushedBack
	})
}

func TestARequestLargerThanTheBudgetIsServed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, dial := startServer(t, Options{MemoryBytes: 64 << 10, MaxRequestBytes: 2 << 20})
		if c := dial(); !answered(c, refusedProduce(1<<20)) || answered(c, refusedProduce(2<<20)) {
			t.Error("the request size limit must decide, not the budget")
		}
	})
}

func TestConnectionLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, dial := startServer(t, Options{MaxConnections: 2})
		first, second := dial(), dial()
		if ping(dial()) || !ping(first) || !ping(second) {
			t.Fatal("exactly the third connection must be refused")
		}
		_ = first.Close()
		synctest.Wait()
		if !ping(dial()) {
			t.Error("a closed connection still counts")
		}
	})
}

func TestIdleConnectionsAreClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, dial := startServer(t, Options{})
		idle, busy := dial(), dial()
		for range 3 {
			time.Sleep(defaultIdleTimeout / 2)
			if !ping(busy) {
				t.Fatal("a connection in use was closed")
			}
		}
		if ping(idle) {
			t.Error("the idle connection is still open")
		}
	})
}

func TestCloseSendsReadyRepliesAndDoesNotWaitForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, dial := startServer(t, Options{})
		slow, deaf := dial(), dial()
		for _, c := range []net.Conn{slow, deaf} {
			if _, err := c.Write(frameOf(&kmsg.ApiVersionsRequest{})); err != nil {
				t.Fatal(err)
			}
		}
		synctest.Wait()
		got := make(chan []byte)
		go func() {
			time.Sleep(closeGrace / 2)
			reply, _ := io.ReadAll(slow)
			got <- reply
		}()
		start := time.Now()
		s.Close()
		if reply, took := <-got, time.Since(start); len(reply) == 0 || took > closeGrace {
			t.Errorf("got %d bytes, and Close took %v", len(reply), took)
		}
	})
}
