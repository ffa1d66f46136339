package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// A groupOffset is where a group goes on in a partition.
type groupOffset struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	Offset    int64  `json:"offset"`
	Metadata  string `json:"metadata,omitempty"`
}

func (o groupOffset) id() partitionID { return partitionID{o.Topic, o.Partition} }

// committed returns a group's offsets, in order. If stable, it waits for those that an open transaction may change.
func (c *cluster) committed(ctx context.Context, group string, stable bool) (offsets []groupOffset, err error) {
	err = c.atCoordinator(ctx, groupNamed(group), func(at coordinator) error {
		req := kmsg.NewPtrOffsetFetchRequest()
		req.Group, req.RequireStable = group, stable
		resp, err := req.RequestWith(ctx, at)
		if err != nil {
			return err
		}
		offsets = []groupOffset{}
		for _, t := range resp.Topics {
			for _, p := range t.Partitions {
				if err := replyError(p.ErrorCode, nil); err != nil {
					return err
				}
				if p.Offset >= 0 {
					offsets = append(offsets, groupOffset{t.Topic, p.Partition, p.Offset, *cmp.Or(p.Metadata, new(""))})
				}
			}
		}
		return replyError(resp.ErrorCode, nil)
	})
	slices.SortFunc(offsets, func(a, b groupOffset) int { return a.id().compare(b.id()) })
	return offsets, err
}

// commit sets the offsets of a group without members. It is safe to repeat.
func (c *cluster) commit(ctx context.Context, group string, offsets []groupOffset) error {
	req := kmsg.NewPtrOffsetCommitRequest()
	req.Group, req.Generation = group, -1
	for i, o := range offsets {
		if i == 0 || o.Topic != offsets[i-1].Topic {
			req.Topics = append(req.Topics, kmsg.OffsetCommitRequestTopic{Topic: o.Topic})
		}
		t := &req.Topics[len(req.Topics)-1]
		// An epoch from another log or another place would make consumers suspect truncation.
		t.Partitions = append(t.Partitions, kmsg.OffsetCommitRequestTopicPartition{Partition: o.Partition, Offset: o.Offset, LeaderEpoch: -1, Metadata: &o.Metadata})
	}
	err := c.atCoordinator(ctx, groupNamed(group), func(at coordinator) error {
		resp, err := req.RequestWith(ctx, at)
		if err != nil {
			return err
		}
		return commitError(resp)
	})
	switch {
	case errors.Is(err, kerr.UnknownMemberID):
		return groupInUse(group, "members now")
	case err != nil:
		return fmt.Errorf("the offsets of group %q may have been set only in part, or not at all: %w", group, err)
	}
	return nil
}

func commitError(resp *kmsg.OffsetCommitResponse) error {
	for _, t := range resp.Topics {
		for _, p := range t.Partitions {
			if err := replyError(p.ErrorCode, nil); err != nil {
				return fmt.Errorf("partition %d of topic %q: %w", p.Partition, t.Topic, err)
			}
		}
	}
	return nil
}

// An offsetChange is the plan of a seek or an import for one group, and then its report.
type offsetChange struct {
	Group      string       `json:"group"`
	Executed   bool         `json:"executed"`
	Partitions []offsetMove `json:"partitions"`
}

type offsetMove struct {
	groupOffset
	Previous *int64 `json:"previous_offset"`
	End      int64  `json:"end_offset"`
}

func newOffsetChange(group string, moves []offsetMove, previous []groupOffset) *offsetChange {
	before := map[partitionID]*int64{}
	for _, o := range previous {
		before[o.id()] = &o.Offset
	}
	for i := range moves {
		moves[i].Previous = before[moves[i].id()]
	}
	slices.SortFunc(moves, func(a, b offsetMove) int { return a.id().compare(b.id()) })
	return &offsetChange{Group: group, Partitions: moves}
}

func (change *offsetChange) execute(ctx context.Context, c *cluster) error {
	var offsets []groupOffset
	for _, m := range change.Partitions {
		offsets = append(offsets, m.groupOffset)
	}
	err := c.commit(ctx, change.Group, offsets)
	change.Executed = err == nil
	return err
}

func (change *offsetChange) print(t *table) {
	t.row("GROUP", "TOPIC", "PARTITION", "OLD OFFSET", "NEW OFFSET", "END")
	for _, m := range change.Partitions {
		t.row(change.Group, m.Topic, number(&m.Partition), number(m.Previous), number(&m.Offset), number(&m.End))
	}
}
