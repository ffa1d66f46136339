package console_test

import (
	"context"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/console"
	"github.com/viewlog/viewlog/internal/kafkaapi"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/server"
	"github.com/viewlog/viewlog/internal/survey"
	"github.com/viewlog/viewlog/segment"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A rig is one broker, and a console on it that tests can give any rights.
type rig struct {
	t        *testing.T
	broker   *server.Broker
	addr     string
	surveyor *survey.Surveyor
	console  *console.Console
	dials    atomic.Int32
}

func noTraffic() kafkaapi.Traffic { return kafkaapi.Traffic{} }

func newRig(t *testing.T, topics ...string) *rig {
	t.Helper()
	b, err := server.Start(server.Config{
		ID: 1, DataDir: t.TempDir(), Listeners: []server.Listener{{Name: server.DefaultListener, Addr: "127.0.0.1:0"}},
		Store: segment.Options{JournalFileBytes: 1 << 20}, Coordinators: node.Coordinators{Partitions: 1},
	})
	check(t, err)
	t.Cleanup(func() { _ = b.Crash() })
	check(t, b.AwaitReady(t.Context()))
	for _, name := range topics {
		check(t, b.CreateTopic(t.Context(), server.Topic{Name: name, Partitions: 1, Replicas: 1, Configs: map[string]string{"retention.ms": "123456789"}}))
	}
	r := &rig{t: t, broker: b, addr: b.Addresses().Kafka}
	r.surveyor = &survey.Surveyor{
		Alive: t.Context(),
		Visit: func(ctx context.Context, fn func(*node.Node)) error {
			_, err := server.Ask(ctx, b, func(n *node.Node, reply func(bool)) { fn(n); reply(true) })
			return err
		},
		Dial: func(ctx context.Context, _ int32) (net.Conn, error) {
			r.dials.Add(1)
			return new(net.Dialer).DialContext(ctx, "tcp", r.addr)
		},
	}
	r.console = console.New(r.surveyor, noTraffic)
	return r
}

func (r *rig) client(opts ...kgo.Opt) *kgo.Client {
	r.t.Helper()
	client, err := kgo.NewClient(append(opts, kgo.SeedBrokers(r.addr), kgo.MetadataMinAge(50*time.Millisecond))...)
	check(r.t, err)
	r.t.Cleanup(client.Close)
	return client
}

// get takes headers as alternating names and values, and returns nil for a path that is not the console's.
func get(c *console.Console, may auth.Rights, uri string, headers ...string) *fasthttp.Response {
	var ctx fasthttp.RequestCtx
	ctx.Request.SetRequestURI(uri)
	for pair := range slices.Chunk(headers, 2) {
		ctx.Request.Header.Set(pair[0], pair[1])
	}
	if !c.Serve(&ctx, may) {
		return nil
	}
	return &ctx.Response
}

func (r *rig) api(may auth.Rights, route string) (status int, body string) {
	resp := get(r.console, may, "/console/api/"+route)
	return resp.StatusCode(), string(resp.Body())
}

// allBut denies one operation on one kind of resource, under some names or else under all.
func allBut(op kmsg.ACLOperation, kind kmsg.ACLResourceType, names ...string) auth.Rights {
	return func(o kmsg.ACLOperation, k kmsg.ACLResourceType, name string) bool {
		return o != op || k != kind || len(names) > 0 && !slices.Contains(names, name)
	}
}
