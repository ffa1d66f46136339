package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Retention and compaction take records away from under a consumer. What is
// here keeps it from waiting for them.

// finishEmptied finishes the partitions in which the rest of the range holds no
// record. The client passes over such offsets without telling, so the primaries
// are asked directly. A failure is left for the next call.
func (c *consumer) finishEmptied(ctx context.Context) {
	partitions := slices.DeleteFunc(slices.Clone(c.topic.partitions), func(p partitionLayout) bool {
		_, open := c.open[p.index]
		return !open
	})
	resumes := askPrimaries(c.cluster, c.layout, partitions, func(broker kmsg.Requestor, ids []partitionID) (outcomes[int64], error) {
		return c.nextRecords(ctx, broker, ids)
	})
	for id, next := range resumes {
		if r := c.open[id.index]; next.err == nil {
			if r.fetch = max(r.fetch, next.value); r.fetch >= r.to {
				c.finish(id.index)
			} else {
				c.open[id.index] = r
			}
		}
	}
}

// nextRecords returns, for each partition, an offset before which nothing is left to print.
func (c *consumer) nextRecords(ctx context.Context, broker kmsg.Requestor, ids []partitionID) (outcomes[int64], error) {
	topic := kmsg.FetchRequestTopic{Topic: c.topic.name, TopicID: c.topic.id}
	for _, id := range ids {
		p := kmsg.NewFetchRequestTopicPartition()
		p.Partition, p.FetchOffset, p.PartitionMaxBytes = id.index, c.open[id.index].fetch, 1<<20
		topic.Partitions = append(topic.Partitions, p)
	}
	req := kmsg.NewPtrFetchRequest()
	req.MaxBytes, req.Topics = 4<<20, []kmsg.FetchRequestTopic{topic}
	resp, err := req.RequestWith(ctx, broker)
	if err != nil {
		return nil, err
	}
	answers := make(outcomes[int64], len(ids))
	for _, t := range resp.Topics {
		for _, p := range t.Partitions {
			opts := kgo.ProcessFetchPartitionOpts{Offset: c.open[p.Partition].fetch, KeepControlRecords: true}
			fetched, next := kgo.ProcessFetchPartition(opts, &p, kgo.DefaultDecompressor(), nil)
			if len(fetched.Records) > 0 {
				next = fetched.Records[0].Offset
			}
			answers[partitionID{c.topic.name, p.Partition}] = outcome[int64]{next, fetched.Err}
		}
	}
	return answers, nil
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
	if start <= r.fetch {
		return c.explain(ctx, f)
	}
	if from, to := max(r.from, r.fetch), min(r.to, start); from < to {
		c.notef("warning: offsets %d to %d of partition %d were deleted before they could be read", from, to-1, f.Partition)
	}
	c.client.RemoveConsumePartitions(map[string][]int32{c.topic.name: {f.Partition}})
	if r.fetch = start; start >= r.to {
		delete(c.open, f.Partition)
		return nil
	}
	c.open[f.Partition] = r
	c.client.AddConsumePartitions(map[string]map[int32]kgo.Offset{c.topic.name: {f.Partition: kgo.NewOffset().At(start)}})
	return nil
}
