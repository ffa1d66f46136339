package cli

import (
	"context"
	"fmt"
	"strconv"

	"github.com/segmentio/kafka-go"
	"github.com/spf13/cobra"
)

// An alteration adds partitions to a topic, changes its configs, or both.
type alteration struct {
	topic      string
	partitions int32 // 0 leaves them
	configs    []kafka.IncrementalAlterConfigsRequestConfig
}

func (a *app) topicAlterCommand() *cobra.Command {
	var alt alteration
	var set, unset []string
	var replicas int16
	var o moveOptions
	cmd := &cobra.Command{
		Use: "alter NAME", Short: "Add partitions to a topic, or change its replica count or configs", Args: topicOnly,
		ValidArgsFunction: a.completeTopic(cobra.ShellCompDirectiveNoFileComp),
		Example:           "  logctl topic alter orders -p 12 -c min.insync.replicas=3 --unset max.message.bytes",
	}
	f := cmd.Flags()
	f.Int32VarP(&alt.partitions, "partitions", "p", 0, "grow to `N` partitions; keys then map to other partitions than before")
	f.Int16VarP(&replicas, "replicas", "r", 0, "give each partition `N` replicas, and wait until they are copied")
	o.register(cmd)
	f.StringArrayVarP(&set, "config", "c", nil, "set a config, as `KEY=VALUE`; may be repeated")
	f.StringArrayVar(&unset, "unset", nil, "return the config `KEY` to its default; may be repeated")
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, args []string) error {
		alt.topic = args[0]
		pairs, err := parsePairs("--config", set)
		if err != nil {
			return err
		}
		for _, p := range pairs {
			alt.configs = append(alt.configs, kafka.IncrementalAlterConfigsRequestConfig{Name: p.key, Value: p.value})
		}
		for _, key := range unset {
			alt.configs = append(alt.configs, kafka.IncrementalAlterConfigsRequestConfig{Name: key, ConfigOperation: kafka.ConfigOperationDelete})
		}
		switch {
		case f.Changed("partitions") && alt.partitions < 1:
			return usagef("--partitions must be 1 or more")
		case f.Changed("replicas") && replicas < 1:
			return usagef("--replicas must be 1 or more")
		case replicas > 0:
			return a.alterWithReplicas(ctx, c, &alt, int(replicas), o)
		case f.Changed("rate") || f.Changed("max-moves"):
			return usagef("--rate and --max-moves need --replicas")
		case alt.partitions == 0 && len(alt.configs) == 0:
			return usagef("nothing to change: give --partitions, --replicas, --config or --unset")
		}
		return a.change(ctx, c, topicChange{alt.topic, "altered"}, alt.send)
	})
	return cmd
}

// send makes two requests of one command. Both are checked first, so that a mistake in either changes nothing.
func (alt *alteration) send(ctx context.Context, admin *kafka.Client) error {
	if alt.partitions > 0 && len(alt.configs) > 0 {
		if err := alt.apply(ctx, admin, true); err != nil {
			return err
		}
	}
	return alt.apply(ctx, admin, false)
}

func (alt *alteration) apply(ctx context.Context, admin *kafka.Client, validateOnly bool) error {
	if len(alt.configs) > 0 {
		resp, err := admin.IncrementalAlterConfigs(ctx, &kafka.IncrementalAlterConfigsRequest{
			Resources:    []kafka.IncrementalAlterConfigsRequestResource{{ResourceType: kafka.ResourceTypeTopic, ResourceName: alt.topic, Configs: alt.configs}},
			ValidateOnly: validateOnly,
		})
		if err != nil {
			return err
		}
		for _, r := range resp.Resources {
			if r.Error != nil {
				return r.Error
			}
		}
	}
	if alt.partitions == 0 {
		return nil
	}
	resp, err := admin.CreatePartitions(ctx, &kafka.CreatePartitionsRequest{
		Topics: []kafka.TopicPartitionsConfig{{Name: alt.topic, Count: alt.partitions}}, ValidateOnly: validateOnly,
	})
	if err != nil {
		return err
	}
	return resp.Errors[alt.topic]
}

// alterWithReplicas makes the other changes first, so that new partitions get n
// replicas too, but only once the moves are known to be possible.
func (a *app) alterWithReplicas(ctx context.Context, c *cluster, alt *alteration, n int, o moveOptions) error {
	if err := o.check(); err != nil {
		return err
	}
	if alt.topic == metadataTopic {
		return usagef("the cluster chooses the replicas of %s itself", metadataTopic)
	}
	done := topicChange{alt.topic, "altered"}
	plan, err := alt.planReplicas(ctx, c, n)
	if err == nil && (alt.partitions > 0 || len(alt.configs) > 0) {
		if err = c.changeTopic(ctx, done, alt.send); err == nil {
			plan, err = alt.planReplicas(ctx, c, n)
		}
	}
	if err != nil {
		return err
	}
	if n == 2 {
		a.warnOfTwoReplicas()
	}
	if err := a.move(ctx, c, plan, o); err != nil {
		return err
	}
	return report(a, done, done.print)
}

func (alt *alteration) planReplicas(ctx context.Context, c *cluster, n int) (*movePlan, error) {
	s, r, err := c.surveyForMoves(ctx)
	if err != nil {
		return nil, err
	}
	partitions, err := s.choose(alt.topic, nil)
	if err != nil {
		return nil, err
	}
	if int(alt.partitions) == len(partitions) {
		alt.partitions = 0 // as when an interrupted command is run again
	}
	least, err := c.minInSync(ctx, partitions)
	if err != nil {
		return nil, err
	}
	for _, config := range alt.configs {
		if config.Name == minInSyncConfig && config.ConfigOperation == kafka.ConfigOperationDelete {
			least[alt.topic] = 1
		} else if config.Name == minInSyncConfig {
			least[alt.topic], _ = strconv.Atoi(config.Value) // the cluster refuses what is no number
		}
	}
	if least[alt.topic] > n {
		return nil, fmt.Errorf("%s of topic %q is %d, which %s cannot meet: lower it too, with -c", minInSyncConfig, alt.topic, least[alt.topic], count(n, "replica"))
	}
	return s.planMoves(r, func(p surveyedPartition) int { return n * oneIf(p.topic == alt.topic) })
}
