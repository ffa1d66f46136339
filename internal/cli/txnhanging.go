package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// An openTxn is a transaction that has records in a partition, and no marker there yet.
type openTxn struct {
	Topic            string  `json:"topic"`
	Partition        int32   `json:"partition"`
	Offset           int64   `json:"start_offset"`
	ProducerID       int64   `json:"producer_id"`
	ProducerEpoch    int32   `json:"producer_epoch"`
	CoordinatorEpoch int32   `json:"coordinator_epoch"`
	IdleSeconds      float64 `json:"idle_seconds"`
}

func (t openTxn) id() partitionID { return partitionID{t.Topic, t.Partition} }

func (t openTxn) is(other openTxn) bool { return t.id() == other.id() && t.Offset == other.Offset }

func (a *app) txnFindHangingCommand() *cobra.Command {
	var topic string
	var partitions []int32
	var olderThan time.Duration
	cmd := &cobra.Command{
		Use: "find-hanging", Short: "Find open transactions that no coordinator will end", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
		Long: `Find open transactions that no coordinator will end. Each holds back its partition's stable offset.

A transaction hangs if its producer has written nothing to the partition for --older-than, and either
no transactional id has that producer, or that id's transaction does not include the partition.`,
	}
	f := cmd.Flags()
	f.StringVar(&topic, "topic", "", "search only the topic `NAME` (default: all, internal ones included)")
	partitionsFlag(f, &partitions, "search only partition `N` of --topic, or several with commas")
	f.DurationVar(&olderThan, "older-than", 15*time.Minute, "pass over producers that have written within this `DURATION`")
	a.completeFlag(cmd, "topic", topicNames)
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		switch {
		case len(partitions) > 0 && topic == "":
			return usagef("--partition needs --topic")
		case slices.ContainsFunc(partitions, isNegative):
			return usagef("--partition must be 0 or more")
		case olderThan < 0:
			return usagef("--older-than cannot be negative")
		}
		hanging, err := c.findHanging(ctx, topic, partitions, olderThan)
		if err != nil {
			return err
		}
		if len(hanging) > 0 {
			defer a.notef("End one with 'logctl txn abort --topic %s -p %d --offset %d'.", hanging[0].Topic, hanging[0].Partition, hanging[0].Offset)
		}
		return report(a, hanging, func(t *table) {
			t.row("TOPIC", "PARTITION", "OFFSET", "PRODUCER", "EPOCH", "IDLE SECONDS")
			for _, h := range hanging {
				t.row(h.Topic, number(&h.Partition), number(&h.Offset), number(&h.ProducerID), number(&h.ProducerEpoch), seconds(&h.IdleSeconds))
			}
		})
	})
	return cmd
}

func (c *cluster) findHanging(ctx context.Context, topic string, partitions []int32, olderThan time.Duration) ([]openTxn, error) {
	open, err := c.openTransactions(ctx, topic, partitions)
	open = slices.DeleteFunc(open, func(t openTxn) bool { return t.IdleSeconds < olderThan.Seconds() })
	if err != nil || len(open) == 0 {
		return open, err
	}
	owners, err := c.owners(ctx, open)
	if err != nil {
		return nil, err
	}
	// One that ended while the coordinators were asked is unknown to them too.
	still, err := c.openTransactions(ctx, topic, partitions)
	return slices.DeleteFunc(open, func(t openTxn) bool { return owners[t] != nil || !slices.ContainsFunc(still, t.is) }), err
}

// owners returns the transactional id of each of the transactions that a coordinator will end.
func (c *cluster) owners(ctx context.Context, open []openTxn) (map[openTxn]*txnDescription, error) {
	var producers []int64
	for _, t := range open {
		producers = append(producers, t.ProducerID)
	}
	slices.Sort(producers)
	listed, err := c.listTransactions(ctx, slices.Compact(producers))
	if err != nil {
		return nil, err
	}
	owners := map[openTxn]*txnDescription{}
	for _, summary := range listed {
		d, err := c.describeTransaction(ctx, summary.ID)
		if errors.Is(err, errNoTransaction) {
			continue
		} else if err != nil {
			return nil, err
		}
		for _, t := range open {
			if t.ProducerID == summary.ProducerID && d.includes(t.id()) {
				owners[t] = d
			}
		}
	}
	return owners, nil
}

// openTransactions asks the primaries of some partitions of a topic, or without a topic of all partitions.
func (c *cluster) openTransactions(ctx context.Context, topic string, indexes []int32) (open []openTxn, err error) {
	err = c.retry(ctx, func() error {
		l, partitions, err := c.partitions(ctx, topic, indexes)
		if err != nil {
			return err
		}
		answers := c.openIn(ctx, l, partitions)
		open = []openTxn{}
		for _, p := range partitions {
			answer := answers[p.partitionID]
			if answer.err != nil {
				return passingError{fmt.Errorf("partition %d of topic %q: %w", p.index, p.topic, answer.err)}
			}
			open = append(open, answer.value...)
		}
		return nil
	})
	return open, err
}

// openIn asks the partitions' primaries once for their open transactions.
func (c *cluster) openIn(ctx context.Context, l *layout, partitions []partitionLayout) outcomes[[]openTxn] {
	return askPrimaries(c, l, partitions, func(broker kmsg.Requestor, ids []partitionID) (outcomes[[]openTxn], error) {
		return describeProducers(ctx, broker, ids)
	})
}

func describeProducers(ctx context.Context, broker kmsg.Requestor, ids []partitionID) (outcomes[[]openTxn], error) {
	req := kmsg.NewPtrDescribeProducersRequest()
	for _, t := range byTopic(ids) {
		req.Topics = append(req.Topics, kmsg.DescribeProducersRequestTopic{Topic: t.Topic, Partitions: t.Partitions})
	}
	resp, err := req.RequestWith(ctx, broker)
	if err != nil {
		return nil, err
	}
	answers := make(outcomes[[]openTxn], len(ids))
	for _, t := range resp.Topics {
		for _, p := range t.Partitions {
			var open []openTxn
			for _, w := range p.ActiveProducers {
				if w.CurrentTxnStartOffset >= 0 {
					open = append(open, openTxn{t.Topic, p.Partition, w.CurrentTxnStartOffset, w.ProducerID, w.ProducerEpoch, w.CoordinatorEpoch, secondsSince(w.LastTimestamp)})
				}
			}
			slices.SortFunc(open, func(a, b openTxn) int { return cmp.Compare(a.Offset, b.Offset) })
			answers[partitionID{t.Topic, p.Partition}] = outcome[[]openTxn]{open, brokerError(p.ErrorCode, p.ErrorMessage)}
		}
	}
	return answers, nil
}
