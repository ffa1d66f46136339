package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

type reassignments = map[partitionID]kmsg.ListPartitionReassignmentsResponseTopicPartition

func (c *cluster) reassignmentsAt(ctx context.Context, addr string) (reassignments, error) {
	req := kmsg.NewPtrListPartitionReassignmentsRequest()
	req.TimeoutMillis = c.commandMillis()
	resp, err := req.RequestWith(ctx, c.broker(addr))
	if err != nil {
		return nil, err
	}
	moving := reassignments{}
	for _, t := range resp.Topics {
		for _, p := range t.Partitions {
			moving[partitionID{t.Topic, p.Partition}] = p
		}
	}
	return moving, replyError(resp.ErrorCode, resp.ErrorMessage)
}

// reassign gives partitions new replicas. Nil ones cancel a move.
func (c *cluster) reassign(ctx context.Context, goals map[partitionID][]int32) error {
	for ids := range slices.Chunk(slices.SortedFunc(maps.Keys(goals), partitionID.compare), maxLightMoves) {
		req := kmsg.NewPtrAlterPartitionAssignmentsRequest()
		req.TimeoutMillis = c.commandMillis()
		for _, group := range byTopic(ids) {
			t := kmsg.AlterPartitionAssignmentsRequestTopic{Topic: group.Topic}
			for _, index := range group.Partitions {
				t.Partitions = append(t.Partitions, kmsg.AlterPartitionAssignmentsRequestTopicPartition{Partition: index, Replicas: goals[partitionID{t.Topic, index}]})
			}
			req.Topics = append(req.Topics, t)
		}
		err := c.command(ctx, func(addr string) error {
			resp, err := req.RequestWith(ctx, c.broker(addr))
			if err != nil {
				return passingError{err}
			}
			for _, t := range resp.Topics {
				for _, p := range t.Partitions {
					// A topic that is deleted, or a move that has ended, leaves nothing to do.
					if p.ErrorCode != 0 && p.ErrorCode != kerr.NoReassignmentInProgress.Code && p.ErrorCode != kerr.UnknownTopicOrPartition.Code {
						return fmt.Errorf("%s: %w", partitionID{t.Topic, p.Partition}, replyError(p.ErrorCode, p.ErrorMessage))
					}
				}
			}
			return replyError(resp.ErrorCode, resp.ErrorMessage)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// limitMoves sets the default of all brokers.
func (c *cluster) limitMoves(ctx context.Context, rate int64) error {
	config := kmsg.IncrementalAlterConfigsRequestResourceConfig{Name: throttleConfig, Op: kmsg.IncrementalAlterConfigOpDelete}
	if rate > 0 {
		config.Op, config.Value = kmsg.IncrementalAlterConfigOpSet, new(strconv.FormatInt(rate, 10))
	}
	req := kmsg.NewPtrIncrementalAlterConfigsRequest()
	req.Resources = []kmsg.IncrementalAlterConfigsRequestResource{{
		ResourceType: kmsg.ConfigResourceTypeBroker, Configs: []kmsg.IncrementalAlterConfigsRequestResourceConfig{config},
	}}
	return c.command(ctx, func(addr string) error {
		resp, err := req.RequestWith(ctx, c.broker(addr))
		if err != nil {
			return passingError{err}
		}
		r, err := only(resp.Resources)
		return cmp.Or(err, replyError(r.ErrorCode, r.ErrorMessage))
	})
}

// returnPrimaries only hastens what the brokers do by themselves, so a failure is no more than a note.
func (a *app) returnPrimaries(ctx context.Context, c *cluster, ids []partitionID) {
	for ids := range slices.Chunk(ids, partitionsPerRequest) {
		req := kmsg.NewPtrElectLeadersRequest()
		req.TimeoutMillis = c.commandMillis()
		for _, t := range byTopic(ids) {
			req.Topics = append(req.Topics, kmsg.ElectLeadersRequestTopic{Topic: t.Topic, Partitions: t.Partitions})
		}
		err := c.command(ctx, func(addr string) error {
			resp, err := req.RequestWith(ctx, c.broker(addr))
			if err != nil {
				return err
			}
			return brokerError(resp.ErrorCode, nil)
		})
		if err != nil && !errors.Is(ctx.Err(), context.Canceled) {
			a.notef("the preferred primaries will take over later, not now: %v", err)
			return
		}
	}
}
