//go:build unix

package e2e

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// TestHTTPRetryThroughAnotherBrokerAfterAKill has writers use one broker until it is killed
// under them. Each then sends all of its requests again, answered or not, through another.
func TestHTTPRetryThroughAnotherBrokerAfterAKill(t *testing.T) {
	t.Parallel()
	c := startWithTopic(t, sourcePartitions)
	client, ctx := httpClient(new(net.Dialer).DialContext), patientContext(t)
	type try struct {
		httpRequest
		values []string
		first  httpReply
	}
	tries := make([][]try, 8)
	var answered atomic.Int32
	var writers sync.WaitGroup
	for w := range tries {
		writers.Go(func() {
			for err := error(nil); err == nil; answered.Add(1) {
				key := fmt.Sprint(w, "/", len(tries[w]))
				r, values := httpSpread(sourceTopic, key, 50, 100)
				r.key = key
				var reply httpReply
				reply, err = r.send(ctx, client, c.HTTPAddr(1))
				tries[w] = append(tries[w], try{r, values, reply})
			}
		})
	}
	awaitCondition(t, "the writers are under way", time.Millisecond, func() bool { return answered.Load() >= 40 })
	c.Kill(1)
	writers.Wait()

	all, repeated := slices.Concat(tries...), 0
	replies := make([]httpReply, len(all))
	for i, r := range all {
		var err error
		if replies[i], err = r.send(ctx, client, c.HTTPAddr(int32(2+i%2))); err != nil || replies[i].Status != 200 {
			t.Fatalf("the retry of %s got %+v, %v", r.key, replies[i], err)
		}
		if len(r.first.Offsets) > 0 && r.first.Status == 200 {
			kafkaEqual(t, "the retry's offsets", replies[i].Offsets, r.first.Offsets)
			repeated++
		}
	}
	if repeated == 0 || repeated == len(all) {
		t.Fatalf("%d of %d requests had been answered", repeated, len(all))
	}
	log, used := httpLog{}, map[int32]bool{}
	c.Restart(1)
	c.AwaitHealthy()
	readSource(t, c, func(r *kgo.Record) {
		log[httpPlace{Partition: r.Partition, Offset: r.Offset}], used[r.Partition] = string(r.Value), true
	})
	kafkaEqual(t, "partitions", len(used), sourcePartitions)
	for i, r := range all {
		log.take(t, replies[i], r.values)
	}
	log.requireEmpty(t)
}

// BenchmarkHTTPProduce writes the same JSON events to one cluster through Kafka's protocol, and
// as NDJSON requests of 100 records with and without a key, in alternating rounds. Each connection
// has one request in flight, so a thousand hold as many records as the Kafka producer buffers.
func BenchmarkHTTPProduce(b *testing.B) {
	const perRequest, requests, keyedRequests, rounds = 100, 20_000, 10_000, 5
	events := make([][]byte, 100*perRequest)
	bodies := make([]string, len(events)/perRequest)
	for i := range events {
		events[i] = fmt.Appendf(nil, `{"time":%d,"user":"u%05d","action":"%s","page":"/items/%d","ms":%d,"ok":true}`,
			1_790_000_000_000+int64(i)*37, i*7919%100_000, []string{"view", "click", "order"}[i%3], i*104729%1_000_000, i*31%900)
		bodies[i/perRequest] += string(events[i]) + "\n"
	}
	measure(b, func() {
		c := startWithTopic(b, sourcePartitions)
		client, total := bulkClient(b, c, kgo.NoCompression()), 0
		rates := map[string][]float64{}
		timed := func(name string, records int, run func()) {
			began := time.Now()
			run()
			rates[name], total = append(rates[name], float64(records)/time.Since(began).Seconds()), total+records
		}
		for round := range rounds {
			timed("kafka", requests*perRequest, func() {
				produceLines(b, client, events, func(sent int) bool { return sent < requests*perRequest })
			})
			timed("http-64", requests*perRequest, func() { postBodies(b, c, 64, bodies, requests, "") })
			timed("http-1000", requests*perRequest, func() { postBodies(b, c, 1000, bodies, requests, "") })
			timed("http-1000-keyed", keyedRequests*perRequest, func() { postBodies(b, c, 1000, bodies, keyedRequests, fmt.Sprint(round, "/")) })
		}
		ends, err := kadm.NewClient(client).ListEndOffsets(b.Context(), sourceTopic)
		stored := 0
		if ends.Each(func(end kadm.ListedOffset) { stored += int(end.Offset) }); err != nil || stored != total {
			b.Fatalf("%d records are stored, but %d were acknowledged: %v", stored, total, err)
		}
		for name, list := range rates {
			slices.Sort(list)
			b.ReportMetric(list[rounds/2], name+"-records/s")
		}
		for _, name := range []string{"http-64", "http-1000", "http-1000-keyed"} {
			b.ReportMetric(rates[name][rounds/2]/rates["kafka"][rounds/2], name+"/kafka")
		}
		b.ReportMetric(float64(len(strings.Join(bodies, "")))/float64(len(events))-1, "bytes/record")
	})
}

// postBodies spreads its connections over the brokers, as a load balancer does.
func postBodies(b *testing.B, c *procs.Cluster, connections int, bodies []string, requests int, keyPrefix string) {
	var next atomic.Int64
	var clients sync.WaitGroup
	for i := range connections {
		client := &fasthttp.HostClient{Addr: c.HTTPAddr(int32(1 + i%3))}
		clients.Go(func() {
			defer client.CloseIdleConnections()
			var req fasthttp.Request
			var resp fasthttp.Response
			req.SetRequestURI("http://" + client.Addr + "/topics/" + sourceTopic)
			req.Header.SetMethod(fasthttp.MethodPost)
			req.Header.SetContentType(httpLines)
			for n := int(next.Add(1)); n <= requests; n = int(next.Add(1)) {
				if req.SetBodyString(bodies[n%len(bodies)]); keyPrefix != "" {
					req.Header.Set("Idempotency-Key", fmt.Sprint(keyPrefix, n))
				}
				if err := client.Do(&req, &resp); err != nil || resp.StatusCode() != 200 {
					b.Errorf("%v: %s", err, resp.Body())
					return
				}
			}
		})
	}
	clients.Wait()
}
