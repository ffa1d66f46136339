package server

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

// attemptTimeout bounds one try at creating a topic, and the wait for its primaries.
const attemptTimeout = 10 * time.Second

// Topic describes a topic to create. A count of -1 means the default.
type Topic struct {
	Name       string
	Partitions int32
	Replicas   int16
	Configs    map[string]string
}

// CreateTopic creates a topic and waits for its primaries. It keeps trying
// while the metadata group has no primary.
func (b *Broker) CreateTopic(ctx context.Context, t Topic) error {
	cmd := metadata.CreateTopic{ID: metadata.NewTopicID(rand.Read), Name: t.Name, Partitions: t.Partitions, ReplicationFactor: t.Replicas, Configs: t.Configs}
	for {
		res, err := Ask(ctx, b, func(n *node.Node, reply func(metadata.Result)) { n.Submit(cmd, attemptTimeout, reply) })
		switch {
		case err != nil:
			return err
		case res.Err == nil:
			return b.awaitPrimaries(ctx, cmd.ID)
		case res.Err.Code != errcode.RequestTimedOut:
			return res.Err
		}
	}
}

func (b *Broker) awaitPrimaries(ctx context.Context, id metadata.TopicID) error {
	failure, err := Ask(ctx, b, func(n *node.Node, reply func(error)) { n.AwaitPrimaries(id, attemptTimeout, reply) })
	if err != nil {
		return err
	}
	return failure
}

// ensureTopic creates a topic of --topic unless it exists. Every broker of a
// cluster may have the flag, and have it at every start.
func (b *Broker) ensureTopic(ctx context.Context, t Topic) error {
	// Founders that have yet to register would be left out of the topic for good.
	err := b.Await(ctx, func(n *node.Node) bool {
		return n.Image().Topic(t.Name) != nil || len(n.Image().Brokers()) >= len(b.cfg.Peers)
	})
	if err != nil || b.loop.Image().Topic(t.Name) != nil {
		return err
	}
	switch err := b.CreateTopic(ctx, t); protocol.CodeOf(err) {
	case protocol.None:
		return nil
	case errcode.TopicAlreadyExists:
		return b.Await(ctx, func(n *node.Node) bool { return n.Image().Topic(t.Name) != nil })
	case errcode.RequestTimedOut:
		b.logger().Warn("the new topic has partitions without a primary", "topic", t.Name)
		return nil
	default:
		return fmt.Errorf("--topic %s: %w", t.Name, err)
	}
}
