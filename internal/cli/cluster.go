package cli

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/viewlog/viewlog/internal/kafkadial"
)

const (
	// hedgeDelay is how long one broker may think before the next is asked too.
	hedgeDelay = 250 * time.Millisecond
	retryDelay = 100 * time.Millisecond
)

// A cluster sends requests to brokers by address. Choosing the broker here,
// not in the client library, keeps a frozen one from holding up a command.
type cluster struct {
	dialer      kafkadial.Dialer
	timeout     time.Duration
	hasOverview atomic.Bool

	mu      sync.Mutex
	addrs   []string // given or learned; the first one answered last
	clients map[string]*kgo.Client
}

func newCluster(seeds []string, dialer kafkadial.Dialer, timeout time.Duration) *cluster {
	return &cluster{dialer: dialer, timeout: timeout, addrs: seeds, clients: map[string]*kgo.Client{}}
}

func (c *cluster) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, client := range c.clients {
		client.Close()
	}
	c.clients = nil
}

// patience bounds one request, and leaves time to try another broker.
func (c *cluster) patience() time.Duration { return max(c.timeout/5, min(c.timeout, time.Second)) }

func (c *cluster) newClient(seeds []string, opts ...kgo.Opt) (*kgo.Client, error) {
	if c.dialer.SASL != nil {
		opts = append(opts, kgo.SASL(c.dialer.SASL))
	}
	return kgo.NewClient(append([]kgo.Opt{
		kgo.SeedBrokers(seeds...),
		kgo.ClientID("logctl"),
		kgo.DisableClientMetrics(),
		kgo.Dialer(func(ctx context.Context, _, addr string) (net.Conn, error) {
			ctx, cancel := context.WithTimeout(ctx, c.patience())
			defer cancel()
			return c.dialer.Connect(ctx, addr)
		}),
		kgo.RequestTimeoutOverhead(min(max(c.patience(), time.Second), 15*time.Minute)),
		// A view change takes milliseconds, and the library's defaults would wait seconds.
		kgo.MetadataMinAge(retryDelay),
		kgo.RetryBackoffFn(func(tries int) time.Duration { return min(time.Duration(tries)*retryDelay/2, time.Second) }),
	}, opts...)...)
}

// dial returns a connection that has logged in.
func (c *cluster) dial(ctx context.Context, _, addr string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, c.patience())
	defer cancel()
	return c.dialer.Dial(ctx, addr)
}

// broker returns the way to the broker at addr.
func (c *cluster) broker(addr string) kmsg.Requestor { return brokerAt{c, addr} }

type brokerAt struct {
	cluster *cluster
	addr    string
}

func (b brokerAt) Request(ctx context.Context, req kmsg.Request) (kmsg.Response, error) {
	client, err := b.cluster.clientFor(b.addr)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", b.addr, err)
	}
	ctx, cancel := context.WithTimeout(ctx, b.cluster.patience())
	defer cancel()
	resp, err := client.SeedBrokers()[0].Request(ctx, req)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", b.addr, plainNetError(b.cluster.dialer.Explain(ctx, b.addr, err)))
	}
	return resp, nil
}

func (c *cluster) clientFor(addr string) (*kgo.Client, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.clients == nil {
		return nil, net.ErrClosed
	}
	if c.clients[addr] == nil {
		client, err := c.newClient([]string{addr}, kgo.MaxVersions(plainVersions()))
		if err != nil {
			return nil, err
		}
		c.clients[addr] = client
	}
	return c.clients[addr], nil
}

// plainVersions leaves out the versions that batch groups or name topics by id, so that each request has one form.
func plainVersions() *kversion.Versions {
	versions := kversion.Stable()
	versions.SetMaxKeyVersion(kmsg.FindCoordinator.Int16(), 3)
	versions.SetMaxKeyVersion(kmsg.OffsetFetch.Int16(), 7)
	versions.SetMaxKeyVersion(kmsg.OffsetCommit.Int16(), 9)
	return versions
}

func (c *cluster) learn(addr string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Contains(c.addrs, addr) {
		c.addrs = append(c.addrs, addr)
	}
}

func (c *cluster) prefer(addr string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.Index(c.addrs, addr)
	c.addrs[0], c.addrs[i] = c.addrs[i], c.addrs[0]
}

func (c *cluster) known() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.addrs)
}

func (e unreachableError) Error() string {
	return fmt.Sprintf("no broker answers (%s): check that the cluster runs, and --brokers", strings.Join(e, "; "))
}

func hostPort(host string, port int32) string {
	return net.JoinHostPort(host, strconv.Itoa(int(port)))
}
