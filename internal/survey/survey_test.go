package survey

import (
	"context"
	"io"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/internal/node"
)

// loneNode returns a node that has founded a cluster of one.
func loneNode(t *testing.T) *node.Node {
	t.Helper()
	n, err := node.Open(memfs.New(), node.Config{ID: 1, PeerAddr: "one:1", Peers: map[int32]string{1: "one:1"}, Logger: slog.New(slog.DiscardHandler)}, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	for began := time.Now(); !n.Status().Ready; time.Sleep(10 * time.Millisecond) {
		n.Advance(time.Now())
		out := n.Flush()
		if out.Err != nil || time.Since(began) > time.Minute {
			t.Fatalf("the node is not ready: %s: %v", n.Status().Reason, out.Err)
		}
		for _, task := range out.Tasks {
			task.Run()
			n.Finish(task)
		}
	}
	return n
}

func TestSurveyGivesUpOnABrokerThatAcceptsAndSaysNothing(t *testing.T) {
	for name, listen := range map[string]func(net.Conn){
		"reads the request": func(c net.Conn) { _, _ = io.Copy(io.Discard, c) },
		"reads nothing":     func(net.Conn) {},
		"stops within its reply": func(c net.Conn) {
			go func() { _, _ = io.Copy(io.Discard, c) }()
			_, _ = c.Write([]byte{0, 0, 0, 100, 0})
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := loneNode(t)
				var dials atomic.Int32
				s := &Surveyor{
					Alive: t.Context(),
					Visit: func(_ context.Context, fn func(*node.Node)) error { fn(n); return nil },
					Dial: func(context.Context, int32) (net.Conn, error) {
						near, far := net.Pipe()
						dials.Add(1)
						go listen(far)
						return near, nil
					},
				}
				began, late := time.Now(), make(chan *Survey)
				time.AfterFunc(3*time.Second, func() {
					v, _ := s.Take()
					late <- v
				})
				v, err := s.Take()
				if err != nil {
					t.Fatal(err)
				}
				if waited := time.Since(began); waited != 5*time.Second {
					t.Errorf("the survey took %v, want 5s", waited)
				}
				if b := v.Brokers[0]; !b.Up || b.Answered() {
					t.Errorf("the broker is up: %t, and answered: %t", b.Up, b.Answered())
				}
				if <-late != v || dials.Load() != 2 {
					t.Errorf("a call that overlapped had a survey of its own: %d dials", dials.Load())
				}
			})
		})
	}
}
