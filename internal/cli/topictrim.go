package cli

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// A topicTrim is the plan of a trim, and then its report.
type topicTrim struct {
	Topic      string          `json:"topic"`
	Executed   bool            `json:"executed"`
	Partitions []partitionTrim `json:"partitions"`

	id [16]byte
}

type partitionTrim struct {
	Partition int32  `json:"partition"`
	Start     int64  `json:"start"`
	NewStart  int64  `json:"new_start"`
	End       int64  `json:"end"`
	Error     string `json:"error,omitempty"`
}

func (a *app) topicTrimCommand() *cobra.Command {
	var partitions []int32
	var before string
	var execute bool
	cmd := &cobra.Command{
		Use: "trim NAME --before OFFSET", Short: "Delete a topic's oldest records", Args: topicOnly,
		Long: `Delete a topic's oldest records, for good. Without --execute it only shows what would go.

--before applies to each partition, and names the first record that stays:
  N, -N        offset N, or N offsets before the end
  end          none stays
  @TIME        the first record at or after 2026-01-31T08:00:00Z, 2026-01-31, -15m or Unix milliseconds`,
		Example:           "  logctl topic trim orders -p 0 --before 1500 --execute\n  logctl topic trim logs --before @-24h",
		ValidArgsFunction: a.completeTopic(cobra.ShellCompDirectiveNoFileComp),
	}
	f := cmd.Flags()
	partitionsFlag(f, &partitions, "trim only partition `N`, or several with commas")
	f.StringVar(&before, "before", "", "delete the records before this `OFFSET`")
	f.BoolVar(&execute, "execute", false, "delete the records, rather than show a preview")
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, args []string) error {
		at, ok := parsePosition(before, time.Now())
		switch {
		case !f.Changed("before"):
			return usagef("missing --before: give the first offset to keep, or end")
		case !ok:
			return usagef("--before cannot be %q: want N, -N, end or @TIME", before)
		case slices.ContainsFunc(partitions, isNegative):
			return usagef("--partition must be 0 or more")
		}
		trim := topicTrim{Topic: args[0], Executed: execute}
		if err := c.retry(ctx, func() error { return trim.plan(ctx, c, partitions, at) }); err != nil {
			return err
		}
		if !execute {
			defer a.notef("This is a preview: add --execute to delete these records.")
			return report(a, trim, trim.text)
		}
		failure := trim.execute(ctx, c)
		if err := report(a, trim, trim.text); err != nil {
			return err
		}
		return failure
	})
	return cmd
}

// plan finds every refusal that can be foreseen, so that a mistake trims no partition.
func (t *topicTrim) plan(ctx context.Context, c *cluster, indexes []int32, before position) error {
	l, topic, err := c.topic(ctx, t.Topic, false)
	if err != nil {
		return err
	}
	partitions, err := topic.choose(indexes)
	if err != nil {
		return err
	}
	configs, err := c.topicConfigs(ctx, t.Topic)
	if err != nil {
		return err
	}
	for _, config := range configs {
		// Kafka lets an empty policy be trimmed.
		if config.Name == "cleanup.policy" && config.Value != nil && *config.Value != "" && !strings.Contains(*config.Value, "delete") {
			return fmt.Errorf("topic %q cannot be trimmed: its cleanup.policy is %s, without delete", t.Topic, *config.Value)
		}
	}
	extents, err := c.extents(ctx, l, partitions, false, before)
	if err != nil {
		return err
	}
	t.id, t.Partitions = topic.id, nil
	for _, p := range partitions {
		e := extents[p.index]
		trim := partitionTrim{Partition: p.index, Start: e.start, NewStart: e.resolve(before), End: e.end}
		if trim.NewStart > e.end {
			return fmt.Errorf("offset %d is past the end of partition %d, which is at %d: choose partitions with -p, or use --before end", trim.NewStart, p.index, e.end)
		}
		t.Partitions = append(t.Partitions, trim)
	}
	return nil
}

// execute sends the planned offsets, which are safe to send again.
func (t *topicTrim) execute(ctx context.Context, c *cluster) error {
	pending := map[int32]*partitionTrim{}
	for i := range t.Partitions {
		if p := &t.Partitions[i]; p.NewStart > p.Start {
			pending[p.Partition] = p
		}
	}
	var refusal error
	err := c.retry(ctx, func() (passing error) {
		l, topic, err := c.topic(ctx, t.Topic, false)
		if err != nil {
			return err
		}
		if topic.id != t.id {
			return fmt.Errorf("topic %q was deleted and created again", t.Topic)
		}
		partitions := slices.DeleteFunc(topic.partitions, func(p partitionLayout) bool { return pending[p.index] == nil })
		answers := askPrimaries(c, l, partitions, func(broker kmsg.Requestor, ids []partitionID) (outcomes[kmsg.DeleteRecordsResponseTopicPartition], error) {
			return deleteRecords(ctx, broker, ids, pending, c.patience())
		})
		for _, p := range partitions {
			answer := answers[p.partitionID]
			switch cause := kerr.ErrorForCode(answer.value.ErrorCode); {
			case answer.err != nil:
				passing = passingError{fmt.Errorf("partition %d: %w", p.index, answer.err)}
				continue
			case kerr.IsRetriable(cause):
				passing = passingError{fmt.Errorf("partition %d: %w", p.index, cause)}
				continue
			case cause != nil:
				refusal = fmt.Errorf("partition %d of topic %q was not trimmed: %w", p.index, t.Topic, cause)
				pending[p.index].NewStart, pending[p.index].Error = pending[p.index].Start, cause.Error()
			default:
				pending[p.index].NewStart = answer.value.LowWatermark
			}
			delete(pending, p.index)
		}
		return passing
	})
	if err == nil {
		return refusal
	}
	for _, p := range pending {
		p.Error = "not confirmed"
	}
	return fmt.Errorf("%s of topic %q may or may not have been trimmed: %w", count(len(pending), "partition"), t.Topic, err)
}

func deleteRecords(ctx context.Context, broker kmsg.Requestor, ids []partitionID, trims map[int32]*partitionTrim, timeout time.Duration) (outcomes[kmsg.DeleteRecordsResponseTopicPartition], error) {
	topic := kmsg.DeleteRecordsRequestTopic{Topic: ids[0].topic}
	for _, id := range ids {
		topic.Partitions = append(topic.Partitions, kmsg.DeleteRecordsRequestTopicPartition{Partition: id.index, Offset: trims[id.index].NewStart})
	}
	req := kmsg.NewPtrDeleteRecordsRequest()
	req.Topics, req.TimeoutMillis = []kmsg.DeleteRecordsRequestTopic{topic}, int32(min(timeout, time.Minute).Milliseconds())
	resp, err := req.RequestWith(ctx, broker)
	if err != nil {
		return nil, err
	}
	answers := make(outcomes[kmsg.DeleteRecordsResponseTopicPartition], len(ids))
	for _, t := range resp.Topics {
		for _, p := range t.Partitions {
			answers[partitionID{t.Topic, p.Partition}] = outcome[kmsg.DeleteRecordsResponseTopicPartition]{value: p}
		}
	}
	return answers, nil
}

func (t *topicTrim) text(out *table) {
	heading := "OFFSETS TO DELETE"
	if t.Executed {
		heading = "OFFSETS DELETED"
	}
	out.row("PARTITION", "START", "NEW START", "END", heading)
	for _, p := range t.Partitions {
		outcome := strconv.FormatInt(p.NewStart-p.Start, 10)
		if p.Error != "" {
			outcome = "- (" + p.Error + ")"
		}
		out.row(number(&p.Partition), number(&p.Start), number(&p.NewStart), number(&p.End), outcome)
	}
}
