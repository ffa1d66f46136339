package cli

import (
	"context"
	"strconv"

	"github.com/spf13/cobra"
)

type topicSummary struct {
	Name       string `json:"name"`
	Partitions int    `json:"partitions"`
	Replicas   int    `json:"replicas"`
}

func (c *cluster) listTopics(ctx context.Context, internal bool) ([]topicSummary, error) {
	l, err := c.layout(ctx, nil, false)
	if err != nil {
		return nil, err
	}
	topics := []topicSummary{}
	for _, t := range l.topics {
		if len(t.partitions) > 0 && (internal || !t.internal) {
			topics = append(topics, topicSummary{t.name, len(t.partitions), len(t.partitions[0].replicas)})
		}
	}
	return topics, nil
}

func (a *app) topicListCommand() *cobra.Command {
	var internal bool
	cmd := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the topics", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.run(func(ctx context.Context, c *cluster, _ []string) error {
			topics, err := c.listTopics(ctx, internal)
			if err != nil {
				return err
			}
			return report(a, topics, func(t *table) {
				t.row("NAME", "PARTITIONS", "REPLICAS")
				for _, topic := range topics {
					t.row(topic.Name, strconv.Itoa(topic.Partitions), strconv.Itoa(topic.Replicas))
				}
			})
		}),
	}
	cmd.Flags().BoolVar(&internal, "internal", false, "include internal topics")
	return cmd
}
