//go:build browser

package browser

import (
	"context"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/cluster"
)

var (
	screenshots = flag.String("screenshots", "", "write pictures of every page to this `directory`")
	watch       = flag.Duration("watch", 57*time.Second, "how long the charts fill before the first picture")
)

// shop writes to some topics in waves, and has groups read them at their own pace, until ctx ends.
func (w *world) shop(ctx context.Context, running *sync.WaitGroup) {
	perSecond := map[string]float64{"page-views": 1800, "orders": 420, "payments": 260, "inventory": 90, "shipments": 30}
	for topic, partitions := range map[string]int{"page-views": 12, "orders": 6, "payments": 6, "inventory": 3, "shipments": 3} {
		w.CreateTopic(topic, partitions, 3, "retention.ms=259200000")
	}
	writer, began, random := w.connect(), time.Now(), rand.New(rand.NewPCG(1, 2))
	running.Go(func() {
		for tick := time.Tick(100 * time.Millisecond); ctx.Err() == nil; <-tick {
			for topic, rate := range perSecond {
				for range int(rate / 10 * (1 + 0.35*math.Sin(time.Since(began).Seconds()/6+rate))) {
					id := random.Int64()
					writer.Produce(ctx, &kgo.Record{
						Topic: topic, Key: fmt.Append(nil, "customer-", id%9000),
						Value:   fmt.Appendf(nil, `{"id":%d,"status":"placed","items":[{"sku":"TEA-%03d","count":%d}],"total":%d.50,"gift":false}`, id, id%400, 1+id%4, id%90),
						Headers: []kgo.RecordHeader{{Key: "source", Value: []byte("checkout")}, {Key: "trace-id", Value: fmt.Appendf(nil, "%016x", id)}},
					}, nil)
				}
			}
		}
	})
	for _, g := range []struct {
		name, topic string
		perPoll     int
	}{{"analytics", "page-views", 430}, {"billing", "orders", 55}, {"billing", "orders", 55}, {"fraud-check", "payments", 70}, {"restock", "inventory", 100}, {"tracking", "shipments", 100}} {
		reader := w.connect(kgo.ConsumerGroup(g.name), kgo.ClientID(g.name+"-worker"), kgo.ConsumeTopics(g.topic), kgo.ServerSideBalancer(), kgo.AutoCommitInterval(300*time.Millisecond))
		running.Go(func() {
			for tick := time.Tick(250 * time.Millisecond); ctx.Err() == nil; <-tick {
				reader.PollRecords(ctx, g.perPoll)
			}
		})
	}
}

func TestScreenshots(t *testing.T) {
	if *screenshots == "" {
		t.Skip("it makes pictures, if -screenshots says where")
	}
	w := &world{t: t, Cluster: cluster.Start(t, cluster.Options{Brokers: 3})}
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	w.shop(ctx, &running)
	w.CreateTopic("refunds", 1, 3)
	refunds := w.connect(kgo.TransactionalID("refunds-1"), kgo.TransactionTimeout(10*time.Minute))
	check(t, refunds.BeginTransaction())
	check(t, refunds.ProduceSync(ctx, &kgo.Record{Topic: "refunds"}).FirstErr())

	b := w.open(1, "")
	shoot := func(name string) {
		b.refreshed()
		for _, look := range []struct {
			name, scheme string
			width        int64
		}{{"light", "light", 1280}, {"dark", "dark", 1280}, {"narrow", "light", 390}} {
			b.prefer(look.scheme)
			b.resize(look.width, 780)
			png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
			check(t, err)
			check(t, os.WriteFile(filepath.Join(*screenshots, name+"-"+look.name+".png"), png, 0o644))
		}
	}
	time.Sleep(*watch)
	shoot("cluster")
	for _, p := range [][2]string{{"group", "#/group/billing"}, {"groups", "#/groups"}, {"topics", "#/topics"}, {"transactions", "#/transactions"}} {
		b.visit(p[1])
		shoot(p[0])
	}
	b.visit("#/topic/orders/records?partition=1&after=20&open=1.22")
	shoot("records")
	b.visit("#/topic/orders")
	b.refreshed()
	w.Crash(3)
	b.holds(`$("tr.changed")`)
	shoot("topic")
	b.visit("#/")
	shoot("degraded")
}
