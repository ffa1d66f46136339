package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

var errNoTransaction = errors.New("does not exist")

type txnSummary struct {
	ID          string `json:"transactional_id"`
	State       string `json:"state"`
	ProducerID  int64  `json:"producer_id"`
	Coordinator int32  `json:"coordinator"`
}

type txnDescription struct {
	txnSummary
	ProducerEpoch int16 `json:"producer_epoch"`
	TimeoutMs     int32 `json:"timeout_ms"`
	// StartedMs and OpenSeconds are nil unless a transaction is open.
	StartedMs   *int64            `json:"start_timestamp"`
	OpenSeconds *float64          `json:"open_seconds"`
	Topics      []topicPartitions `json:"topics"`
}

// listTransactions lists the transactional ids of these producers, or all if there are none.
func (c *cluster) listTransactions(ctx context.Context, producers []int64) ([]txnSummary, error) {
	all, err := askCoordinators(ctx, c, func(at coordinator) (found []txnSummary, err error) {
		req := kmsg.NewPtrListTransactionsRequest()
		req.ProducerIDFilters = producers
		resp, err := req.RequestWith(ctx, at)
		if err != nil {
			return nil, err
		}
		for _, t := range resp.TransactionStates {
			found = append(found, txnSummary{t.TransactionalID, t.TransactionState, t.ProducerID, at.id})
		}
		return found, replyError(resp.ErrorCode, nil)
	})
	slices.SortStableFunc(all, func(a, b txnSummary) int { return cmp.Compare(a.ID, b.ID) })
	return slices.CompactFunc(all, func(a, b txnSummary) bool { return a.ID == b.ID }), err
}

func transactionNames(ctx context.Context, c *cluster, _ string) (names []string) {
	all, _ := c.listTransactions(ctx, nil)
	for _, t := range all {
		names = append(names, t.ID)
	}
	return names
}

func (a *app) txnListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the transactional ids", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.run(func(ctx context.Context, c *cluster, _ []string) error {
			all, err := c.listTransactions(ctx, nil)
			if err != nil {
				return err
			}
			return report(a, all, func(t *table) {
				t.row("ID", "STATE", "PRODUCER", "COORDINATOR")
				for _, txn := range all {
					t.row(txn.ID, txn.State, number(&txn.ProducerID), number(&txn.Coordinator))
				}
			})
		}),
	}
}

func (a *app) txnDescribeCommand() *cobra.Command {
	return &cobra.Command{
		Use: "describe ID", Short: "Show a transactional id's producer and open transaction", Args: oneArg("the transactional id"),
		ValidArgsFunction: a.completeArg(transactionNames, cobra.ShellCompDirectiveNoFileComp),
		RunE: a.run(func(ctx context.Context, c *cluster, args []string) error {
			d, err := c.describeTransaction(ctx, args[0])
			if err != nil {
				return err
			}
			return report(a, d, d.print)
		}),
	}
}

func (c *cluster) describeTransaction(ctx context.Context, id string) (d *txnDescription, err error) {
	key := transactionNamed(id)
	err = c.atCoordinator(ctx, key, func(at coordinator) error {
		req := kmsg.NewPtrDescribeTransactionsRequest()
		req.TransactionalIDs = []string{id}
		resp, err := req.RequestWith(ctx, at)
		if err != nil {
			return err
		}
		found, err := only(resp.TransactionStates)
		if found.ErrorCode == kerr.TransactionalIDNotFound.Code {
			return fmt.Errorf("%s %w", key, errNoTransaction)
		}
		d = &txnDescription{txnSummary: txnSummary{id, found.State, found.ProducerID, at.id}, ProducerEpoch: found.ProducerEpoch, TimeoutMs: found.TimeoutMillis}
		for _, t := range found.Topics {
			d.Topics = append(d.Topics, topicPartitions{t.Topic, t.Partitions})
		}
		d.Topics = sortPartitions(d.Topics)
		// The start of a finished transaction stays on record.
		if found.StartTimestamp >= 0 && !slices.Contains([]string{"Empty", "CompleteCommit", "CompleteAbort"}, found.State) {
			d.StartedMs, d.OpenSeconds = &found.StartTimestamp, new(secondsSince(found.StartTimestamp))
		}
		return cmp.Or(err, replyError(found.ErrorCode, nil))
	})
	return d, err
}

// secondsSince is never negative, whatever the clock that gave the Unix milliseconds.
func secondsSince(ms int64) float64 { return float64(max(0, time.Now().UnixMilli()-ms)) / 1000 }

func (d *txnDescription) includes(id partitionID) bool {
	return slices.ContainsFunc(d.Topics, func(t topicPartitions) bool { return t.Topic == id.topic && slices.Contains(t.Partitions, id.index) })
}

func (d *txnDescription) print(t *table) {
	t.row("ID", d.ID)
	t.row("State", d.State)
	t.row("Producer", fmt.Sprintf("%d, epoch %d", d.ProducerID, d.ProducerEpoch))
	t.row("Coordinator", number(&d.Coordinator))
	t.row("Timeout", (time.Duration(d.TimeoutMs) * time.Millisecond).String())
	if d.StartedMs != nil {
		t.row("Started", fmt.Sprintf("%s, %s s ago", time.UnixMilli(*d.StartedMs).UTC().Format(time.RFC3339), seconds(d.OpenSeconds)))
	}
	t.row("Partitions", listPartitions(d.Topics))
}
