package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/spf13/cobra"
)

func (a *app) groupExportCommand() *cobra.Command {
	return &cobra.Command{
		Use: "export GROUP", Short: "Print a group's offsets as a file for import", Args: groupOnly,
		Example:           "  logctl group export billing > billing.csv",
		ValidArgsFunction: a.completeArg(groupNames, cobra.ShellCompDirectiveNoFileComp),
		RunE: a.run(func(ctx context.Context, c *cluster, args []string) (err error) {
			export := groupExport{Group: args[0]}
			if export.Offsets, err = c.committed(ctx, export.Group, false); err != nil {
				return err
			}
			if len(export.Offsets) == 0 {
				if _, err := c.group(ctx, export.Group); err != nil {
					return err
				}
				return fmt.Errorf("group %q has committed no offsets", export.Group)
			}
			if !a.wantsJSON() {
				if export.fitsCSV() {
					return export.writeCSV(a.Stdout)
				}
				a.notef("The export is JSON, since CSV would not keep the group's name or metadata exactly.")
			}
			return newJSONEncoder(a.Stdout).Encode(export)
		}),
	}
}

func (a *app) groupImportCommand() *cobra.Command {
	var file offsetFile
	var delimiter string
	var dryRun bool
	cmd := &cobra.Command{
		Use: "import FILE", Short: "Set the offsets of groups without members from a file", Args: oneArg("the file, or - for standard input"),
		Long: `Set the offsets of groups without members from a file, or from standard input for -.

It reads what 'group export' prints, and the CSV of Kafka's own tool: group,topic,partition,offset,
or topic,partition,offset with --group. Nothing changes unless the whole file fits the cluster.`,
		Example: "  logctl group import billing.csv\n  logctl group export billing | logctl group import - --group billing-copy",
	}
	f := cmd.Flags()
	f.StringVarP(&file.group, "group", "g", "", "set the offsets of `GROUP`, whichever the file names")
	f.BoolVar(&file.allGroups, "all-groups", false, "accept a file that names several groups")
	f.StringVar(&delimiter, "delimiter", "", "the `CHARACTER` between fields (default: found in the first row)")
	f.BoolVar(&dryRun, "dry-run", false, "check the file and show the new offsets, but change nothing")
	a.completeFlag(cmd, "group", groupNames)
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, args []string) (err error) {
		if f.Changed("group") && file.group == "" {
			return usagef("--group cannot be empty")
		}
		if file.group != "" && file.allGroups {
			return usagef("give only one of --group and --all-groups")
		}
		if f.Changed("delimiter") {
			if file.delimiter, err = parseDelimiter(delimiter); err != nil {
				return err
			}
		}
		in := a.Stdin
		if args[0] != stdinName {
			opened, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer func() { _ = opened.Close() }()
			in = opened
		}
		if err := file.read(in); err != nil {
			return inputError(args[0], err)
		}
		changes, err := c.planImport(ctx, file.rows)
		if errors.As(err, new(lineError)) {
			return inputError(args[0], err)
		} else if err != nil {
			return err
		}
		for _, change := range changes {
			if !dryRun {
				if err := change.execute(ctx, c); err != nil {
					return err
				}
			}
			if err := report(a, change, change.print); err != nil {
				return err
			}
		}
		if dryRun {
			a.notef("This is a preview: leave out --dry-run to set the offsets.")
		}
		return nil
	})
	return cmd
}

// planImport finds every refusal that can be foreseen, so that a mistake changes no group.
func (c *cluster) planImport(ctx context.Context, rows []offsetRow) ([]*offsetChange, error) {
	topics := map[string]map[int32]extent{}
	moves := map[string][]offsetMove{}
	for _, row := range rows {
		if topics[row.Topic] == nil {
			extents, err := c.topicExtents(ctx, row.Topic, nil)
			if errors.Is(err, errNoTopic) {
				return nil, lineError{row.line, err}
			} else if err != nil {
				return nil, err
			}
			topics[row.Topic] = extents
		}
		switch e, exists := topics[row.Topic][row.Partition]; {
		case !exists:
			return nil, lineError{row.line, noPartition(row.Topic, row.Partition, len(topics[row.Topic]))}
		case row.Offset > e.end:
			return nil, badLine(row.line, "offset %d is past the end of partition %d of topic %q, which is at %d", row.Offset, row.Partition, row.Topic, e.end)
		default:
			moves[row.group] = append(moves[row.group], offsetMove{groupOffset: row.groupOffset, End: e.end})
		}
	}
	var changes []*offsetChange
	for _, group := range slices.Sorted(maps.Keys(moves)) {
		if err := c.requireIdle(ctx, group); err != nil {
			return nil, err
		}
		previous, err := c.committed(ctx, group, false)
		if err != nil {
			return nil, err
		}
		changes = append(changes, newOffsetChange(group, moves[group], previous))
	}
	return changes, nil
}
