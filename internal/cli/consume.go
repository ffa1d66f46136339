package cli

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/spf13/cobra"
)

type consumeOptions struct {
	span          span
	partitions    []int32 // all if empty
	count         int64   // no limit if 0
	readCommitted bool
	group         string // none if empty
}

func (a *app) consumeCommand() *cobra.Command {
	var opts consumeOptions
	var offset, template string
	cmd := &cobra.Command{
		Use: "consume TOPIC", Short: "Print a topic's records, a value per line",
		Long: `Print a topic's records, a value per line. The order holds within each partition.

--offset applies to each partition:
  start, end   the first record, or the next one to be written
  N, -N        offset N, or N records before the end
  @TIME        the first record at or after 2026-01-31T08:00:00Z, 2026-01-31, -15m or Unix milliseconds
  FROM:TO      any two of these; stops before TO or at today's end. ':end' reads what is there and exits

With --group it reads its share of the partitions from the group's offsets, and commits what it has
written. --offset then says where to begin in a partition without a committed offset, and where to stop.

--template takes %v value, %k key, %p partition, %o offset, %t topic, %d timestamp,
%e leader epoch, %h{%k=%v } headers, %% and \n \t \r \\ \xNN.`,
		Example: "  logctl consume logs -o :end\n  logctl consume orders -o -10 -f '%p:%o %k %v\\n'",
		Args:    topicOnly, ValidArgsFunction: a.completeTopic(cobra.ShellCompDirectiveNoFileComp),
	}
	f := cmd.Flags()
	f.StringVarP(&offset, "offset", "o", "start", "`WHERE` to begin, and perhaps to stop")
	partitionsFlag(f, &opts.partitions, "read only partition `N`, or several with commas")
	f.Int64VarP(&opts.count, "count", "n", 0, "exit after `COUNT` records")
	f.StringVarP(&template, "template", "f", `%v\n`, "`TEMPLATE` for each record")
	f.BoolVar(&opts.readCommitted, "read-committed", false, "leave out aborted transactions, and wait at open ones; the end is the stable offset")
	f.StringVarP(&opts.group, "group", "g", "", "read as a member of `GROUP`, and commit what is printed")
	a.completeFlag(cmd, "group", groupNames)
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, args []string) (err error) {
		if opts.span, err = parseSpan(offset, time.Now()); err != nil {
			return err
		}
		switch {
		case slices.ContainsFunc(opts.partitions, isNegative):
			return usagef("--partition must be 0 or more")
		case f.Changed("group") && opts.group == "":
			return usagef("--group cannot be empty")
		case opts.group != "" && len(opts.partitions) > 0:
			return usagef("give only one of --group and --partition: a group chooses the partitions of its members")
		case f.Changed("count") && opts.count < 1:
			return usagef("--count must be 1 or more")
		case f.Changed("template") && a.wantsJSON():
			return usagef("give only one of --template and --format json")
		}
		out, err := a.newRecordPrinter(template)
		if err != nil {
			return err
		}
		err = (&consumer{cluster: c, opts: opts, out: out, notef: a.notef}).run(ctx, args[0])
		if ctx.Err() != nil && opts.span.to == nil && opts.count == 0 && !errors.As(err, new(uncommittedError)) {
			return nil // an interrupt is the only way to stop following
		}
		return err
	})
	return cmd
}
