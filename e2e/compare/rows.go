//go:build linux

package main

import (
	"context"
	"fmt"
	"time"

	"github.com/viewlog/viewlog/internal/bench"
)

// The two sides of Kafka are one cluster, since flush.messages is a topic's config.
const (
	sideOurs  = "viewlog"
	sideKafka = "kafka"
	sideFlush = "kafka-flush"
)

var allSides = []string{sideOurs, sideKafka, sideFlush}

// A row is one kind of work. It runs on our side, and on those that its figures have a target against.
type row struct {
	name string
	run  func(ctx context.Context, t *trial) error
	// figures are its lines in the table.
	figures []figure
	// overhead is about what a round on all sides takes on two cores beyond its load. It only guides the budget.
	overhead time.Duration
	// once is for a row that only checks the method.
	once bool
}

// A figure is one number that each trial of a row yields.
type figure struct {
	title, unit string
	of          func(*trial) float64
	// targets holds the ratio of ours to each side that is wanted, or 0 for a side that is only shown.
	targets     map[string]float64
	lowerIsBest bool
}

func against(kafka, flush float64) map[string]float64 {
	return map[string]float64{sideKafka: kafka, sideFlush: flush}
}

func againstDefault(kafka float64) map[string]float64 { return map[string]float64{sideKafka: kafka} }

func throughput(title string, targets map[string]float64) figure {
	return figure{title: title, unit: "MB/s", of: (*trial).mbPerSecond, targets: targets}
}

func p99(title string, targets map[string]float64) figure {
	return figure{title: title, unit: "ms", of: func(t *trial) float64 { return t.Result.EndToEnd.P99 }, targets: targets, lowerIsBest: true}
}

func pause(title string) figure {
	return figure{title: title, unit: "ms", of: func(t *trial) float64 { return t.PauseMs }, targets: againstDefault(0.1), lowerIsBest: true}
}

// rows run in this order. The last two restart brokers, after which Kafka is no longer warm.
var rows = []row{
	{name: "small", run: loadOf(smallBatches), overhead: 7 * time.Second, figures: []figure{
		throughput("Produce and consume, 16 KiB batches", against(1.5, 5)),
		{title: "Peak memory of a broker under that load", unit: "MiB", of: func(t *trial) float64 { return float64(t.PeakBytes) / (1 << 20) }, targets: againstDefault(0.2), lowerIsBest: true},
	}},
	{name: "large", run: loadOf(largeBatches), overhead: 8 * time.Second, figures: []figure{
		throughput("Produce and consume, 1 MiB batches", against(1.2, 3)),
	}},
	{name: "json", run: runJSON, overhead: 8 * time.Second, figures: []figure{
		throughput("JSON events", againstDefault(1.5)),
		{title: "Disk of a replica for those events", unit: "bytes per byte", of: func(t *trial) float64 { return t.DiskPerByte }, targets: againstDefault(0.4), lowerIsBest: true},
	}},
	{name: "latency", run: latencyAtHalfOf(sideKafka), overhead: 4 * time.Second, figures: []figure{
		p99("End-to-end p99 at half of Kafka's top rate", againstDefault(1)),
	}},
	{name: "latency-flush", run: latencyAtHalfOf(sideFlush), overhead: 4 * time.Second, figures: []figure{
		p99("The same at half of its top rate with flush", map[string]float64{sideFlush: 1.0 / 3}),
	}},
	{name: "catch-up", run: runCatchUp, overhead: 10 * time.Second, figures: []figure{
		throughput("Catch-up read from a cold cache", againstDefault(1)),
	}},
	{name: "txn", run: loadOf(transactions), overhead: 4 * time.Second, figures: []figure{
		{title: "Transactions committed", unit: "per second", of: func(t *trial) float64 { return t.Result.TransactionsPerSecond }, targets: againstDefault(2)},
	}},
	{name: "cross-check", run: runCrossCheck, overhead: 25 * time.Second, once: true, figures: []figure{
		throughput("Cross-check: one producer of logctl bench", againstDefault(0)),
		{title: "Cross-check: Kafka's ProducerPerformance", unit: "MB/s", of: func(t *trial) float64 { return t.JavaMBps }, targets: againstDefault(0)},
	}},
	{name: "many", run: loadOf(manyPartitions), overhead: 35 * time.Second, figures: []figure{
		throughput("Many partitions, keyed records, 100 producers", against(2, 10)),
	}},
	{name: "kill", run: runKill, overhead: 25 * time.Second, figures: []figure{pause("Write pause after a leader's SIGKILL")}},
	{name: "start", run: runStart, overhead: 15 * time.Second, figures: []figure{pause("First write after a first start")}},
}

// A shape turns a trial's config into that of a row.
type shape func(cfg *bench.Config, o *options)

func smallBatches(*bench.Config, *options) {}

// largeBatches has fewer requests in flight, so that they stay a small part of what a round moves.
func largeBatches(cfg *bench.Config, _ *options) { cfg.BatchBytes, cfg.InFlight = 1<<20, 2 }

func jsonEvents(cfg *bench.Config, _ *options) { cfg.Payload, cfg.RecordBytes = bench.JSON, 400 }

// manyPartitions has a record in each batch, as keys spread over so many partitions give. The
// requests are small and few, or what is in flight would outlast the round on a broker that flushes.
func manyPartitions(cfg *bench.Config, o *options) {
	cfg.Partitions, cfg.Producers, cfg.Keyed = o.Partitions, 100, true
	cfg.BatchBytes, cfg.RequestBytes, cfg.InFlight = 1, 16<<10, 1
}

// transactions each write a record to two partitions.
func transactions(cfg *bench.Config, _ *options) {
	defaults := bench.Defaults(bench.Transactions)
	cfg.Mode, cfg.BatchBytes, cfg.Producers = defaults.Mode, defaults.BatchBytes, defaults.Producers
}

func loadOf(s shape) func(context.Context, *trial) error {
	return func(ctx context.Context, t *trial) error { return t.load(ctx, t.config(s)) }
}

func runJSON(ctx context.Context, t *trial) error {
	cfg := t.config(jsonEvents)
	if err := t.load(ctx, cfg); err != nil {
		return err
	}
	// The third replica may still be writing.
	t.comparison.awaitQuiet(ctx)
	t.DiskPerByte = float64(t.cluster.diskBytes(cfg.Topic)) / replicas / float64(t.Result.TotalRecords*int64(cfg.RecordBytes))
	return nil
}

// latencyAtHalfOf gives each side of Kafka a rate that it can bear, and ours the same.
func latencyAtHalfOf(side string) func(context.Context, *trial) error {
	return func(ctx context.Context, t *trial) error {
		cfg := t.config(smallBatches)
		if cfg.Rate = t.comparison.LatencyRate; cfg.Rate == 0 {
			top, err := t.comparison.topRate(ctx, side)
			if err != nil {
				return fmt.Errorf("finding the top rate: %w", err)
			}
			cfg.Rate = int64(top * 1e6 / 2)
		}
		return t.load(ctx, cfg)
	}
}

func runCatchUp(ctx context.Context, t *trial) error {
	cfg := t.config(smallBatches)
	cfg.Mode, cfg.NoReadBack, cfg.Warmup, cfg.Duration, cfg.MaxBytes = bench.Produce, true, 0, 0, cfg.MaxBytes/4
	written, err := bench.Run(ctx, cfg)
	if err != nil {
		return err
	}
	t.comparison.settle(ctx)
	if err := t.cluster.evict(); err != nil {
		return err
	}
	cfg.Mode = bench.CatchUp
	if err := t.load(ctx, cfg); err != nil {
		return err
	}
	if t.Result.VerifiedRecords != written.TotalRecords {
		return fmt.Errorf("%d records were written, but %d read", written.TotalRecords, t.Result.VerifiedRecords)
	}
	return nil
}

func runCrossCheck(ctx context.Context, t *trial) (err error) {
	cfg := t.config(smallBatches)
	cfg.Mode, cfg.Producers, cfg.NoReadBack, cfg.MaxBytes = bench.Produce, 1, true, cfg.MaxBytes/2
	if err := t.load(ctx, cfg); err != nil {
		return err
	}
	t.comparison.settle(ctx)
	// It sends as many records as the generator has just measured.
	t.JavaMBps, err = t.comparison.kafka.producerPerformance(ctx, cfg, max(t.Result.Written.Records, 1000))
	return err
}
