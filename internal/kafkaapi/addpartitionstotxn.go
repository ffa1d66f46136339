package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
)

func scanAddPartitionsToTxn(s *scanner) {
	scanProducer(s)
	scanPartitionLists(s)
}

func (c *conn) addPartitionsToTxn(req *kmsg.AddPartitionsToTxnRequest) (kmsg.Response, error) {
	topics, denied, anyWrong := c.resolver(), c.guard().check(onTransaction, req.TransactionalID), false
	wrong := func(topic string, partition int32) int16 {
		switch {
		case denied != nil:
			return int16(denied.Code)
		case topic == metadata.TransactionsTopic:
			return int16(errcode.InvalidTopic)
		}
		_, _, err := topics.partition(topicRef{name: topic}, partition)
		return codeOf(err)
	}
	// The code goes to each partition that has none of its own.
	refuse := func(code int16) *kmsg.AddPartitionsToTxnResponse {
		resp := &kmsg.AddPartitionsToTxnResponse{Version: req.Version}
		for _, t := range req.Topics {
			rt := kmsg.AddPartitionsToTxnResponseTopic{Topic: t.Topic}
			for _, p := range t.Partitions {
				rp := kmsg.AddPartitionsToTxnResponseTopicPartition{Partition: p, ErrorCode: code}
				if own := wrong(t.Topic, p); own != 0 {
					rp.ErrorCode = own
				}
				rt.Partitions = append(rt.Partitions, rp)
			}
			resp.Topics = append(resp.Topics, rt)
		}
		return resp
	}
	for _, t := range req.Topics {
		for _, p := range t.Partitions {
			anyWrong = anyWrong || wrong(t.Topic, p) != 0
		}
	}
	if anyWrong {
		return refuse(int16(errcode.OperationNotAttempted)), nil
	}
	return askOne(c, toTransaction, req.TransactionalID,
		func(t transactions, done func(*kmsg.AddPartitionsToTxnResponse, error)) {
			t.AddPartitions(c.number, req, done)
		}, refuse)
}
