package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// completionTimeout keeps a dead cluster from freezing the shell.
const completionTimeout = 2 * time.Second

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

func topicOnly(cmd *cobra.Command, args []string) error {
	if err := topicFirst(cmd, args); err != nil {
		return err
	}
	return noArgs(cmd, args[1:])
}

// completeTopic completes the first argument with topic names, and leaves the others to rest.
func (a *app) completeTopic(rest cobra.ShellCompDirective) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, rest
		}
		c, err := a.cluster()
		if err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		defer c.close()
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		topics, _ := c.listTopics(ctx, strings.HasPrefix(prefix, "_"))
		var names []string
		for _, t := range topics {
			if strings.HasPrefix(t.Name, prefix) && !strings.ContainsFunc(t.Name, illegalInName) {
				names = append(names, t.Name)
			}
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	}
}

// illegalInName keeps from the shell whatever no well-behaved cluster would send.
func illegalInName(r rune) bool {
	return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-", r)
}
