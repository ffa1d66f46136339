package cluster

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/server"
	"github.com/viewlog/viewlog/internal/testca"
	"github.com/viewlog/viewlog/segment"
)

// patience bounds every wait for the cluster. It is generous, since it only
// passes when a test is about to fail.
const patience = time.Minute

// Cluster is a set of brokers in this process.
type Cluster struct {
	t       testing.TB
	opts    Options
	dir     string
	network network
	links   *links

	security server.Security
	ca       *testca.CA // nil without TLS
	caFile   string

	mu      sync.Mutex
	members []*member // by id, from 1
}

// member is a broker through all its starts.
type member struct {
	config server.Config
	broker *server.Broker // nil while it is down
	disk   segment.FS     // from Options.Disk
}

// Start returns a cluster whose brokers are all ready and know each other. The
// test's cleanup stops it.
func Start(t testing.TB, opts Options) *Cluster {
	t.Helper()
	if opts.Brokers < 0 {
		t.Fatalf("cluster: cannot start %d brokers", opts.Brokers)
	}
	c := &Cluster{t: t, opts: opts, dir: t.TempDir(), network: &loopback{}, links: newLinks()}
	if opts.InMemory {
		c.network = newMemNetwork()
	}
	if opts.Logger == nil {
		tail := &logTail{}
		c.opts.Logger = slog.New(slog.NewTextHandler(tail, nil))
		t.Cleanup(func() {
			if t.Failed() {
				t.Logf("the brokers' last log lines:\n%s", tail)
			}
		})
	}
	t.Cleanup(c.close)
	c.security = c.secure()

	peers := map[int32]string{}
	for range max(1, opts.Brokers) {
		m := c.newMember()
		peers[m.config.ID] = m.config.PeerListen
	}
	for _, id := range c.IDs() {
		c.member(id).config.Peers = maps.Clone(peers)
		c.start(id)
	}
	c.WaitReady()
	return c
}

func (c *Cluster) newMember() *member {
	c.t.Helper()
	id := int32(len(c.IDs()) + 1)
	var addrs [3]string
	for i, port := range [...]int{9092, 8082, 9192} {
		var err error
		if addrs[i], err = c.network.reserve(id, port); err != nil {
			c.t.Fatalf("cluster: no port for broker %d: %v", id, err)
		}
	}
	m := &member{config: server.Config{
		ID: id, DataDir: filepath.Join(c.dir, fmt.Sprint("broker-", id)),
		Listeners: []server.Listener{{Name: server.DefaultListener, Addr: addrs[0]}}, HTTPListen: addrs[1], PeerListen: addrs[2],
		AutoCreateTopics: !c.opts.NoAutoCreateTopics, Logger: c.opts.Logger, Security: c.security,
		Listen: c.links.listener(id, c.network.listen), Dial: c.links.dialer(id, c.network.dial),
	}}
	c.opts.Storage.configure(&m.config)
	c.opts.Coordinators.configure(&m.config)
	if c.opts.Disk != nil {
		m.disk = c.opts.Disk(id)
	}
	if m.config.FS = m.disk; m.disk == nil {
		m.config.FS = newUnsyncedDisk(m.config.DataDir)
	}
	if int(id) <= len(c.opts.Racks) {
		m.config.Rack = c.opts.Racks[id-1]
	}
	c.links.register(id, m.config.PeerListen)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.members = append(c.members, m)
	return m
}

func (c *Cluster) member(id int32) *member {
	c.t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	if id < 1 || int(id) > len(c.members) {
		c.t.Fatalf("cluster: there is no broker %d; ids run from 1 to %d", id, len(c.members))
	}
	return c.members[id-1]
}

// swap records what now runs as a broker, and returns what did.
func (c *Cluster) swap(id int32, b *server.Broker) *server.Broker {
	c.t.Helper()
	m := c.member(id)
	c.mu.Lock()
	defer c.mu.Unlock()
	b, m.broker = m.broker, b
	return b
}

func (c *Cluster) running() server.Group {
	c.mu.Lock()
	defer c.mu.Unlock()
	var g server.Group
	for _, m := range c.members {
		if m.broker != nil {
			g = append(g, m.broker)
		}
	}
	return g
}

func (c *Cluster) start(id int32) *server.Broker {
	c.t.Helper()
	b, err := server.Start(c.member(id).config)
	if err != nil {
		c.t.Fatalf("cluster: broker %d: %v", id, err)
	}
	c.swap(id, b)
	return b
}

// close crashes the brokers, which is quicker than a hand-over that nobody will see.
func (c *Cluster) close() {
	var wg sync.WaitGroup
	for _, b := range c.running() {
		wg.Go(func() {
			if err := b.Crash(); err != nil {
				c.t.Errorf("cluster: %v", err)
			}
		})
	}
	wg.Wait()
	c.network.close()
}

// IDs returns the ids of all brokers, running or not.
func (c *Cluster) IDs() []int32 {
	c.mu.Lock()
	defer c.mu.Unlock()
	ids := make([]int32, len(c.members))
	for i := range ids {
		ids[i] = int32(i + 1)
	}
	return ids
}

// Addrs returns the Kafka addresses of all brokers, running or not.
func (c *Cluster) Addrs() []string {
	var addrs []string
	for _, id := range c.IDs() {
		addrs = append(addrs, c.Addr(id))
	}
	return addrs
}

// Addr returns a broker's Kafka address, which it keeps through restarts.
func (c *Cluster) Addr(id int32) string {
	c.t.Helper()
	return c.member(id).config.Listeners[0].Addr
}

// HTTPAddr returns a broker's HTTP address, as HOST:PORT.
func (c *Cluster) HTTPAddr(id int32) string {
	c.t.Helper()
	return c.member(id).config.HTTPListen
}

// Dir returns a broker's data directory.
func (c *Cluster) Dir(id int32) string {
	c.t.Helper()
	return c.member(id).config.DataDir
}

// Dial connects a client to a broker's Kafka or HTTP address. Of the cuts, only CutClients affects it.
func (c *Cluster) Dial(ctx context.Context, network, addr string) (net.Conn, error) {
	return c.network.dial(ctx, network, addr)
}
