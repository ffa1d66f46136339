package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// A choice is a flag that takes one of a few words. The first is the default.
type choice struct {
	value string
	words []string
}

func (c *choice) register(cmd *cobra.Command, f *pflag.FlagSet, name, short, usage string, words ...string) {
	c.value, c.words = words[0], words
	f.VarP(c, name, short, usage+": "+either(words))
	if err := cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)); err != nil {
		panic(err)
	}
}

func (c *choice) Set(word string) error {
	if !slices.Contains(c.words, word) {
		return fmt.Errorf("want %s", either(c.words))
	}
	c.value = word
	return nil
}

func (c *choice) String() string { return c.value }
func (*choice) Type() string     { return "word" }

type pair struct{ key, value string }

func parsePairs(flag string, items []string) ([]pair, error) {
	var pairs []pair
	for _, item := range items {
		key, value, ok := strings.Cut(item, "=")
		if !ok || key == "" {
			return nil, usagef("%s %q is not KEY=VALUE", flag, item)
		}
		pairs = append(pairs, pair{key, value})
	}
	return pairs, nil
}

func noArgs(_ *cobra.Command, args []string) error {
	if len(args) > 0 {
		return usagef("unexpected argument %q", args[0])
	}
	return nil
}

func topicFirst(_ *cobra.Command, args []string) error {
	if len(args) == 0 || args[0] == "" {
		return usagef("missing the topic's name")
	}
	return nil
}

var topicOnly = oneArg("the topic's name")

func oneArg(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 || args[0] == "" {
			return usagef("missing %s", what)
		}
		return noArgs(cmd, args[1:])
	}
}

// tabs lets a flag name a tab, which is hard to type in a shell.
var tabs = strings.NewReplacer(`\t`, "\t")
