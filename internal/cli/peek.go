package cli

import (
	"context"
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// A peek looks for the next record in some partitions of a topic, with one fetch from each primary.
type peek struct {
	topic          topicLayout
	from           map[int32]int64
	partitionBytes int32
	readCommitted  bool
}

// A peeked says that no record lies before next. Markers are not records.
type peeked struct {
	next   int64
	record *kgo.Record // the one at next, if the fetch got that far
}

func (c *cluster) peek(ctx context.Context, l *layout, look peek) outcomes[peeked] {
	partitions := slices.DeleteFunc(slices.Clone(look.topic.partitions), func(p partitionLayout) bool {
		_, wanted := look.from[p.index]
		return !wanted
	})
	return askPrimaries(c, l, partitions, func(broker kmsg.Requestor, ids []partitionID) (outcomes[peeked], error) {
		return look.fetch(ctx, broker, ids)
	})
}

func (look peek) fetch(ctx context.Context, broker kmsg.Requestor, ids []partitionID) (outcomes[peeked], error) {
	topic := kmsg.FetchRequestTopic{Topic: look.topic.name, TopicID: look.topic.id}
	for _, id := range ids {
		p := kmsg.NewFetchRequestTopicPartition()
		p.Partition, p.FetchOffset, p.PartitionMaxBytes = id.index, look.from[id.index], look.partitionBytes
		topic.Partitions = append(topic.Partitions, p)
	}
	req := kmsg.NewPtrFetchRequest()
	req.MaxBytes, req.Topics = 8<<20, []kmsg.FetchRequestTopic{topic}
	if look.readCommitted {
		req.IsolationLevel = 1
	}
	resp, err := req.RequestWith(ctx, broker)
	if err != nil {
		return nil, err
	}
	answers := make(outcomes[peeked], len(ids))
	for _, t := range resp.Topics {
		for _, p := range t.Partitions {
			opts := kgo.ProcessFetchPartitionOpts{Offset: look.from[p.Partition], IsolationLevel: isolation(look.readCommitted)}
			fetched, next := kgo.ProcessFetchPartition(opts, &p, kgo.DefaultDecompressor(), nil)
			found := peeked{next: next}
			if len(fetched.Records) > 0 {
				found = peeked{fetched.Records[0].Offset, fetched.Records[0]}
			}
			answers[partitionID{look.topic.name, p.Partition}] = outcome[peeked]{found, fetched.Err}
		}
	}
	return answers, nil
}

func isolation(readCommitted bool) kgo.IsolationLevel {
	if readCommitted {
		return kgo.ReadCommitted()
	}
	return kgo.ReadUncommitted()
}
