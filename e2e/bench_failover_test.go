//go:build unix

package e2e

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/internal/procs"
	"github.com/viewlog/viewlog/protocol"
)

var benchTrials = flag.Int("bench.trials", 11, "failovers to time for each signal")

const probeInterval = 2 * time.Millisecond

// BenchmarkFailover times the gap from a signal to a primary until a survivor
// acknowledges a write. It polls with bare requests, so no client's back-off is in the figure.
func BenchmarkFailover(b *testing.B) {
	for _, fault := range []struct {
		name   string
		signal syscall.Signal
	}{{"SIGKILL", syscall.SIGKILL}, {"SIGSTOP", syscall.SIGSTOP}, {"SIGTERM", syscall.SIGTERM}} {
		b.Run(fault.name, func(b *testing.B) { measure(b, func() { failoverRun(b, fault.signal) }) })
	}
}

func failoverRun(b *testing.B, signal syscall.Signal) {
	c := startWithTopic(b, 1)
	p := &prober{topicID: sourceMetadata(b, directTo(b, c, 1)).TopicID, acknowledged: map[int64]string{}}
	var gaps []time.Duration
	for range max(1, *benchTrials) {
		// A write to each broker opens the connections, and finds the primary.
		var primary int32
		var survivors []kmsg.Requestor
		for _, id := range c.IDs() {
			if broker := directTo(b, c, id); p.write(patientContext(b), broker) == nil {
				primary = id
			} else {
				survivors = append(survivors, broker)
			}
		}
		if len(survivors) != 2 {
			b.Fatalf("%d of 3 brokers take writes", 3-len(survivors))
		}

		began := time.Now()
		c.Signal(primary, signal)
		gaps = append(gaps, p.firstWrite(b, survivors).Sub(began))

		if signal == syscall.SIGSTOP {
			c.Signal(primary, syscall.SIGCONT)
		} else {
			if code := c.Wait(primary); signal == syscall.SIGTERM && code != 0 {
				b.Fatalf("broker %d exits with code %d after SIGTERM", primary, code)
			}
			c.Restart(primary)
		}
		c.AwaitHealthy()
	}
	p.verify(b, c)
	slices.Sort(gaps)
	b.ReportMetric(gaps[len(gaps)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(gaps[len(gaps)-1].Seconds()*1000, "max-ms")
}

// A prober writes single records to partition 0, and remembers those that are acknowledged.
type prober struct {
	topicID [16]byte

	mu           sync.Mutex
	sent         int
	written      int
	acknowledged map[int64]string
}

func (p *prober) write(ctx context.Context, broker kmsg.Requestor) error {
	p.mu.Lock()
	p.sent++
	value := fmt.Sprint("probe ", p.sent)
	p.mu.Unlock()

	batch := protocol.BuildBatch([]protocol.Record{{Timestamp: time.Now().UnixMilli(), Value: []byte(value)}}, protocol.BatchOptions{})
	req := kmsg.NewPtrProduceRequest()
	req.Acks, req.TimeoutMillis = -1, 10_000
	req.Topics = []kmsg.ProduceRequestTopic{{Topic: sourceTopic, TopicID: p.topicID, Partitions: []kmsg.ProduceRequestTopicPartition{{Records: batch}}}}
	resp, err := req.RequestWith(ctx, broker)
	if err != nil {
		return err
	}
	result := resp.Topics[0].Partitions[0]
	if result.ErrorCode == 0 {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.written++
		p.acknowledged[result.BaseOffset] = value
	}
	return kerr.ErrorForCode(result.ErrorCode)
}

// firstWrite polls all the brokers, and returns when the first acknowledgement came.
func (p *prober) firstWrite(b *testing.B, brokers []kmsg.Requestor) time.Time {
	ctx, cancel := context.WithCancel(patientContext(b))
	defer cancel()
	times := make(chan time.Time, len(brokers))
	var wg sync.WaitGroup
	for _, broker := range brokers {
		wg.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(probeInterval) {
				if p.write(ctx, broker) == nil {
					times <- time.Now()
					cancel()
				}
			}
		})
	}
	wg.Wait()
	if len(times) == 0 {
		b.Fatal("no survivor takes a write")
	}
	return <-times
}

func (p *prober) verify(b *testing.B, c *procs.Cluster) {
	found := 0
	readSource(b, c, func(r *kgo.Record) {
		if p.acknowledged[r.Offset] == string(r.Value) {
			found++
		}
	})
	if found != p.written {
		b.Fatalf("only %d of %d acknowledged records are at their offsets", found, p.written)
	}
}
