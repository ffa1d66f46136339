package cluster_test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/goleak"

	"github.com/viewlog/viewlog/e2e/cluster"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// onBothNetworks runs a test on a cluster with the topic "orders", one partition on three brokers.
func onBothNetworks(t *testing.T, test func(*testing.T, *cluster.Cluster)) {
	run := func(t *testing.T, inMemory bool) {
		c := cluster.Start(t, cluster.Options{Brokers: 3, InMemory: inMemory})
		c.CreateTopic("orders", 1, 3)
		test(t, c)
	}
	t.Run("loopback", func(t *testing.T) { run(t, false) })
	t.Run("bubble", func(t *testing.T) { synctest.Test(t, func(t *testing.T) { run(t, true) }) })
}

func connect(t *testing.T, c *cluster.Cluster, opts ...kgo.Opt) (*kgo.Client, context.Context) {
	t.Helper()
	client, err := kgo.NewClient(append([]kgo.Opt{kgo.SeedBrokers(c.Addrs()...), kgo.Dialer(c.Dial), kgo.MetadataMinAge(50 * time.Millisecond)}, opts...)...)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(client.Close)
	t.Cleanup(cancel)
	return client, ctx
}

// produce writes one record. Unless via is 0, that broker is asked who leads.
func produce(t *testing.T, c *cluster.Cluster, value string, via int32) {
	t.Helper()
	var opts []kgo.Opt
	if via != 0 {
		opts = append(opts, kgo.SeedBrokers(c.Addr(via)))
	}
	client, ctx := connect(t, c, opts...)
	if err := client.ProduceSync(ctx, &kgo.Record{Topic: "orders", Value: []byte(value)}).FirstErr(); err != nil {
		t.Fatal(err)
	}
}

func requireRecords(t *testing.T, c *cluster.Cluster, want ...string) {
	t.Helper()
	client, ctx := connect(t, c, kgo.ConsumeTopics("orders"))
	var got []string
	for len(got) < len(want) && ctx.Err() == nil {
		client.PollFetches(ctx).EachRecord(func(r *kgo.Record) { got = append(got, string(r.Value)) })
	}
	if !slices.Equal(got, want) {
		t.Fatalf("read %q, want %q", got, want)
	}
}

func eventually(t *testing.T, what string, cond func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !cond(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("still waiting until", what)
		}
	}
}

func TestRecordsSurviveCrashStopAndRestart(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, c *cluster.Cluster) {
		addrs := c.Addrs()
		var sent []string
		for i, end := range []func(int32){c.Crash, c.Stop} {
			old := c.Leader("orders", 0)
			end(old)
			if conn, err := c.Dial(t.Context(), "tcp", c.Addr(old)); err == nil {
				_ = conn.Close()
				t.Error("a broker that is down takes connections")
			}
			if c.Leader("orders", 0) == old {
				t.Fatal("a broker that is down still leads")
			}
			sent = append(sent, fmt.Sprint("record ", i))
			produce(t, c, sent[i], 0)
			c.Restart(old)
			c.WaitReady()
		}
		for _, step := range []func(int32){c.Crash, c.Restart} {
			for _, id := range c.IDs() {
				step(id)
			}
		}
		requireRecords(t, c, sent...)
		if !slices.Equal(c.Addrs(), addrs) {
			t.Errorf("the addresses went from %v to %v", addrs, c.Addrs())
		}
	})
}

func TestCutPrimaryIsReplacedAndRejoinsOnHeal(t *testing.T) {
	for name, cut := range map[string]func(*cluster.Cluster, int32){
		"isolated": (*cluster.Cluster).Isolate,
		"unheard": func(c *cluster.Cluster, id int32) {
			c.Cut(id, id%3+1)
			c.Cut(id, (id+1)%3+1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			onBothNetworks(t, func(t *testing.T, c *cluster.Cluster) {
				old := c.Leader("orders", 0)
				cut(c, old)
				next := c.Leader("orders", 0)
				if next == old {
					t.Fatal("a broker that nobody hears still leads")
				}
				c.Heal()
				c.WaitReady()
				// The write below needs the healed broker for its majority.
				c.Crash(6 - old - next)
				produce(t, c, "healed", next)
				requireRecords(t, c, "healed")
			})
		})
	}
}

func TestWipedBrokerComesBackEmptyAndRejoins(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, c *cluster.Cluster) {
		produce(t, c, "kept", 0)
		c.Wipe(1)
		if entries, _ := os.ReadDir(c.Dir(1)); len(entries) > 0 {
			t.Fatalf("the directory still holds %v", entries)
		}
		c.Restart(1)
		c.WaitReady()
		requireRecords(t, c, "kept")
	})
}

func TestAddedBrokerTakesReplicasAndRestartsWithoutItsSponsor(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, c *cluster.Cluster) {
		id := c.Add()
		c.CreateTopic("wide", 4, 3)
		client, ctx := connect(t, c)
		meta, err := kadm.NewClient(client).Metadata(ctx, "wide")
		if err != nil || len(meta.Brokers) != 4 {
			t.Fatalf("brokers %v, error %v", meta.Brokers, err)
		}
		if !slices.ContainsFunc(meta.Topics["wide"].Partitions.Sorted(), func(p kadm.PartitionDetail) bool { return p.Replicas[0] == id }) {
			t.Errorf("broker %d is first in no partition", id)
		}

		for _, id := range c.IDs() {
			c.Crash(id)
		}
		for _, id := range []int32{id, 2, 3} {
			c.Restart(id)
		}
		c.WaitReady()
	})
}

func TestReadinessIsServedOverHTTP(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, c *cluster.Cluster) {
		web := http.Client{Transport: &http.Transport{DialContext: c.Dial, DisableKeepAlives: true}}
		status := func() int {
			reply, err := web.Get("http://" + c.HTTPAddr(1) + "/readyz")
			if err != nil {
				t.Fatal(err)
			}
			_ = reply.Body.Close()
			return reply.StatusCode
		}
		for _, id := range c.IDs() {
			c.Crash(id)
		}
		c.Restart(1)
		if got := status(); got != http.StatusServiceUnavailable {
			t.Errorf("one broker of three answers %d", got)
		}
		c.Restart(2)
		eventually(t, "broker 1 is ready", func() bool { return status() == http.StatusOK })
	})
}

func TestPartitionWorksAfterARestartWhileTheMetadataGroupIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cluster.Start(t, cluster.Options{Brokers: 3, InMemory: true})
		c.CreateTopic("orders", 1, 1)
		produce(t, c, "before", 0)
		home := c.Leader("orders", 0)
		for _, id := range c.IDs() {
			c.Crash(id)
		}
		c.Restart(home)
		requireRecords(t, c, "before")
	})
}

func TestFailoverAfterACrashNeedsNoTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cluster.Start(t, cluster.Options{Brokers: 3, InMemory: true})
		c.CreateTopic("orders", 1, 3)
		old := c.Leader("orders", 0)
		start := time.Now()
		c.Crash(old)
		if c.Leader("orders", 0); time.Since(start) > 200*time.Millisecond {
			t.Errorf("the next primary took %v of simulated time", time.Since(start))
		}
	})
}

func TestZeroOptionsGiveOneBroker(t *testing.T) {
	c := cluster.Start(t, cluster.Options{})
	c.CreateTopic("orders", -1, -1)
	produce(t, c, "alone", 0)
	c.Restart(1)
	requireRecords(t, c, "alone")
}
