//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/bench"
)

// oneRecordBatches is the lightest load: a small record at a time to one partition.
func oneRecordBatches(cfg *bench.Config, _ *options) {
	cfg.Mode, cfg.Partitions, cfg.Producers, cfg.RecordBytes, cfg.BatchBytes, cfg.Warmup = bench.Produce, 1, 1, 100, 1, 0
}

// runStart times from starting three empty brokers until a new topic has acknowledged a write. Formatting is not timed.
func runStart(ctx context.Context, t *trial) error {
	if err := t.cluster.renew(ctx); err != nil {
		return err
	}
	t.comparison.settle(ctx)
	cfg := t.config(oneRecordBatches)
	cfg.Duration, cfg.MaxBytes = 0, int64(cfg.RecordBytes)
	began := time.Now()
	cfg.OnPhase = func(p bench.Phase) {
		if p == bench.Warming {
			t.PauseMs = float64(time.Since(began).Microseconds()) / 1000
		}
	}
	if err := t.cluster.start(); err != nil {
		return err
	}
	ctx, stop := t.cluster.whileAlive(ctx)
	defer stop()
	for {
		_, err := bench.Run(ctx, cfg)
		// A cluster refuses three replicas until it knows three brokers.
		if !errors.Is(err, kerr.InvalidReplicationFactor) || time.Since(began) > patience || !sleep(ctx, 2*time.Millisecond+time.Since(began)/100) {
			return err
		}
	}
}

// runKill writes a record every 2 ms and kills the partition's leader. The pause
// is the longest that a record waited, from when it was due, and all must be read back.
func runKill(ctx context.Context, t *trial) error {
	cfg := t.config(oneRecordBatches)
	cfg.Rate, cfg.Duration = 500*int64(cfg.RecordBytes), time.Second
	killed := make(chan error, 1)
	var killer *time.Timer
	cfg.OnPhase = func(p bench.Phase) {
		if p == bench.Measuring {
			killer = time.AfterFunc(cfg.Duration/4, func() { killed <- t.cluster.killLeader(ctx, cfg) })
		}
	}
	result, err := bench.Run(ctx, cfg)
	if killer != nil {
		err = errors.Join(err, <-killed)
	}
	if err := errors.Join(err, t.cluster.start()); err != nil {
		return err
	}
	if result.Retries == 0 {
		return errors.New("the kill did not interrupt the writes")
	}
	t.Result, t.PauseMs = result, result.Acknowledged.Max
	return t.cluster.awaitInSync(ctx, cfg.Topic)
}

func (c *cluster) killLeader(ctx context.Context, cfg bench.Config) error {
	leader, err := bench.Leader(ctx, cfg, 0)
	for _, b := range c.brokers {
		if b.addr == leader {
			b.kill()
		}
	}
	return err
}

// awaitInSync waits until all three replicas of a topic's only partition are in sync, by the word of every broker.
func (c *cluster) awaitInSync(ctx context.Context, topic string) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	client, err := kgo.NewClient(kgo.SeedBrokers(c.addrs()...))
	if err != nil {
		return err
	}
	defer client.Close()
	for _, b := range client.SeedBrokers() {
		for {
			resp, err := (&kmsg.MetadataRequest{Topics: []kmsg.MetadataRequestTopic{{Topic: &topic}}}).RequestWith(ctx, b)
			if err == nil && len(resp.Topics) == 1 && len(resp.Topics[0].Partitions) == 1 && len(resp.Topics[0].Partitions[0].ISR) == replicas {
				break
			}
			if !sleep(ctx, 100*time.Millisecond) {
				return fmt.Errorf("the killed broker is not back in sync: %w", ctx.Err())
			}
		}
	}
	return nil
}

// whileAlive returns a context that ends if a broker that runs now does, so that a bad flag is reported at once.
func (c *cluster) whileAlive(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	for _, b := range c.brokers {
		go func(exited <-chan struct{}) {
			select {
			case <-exited:
				cancel()
			case <-ctx.Done():
			}
		}(b.exited)
	}
	return ctx, cancel
}
