package cli

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
)

// watchInterval spaces out the looks at a topic while it is read.
const watchInterval = time.Second

// quietInterval is how long a range may yield nothing before its end is suspected to be empty.
const quietInterval = 250 * time.Millisecond

// A consumer prints a span of a topic's partitions.
type consumer struct {
	cluster *cluster
	opts    consumeOptions
	out     *recordPrinter
	notef   func(format string, args ...any)

	layout  *layout
	topic   topicLayout
	client  *kgo.Client
	dials   dialWatch
	open    map[int32]offsetRange // the partitions that are not finished
	printed int64
	share   *share // nil without a group
	// troubles holds when each partition was first found without a primary, or under -1 the topic without an answer.
	troubles map[int32]time.Time
}

type offsetRange struct {
	fetch    int64 // the next to read; below from, if the log has not reached that yet
	from, to int64
}

func (c *consumer) run(ctx context.Context, topic string) (err error) {
	if err := c.cluster.retry(ctx, func() error { return c.plan(ctx, topic) }); err != nil || len(c.open) == 0 {
		return err
	}
	c.client, err = c.cluster.newClient(c.cluster.known(),
		kgo.AlwaysRetryEOF(),                        // a broker may die before its first answer
		kgo.ConsumeResetOffset(kgo.NoResetOffset()), // records are never skipped in silence
		kgo.KeepControlRecords(),                    // one may hold a range's last offset
		kgo.FetchIsolationLevel(isolation(c.opts.readCommitted)),
		kgo.FetchMaxWait(500*time.Millisecond),
		kgo.WithHooks(&c.dials),
	)
	if err != nil {
		return err
	}
	defer c.client.Close()
	if c.opts.group != "" {
		return c.runInGroup(ctx)
	}
	starts := map[int32]kgo.Offset{}
	for index, r := range c.open {
		starts[index] = kgo.NewOffset().At(r.fetch)
	}
	c.client.AddConsumePartitions(map[string]map[int32]kgo.Offset{topic: starts})
	return c.read(ctx)
}

// poll returns what has arrived, or waits a little for it.
func (c *consumer) poll(ctx context.Context) (kgo.Fetches, error) {
	limit := 0
	if c.share != nil {
		if err := c.followGroup(ctx); err != nil || len(c.open) == 0 {
			return nil, err
		}
		limit = recordsPerWrite
	}
	wait, cancel := context.WithTimeout(ctx, quietInterval)
	defer cancel()
	return c.client.PollRecords(wait, limit), nil
}

func (c *consumer) read(ctx context.Context) error {
	// Time spent waiting for the reader of the output is not the cluster's fault.
	var starved time.Duration
	for watched := time.Now(); ; {
		fetches, err := c.poll(ctx)
		if err == nil {
			err = c.print(fetches)
		}
		if err != nil || c.finished() {
			return err
		}
		if ctx.Err() != nil {
			return errInterrupted
		}
		for _, f := range fetches.Errors() {
			if errors.Is(f.Err, kerr.OffsetOutOfRange) {
				err = c.skipDeleted(ctx, f)
			} else if !errors.Is(f.Err, context.DeadlineExceeded) {
				err = c.explain(ctx, f)
			}
			if err != nil {
				return err
			}
		}
		if fetches.NumRecords() > 0 || len(c.open) == 0 {
			starved = 0
		} else if c.opts.span.to != nil {
			began := time.Now()
			if starved += quietInterval; c.finishEmptied(ctx) {
				starved = 0
			}
			starved += time.Since(began)
		}
		if c.finished() {
			return nil
		}
		if c.opts.span.to != nil && starved >= c.cluster.timeout {
			return fmt.Errorf("no record came for %v, with %s unfinished (%s)", c.cluster.timeout, count(len(c.open), "partition"), c.dials.hint())
		}
		if time.Since(watched) >= watchInterval {
			if err := c.watch(ctx); err != nil {
				return err
			}
			if c.share != nil {
				if err := c.watchGroup(ctx); err != nil {
					return err
				}
			}
			watched = time.Now()
		}
	}
}

// plan turns the span into offsets.
func (c *consumer) plan(ctx context.Context, name string) error {
	l, topic, err := c.cluster.topic(ctx, name, false)
	if err != nil {
		return err
	}
	partitions, err := topic.choose(c.opts.partitions)
	if err != nil {
		return err
	}
	span := c.opts.span
	positions := []position{span.from}
	if span.to != nil {
		positions = append(positions, *span.to)
	}
	extents, err := c.cluster.extents(ctx, l, partitions, c.opts.readCommitted, positions...)
	if err != nil {
		return err
	}

	c.layout, c.topic, c.open = l, topic, map[int32]offsetRange{}
	var furthest int64
	for _, p := range partitions {
		e := extents[p.index]
		r := offsetRange{from: e.resolve(span.from), to: math.MaxInt64}
		if span.to != nil {
			r.to = min(e.end, e.resolve(*span.to))
		}
		if r.fetch = min(r.from, e.end); r.from < r.to || c.opts.group != "" {
			c.open[p.index] = r
		}
		furthest = max(furthest, e.end)
	}
	if span.from.kind == atOffset && span.from.n > furthest {
		return fmt.Errorf("offset %d is past the end of topic %q, which is at %d", span.from.n, name, furthest)
	}
	return nil
}

func (c *consumer) finished() bool {
	// A member that follows the topic may be given partitions later.
	expectsMore := c.share != nil && (c.opts.span.to == nil || !c.share.waitingSince.IsZero())
	return len(c.open) == 0 && !expectsMore || c.opts.count > 0 && c.printed == c.opts.count
}

func (c *consumer) print(fetches kgo.Fetches) error {
	reached := map[int32]int64{}
	for record := range fetches.RecordsAll() {
		r, open := c.open[record.Partition]
		if !open || c.finished() {
			continue
		}
		if r.from <= record.Offset && record.Offset < r.to && !record.Attrs.IsControl() {
			if err := c.out.print(record); err != nil {
				return err
			}
			c.printed++
		}
		r.fetch = min(max(r.fetch, record.Offset+1), r.to)
		if c.open[record.Partition], reached[record.Partition] = r, r.fetch; r.fetch == r.to {
			c.finish(record.Partition)
		}
	}
	if err := c.out.flush(); err != nil {
		return err
	}
	for index, offset := range reached {
		c.passed(index, offset)
	}
	return nil
}

// passed notes that nothing before an offset is left to write.
func (c *consumer) passed(index int32, offset int64) {
	if c.share != nil {
		c.share.written[index] = offset
	}
}

func (c *consumer) finish(index int32) {
	delete(c.open, index)
	c.client.PauseFetchPartitions(map[string][]int32{c.topic.name: {index}})
}

// explain prefers the cause that a look at the topic finds to a failed fetch's code.
func (c *consumer) explain(ctx context.Context, f kgo.FetchError) error {
	err := c.watch(ctx)
	if _, unsure := c.troubles[-1]; err == nil && unsure {
		err = c.watch(ctx) // it takes two looks to call a topic deleted
	}
	if err != nil {
		return err
	}
	return fmt.Errorf("partition %d of topic %q: %w", f.Partition, c.topic.name, f.Err)
}

// watch tells a quiet topic from a dead or deleted one, and picks up new partitions.
func (c *consumer) watch(ctx context.Context) error {
	now := time.Now()
	before := c.troubles
	c.troubles = map[int32]time.Time{}
	lasted := func(index int32) bool {
		since, ok := before[index]
		if !ok {
			since = now
		}
		c.troubles[index] = since
		return time.Since(since) >= c.cluster.timeout
	}

	l, topic, err := c.cluster.topic(ctx, c.topic.name, false)
	switch {
	case err == nil && topic.id != c.topic.id:
		return fmt.Errorf("topic %q was deleted and created again", c.topic.name)
	case errors.Is(err, errNoTopic):
		// A broker that is still copying the metadata says this too, but not for long.
		if _, again := before[-1]; again {
			return fmt.Errorf("topic %q was deleted", c.topic.name)
		}
		fallthrough
	case err != nil:
		if lasted(-1) {
			return err
		}
		return nil
	}
	for _, p := range topic.partitions {
		if _, open := c.open[p.index]; open && p.leader < 0 && lasted(p.index) {
			return fmt.Errorf("partition %d of topic %q has had no primary for %v (%s)", p.index, topic.name, c.cluster.timeout, c.dials.hint())
		}
	}
	if known := len(c.topic.partitions); len(topic.partitions) > known && c.share != nil {
		c.share.client.ForceMetadataRefresh()
	} else if len(topic.partitions) > known && c.opts.span.to == nil && len(c.opts.partitions) == 0 {
		added := map[int32]kgo.Offset{}
		for _, p := range topic.partitions[known:] {
			added[p.index], c.open[p.index] = kgo.NewOffset().At(0), offsetRange{to: math.MaxInt64}
		}
		c.client.AddConsumePartitions(map[string]map[int32]kgo.Offset{topic.name: added})
	}
	// A broker with older metadata must not make partitions seem new again.
	if len(topic.partitions) >= len(c.topic.partitions) {
		c.layout, c.topic = l, topic
	}
	return nil
}
