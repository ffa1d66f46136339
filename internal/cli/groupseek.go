package cli

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

// A selection holds the chosen partitions of each topic, or nil for all of them.
type selection map[string][]int32

func parseSelection(items []string) (selection, error) {
	chosen := selection{}
	for _, item := range items {
		topic, list, narrowed := strings.Cut(item, ":")
		var indexes []int32
		valid := topic != ""
		for text := range strings.SplitSeq(list, ",") {
			if index, err := strconv.ParseUint(text, 10, 31); narrowed {
				indexes, valid = append(indexes, int32(index)), valid && err == nil
			}
		}
		if !valid {
			return nil, usagef("--topic %q is not NAME or NAME:PARTITION[,PARTITION]...", item)
		}
		if before, seen := chosen[topic]; !narrowed || seen && before == nil {
			chosen[topic] = nil
		} else {
			chosen[topic] = append(before, indexes...)
		}
	}
	return chosen, nil
}

func (a *app) groupSeekCommand() *cobra.Command {
	var to string
	var topics []string
	var execute bool
	cmd := &cobra.Command{
		Use: "seek GROUP --to WHERE", Short: "Move the offsets of a group without members", Args: groupOnly,
		Long: `Move the offsets of a group without members. Without --execute it only shows the new offsets.

--to applies to each partition, and names the next record that the group reads:
  start, end   the first record, or the next one to be written
  N, -N        offset N, or N offsets before the end
  @TIME        the first record at or after 2026-01-31T08:00:00Z, 2026-01-31, -15m or Unix milliseconds`,
		Example:           "  logctl group seek billing --to @-1h\n  logctl group seek billing --to 1500 --topic orders:0 --execute",
		ValidArgsFunction: a.completeArg(groupNames, cobra.ShellCompDirectiveNoFileComp),
	}
	f := cmd.Flags()
	f.StringVar(&to, "to", "", "`WHERE` the group goes on")
	f.StringArrayVar(&topics, "topic", nil, "move only in `NAME[:PARTITION]`; may be repeated (default: every topic that the group has offsets in)")
	f.BoolVar(&execute, "execute", false, "move the offsets, rather than show a preview")
	a.completeFlag(cmd, "topic", topicNames)
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, args []string) error {
		at, ok := parsePosition(to, time.Now())
		switch {
		case !f.Changed("to"):
			return usagef("missing --to: give start, end, N, -N or @TIME")
		case !ok:
			return usagef("--to cannot be %q: want start, end, N, -N or @TIME", to)
		}
		chosen, err := parseSelection(topics)
		if err != nil {
			return err
		}
		change, err := c.planSeek(ctx, args[0], chosen, at)
		if err != nil {
			return err
		}
		if !execute {
			defer a.notef("This is a preview: add --execute to move the offsets.")
		} else if err := change.execute(ctx, c); err != nil {
			return err
		}
		return report(a, change, change.print)
	})
	return cmd
}

func (c *cluster) planSeek(ctx context.Context, group string, chosen selection, to position) (*offsetChange, error) {
	if err := c.requireIdle(ctx, group); err != nil {
		return nil, err
	}
	previous, err := c.committed(ctx, group, false)
	if err != nil {
		return nil, err
	}
	if len(chosen) == 0 {
		for _, o := range previous {
			chosen[o.Topic] = nil
		}
	}
	if len(chosen) == 0 {
		return nil, fmt.Errorf("group %q has no offsets: check its name, or choose a topic with --topic", group)
	}
	var moves []offsetMove
	var furthest int64
	for _, topic := range slices.Sorted(maps.Keys(chosen)) {
		extents, err := c.topicExtents(ctx, topic, chosen[topic], to)
		if err != nil {
			return nil, err
		}
		for index, e := range extents {
			moves = append(moves, offsetMove{groupOffset: groupOffset{Topic: topic, Partition: index, Offset: min(e.resolve(to), e.end)}, End: e.end})
			furthest = max(furthest, e.end)
		}
	}
	if to.kind == atOffset && to.n > furthest {
		return nil, fmt.Errorf("offset %d is past the end of every partition, the longest of which ends at %d: use --to end", to.n, furthest)
	}
	return newOffsetChange(group, moves, previous), nil
}
