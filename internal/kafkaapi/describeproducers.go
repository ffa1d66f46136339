package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// A producersQuery is one partition of a DescribeProducers request.
type producersQuery struct {
	id        node.PartitionID
	producers []partition.Producer
	err       error
}

func (c *conn) describeProducers(req *kmsg.DescribeProducersRequest) (kmsg.Response, error) {
	var queries []producersQuery
	topics := c.resolver()
	for _, t := range req.Topics {
		for _, p := range t.Partitions {
			var q producersQuery
			if err := metadata.CheckName(t.Topic); err != nil {
				q.err = err
			} else {
				_, q.id, q.err = topics.partition(topicRef{name: t.Topic}, p)
			}
			queries = append(queries, q)
		}
	}
	// Answering repeats would let a short request ask for a reply of any size.
	twice := repeated(queries, func(q producersQuery) node.PartitionID { return q.id })
	if err := c.beginListing(); err != nil {
		return nil, err
	}
	err := c.visit(func(v *visit) {
		for i := range queries {
			switch q := &queries[i]; {
			case q.err != nil:
			case twice[q.id]:
				q.err = protocol.Errorf(errcode.InvalidRequest, "the partition is listed twice")
			default:
				v.expect()
				v.Producers(q.id, func(producers []partition.Producer, err error) {
					q.producers, q.err = producers, err
					v.done()
				})
			}
		}
	})
	if err != nil {
		return nil, err
	}

	resp := req.ResponseKind().(*kmsg.DescribeProducersResponse)
	for _, t := range req.Topics {
		rt := kmsg.DescribeProducersResponseTopic{Topic: t.Topic}
		for _, p := range t.Partitions {
			rt.Partitions = append(rt.Partitions, queries[0].entry(p))
			queries = queries[1:]
		}
		resp.Topics = append(resp.Topics, rt)
	}
	return resp, nil
}

func (q *producersQuery) entry(index int32) kmsg.DescribeProducersResponseTopicPartition {
	entry := kmsg.DescribeProducersResponseTopicPartition{Partition: index}
	entry.ErrorCode, entry.ErrorMessage = statusOf(q.err)
	for _, p := range q.producers {
		entry.ActiveProducers = append(entry.ActiveProducers, kmsg.DescribeProducersResponseTopicPartitionActiveProducer{
			ProducerID: p.ID, ProducerEpoch: int32(p.Epoch), LastSequence: p.LastSequence, LastTimestamp: p.LastTimestamp,
			CoordinatorEpoch: p.CoordinatorEpoch, CurrentTxnStartOffset: p.TransactionStart,
		})
	}
	return entry
}
