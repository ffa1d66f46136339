package kafkaapi

import (
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

// partitionsPerWave bounds the work that a request for many partitions gives the
// brokers' loops at one time.
const partitionsPerWave = 500

func scanAlterPartitionReassignments(s *scanner) {
	s.skip(4)
	s.since(1, 1)
	s.structs(func() {
		s.string()
		s.structs(func() {
			s.skip(4)
			s.int32s()
		})
	})
}

func (c *conn) alterPartitionReassignments(req *kmsg.AlterPartitionAssignmentsRequest) (kmsg.Response, error) {
	deadline := time.Now().Add(answerTimeout(req.TimeoutMillis))
	anyCount := req.Version == 0 || req.AllowReplicationFactorChange
	topics := c.resolver()
	topics.catchUp() // a stale image may lack the move to cancel
	var orders []order
	for _, t := range req.Topics {
		for _, p := range t.Partitions {
			orders = append(orders, moveOrder(topics, t.Topic, p, anyCount))
		}
	}
	for wave := range slices.Chunk(orders, partitionsPerWave) {
		if left := time.Until(deadline); left > 0 {
			if err := c.submit(wave, left, false); err != nil {
				return nil, err
			}
			continue
		}
		for i := range wave {
			if wave[i].command != nil {
				wave[i].refuse(errcode.RequestTimedOut, "the request's time ran out before this partition's turn")
			}
		}
	}

	resp := req.ResponseKind().(*kmsg.AlterPartitionAssignmentsResponse)
	resp.AllowReplicationFactorChange = anyCount
	for _, t := range req.Topics {
		rt := kmsg.AlterPartitionAssignmentsResponseTopic{Topic: t.Topic}
		for _, p := range t.Partitions {
			rp := kmsg.AlterPartitionAssignmentsResponseTopicPartition{Partition: p.Partition}
			rp.ErrorCode, rp.ErrorMessage = orders[0].status()
			rt.Partitions, orders = append(rt.Partitions, rp), orders[1:]
		}
		resp.Topics = append(resp.Topics, rt)
	}
	return resp, nil
}

func moveOrder(topics *resolver, name string, p kmsg.AlterPartitionAssignmentsRequestTopicPartition, anyCount bool) (o order) {
	topic, id, err := topics.partition(topicRef{name: name}, p.Partition)
	if err != nil {
		code, message := statusOf(err)
		o.refuse(protocol.ErrorCode(code), "%s", *message)
		return o
	}
	switch now := topic.Partitions[p.Partition]; {
	case p.Replicas == nil:
		o.command = metadata.CancelReassign{Topic: id.Topic, Partition: id.Partition, Origin: now.Origin}
	case !anyCount && len(p.Replicas) > 0 && len(p.Replicas) != len(now.Replicas):
		o.refuse(errcode.InvalidReplicationFactor, "the move would change the number of replicas from %d to %d, which the request forbids", len(now.Replicas), len(p.Replicas))
	default:
		o.command = metadata.Reassign{Topic: id.Topic, Partition: id.Partition, Replicas: p.Replicas}
	}
	return o
}
