package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// A txnAbort is the report of an abort.
type txnAbort struct {
	// ID is nil for a hanging transaction.
	ID         *string           `json:"transactional_id"`
	ProducerID int64             `json:"producer_id"`
	Topics     []topicPartitions `json:"topics"`
	Status     string            `json:"status"`
}

func (a *app) txnAbortCommand() *cobra.Command {
	var want openTxn
	cmd := &cobra.Command{
		Use: "abort (ID | --topic NAME -p N --offset N)", Short: "Abort an open transaction",
		Long: `Abort an open transaction, so that read-committed consumers can go on.

With a transactional id, its coordinator aborts the transaction and fences its producer.
The flags name a transaction by its first offset in a partition, as 'txn find-hanging' prints it.
If it hangs, the abort marker goes straight to that partition. If it does not, it is aborted by its id,
since an abort in only one of its partitions would let the others commit.`,
		Args:              func(cmd *cobra.Command, args []string) error { return noArgs(cmd, args[min(1, len(args)):]) },
		ValidArgsFunction: a.completeArg(transactionNames, cobra.ShellCompDirectiveNoFileComp),
	}
	f := cmd.Flags()
	f.StringVar(&want.Topic, "topic", "", "the `NAME` of the topic")
	f.Int32VarP(&want.Partition, "partition", "p", 0, "partition `N` of the topic")
	f.Int64Var(&want.Offset, "offset", 0, "the transaction's first offset `N` in the partition")
	a.completeFlag(cmd, "topic", topicNames)
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, args []string) (err error) {
		var done txnAbort
		switch given := []bool{f.Changed("topic"), f.Changed("partition"), f.Changed("offset")}; {
		case len(args) == 1 && slices.Contains(given, true):
			return usagef("give either a transactional id, or --topic, --partition and --offset")
		case len(args) == 1 && args[0] != "":
			done, err = c.abortByID(ctx, args[0])
		case slices.Contains(given, false) || want.Topic == "":
			return usagef("missing a transactional id, or all of --topic, --partition and --offset")
		case want.Partition < 0 || want.Offset < 0:
			return usagef("--partition and --offset must be 0 or more")
		default:
			done, err = c.abortAt(ctx, want)
		}
		if err != nil {
			return err
		}
		return report(a, done, func(t *table) {
			if done.ID == nil {
				t.row(fmt.Sprintf("aborted the hanging transaction of producer %d in %s", done.ProducerID, listPartitions(done.Topics)))
			} else {
				t.row(fmt.Sprintf("aborted the transaction of %s in %s, and fenced its producer", *done.ID, listPartitions(done.Topics)))
			}
		})
	})
	return cmd
}

// abortByID does what a producer's successor does. It asks first, since that would create an unknown id.
func (c *cluster) abortByID(ctx context.Context, id string) (txnAbort, error) {
	key := transactionNamed(id)
	d, err := c.describeTransaction(ctx, id)
	if err != nil {
		return txnAbort{}, err
	}
	if d.State != "Ongoing" {
		return txnAbort{}, fmt.Errorf("%s has no transaction to abort: its state is %s", key, d.State)
	}
	return txnAbort{&id, d.ProducerID, d.Topics, "aborted"}, c.atCoordinator(ctx, key, func(at coordinator) error {
		req := kmsg.NewPtrInitProducerIDRequest()
		req.TransactionalID, req.TransactionTimeoutMillis = &id, d.TimeoutMs
		resp, err := req.RequestWith(ctx, at)
		if err != nil {
			return err
		}
		return replyError(resp.ErrorCode, nil)
	})
}

// abortAt looks again before each try, so that a marker never lands on a later transaction of the producer.
func (c *cluster) abortAt(ctx context.Context, want openTxn) (done txnAbort, err error) {
	sent := false
	err = c.retry(ctx, func() error {
		found, err := c.openTransactionAt(ctx, want)
		switch {
		case err != nil:
			return err
		case found == nil && sent:
			return nil
		case found == nil:
			return fmt.Errorf("no open transaction begins at offset %d of partition %d of topic %q: the oldest begins at the stable offset, which 'logctl topic describe' shows",
				want.Offset, want.Partition, want.Topic)
		}
		owners, err := c.owners(ctx, []openTxn{*found})
		if err != nil {
			return err
		}
		if still, err := c.openTransactionAt(ctx, want); still == nil {
			return cmp.Or(err, fmt.Errorf("the transaction at offset %d has just ended", want.Offset))
		}
		if owner := owners[*found]; owner != nil {
			done, err = c.abortByID(ctx, owner.ID)
			return err
		}
		done, sent = txnAbort{nil, found.ProducerID, []topicPartitions{{want.Topic, []int32{want.Partition}}}, "aborted"}, true
		return c.writeAbortMarker(ctx, *found)
	})
	return done, err
}

// openTransactionAt returns nil if no open transaction begins at that place.
func (c *cluster) openTransactionAt(ctx context.Context, want openTxn) (*openTxn, error) {
	open, err := c.openTransactions(ctx, want.Topic, []int32{want.Partition})
	if i := slices.IndexFunc(open, want.is); err == nil && i >= 0 {
		return &open[i], nil
	}
	return nil, err
}

func (c *cluster) writeAbortMarker(ctx context.Context, t openTxn) error {
	l, partitions, err := c.partitions(ctx, t.Topic, []int32{t.Partition})
	if err != nil {
		return err
	}
	answer := askPrimaries(c, l, partitions, func(broker kmsg.Requestor, _ []partitionID) (outcomes[int16], error) {
		req := kmsg.NewPtrWriteTxnMarkersRequest()
		req.Markers = []kmsg.WriteTxnMarkersRequestMarker{{
			ProducerID: t.ProducerID, ProducerEpoch: int16(t.ProducerEpoch),
			// A producer without any marker yet has -1, and 0 fences no coordinator.
			CoordinatorEpoch: max(0, t.CoordinatorEpoch),
			Topics:           []kmsg.WriteTxnMarkersRequestMarkerTopic{{Topic: t.Topic, Partitions: []int32{t.Partition}}},
		}}
		resp, err := req.RequestWith(ctx, broker)
		if err != nil {
			return nil, err
		}
		codes := outcomes[int16]{}
		for _, marker := range resp.Markers {
			for _, topic := range marker.Topics {
				for _, p := range topic.Partitions {
					codes[partitionID{topic.Topic, p.Partition}] = outcome[int16]{value: p.ErrorCode}
				}
			}
		}
		return codes, nil
	})[t.id()]
	if err = replyError(answer.value, nil); answer.err != nil {
		err = passingError{answer.err}
	}
	if err != nil {
		return fmt.Errorf("the abort in partition %d of topic %q: %w", t.Partition, t.Topic, err)
	}
	return nil
}
