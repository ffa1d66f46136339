package cluster_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/peer"
)

func dial(t *testing.T, via peer.DialFunc, addr string) net.Conn {
	t.Helper()
	conn, err := via(t.Context(), "tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// ask sends a request and waits for the first byte of a reply.
func ask(conn net.Conn, req kmsg.Request, limit time.Duration) error {
	_ = conn.SetDeadline(time.Now().Add(limit))
	if _, err := conn.Write(kmsg.NewRequestFormatter().AppendRequest(nil, req, 1)); err != nil {
		return err
	}
	_, err := io.ReadFull(conn, make([]byte, 1))
	return err
}

var deleteOrders = &kmsg.DeleteTopicsRequest{Version: 1, TopicNames: []string{"orders"}, TimeoutMillis: 30_000}

func TestCutClientsLosesRequestsUntilHeal(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, c *cluster.Cluster) {
		id := c.Leader("orders", 0)
		before := dial(t, c.Dial, c.Addr(id))
		c.CutClients(id)
		for _, conn := range []net.Conn{before, dial(t, c.Dial, c.Addr(id))} {
			if err := ask(conn, deleteOrders, 200*time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatalf("over a cut: %v, want silence", err)
			}
		}
		if err := ask(dial(t, c.Dial, c.Addr(id%3+1)), new(kmsg.ApiVersionsRequest), time.Minute); err != nil {
			t.Fatal("another broker:", err)
		}
		c.Heal()
		produce(t, c, "the topic is still there", id)
	})
}

func TestPausedHostIsSilentAndKilledHostIsGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cluster.Start(t, cluster.Options{InMemory: true})
		host, ping := c.NewHost(), new(kmsg.ApiVersionsRequest)
		answers := make(chan error, 1)
		askPaused := func() {
			conn := dial(t, host.Dial, c.Addr(1))
			host.Pause()
			go func() { answers <- ask(conn, ping, time.Hour) }()
			time.Sleep(time.Second)
			if len(answers) > 0 {
				t.Fatal("a paused host is answered:", <-answers)
			}
		}
		askPaused()
		host.Resume()
		if err := <-answers; err != nil {
			t.Fatal("after Resume:", err)
		}
		askPaused()
		host.Kill()
		if err := <-answers; !errors.Is(err, net.ErrClosed) {
			t.Fatalf("after Kill: %v, want a closed connection", err)
		}
		if _, err := host.Dial(t.Context(), "tcp", c.Addr(1)); err == nil {
			t.Fatal("a killed host dials")
		}
	})
}

func TestCoordinatorsAreThoseThatClientsFind(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, c *cluster.Cluster) {
		client, ctx := connect(t, c)
		admin := kadm.NewClient(client)
		for _, key := range []string{"a", "b", "c", "d"} {
			if got, want := c.GroupCoordinator(key), admin.FindGroupCoordinators(ctx, key)[key]; got != want.NodeID {
				t.Errorf("group %s: broker %d, but clients find %+v", key, got, want)
			}
			if got, want := c.TransactionCoordinator(key), admin.FindTxnCoordinators(ctx, key)[key]; got != want.NodeID {
				t.Errorf("transactional id %s: broker %d, but clients find %+v", key, got, want)
			}
		}
		old := c.GroupCoordinator("a")
		if c.Crash(old); c.GroupCoordinator("a") == old {
			t.Error("a broker that is down still coordinates")
		}
	})
}

// fatalCatcher turns a test's end into a message.
type fatalCatcher struct {
	testing.TB
	message chan string
}

func (f fatalCatcher) Fatalf(format string, args ...any) {
	f.message <- fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func TestCreateTopicNamesABadConfig(t *testing.T) {
	catcher := fatalCatcher{t, make(chan string, 2)}
	c := cluster.Start(catcher, cluster.Options{})
	for config, want := range map[string]string{"compact": "KEY=VALUE", "cleanup.policy=shred": "shred"} {
		go func() {
			c.CreateTopic("orders", 1, 1, config)
			catcher.message <- "no failure"
		}()
		if got := <-catcher.message; !strings.Contains(got, want) {
			t.Errorf("config %q: %s", config, got)
		}
	}
}
