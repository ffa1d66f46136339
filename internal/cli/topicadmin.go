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
	if err := c.changeTopic(ctx, done, send); err != nil {
		return err
	}
	return report(a, done, done.print)
}

func (done topicChange) print(t *table) { t.row(done.Status + " topic " + done.Topic) }

func (c *cluster) changeTopic(ctx context.Context, done topicChange, send func(context.Context, *kafka.Client) error) error {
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
