package bench

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// A run holds what its producers and its reader share.
type run struct {
	cfg     *Config
	cluster *cluster
	pool    *pool

	start       time.Time
	window      window
	spent       atomic.Int64 // bytes that producers have been allowed
	acked, read tally
	retries     atomic.Int64
	ackLatency  latencies
	endToEnd    latencies
	pacedIndex  map[int64]int // by producer id

	ledgers []ledger
	ends    atomic.Pointer[[]int64] // nil until the writing is over

	mu           sync.Mutex
	acknowledged []map[int64]int64 // batches, by partition and producer id
}

// Run makes one run. It fails if what it reads is not exactly what was acknowledged.
func Run(ctx context.Context, cfg Config) (result *Result, err error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	r := &run{cfg: &cfg, cluster: newCluster(&cfg), pacedIndex: map[int64]int{}, start: time.Now()}
	r.window.from.Store(int64(never))
	r.window.to.Store(int64(never))
	if cfg.Mode == CatchUp {
		return r.catchUp(ctx)
	}
	cfg.Topic = cmp.Or(cfg.Topic, "bench-"+strings.ToLower(rand.Text()[:8]))
	r.prepare()
	if err := r.cluster.createTopic(ctx); err != nil {
		return nil, err
	}
	result, err = r.load(ctx)
	if !cfg.Keep {
		// After a failure the cluster may be gone, and gets less time.
		if err != nil {
			cfg.Timeout /= 5
		}
		if failed := DeleteTopic(context.WithoutCancel(ctx), cfg); failed != nil && err != nil {
			err = fmt.Errorf("%w; topic %q is left behind", err, cfg.Topic)
		} else if failed != nil {
			err = failed
		}
	}
	return result, err
}

func (r *run) prepare() {
	if r.pool = newPool(r.cfg); r.cfg.Keyed {
		r.pool.findKeys(int(r.cfg.Partitions))
	}
	for index := range r.cfg.Partitions {
		r.ledgers = append(r.ledgers, ledger{partition: index, streams: map[int64]*stream{}})
		r.acknowledged = append(r.acknowledged, map[int64]int64{})
	}
}

func (r *run) now() time.Duration { return time.Since(r.start) }

func (r *run) batchValueBytes() int64 { return int64(r.pool.records) * int64(r.cfg.RecordBytes) }

// due spaces all batches evenly, through the producers and then the partitions.
func (r *run) due(producer int, partition int32, number int64) time.Duration {
	n := (number*int64(r.cfg.Partitions)+int64(partition))*int64(r.cfg.Producers) + int64(producer)
	return time.Duration(min(float64(n)*float64(r.batchValueBytes())/float64(r.cfg.Rate)*float64(time.Second), float64(never/2)))
}

// spend reports whether so many more batches fit under the cap.
func (r *run) spend(batches int) bool {
	return r.spent.Add(int64(batches)*r.batchValueBytes()) <= r.cfg.MaxBytes || r.cfg.MaxBytes == 0
}

func (r *run) acknowledge(producer int64, partition int32, batches int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.acknowledged[partition][producer] += batches
}

func (r *run) enter(phase Phase) {
	if r.cfg.OnPhase != nil {
		r.cfg.OnPhase(phase)
	}
}

// atLeaders works on a connection to each leader. After a passing failure of any, it begins again with the leaders of that time.
func (r *run) atLeaders(ctx context.Context, progress *atomic.Int64, work func(ctx context.Context, c *conn, partitions []int32) error) error {
	tries := 0
	return r.cluster.retry(ctx, progress, func() error {
		if tries++; tries > 1 {
			r.retries.Add(1)
		}
		led, err := r.cluster.byLeader(ctx)
		if err != nil {
			return err
		}
		all, ctx := errgroup.WithContext(ctx)
		for addr, partitions := range led {
			all.Go(func() error {
				return r.cluster.at(ctx, addr, func(c *conn) error { return work(ctx, c, partitions) })
			})
		}
		return all.Wait()
	})
}

// writers returns the work of each producer. Before that, every partition takes
// a batch, so that no clock runs while the brokers are still creating replicas.
func (r *run) writers(ctx context.Context) ([]func(context.Context) error, error) {
	first, err := r.newProducer(ctx, -1)
	if err == nil {
		err = first.write(ctx)
	}
	if err != nil {
		return nil, err
	}
	var writers []func(context.Context) error
	for index := range r.cfg.Producers {
		if r.cfg.Mode == Transactions {
			t, err := r.newTransactor(ctx, index)
			if err != nil {
				return nil, err
			}
			writers = append(writers, t.write)
			continue
		}
		p, err := r.newProducer(ctx, index)
		if err != nil {
			return nil, err
		}
		if writers = append(writers, p.write); p.paced() && r.cfg.Mode == EndToEnd {
			r.pacedIndex[p.id] = index
		}
	}
	return writers, nil
}

func (r *run) load(ctx context.Context) (*Result, error) {
	writers, err := r.writers(ctx)
	if err != nil {
		return nil, err
	}
	r.retries.Store(0)
	r.enter(Warming)
	r.start = time.Now()
	var from, to sample
	if r.cfg.Warmup == 0 {
		from = r.beginWindow()
		r.window.from.Store(0)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = r.work(ctx, writers)
	}()
	if r.cfg.Warmup > 0 {
		r.warmUp(done)
		from = r.beginWindow()
	}
	var timeUp <-chan time.Time
	if r.cfg.Duration > 0 {
		timeUp = time.After(r.cfg.Duration)
	}
	select {
	case <-timeUp:
		to = r.sample()
	case <-done:
		to = r.sample()
		to.at = time.Duration(max(r.acked.last.Load(), r.read.last.Load()))
	}
	r.window.to.Store(int64(r.now()))
	r.enter(Finishing)
	if <-done; err == nil {
		err = r.verify(ctx)
	}
	switch {
	case err != nil:
		return nil, err
	case to.acked == from.acked || to.at <= from.at:
		return nil, errors.New("nothing was acknowledged after the warm-up: raise --max-bytes, --duration or --rate")
	}
	return r.result(from, to), nil
}

func (r *run) warmUp(done <-chan struct{}) {
	for r.now() < r.cfg.Warmup && (r.cfg.MaxBytes == 0 || r.spent.Load() < r.cfg.MaxBytes/4) {
		select {
		case <-time.After(10 * time.Millisecond):
		case <-done:
			return
		}
	}
}

func (r *run) beginWindow() sample {
	r.enter(Measuring)
	from := r.sample()
	r.window.from.Store(int64(from.at))
	return from
}

// work returns once all that is issued is acknowledged and, from end to end, read.
func (r *run) work(ctx context.Context, writers []func(context.Context) error) error {
	all, ctx := errgroup.WithContext(ctx)
	if r.cfg.Mode == EndToEnd {
		all.Go(func() error { return r.readAll(ctx) })
	}
	all.Go(func() error {
		writing, writingCtx := errgroup.WithContext(ctx)
		for _, write := range writers {
			writing.Go(func() error { return write(writingCtx) })
		}
		if err := writing.Wait(); err != nil {
			return err
		}
		return r.findEnds(ctx)
	})
	return all.Wait()
}

func (r *run) findEnds(ctx context.Context) error {
	ends, err := r.cluster.ends(ctx)
	if err == nil {
		r.ends.Store(&ends)
	}
	return err
}

func (r *run) verify(ctx context.Context) error {
	if r.cfg.Mode != EndToEnd {
		if r.cfg.NoReadBack {
			return nil
		}
		if err := r.readAll(ctx); err != nil {
			return err
		}
	}
	for index := range r.ledgers {
		if err := r.ledgers[index].balance(r.acknowledged[index]); err != nil {
			return err
		}
	}
	return nil
}

// catchUp reads the whole topic once. It has no warm-up, which would bring the records into the brokers' caches.
func (r *run) catchUp(ctx context.Context) (*Result, error) {
	r.cfg.Partitions = 0
	err := r.cluster.retry(ctx, nil, func() error {
		leaders, err := r.cluster.leaders(ctx)
		if err == nil {
			r.cfg.Partitions = int32(len(leaders))
		}
		return err
	})
	if err == nil {
		err = r.findEnds(ctx)
	}
	if err != nil {
		return nil, err
	}
	r.prepare()
	r.enter(Warming)
	from := r.beginWindow()
	err = r.readAll(ctx)
	to := r.sample()
	if r.enter(Finishing); err != nil {
		return nil, err
	}
	if to.read == 0 {
		return nil, fmt.Errorf("topic %q is empty", r.cfg.Topic)
	}
	return r.result(from, to), nil
}
