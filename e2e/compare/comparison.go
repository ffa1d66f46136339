//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// A comparison is one run of this program.
type comparison struct {
	*options
	began    time.Time
	kafka    kafka
	clusters []*cluster
	bySide   map[string]*cluster
	topics   int
	topRates map[string]float64
	results  results
}

func compare(ctx context.Context, o *options) (err error) {
	s := &comparison{options: o, began: time.Now(), bySide: map[string]*cluster{}, topRates: map[string]float64{}}
	s.results = results{Options: o, Began: s.began.UTC().Truncate(time.Second)}
	unlock, err := lock(o.dir)
	if err != nil {
		return err
	}
	defer unlock()
	defer func() {
		for _, c := range s.clusters {
			err = errors.Join(err, c.close())
		}
	}()
	if err := s.prepare(ctx); err != nil {
		return err
	}
	chosen := slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return !slices.Contains(o.Rows, r.name) })
	for i := 0; i < len(chosen) && err == nil; i++ {
		err = s.runRow(ctx, chosen[i], chosen[i+1:])
	}
	// What was measured before a failure or an interrupt is kept.
	s.results.Seconds = time.Since(s.began).Seconds()
	if err := errors.Join(err, s.results.write(o.out)); err != nil {
		return err
	}
	s.notef("wrote results.json, results.md and results.svg to %s", o.out)
	if i := slices.IndexFunc(s.results.Trials, func(t *trial) bool { return t.Error != "" }); i >= 0 {
		return fmt.Errorf("some rounds failed, the first in row %s: %s", s.results.Trials[i].Row, s.results.Trials[i].Error)
	}
	return nil
}

// lock keeps a second run from wiping the data of the first.
func lock(dir string) (unlock func(), err error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	f, err := os.Create(filepath.Join(dir, "lock"))
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, errors.Join(fmt.Errorf("another comparison is using %s: %w", dir, err), f.Close())
	}
	return func() { _ = f.Close() }, nil
}

func (s *comparison) notef(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "[%3.0fs] %s\n", time.Since(s.began).Seconds(), fmt.Sprintf(format, args...))
}

func (s *comparison) usesKafka() bool {
	return slices.Contains(s.Sides, sideKafka) || slices.Contains(s.Sides, sideFlush)
}

func (s *comparison) prepare(ctx context.Context) (err error) {
	var disk unix.Statfs_t
	if err := unix.Statfs(s.dir, &disk); err != nil {
		return err
	}
	if free, need := float64(disk.Bavail)*float64(disk.Bsize), float64((replicas+1)*s.MaxBytes); free < need {
		return fmt.Errorf("%s has %.1f GB free, and the run needs %.1f: lower --max-bytes, or choose another --dir", s.dir, free/1e9, need/1e9)
	}
	if s.usesKafka() {
		if s.kafka, err = resolveKafka(ctx, s.options); err != nil {
			return err
		}
		s.results.KafkaTuning = kafkaTuning
	}
	unix.Sync()
	if s.results.Machine, err = measureMachine(s.dir, min(s.measured()/4, 2*time.Second), s.MaxBytes); err != nil {
		return fmt.Errorf("measuring the machine: %w", err)
	}
	if slices.Contains(s.Sides, sideOurs) {
		if err := s.launch(ctx, viewlog{s.options}, s.KafkaWarmup/10, sideOurs); err != nil {
			return err
		}
	}
	if s.usesKafka() {
		return s.launch(ctx, s.kafka, s.KafkaWarmup, sideKafka, sideFlush)
	}
	return nil
}

// launch starts a product's cluster and warms it up. The start is the first round of its row.
func (s *comparison) launch(ctx context.Context, p product, warmup time.Duration, sides ...string) error {
	c, err := newCluster(sides[0], p, s.dir)
	if err != nil {
		return err
	}
	s.clusters = append(s.clusters, c)
	for _, side := range sides {
		s.bySide[side] = c
	}
	s.notef("starting %s", c.name)
	first, err := s.try(ctx, "start", sides[0], 1, runStart)
	if err := cmp.Or(err, first.failure()); err != nil {
		return err
	}
	if slices.Contains(s.Rows, "start") && slices.Contains(s.Sides, sides[0]) {
		s.results.Trials = append(s.results.Trials, first)
	}
	if !slices.ContainsFunc(s.Rows, func(name string) bool { return name != "start" }) {
		return nil
	}
	loaded, err := s.warmUp(ctx, sides, warmup)
	if c.name == sideKafka {
		s.results.KafkaWarmupSeconds = loaded.Seconds()
	}
	return err
}

// runRow stops adding rounds when they would leave the later rows no time for one each.
func (s *comparison) runRow(ctx context.Context, r row, later []row) error {
	sides := slices.DeleteFunc(r.sides(), func(side string) bool { return !slices.Contains(s.Sides, side) })
	if r.name == "cross-check" && !s.usesKafka() || r.name == "latency-flush" && !s.usesKafka() && slices.Contains(s.Rows, "latency") {
		s.notef("%s needs Kafka", r.name)
		return nil
	}
	var reserved, last time.Duration
	for _, r := range later {
		reserved += r.overhead + time.Duration(len(r.sides()))*s.measured()*5/4
	}
	for round := 1; round <= s.Rounds && (round == 1 || !r.once); round++ {
		if round > 1 && s.Budget > 0 && time.Since(s.began)+last+reserved > s.Budget {
			s.notef("%s ends after round %d, to keep within --budget", r.name, round-1)
			return nil
		}
		began := time.Now()
		for i := range sides {
			// The sides take turns at going first.
			side := sides[(i+round-1)%len(sides)]
			if r.name == "start" && round == 1 {
				continue
			}
			t, err := s.try(ctx, r.name, side, round, r.run)
			if err != nil {
				return err
			}
			s.results.Trials = append(s.results.Trials, t)
			s.notef("%s, round %d, %s: %s", r.name, round, side, t.summary(r))
		}
		last = time.Since(began)
	}
	return nil
}

// try runs one trial between calm and calm. The trial holds its own failure; an error means that the comparison cannot go on.
func (s *comparison) try(ctx context.Context, row, side string, round int, run func(context.Context, *trial) error) (*trial, error) {
	s.topics++
	t := &trial{Row: row, Side: side, Round: round, comparison: s, cluster: s.bySide[side], topic: fmt.Sprint("compare.", s.topics)}
	s.settle(ctx)
	failure := run(ctx, t)
	if ctx.Err() != nil {
		return t, errors.New("interrupted")
	}
	if err := t.cluster.alive(); err != nil {
		return t, err
	}
	if failure != nil {
		t.Error = failure.Error()
	}
	// After a failure there may be no topic, and then nothing is left on the disk.
	if err := t.clean(ctx); err != nil && (failure == nil || t.cluster.diskBytes(t.topic) > 0) {
		return t, errors.Join(failure, err)
	}
	return t, nil
}

func (t *trial) failure() error {
	if t.Error == "" {
		return nil
	}
	return fmt.Errorf("%s of %s: %s", t.Row, t.Side, t.Error)
}

// topRate is a side's median in the first row, which is measured now if it was not chosen. It stands for the whole comparison.
func (s *comparison) topRate(ctx context.Context, side string) (float64, error) {
	if s.bySide[side] == nil {
		side = sideOurs
	}
	if top, known := s.topRates[side]; known {
		return top, nil
	}
	trials := s.results.trials("small", side)
	if len(trials) == 0 {
		t, err := s.try(ctx, "small", side, 1, loadOf(smallBatches))
		if err := cmp.Or(err, t.failure()); err != nil {
			return 0, err
		}
		trials = append(trials, t)
		s.settle(ctx)
	}
	s.topRates[side] = summarize(trials, (*trial).mbPerSecond).Median
	return s.topRates[side], nil
}

func (s *comparison) brokerCPU() (total time.Duration) {
	for _, c := range s.clusters {
		cpu, _ := c.usage()
		total += cpu
	}
	return total
}

// settle keeps one round's write-back and background work out of the next.
func (s *comparison) settle(ctx context.Context) {
	s.awaitQuiet(ctx)
	unix.Sync()
}

// awaitQuiet waits, for a few seconds at most, until all brokers together use little of a core.
func (s *comparison) awaitQuiet(ctx context.Context) {
	const look, little = 250 * time.Millisecond, 40 * time.Millisecond
	for began := time.Now(); time.Since(began) < min(s.measured(), 5*time.Second); {
		before := s.brokerCPU()
		if !sleep(ctx, look) || s.brokerCPU()-before <= little {
			return
		}
	}
}
