package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
)

func scanListPartitionReassignments(s *scanner) {
	s.skip(4)
	scanPartitionLists(s)
}

func (c *conn) listPartitionReassignments(req *kmsg.ListPartitionReassignmentsRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*kmsg.ListPartitionReassignmentsResponse)
	// Clients take an empty list to mean that their moves are done, so it must not be stale.
	sync := []order{{command: metadata.Sync{}}}
	if err := c.submit(sync, answerTimeout(req.TimeoutMillis), false); err != nil {
		return nil, err
	}
	if resp.ErrorCode, resp.ErrorMessage = sync[0].status(); resp.ErrorCode != 0 {
		return resp, nil
	}

	wanted := map[partitionRef]bool{}
	for _, t := range req.Topics {
		for _, partition := range t.Partitions {
			wanted[partitionRef{topicRef{name: t.Topic}, partition}] = true
		}
	}
	moves := 0
	for _, t := range c.image().Topics() {
		rt := kmsg.ListPartitionReassignmentsResponseTopic{Topic: t.Name}
		for i, p := range t.Partitions {
			if p.Moving && (req.Topics == nil || wanted[partitionRef{topicRef{name: t.Name}, int32(i)}]) {
				rt.Partitions = append(rt.Partitions, kmsg.ListPartitionReassignmentsResponseTopicPartition{
					Partition: int32(i), Replicas: slices.Concat(p.Brokers(), p.Leaving), AddingReplicas: p.Adding(), RemovingReplicas: p.Leaving,
				})
			}
		}
		if moves += len(rt.Partitions); len(rt.Partitions) > 0 {
			resp.Topics = append(resp.Topics, rt)
		}
	}
	return resp, c.reserve(moves * partitionInfoCost)
}
