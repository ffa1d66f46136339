package server

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/segment"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const anyPort = "127.0.0.1:0"

func testConfig(t *testing.T) Config {
	return Config{
		ID: 1, DataDir: filepath.Join(t.TempDir(), "data"), Listeners: []Listener{{Name: DefaultListener, Addr: anyPort}},
		Store: segment.Options{JournalFileBytes: 1 << 20},
	}
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func start(t *testing.T, cfg Config) *Broker {
	t.Helper()
	b, err := Start(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = b.Crash() })
	return b
}

func startReady(t *testing.T, cfg Config) *Broker {
	t.Helper()
	b := start(t, cfg)
	if err := b.AwaitReady(patient(t)); err != nil {
		t.Fatal(err, b.Readiness(), b.Crash())
	}
	return b
}

// pipeListener stands in for a port inside a bubble.
type pipeListener struct {
	backlog chan net.Conn
	closed  chan struct{}
	once    sync.Once
}

func newPipeListener(string) (net.Listener, error) {
	return &pipeListener{backlog: make(chan net.Conn, 8), closed: make(chan struct{})}, nil
}

func (*pipeListener) Addr() net.Addr { return &net.TCPAddr{Port: 1} }

func (l *pipeListener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.backlog:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) dial() net.Conn {
	client, server := net.Pipe()
	l.backlog <- server
	return client
}

func TestIdleLoneBrokerHardlySteps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := testConfig(t)
		cfg.Listen = newPipeListener
		cfg.Upkeep.SweepInterval = time.Hour // a sweep is one step, and all the others are what counts
		b := startReady(t, cfg)
		if err := b.CreateTopic(t.Context(), Topic{Name: "idle", Partitions: 50, Replicas: 1}); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Minute)
		steps := 0
		err := b.Await(patient(t), func(*node.Node) bool { steps++; return false })
		if err := b.Stop(); err != nil {
			t.Error(err)
		}
		if !errors.Is(err, context.DeadlineExceeded) || steps > 60 {
			t.Errorf("%d steps in an idle minute (%v)", steps, err)
		}
	})
}

func TestCallsRunInOrderAndMayQueueMore(t *testing.T) {
	b := startReady(t, testConfig(t))
	var order []int
	done := make(chan struct{})
	b.loop.Do(func(*node.Node) {
		for i := range 10 * groupInputs {
			b.loop.Do(func(*node.Node) { order = append(order, i) })
		}
		b.loop.Do(func(*node.Node) { close(done) })
	})
	<-done
	if len(order) != 10*groupInputs || !slices.IsSorted(order) {
		t.Errorf("%d calls ran, sorted: %v", len(order), slices.IsSorted(order))
	}
	if err := b.Crash(); err != nil || b.loop.Do(func(*node.Node) {}) || !errors.Is(b.Readiness(), errStopped) {
		t.Errorf("after a crash (%v) the broker still takes calls", err)
	}
}

func TestGroupTakesAllUrgentInputAndABoundedShareOfTheRest(t *testing.T) {
	box := newInbox()
	for range 1000 {
		box.put(input{class: classClient})
		box.put(input{class: classPeer, bytes: groupBytes / 4})
	}
	for range 1000 {
		box.put(input{class: classUrgent})
	}
	<-box.ready
	group := box.take(nil)
	var counts [classes]int
	for _, in := range group {
		counts[in.class]++
	}
	if counts != [classes]int{1000, 4, groupInputs} || group[0].class != classUrgent {
		t.Errorf("the group has %v inputs by class, and starts with class %d", counts, group[0].class)
	}
	for total := len(group); total < 3000; total += len(box.take(nil)) {
		select {
		case <-box.ready:
		default:
			t.Fatalf("the loop would sleep after %d inputs", total)
		}
	}
}

func TestJobNeverWaitsForAnotherAndIdleWorkersAreReused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := newWorkers(func(job func()) { job() })
		defer pool.close()
		release, ran := make(chan struct{}), make(chan struct{})
		for range 100 {
			pool.start(func() { <-release })
		}
		pool.start(func() { close(ran) })
		<-ran
		synctest.Wait()
		pool.start(func() { <-release })
		if synctest.Wait(); pool.idle.Load() != 0 {
			t.Error("the idle worker was not reused")
		}
		close(release)
		if synctest.Wait(); pool.idle.Load() != maxIdleWorkers {
			t.Errorf("%d workers stay", pool.idle.Load())
		}
	})
}

func TestGateHoldsClientsBrieflyThenTurnsThemAway(t *testing.T) {
	for _, opensAfter := range []time.Duration{time.Second, time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			l, _ := newPipeListener("")
			open, start := make(chan struct{}), time.Now()
			g := newGate(l, open)
			time.AfterFunc(opensAfter, func() { close(open) })
			go func() {
				for conn, err := g.Accept(); err == nil; conn, err = g.Accept() {
					_, _ = io.WriteString(conn, "served")
					_ = conn.Close()
				}
			}()
			defer func() { _ = g.Close() }()

			got, _ := io.ReadAll(l.(*pipeListener).dial())
			if served := string(got) == "served"; served != (opensAfter < gateGrace) || time.Since(start) != min(opensAfter, gateGrace) {
				t.Errorf("an early client reads %q after %v", got, time.Since(start))
			}
			<-open
			if got, _ := io.ReadAll(l.(*pipeListener).dial()); string(got) != "served" {
				t.Errorf("a later client reads %q", got)
			}
		})
	}
}

func TestWildcardIsNeverAdvertised(t *testing.T) {
	host, err := os.Hostname()
	if err != nil {
		t.Fatal(err)
	}
	cfg := Config{Listen: newPipeListener, Listeners: []Listener{
		{"a", "0.0.0.0:0", ""}, {"b", "[::]:0", "example.com"}, {"c", ":0", "example.com:7"}, {"d", "[::1]:0", ""}, {"e", ":0", "::1"},
	}}
	p, err := bindPorts(&cfg)
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{"a": host + ":1", "b": "example.com:1", "c": "example.com:7", "d": "[::1]:1", "e": "[::1]:1"} {
		if got := p.addresses.Listeners[name]; got != want {
			t.Errorf("listener %s advertises %s, want %s", name, got, want)
		}
	}
}

func TestLostAndFoundAndAMissingLockFileDoNoHarm(t *testing.T) {
	cfg := testConfig(t)
	if err := os.MkdirAll(filepath.Join(cfg.DataDir, "lost+found"), 0o700); err != nil {
		t.Fatal(err)
	}
	b := startReady(t, cfg)
	if err := errors.Join(b.CreateTopic(patient(t), Topic{Name: "kept", Partitions: -1, Replicas: -1}), b.Stop(), os.Remove(filepath.Join(cfg.DataDir, lockName))); err != nil {
		t.Fatal(err)
	}
	cfg.Restored = true
	if startReady(t, cfg).loop.Image().Topic("kept") == nil {
		t.Error("the topic is gone")
	}
}

func TestJoinWaitsForItsSponsorAndRefusesItsOwnID(t *testing.T) {
	cfg := testConfig(t)
	cfg.PeerListen = anyPort
	sponsor := startReady(t, cfg).Addresses().Peer

	cfg = testConfig(t)
	cfg.PeerListen, cfg.Join = anyPort, []string{sponsor}
	if err := start(t, cfg).Wait(); err == nil || !strings.Contains(err.Error(), "has id 1 too") {
		t.Errorf("joining with the sponsor's id gives %v", err)
	}

	reachable, tried := make(chan struct{}), make(chan struct{})
	cfg.ID, cfg.Dial = 2, func(ctx context.Context, network, addr string) (net.Conn, error) {
		select {
		case tried <- struct{}{}:
			return nil, errors.New("no route")
		case <-reachable:
			return new(net.Dialer).DialContext(ctx, network, addr)
		}
	}
	joiner := start(t, cfg)
	<-tried
	<-tried
	if err := joiner.Readiness(); err == nil || !strings.Contains(err.Error(), "--join: no route") {
		t.Errorf("the reason is %v", err)
	}
	close(reachable)
	if err := joiner.AwaitReady(patient(t)); err != nil {
		t.Fatal(err, joiner.Readiness())
	}
}

func TestDevBrokersGetConsecutivePorts(t *testing.T) {
	base := Config{DataDir: "d", HTTPListen: "127.0.0.1:8082", Listeners: []Listener{{"a", "127.0.0.1:9092", "host"}, {"b", anyPort, "host:19092"}}}
	configs, err := devConfigs(base, 3)
	if err != nil {
		t.Fatal(err)
	}
	last := configs[2]
	if last.ID != 3 || last.HTTPListen != "127.0.0.1:8084" || !slices.Equal(last.Listeners, []Listener{{"a", "127.0.0.1:9094", "host"}, {"b", anyPort, "host:19094"}}) {
		t.Errorf("the third broker is %+v", last)
	}
}
