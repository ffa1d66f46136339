package cli

import (
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// A partitionScope is the optional TOPIC and -p of a command.
type partitionScope struct {
	topic   string
	indexes []int32
}

func (a *app) registerScope(cmd *cobra.Command, scope *partitionScope) {
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			scope.topic = args[0]
			if err := topicOnly(cmd, args); err != nil {
				return err
			}
		}
		switch {
		case len(scope.indexes) > 0 && scope.topic == "":
			return usagef("--partition needs a topic")
		case slices.ContainsFunc(scope.indexes, isNegative):
			return usagef("--partition must be 0 or more")
		}
		return nil
	}
	cmd.ValidArgsFunction = a.completeTopic(cobra.ShellCompDirectiveNoFileComp)
	partitionsFlag(cmd.Flags(), &scope.indexes, "only partition `N` of the topic, or several with commas")
}

func (s partitionScope) includes(id partitionID) bool {
	return s.topic == "" || s.topic == id.topic && (len(s.indexes) == 0 || slices.Contains(s.indexes, id.index))
}

func isNegative(n int32) bool { return n < 0 }

// partitionsFlag adds -p, whose help shows no empty list as its default.
func partitionsFlag(f *pflag.FlagSet, indexes *[]int32, usage string) {
	f.Int32SliceVarP(indexes, "partition", "p", nil, usage)
	f.Lookup("partition").DefValue = ""
}
