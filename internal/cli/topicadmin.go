package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/segmentio/kafka-go"
	"github.com/spf13/cobra"
)

// A topicChange is the report of a command that changes a topic.
type topicChange struct {
	Topic  string `json:"topic"`
	Status string `json:"status"`
}

// change sends admin requests through a broker that has just answered, and reports their success.
func (a *app) change(ctx context.Context, c *cluster, done topicChange, send func(context.Context, *kafka.Client) error) error {
	if err := c.administer(ctx, done, send); err != nil {
		return err
	}
	return report(a, done, done.print)
}

func (done topicChange) print(t *table) { t.row(done.Status + " topic " + done.Topic) }

func (c *cluster) administer(ctx context.Context, done topicChange, send func(context.Context, *kafka.Client) error) error {
	l, err := c.layout(ctx, []string{}, false)
	if err != nil {
		return err
	}
	transport := &kafka.Transport{ClientID: "logctl", Dial: c.dial, DialTimeout: c.patience(), MetadataTopics: []string{done.Topic}}
	defer transport.CloseIdleConnections()
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	if err := send(ctx, &kafka.Client{Addr: kafka.TCP(l.source), Transport: transport, Timeout: c.timeout}); err != nil {
		return adminError(done, err)
	}
	return nil
}

// adminError tells a refusal, in the broker's words, from a request whose outcome is unknown.
func adminError(wanted topicChange, err error) error {
	var code kafka.Error
	switch {
	case !errors.As(err, &code):
		return fmt.Errorf("topic %q may or may not have been %s: %w", wanted.Topic, wanted.Status, plainNetError(err))
	case code == kafka.RequestTimedOut:
		return fmt.Errorf("topic %q may or may not have been %s: the cluster did not finish in time; see 'logctl cluster health'", wanted.Topic, wanted.Status)
	case code == kafka.UnknownTopicOrPartition:
		return fmt.Errorf("topic %q %w", wanted.Topic, errNoTopic)
	}
	// kafka-go puts its own description of the code before the broker's message.
	var message *string
	if text, ok := strings.CutPrefix(err.Error(), code.Error()+": "); ok {
		message = &text
	}
	return fmt.Errorf("topic %q was not %s: %w", wanted.Topic, wanted.Status, brokerError(int16(code), message))
}

func (a *app) topicCreateCommand() *cobra.Command {
	var partitions int32
	var replicas int16
	var configs []string
	cmd := &cobra.Command{
		Use: "create NAME", Short: "Create a topic", Args: topicOnly, ValidArgsFunction: cobra.NoFileCompletions,
		Example: "  logctl topic create orders -p 6 -c max.message.bytes=8000000",
	}
	f := cmd.Flags()
	f.Int32VarP(&partitions, "partitions", "p", 0, "`N` partitions (default 1)")
	f.Int16VarP(&replicas, "replicas", "r", 0, "`N` replicas of each (default 3, or fewer in a smaller cluster)")
	f.StringArrayVarP(&configs, "config", "c", nil, "a topic config, as `KEY=VALUE`; may be repeated")
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, args []string) error {
		topic := kafka.TopicConfig{Topic: args[0], NumPartitions: -1, ReplicationFactor: -1}
		if f.Changed("partitions") {
			if topic.NumPartitions = int(partitions); partitions < 1 {
				return usagef("--partitions must be 1 or more")
			}
		}
		if f.Changed("replicas") {
			if topic.ReplicationFactor = int(replicas); replicas < 1 {
				return usagef("--replicas must be 1 or more")
			}
		}
		pairs, err := parsePairs("--config", configs)
		if err != nil {
			return err
		}
		for _, p := range pairs {
			topic.ConfigEntries = append(topic.ConfigEntries, kafka.ConfigEntry{ConfigName: p.key, ConfigValue: p.value})
		}
		err = a.change(ctx, c, topicChange{topic.Topic, "created"}, func(ctx context.Context, admin *kafka.Client) error {
			resp, err := admin.CreateTopics(ctx, &kafka.CreateTopicsRequest{Topics: []kafka.TopicConfig{topic}})
			if err != nil {
				return err
			}
			return resp.Errors[topic.Topic]
		})
		if err == nil && replicas == 2 {
			a.warnOfTwoReplicas()
		}
		return err
	})
	return cmd
}

func (a *app) topicDeleteCommand() *cobra.Command {
	return &cobra.Command{
		Use: "delete NAME", Short: "Delete a topic and its records", Args: topicOnly,
		ValidArgsFunction: a.completeTopic(cobra.ShellCompDirectiveNoFileComp),
		RunE: a.run(func(ctx context.Context, c *cluster, args []string) error {
			// Any failure here is met again below.
			if strings.HasPrefix(args[0], "__") {
				if _, topic, _ := c.topic(ctx, args[0], false); topic.internal {
					return topic.refuseInternal()
				}
			}
			return a.change(ctx, c, topicChange{args[0], "deleted"}, func(ctx context.Context, admin *kafka.Client) error {
				resp, err := admin.DeleteTopics(ctx, &kafka.DeleteTopicsRequest{Topics: args})
				if err != nil {
					return err
				}
				return resp.Errors[args[0]]
			})
		}),
	}
}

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
