package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

var errNotListed = errors.New("it refuses to list forgotten topics")

// A forgottenTopic has files on brokers, but was lost from the metadata when that was recovered by force.
type forgottenTopic struct {
	Topic    string  `json:"topic"`
	ID       string  `json:"id"`
	Brokers  []int32 `json:"brokers"`
	Replicas int32   `json:"replicas"`
	Size     int64   `json:"size_bytes"`

	id [16]byte
}

func (a *app) topicForgottenCommand() *cobra.Command {
	var doomed string
	cmd := &cobra.Command{
		Use: "forgotten", Short: "List or delete the files of topics that a forced recovery of the metadata forgot", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
	}
	cmd.Flags().StringVar(&doomed, "delete", "", "delete the forgotten topic with this `ID` from every broker, for good")
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		s, err := c.survey(ctx)
		if err != nil {
			return err
		}
		found, err := c.forgottenTopics(ctx, s.up())
		if err != nil {
			return err
		}
		if !cmd.Flags().Changed("delete") {
			return report(a, found, func(t *table) { printForgotten(t, found) })
		}
		i := slices.IndexFunc(found, func(f forgottenTopic) bool { return f.ID == doomed })
		if i < 0 {
			return fmt.Errorf("no live broker has a forgotten topic with the id %q: 'logctl topic forgotten' lists them", doomed)
		}
		if err := c.deleteForgotten(ctx, found[i].id); err != nil {
			return err
		}
		done := topicChange{found[i].Topic, "deleted"}
		return report(a, done, func(t *table) { t.row("deleted the forgotten topic " + done.Topic) })
	})
	return cmd
}

func printForgotten(t *table, found []forgottenTopic) {
	if len(found) == 0 {
		t.row("no live broker has a forgotten topic")
		return
	}
	t.row("TOPIC", "ID", "BROKERS", "REPLICAS", "SIZE")
	for _, f := range found {
		t.row(f.Topic, f.ID, listIDs(f.Brokers), number(&f.Replicas), byteSize(&f.Size))
	}
}

// forgottenTopics fails unless all the brokers answer.
func (c *cluster) forgottenTopics(ctx context.Context, brokers map[int32]string) ([]forgottenTopic, error) {
	answers := askEach(brokers, func(addr string) (o outcome[ownapi.RecoverResponse], _ error) {
		o.err = c.askOwn(ctx, addr, new(ownapi.RecoverRequest), &o.value)
		if refusal := brokerError(o.value.ErrorCode, o.value.ErrorMessage); o.err == nil && refusal != nil {
			o.err = fmt.Errorf("%w: %w", errNotListed, refusal)
		}
		return o, nil
	})
	byID := map[[16]byte]forgottenTopic{}
	for _, broker := range slices.Sorted(maps.Keys(answers)) {
		if err := answers[broker].err; err != nil {
			return nil, fmt.Errorf("broker %d: %w", broker, err)
		}
		for _, f := range answers[broker].value.Forgotten {
			sum := byID[f.ID]
			byID[f.ID] = forgottenTopic{f.Topic, idText(f.ID), append(sum.Brokers, broker), sum.Replicas + f.Replicas, sum.Size + f.Size, f.ID}
		}
	}
	found := slices.AppendSeq([]forgottenTopic{}, maps.Values(byID))
	slices.SortFunc(found, func(a, b forgottenTopic) int { return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.ID, b.ID)) })
	return found, nil
}

func (c *cluster) deleteForgotten(ctx context.Context, id [16]byte) error {
	return c.command(ctx, func(addr string) error {
		var resp ownapi.RecoverResponse
		if err := c.askRecover(ctx, addr, &ownapi.RecoverRequest{Delete: [][16]byte{id}}, &resp); err != nil {
			return passingError{err}
		}
		if len(resp.Deleted) != 1 {
			return errors.New("the reply is incomplete")
		}
		return replyError(resp.Deleted[0].ErrorCode, resp.Deleted[0].ErrorMessage)
	})
}
