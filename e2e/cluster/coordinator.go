package cluster

import (
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/server"
)

// GroupCoordinator returns the broker that coordinates a consumer group, or will
// once the group exists. It waits and confirms as [Cluster.Leader] does.
func (c *Cluster) GroupCoordinator(group string) int32 {
	c.t.Helper()
	return c.coordinator(metadata.OffsetsTopic, group)
}

// TransactionCoordinator is [Cluster.GroupCoordinator] for a transactional id.
func (c *Cluster) TransactionCoordinator(id string) int32 {
	c.t.Helper()
	return c.coordinator(metadata.TransactionsTopic, id)
}

func (c *Cluster) coordinator(topic, key string) int32 {
	c.t.Helper()
	ctx, cancel := c.deadline()
	defer cancel()
	var home node.PartitionID
	failure, err := server.Ask(ctx, c.bestConnected(), func(n *node.Node, reply func(error)) {
		n.EnsureCoordinatorTopic(topic, patience, func(err error) {
			home, _ = n.CoordinatorPartition(topic, key)
			reply(err)
		})
	})
	if err == nil {
		err = failure
	}
	if err != nil {
		c.t.Fatalf("cluster: %q has no coordinator: %v%s", key, err, c.troubles())
	}
	return c.Leader(topic, home.Partition)
}
