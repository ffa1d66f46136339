package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// partitionsPerRequest stays well below a broker's limit on a request's elements.
const partitionsPerRequest = 20_000

// Timestamps with a special meaning in ListOffsets.
const (
	latestOffset   = -1
	earliestOffset = -2
)

// An outcome is a primary's answer about one partition, or why there is none.
type outcome[T any] struct {
	value T
	err   error
}

type outcomes[T any] map[partitionID]outcome[T]

// askPrimaries asks all primaries at once, each about its own partitions. The
// result has an entry for every partition.
func askPrimaries[T any](c *cluster, l *layout, partitions []partitionLayout, ask func(kmsg.Requestor, []partitionID) (outcomes[T], error)) outcomes[T] {
	all := make(outcomes[T], len(partitions))
	led := map[int32][]partitionID{}
	for _, p := range partitions {
		if l.brokers[p.leader] == "" {
			all[p.partitionID] = outcome[T]{err: errors.New("no primary")}
		} else {
			led[p.leader] = append(led[p.leader], p.partitionID)
		}
	}
	var mu sync.Mutex
	var wg sync.WaitGroup
	for leader, ids := range led {
		for ids := range slices.Chunk(ids, partitionsPerRequest) {
			wg.Go(func() {
				answers, err := ask(c.broker(l.brokers[leader]), ids)
				if err == nil {
					err = errors.New("left out of the reply")
				}
				err = fmt.Errorf("no answer from the primary, broker %d (%w)", leader, err)
				mu.Lock()
				defer mu.Unlock()
				for _, id := range ids {
					answer, ok := answers[id]
					if !ok {
						answer.err = err
					}
					all[id] = answer
				}
			})
		}
	}
	wg.Wait()
	return all
}

type quorum = kmsg.DescribeQuorumResponseTopicPartition

// quorums has each primary question its replicas.
func (c *cluster) quorums(ctx context.Context, l *layout, partitions []partitionLayout) outcomes[quorum] {
	return askPrimaries(c, l, partitions, func(broker kmsg.Requestor, ids []partitionID) (outcomes[quorum], error) {
		req := kmsg.NewPtrDescribeQuorumRequest()
		for _, group := range byTopic(ids) {
			t := kmsg.DescribeQuorumRequestTopic{Topic: group.Topic}
			for _, index := range group.Partitions {
				t.Partitions = append(t.Partitions, kmsg.DescribeQuorumRequestTopicPartition{Partition: index})
			}
			req.Topics = append(req.Topics, t)
		}
		resp, err := req.RequestWith(ctx, broker)
		if err != nil {
			return nil, err
		}
		answers := make(outcomes[quorum], len(ids))
		for _, t := range resp.Topics {
			for _, p := range t.Partitions {
				answers[partitionID{t.Topic, p.Partition}] = outcome[quorum]{p, brokerError(p.ErrorCode, p.ErrorMessage)}
			}
		}
		return answers, brokerError(resp.ErrorCode, resp.ErrorMessage)
	})
}

// offsets looks up a timestamp in partitions of one topic. An offset is -1 if no record is that late.
func (c *cluster) offsets(ctx context.Context, l *layout, partitions []partitionLayout, timestamp int64, stable bool) outcomes[int64] {
	return askPrimaries(c, l, partitions, func(broker kmsg.Requestor, ids []partitionID) (outcomes[int64], error) {
		topic := kmsg.ListOffsetsRequestTopic{Topic: ids[0].topic}
		for _, id := range ids {
			p := kmsg.NewListOffsetsRequestTopicPartition()
			p.Partition, p.Timestamp = id.index, timestamp
			topic.Partitions = append(topic.Partitions, p)
		}
		req := kmsg.NewPtrListOffsetsRequest()
		req.Topics = []kmsg.ListOffsetsRequestTopic{topic}
		if stable {
			req.IsolationLevel = 1
		}
		resp, err := req.RequestWith(ctx, broker)
		if err != nil {
			return nil, err
		}
		answers := make(outcomes[int64], len(ids))
		for _, t := range resp.Topics {
			for _, p := range t.Partitions {
				answers[partitionID{t.Topic, p.Partition}] = outcome[int64]{p.Offset, brokerError(p.ErrorCode, nil)}
			}
		}
		return answers, nil
	})
}
