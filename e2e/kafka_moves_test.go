package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// kafkaMoveRequest moves partition i to goals[i], or with nil cancels its move.
func kafkaMoveRequest(topic string, goals ...[]int32) *kmsg.AlterPartitionAssignmentsRequest {
	t := kmsg.AlterPartitionAssignmentsRequestTopic{Topic: topic}
	for i, goal := range goals {
		t.Partitions = append(t.Partitions, kmsg.AlterPartitionAssignmentsRequestTopicPartition{Partition: int32(i), Replicas: goal})
	}
	return &kmsg.AlterPartitionAssignmentsRequest{Version: 1, TimeoutMillis: 60_000, AllowReplicationFactorChange: true, Topics: []kmsg.AlterPartitionAssignmentsRequestTopic{t}}
}

func (k *kafkaConn) move(req *kmsg.AlterPartitionAssignmentsRequest, want protocol.ErrorCode) {
	k.t.Helper()
	partitions := kafkaAsk[*kmsg.AlterPartitionAssignmentsResponse](k, req).Topics[0].Partitions
	kafkaEqual(k.t, "answers", len(partitions), len(req.Topics[0].Partitions))
	for _, p := range partitions {
		kafkaCode(k.t, fmt.Sprint("moving partition ", p.Partition), p.ErrorCode, want)
	}
}

// moves lists the moves of the named partitions, or all.
func (k *kafkaConn) moves(only ...kmsg.ListPartitionReassignmentsRequestTopic) (moves []string) {
	k.t.Helper()
	resp := kafkaAsk[*kmsg.ListPartitionReassignmentsResponse](k, &kmsg.ListPartitionReassignmentsRequest{TimeoutMillis: 30_000, Topics: only})
	kafkaCode(k.t, "listing moves", resp.ErrorCode, protocol.None)
	for _, t := range resp.Topics {
		for _, p := range t.Partitions {
			moves = append(moves, fmt.Sprintf("%s-%d %v +%v -%v", t.Topic, p.Partition, p.Replicas, p.AddingReplicas, p.RemovingReplicas))
		}
	}
	return moves
}

func (k *kafkaConn) awaitMoves() {
	k.t.Helper()
	kafkaEventually(k.t, "the moves have finished", func() bool { return len(k.moves()) == 0 })
}

// createOn creates a topic whose partitions all have the same replicas.
func (k *kafkaConn) createOn(topic string, partitions int32, replicas ...int32) {
	k.t.Helper()
	req := kafkaCreateRequest(topic, -1, -1)
	for i := range partitions {
		req.Topics[0].ReplicaAssignment = append(req.Topics[0].ReplicaAssignment, kmsg.CreateTopicsRequestTopicReplicaAssignment{Partition: i, Replicas: replicas})
	}
	k.create(req, protocol.None)
}

func (k *kafkaConn) requireReplicas(topic string, want ...int32) {
	k.t.Helper()
	kafkaEventually(k.t, fmt.Sprint("the replicas of ", topic, " are ", want, " and in sync"), func() bool {
		return !slices.ContainsFunc(k.topic(topic).Partitions, func(p kmsg.MetadataResponseTopicPartition) bool {
			return !slices.Equal(p.Replicas, want) || !slices.Equal(slices.Sorted(slices.Values(p.ISR)), slices.Sorted(slices.Values(want)))
		})
	})
}

func TestKafkaMoveChangesReplicasAndTheirCount(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 4, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		k.createOn("orders", 1, 1)
		k.store("orders", 0, kafkaBatch("a", "b"))
		for _, goal := range [][]int32{{2, 3, 4}, {4, 3, 2}, {1, 4}, {3}} {
			k.move(kafkaMoveRequest("orders", goal), protocol.None)
			k.awaitMoves()
			k.requireReplicas("orders", goal...)
			kafkaEqual(t, "records", kafkaDial(t, c, c.Leader("orders", 0)).values("orders"), []string{"a", "b"})
		}

		k.move(kafkaMoveRequest("orders", nil), errcode.NoReassignmentInProgress)
		k.move(kafkaMoveRequest("absent", []int32{1}), errcode.UnknownTopicOrPartition)
		for _, goal := range [][]int32{{}, {1, 1}, {9}, {-1}} {
			k.move(kafkaMoveRequest("orders", goal), errcode.InvalidReplicaAssignment)
		}
		strict := kafkaMoveRequest("orders", []int32{1, 2})
		strict.AllowReplicationFactorChange = false
		k.move(strict, errcode.InvalidReplicationFactor)
		k.requireReplicas("orders", 3)
	})
}

func TestKafkaCancelReturnsToTheReplicasFromBeforeTheFirstMove(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 5, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		k.createOn("orders", 1, 1, 3, 2)
		k.store("orders", 0, kafkaBatch("a"))
		c.Crash(5)
		k.move(kafkaMoveRequest("orders", []int32{1, 2, 5}), protocol.None)
		kafkaEqual(t, "moves", k.moves(), []string{"orders-0 [1 2 5 3] +[5] -[3]"})
		k.move(kafkaMoveRequest("orders", []int32{1, 4, 5}), protocol.None)
		listed := k.moves(kmsg.ListPartitionReassignmentsRequestTopic{Topic: "orders", Partitions: []int32{0, 7}})
		kafkaEqual(t, "moves", listed, []string{"orders-0 [1 4 5 3 2] +[4 5] -[3 2]"})
		kafkaEqual(t, "moves of another topic", k.moves(kmsg.ListPartitionReassignmentsRequestTopic{Topic: "absent", Partitions: []int32{0}}), nil)

		kafkaEventually(t, "broker 4 is in sync", func() bool { return slices.Contains(k.topic("orders").Partitions[0].ISR, 4) })
		kafkaEqual(t, "replicas", k.topic("orders").Partitions[0].Replicas, []int32{1, 4, 5, 3, 2})
		waiting := k.quorum("orders").Observers
		kafkaEqual(t, "observers", fmt.Sprint(len(waiting), waiting[0].ReplicaID, waiting[0].LogEndOffset), "1 5 -1")

		kafkaDial(t, c, 2).move(kafkaMoveRequest("orders", nil), protocol.None)
		k.awaitMoves()
		k.requireReplicas("orders", 1, 3, 2)
		kafkaEqual(t, "records", k.values("orders"), []string{"a"})
	})
}

func TestKafkaMovesOutOfADeadBrokerFinish(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 4, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 2)
		k.createOn("orders", 1, 1, 2, 3)
		kafkaDial(t, c, 1).store("orders", 0, kafkaBatch("a"))
		kafkaDial(t, c, k.groupCoordinator("readers")).groupCommit(groupCommitRequest("readers", "orders", 1))
		c.Crash(1)
		goal := []int32{4, 2, 3}
		for _, topic := range []string{"orders", "__consumer_offsets"} {
			k.move(kafkaMoveRequest(topic, slices.Repeat([][]int32{goal}, len(k.topic(topic).Partitions))...), protocol.None)
			k.awaitMoves()
			k.requireReplicas(topic, goal...)
		}
		kafkaEqual(t, "records", kafkaDial(t, c, c.Leader("orders", 0)).values("orders"), []string{"a"})
		kafkaEqual(t, "offsets", kafkaDial(t, c, c.GroupCoordinator("readers")).groupOffsets("readers", "orders", 1), []int64{1})

		c.Restart(1)
		back := kafkaDial(t, c, 1)
		kafkaEventually(t, "the broker has deleted its replicas", func() bool {
			return len(kafkaAsk[*kmsg.DescribeLogDirsResponse](back, &kmsg.DescribeLogDirsRequest{Version: 4}).Dirs[0].Topics) == 0
		})
	})
}

func TestKafkaOneRequestMovesSeveralWavesOfPartitions(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 2, func(t *testing.T, c *cluster.Cluster) {
		const partitions = 600
		k := kafkaDial(t, c, 1)
		k.createOn("orders", partitions, 1)
		k.move(kafkaMoveRequest("orders", slices.Repeat([][]int32{{2}}, partitions)...), protocol.None)
		k.awaitMoves()
		k.requireReplicas("orders", 2)
	})
}
