//go:build linux

package main

import (
	"context"
	"slices"
	"time"
)

const (
	// warmCores is how little of a core the compilers of three warm JVMs use together under load.
	warmCores = 0.1
	// longestWarmup is a multiple of the one that was asked for.
	longestWarmup = 15
	// mostWarmupSteps ends a warm-up whose steps a small --max-bytes cuts short.
	mostWarmupSteps = 75
)

type warmupStep struct {
	side  string
	shape shape
}

// warmUp takes a cluster through the code of the chosen rows. Three JVMs on few cores can go
// on compiling for long, so it then repeats the loads under which they did. It returns the time under load.
func (s *comparison) warmUp(ctx context.Context, sides []string, least time.Duration) (loaded time.Duration, err error) {
	steps := []warmupStep{{sides[0], smallBatches}}
	for _, extra := range []struct {
		row   string
		shape shape
	}{{"large", largeBatches}, {"txn", transactions}, {"many", manyPartitions}} {
		if slices.Contains(s.Rows, extra.row) {
			steps = append(steps, warmupStep{sides[0], extra.shape})
		}
	}
	steps = append(steps, warmupStep{sides[len(sides)-1], smallBatches})
	each, firstPass := max(time.Second, least/time.Duration(len(steps))), len(steps)
	began := time.Now()
	for i := 0; i < len(steps) && i < mostWarmupSteps && (i < firstPass || time.Since(began) < longestWarmup*least); i++ {
		step := steps[i]
		t, err := s.try(ctx, "warm-up", step.side, i+1, func(ctx context.Context, t *trial) error {
			cfg := t.config(step.shape)
			cfg.Warmup, cfg.Duration, cfg.Partitions = 0, each, min(cfg.Partitions, 64)
			return t.load(ctx, cfg)
		})
		if err != nil {
			return loaded, err
		}
		// A cold broker may acknowledge nothing in a short step. A real fault shows again in its row.
		if t.Error != "" {
			s.notef("warm-up, %s: %s", step.side, t.Error)
			steps = append(steps, step)
			continue
		}
		loaded += time.Duration(t.Result.Seconds * float64(time.Second))
		s.notef("warm-up, %s: %s MB/s, with %.2f cores compiling", step.side, digits(t.mbPerSecond()), t.compilingCores())
		if t.compilingCores() > warmCores || i == len(steps)-1 && loaded < least {
			steps = append(steps, step)
		}
	}
	return loaded, nil
}

func (t *trial) compilingCores() float64 { return t.CompilerCPUSeconds / t.Result.Seconds }
