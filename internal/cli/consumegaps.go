package cli

import (
	"context"
	"fmt"

	"github.com/twmb/franz-go/pkg/kgo"
)

// Retention and compaction take records away from under a consumer, and markers
// and aborted records fill offsets that it never prints. What is here keeps it
// from waiting for them.

// finishEmptied finishes the partitions in which the rest of the range holds no
// record, and reports whether any has come closer to its end. The client passes
// over such offsets without telling, so the primaries are asked directly. A
// failure is left for the next call.
func (c *consumer) finishEmptied(ctx context.Context) (advanced bool) {
	look := peek{topic: c.topic, from: map[int32]int64{}, partitionBytes: 1 << 20, readCommitted: c.opts.readCommitted}
	for index, r := range c.open {
		look.from[index] = r.fetch
	}
	for id, found := range c.cluster.peek(ctx, c.layout, look) {
		if r := c.open[id.index]; found.err == nil && found.value.next > r.fetch {
			r.fetch, advanced = min(found.value.next, r.to), true
			c.passed(id.index, r.fetch)
			if c.open[id.index] = r; r.fetch == r.to {
				c.finish(id.index)
			}
		}
	}
	return advanced
}

// skipDeleted moves a partition whose position is out of range on to its new
// start, and says what was missed. It fails if the start does not explain it.
func (c *consumer) skipDeleted(ctx context.Context, f kgo.FetchError) error {
	r, open := c.open[f.Partition]
	if !open {
		return nil
	}
	var extents map[int32]extent
	err := c.cluster.retry(ctx, func() error {
		l, topic, err := c.cluster.topic(ctx, c.topic.name, false)
		switch {
		case err != nil:
			return err
		case topic.id != c.topic.id || int(f.Partition) >= len(topic.partitions):
			return fmt.Errorf("topic %q was deleted and created again", c.topic.name)
		}
		extents, err = c.cluster.extents(ctx, l, topic.partitions[f.Partition:f.Partition+1], c.opts.readCommitted)
		return err
	})
	if err != nil {
		return err
	}
	start := extents[f.Partition].start
	if end := extents[f.Partition].end; c.share != nil && r.fetch > end {
		return fmt.Errorf("group %q is at offset %d of partition %d, past its end at %d: move it with 'logctl group seek'", c.opts.group, r.fetch, f.Partition, end)
	}
	if start <= r.fetch {
		return c.explain(ctx, f)
	}
	if from, to := max(r.from, r.fetch), min(r.to, start); from < to {
		c.notef("warning: offsets %d to %d of partition %d were deleted before they could be read", from, to-1, f.Partition)
	}
	c.client.RemoveConsumePartitions(map[string][]int32{c.topic.name: {f.Partition}})
	c.passed(f.Partition, min(start, r.to))
	if r.fetch = start; start >= r.to {
		delete(c.open, f.Partition)
		return nil
	}
	c.open[f.Partition] = r
	c.client.AddConsumePartitions(map[string]map[int32]kgo.Offset{c.topic.name: {f.Partition: kgo.NewOffset().At(start)}})
	return nil
}
