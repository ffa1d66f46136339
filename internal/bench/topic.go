package bench

import (
	"context"
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// changeTopic repeats a request that creates or deletes the topic. The error
// that says there is nothing to do means success once a try has had an unknown outcome.
func (c *cluster) changeTopic(ctx context.Context, redundant error, request func(*conn) error) error {
	unsure := false
	return c.retry(ctx, nil, func() error {
		return c.atAny(ctx, func(conn *conn) error {
			err := request(conn)
			switch {
			case errors.Is(err, redundant) && unsure:
				return nil
			case errors.Is(err, redundant):
				return redundant
			}
			unsure = true
			return err
		})
	})
}

func (c *cluster) createTopic(ctx context.Context) error {
	topic := kmsg.CreateTopicsRequestTopic{Topic: c.cfg.Topic, NumPartitions: c.cfg.Partitions, ReplicationFactor: c.cfg.Replicas}
	for name, value := range c.cfg.TopicConfigs {
		topic.Configs = append(topic.Configs, kmsg.CreateTopicsRequestTopicConfig{Name: name, Value: &value})
	}
	req := &kmsg.CreateTopicsRequest{Topics: []kmsg.CreateTopicsRequestTopic{topic}, TimeoutMillis: c.timeoutMillis()}
	err := c.changeTopic(ctx, kerr.TopicAlreadyExists, func(conn *conn) error {
		resp, err := call[*kmsg.CreateTopicsResponse](conn, req, 4, 7)
		for i := 0; err == nil && i < len(resp.Topics); i++ {
			err = replyError(resp.Topics[i].ErrorCode, resp.Topics[i].ErrorMessage)
		}
		return err
	})
	switch {
	case errors.Is(err, kerr.TopicAlreadyExists):
		return fmt.Errorf("topic %q exists, and a benchmark writes only to a topic of its own: choose another name", c.cfg.Topic)
	case err != nil:
		return fmt.Errorf("creating topic %q: %w", c.cfg.Topic, err)
	}
	return nil
}

// DeleteTopic deletes the topic of a run that has kept it.
func DeleteTopic(ctx context.Context, cfg Config) error {
	c := newCluster(&cfg)
	req := &kmsg.DeleteTopicsRequest{TopicNames: []string{cfg.Topic}, TimeoutMillis: c.timeoutMillis()}
	err := c.changeTopic(ctx, kerr.UnknownTopicOrPartition, func(conn *conn) error {
		resp, err := call[*kmsg.DeleteTopicsResponse](conn, req, 1, 5)
		for i := 0; err == nil && i < len(resp.Topics); i++ {
			err = replyError(resp.Topics[i].ErrorCode, resp.Topics[i].ErrorMessage)
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("deleting topic %q: %w", cfg.Topic, err)
	}
	return nil
}
