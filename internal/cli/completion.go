package cli

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

// completionTimeout keeps a dead cluster from freezing the shell.
const completionTimeout = 2 * time.Second

// A nameSource lists what could complete a prefix, or nothing if the cluster does not answer.
type nameSource func(ctx context.Context, c *cluster, prefix string) []string

func topicNames(ctx context.Context, c *cluster, prefix string) (names []string) {
	topics, _ := c.listTopics(ctx, strings.HasPrefix(prefix, "_"))
	for _, t := range topics {
		names = append(names, t.Name)
	}
	return names
}

func (a *app) completeTopic(rest cobra.ShellCompDirective) cobra.CompletionFunc {
	return a.completeArg(topicNames, rest)
}

// completeArg completes the first argument with names, and leaves the others to rest.
func (a *app) completeArg(source nameSource, rest cobra.ShellCompDirective) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, rest
		}
		return a.complete(cmd.Context(), source, prefix), cobra.ShellCompDirectiveNoFileComp
	}
}

func (a *app) completeFlag(cmd *cobra.Command, flag string, source nameSource) {
	err := cmd.RegisterFlagCompletionFunc(flag, func(cmd *cobra.Command, _ []string, prefix string) ([]string, cobra.ShellCompDirective) {
		return a.complete(cmd.Context(), source, prefix), cobra.ShellCompDirectiveNoFileComp
	})
	if err != nil {
		panic(err)
	}
}

func (a *app) complete(ctx context.Context, source nameSource, prefix string) []string {
	c, err := a.cluster(ctx, false)
	if err != nil {
		return nil
	}
	defer c.close()
	ctx, cancel := context.WithTimeout(ctx, completionTimeout)
	defer cancel()
	return slices.DeleteFunc(source(ctx, c, prefix), func(name string) bool {
		return !strings.HasPrefix(name, prefix) || strings.ContainsFunc(name, illegalInName)
	})
}

// illegalInName is Kafka's rule for topics. A group may have any name, but a shell is offered only names like these.
func illegalInName(r rune) bool {
	return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-", r)
}
