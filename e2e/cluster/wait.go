package cluster

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/server"
	"github.com/viewlog/viewlog/partition"
)

// pollInterval spaces out questions that a broker has answered with "not yet".
const pollInterval = 5 * time.Millisecond

// deadline does not derive from the test's context, so that cleanups can use the cluster.
func (c *Cluster) deadline() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), patience)
}

// troubles says what is wrong with each running broker, for a failure message.
func (c *Cluster) troubles() string {
	var text strings.Builder
	for _, b := range c.running() {
		err := b.Readiness()
		select {
		case <-b.Done():
			err = b.Wait()
		default:
		}
		if err != nil {
			fmt.Fprintf(&text, "\nbroker %d: %v", b.Addresses().ID, err)
		}
	}
	return text.String()
}

// WaitReady waits until every running broker is ready and hears all the others.
func (c *Cluster) WaitReady() {
	c.t.Helper()
	ctx, cancel := c.deadline()
	defer cancel()
	if err := c.running().AwaitReady(ctx); err != nil {
		c.t.Fatalf("cluster: the brokers are not ready: %v%s", err, c.troubles())
	}
}

// CreateTopic creates a topic and waits until its partitions have primaries. A
// count of -1 means the default. A config reads like "cleanup.policy=compact".
func (c *Cluster) CreateTopic(name string, partitions, replicas int, configs ...string) {
	c.t.Helper()
	if partitions < -1 || partitions > math.MaxInt32 || replicas < -1 || replicas > math.MaxInt16 {
		c.t.Fatalf("cluster: a topic cannot have %d partitions of %d replicas", partitions, replicas)
	}
	topic := server.Topic{Name: name, Partitions: int32(partitions), Replicas: int16(replicas), Configs: map[string]string{}}
	for _, config := range configs {
		key, value, ok := strings.Cut(config, "=")
		if !ok {
			c.t.Fatalf("cluster: cannot create topic %q: config %q is not KEY=VALUE", name, config)
		}
		topic.Configs[key] = value
	}
	ctx, cancel := c.deadline()
	defer cancel()
	err := c.bestConnected().CreateTopic(ctx, topic)
	for _, b := range c.running() {
		if err == nil && c.links.cutsOf(b.Addresses().ID) == 0 {
			err = b.Await(ctx, func(n *node.Node) bool { return knowsPrimaries(n, name) })
		}
	}
	if err != nil {
		c.t.Fatalf("cluster: cannot create topic %q: %v%s", name, err, c.troubles())
	}
}

// bestConnected returns the broker with the fewest cut links, which is the likeliest to reach a majority.
func (c *Cluster) bestConnected() *server.Broker {
	c.t.Helper()
	brokers := c.running()
	if len(brokers) == 0 {
		c.t.Fatal("cluster: no broker is running")
	}
	cuts := func(b *server.Broker) int { return c.links.cutsOf(b.Addresses().ID) }
	return slices.MinFunc(brokers, func(a, b *server.Broker) int { return cuts(a) - cuts(b) })
}

func knowsPrimaries(n *node.Node, name string) bool {
	topic := n.Image().Topic(name)
	if topic == nil {
		return false
	}
	for _, l := range n.Leadership(topic) {
		if l.Leader < 0 {
			return false
		}
	}
	return true
}

// Leader returns the broker that is a partition's primary, and waits if there
// is none. A majority has confirmed the answer, so it is never a broker that is
// down or cut off.
func (c *Cluster) Leader(topic string, partition int32) int32 {
	c.t.Helper()
	ctx, cancel := c.deadline()
	brokers := c.running()
	found := make(chan int32, len(brokers))
	var wg sync.WaitGroup
	for _, b := range brokers {
		wg.Go(func() {
			if awaitPrimacy(ctx, b, topic, partition) {
				found <- b.Addresses().ID
				cancel()
			}
		})
	}
	wg.Wait()
	cancel()
	if len(found) == 0 {
		c.t.Fatalf("cluster: partition %d of topic %q has no primary, or does not exist%s", partition, topic, c.troubles())
	}
	return <-found
}

func awaitPrimacy(ctx context.Context, b *server.Broker, name string, index int32) bool {
	for {
		primary, err := server.Ask(ctx, b, func(n *node.Node, reply func(bool)) {
			topic := n.Image().Topic(name)
			if topic == nil {
				reply(false)
				return
			}
			n.Bounds(node.PartitionID{Topic: topic.ID, Partition: index}, -1, func(_ *partition.Reader, err error) {
				reply(err == nil)
			})
		})
		if primary || err != nil {
			return primary
		}
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
		}
	}
}
