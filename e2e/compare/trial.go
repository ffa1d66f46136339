//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/viewlog/viewlog/internal/bench"
)

// patience bounds every wait. It only passes when something is broken.
const patience = 2 * time.Minute

// A trial is one round of a row on one side. Each row fills in what it measures.
type trial struct {
	Row   string `json:"row"`
	Side  string `json:"side"`
	Round int    `json:"round"`
	Error string `json:"error,omitempty"`

	Result           *bench.Result `json:"result,omitempty"`
	BrokerCPUSeconds float64       `json:"broker_cpu_seconds,omitempty"`
	// CompilerCPUSeconds is the part of that in a JVM's compilers. Much of it means that the warm-up was too short.
	CompilerCPUSeconds float64 `json:"compiler_cpu_seconds,omitempty"`
	// IdleCPUSeconds is what the other product's brokers used meanwhile.
	IdleCPUSeconds float64 `json:"idle_side_cpu_seconds,omitempty"`
	PeakBytes      int64   `json:"peak_resident_bytes,omitempty"`
	DiskPerByte    float64 `json:"disk_bytes_per_byte,omitempty"`
	PauseMs        float64 `json:"pause_ms,omitempty"`
	JavaMBps       float64 `json:"producer_performance_mb_per_second,omitempty"`

	comparison *comparison
	cluster    *cluster
	topic      string
}

// config is the same for every side, but for its addresses and flush.messages.
func (t *trial) config(s shape) bench.Config {
	o := t.comparison.options
	cfg := bench.Defaults(bench.EndToEnd)
	cfg.Brokers, cfg.Timeout, cfg.Topic, cfg.Keep = t.cluster.addrs(), patience, t.topic, true
	cfg.Replicas, cfg.TopicConfigs = replicas, map[string]string{"min.insync.replicas": "2"}
	if t.Side == sideFlush {
		cfg.TopicConfigs["flush.messages"] = "1"
	}
	cfg.Producers, cfg.Warmup, cfg.Duration, cfg.MaxBytes = o.Producers, o.measured()/4, o.measured(), o.MaxBytes
	s(&cfg, o)
	return cfg
}

// load runs the generator, and watches the brokers while it measures.
func (t *trial) load(ctx context.Context, cfg bench.Config) (err error) {
	var own, all, compiling time.Duration
	var watcher sync.WaitGroup
	measuring, stop := context.WithCancel(ctx)
	defer stop()
	cfg.OnPhase = func(p bench.Phase) {
		if p == bench.Warming {
			// Brokers go on working for a while after they have created many partitions.
			t.comparison.awaitQuiet(ctx)
			return
		}
		ownNow, _ := t.cluster.usage()
		allNow := t.comparison.brokerCPU()
		if p == bench.Finishing {
			t.BrokerCPUSeconds, t.IdleCPUSeconds = (ownNow - own).Seconds(), max(0, allNow-all-(ownNow-own)).Seconds()
			t.CompilerCPUSeconds = max(0, t.cluster.compilerCPU()-compiling).Seconds()
			stop()
			return
		}
		own, all, compiling = ownNow, allNow, t.cluster.compilerCPU()
		watcher.Go(func() {
			for more := true; more; more = sleep(measuring, 100*time.Millisecond) {
				_, resident := t.cluster.usage()
				t.PeakBytes = max(t.PeakBytes, resident)
			}
		})
	}
	t.Result, err = bench.Run(ctx, cfg)
	stop()
	watcher.Wait()
	if err == nil && cfg.Rate > 0 && t.Result.EndToEnd == nil {
		return errors.New("no batch was due while it measured: raise --seconds")
	}
	return err
}

// moved is the slower of writing and reading, since from end to end a byte counts once both are done.
func (t *trial) moved() *bench.Throughput {
	written, read := t.Result.Written, t.Result.Read
	if written == nil || read != nil && read.Bytes < written.Bytes {
		return read
	}
	return written
}

func (t *trial) mbPerSecond() float64 { return t.moved().MBPerSecond }

// clean deletes the topic and waits until its bytes have left the disk, which bounds the disk's use.
func (t *trial) clean(ctx context.Context) error {
	if err := bench.DeleteTopic(ctx, t.config(smallBatches)); err != nil {
		return err
	}
	for began := time.Now(); t.cluster.diskBytes(t.topic) > 0; {
		if time.Since(began) > patience {
			return fmt.Errorf("the files of topic %s are still there %v after it was deleted", t.topic, patience)
		}
		if !sleep(ctx, 100*time.Millisecond) {
			return ctx.Err()
		}
	}
	return nil
}

// sleep returns false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
