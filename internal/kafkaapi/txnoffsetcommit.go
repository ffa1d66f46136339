package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"
)

func scanTxnOffsetCommit(s *scanner) {
	s.string()
	scanProducer(s)
	s.since(3, 4)
	s.stringSince(3)
	s.stringSince(3)
	s.structs(func() {
		s.string()
		s.structs(func() {
			s.skip(4 + 8)
			s.since(2, 4)
			s.string()
		})
	})
}

func (c *conn) txnOffsetCommit(req *kmsg.TxnOffsetCommitRequest) (kmsg.Response, error) {
	topics := c.resolver()
	for _, t := range req.Topics {
		for _, p := range t.Partitions {
			topics.meet(topicRef{name: t.Topic}, p.Partition)
		}
	}
	var o outcome[*kmsg.TxnOffsetCommitResponse]
	if err := c.visit(func(v *visit) { v.CommitInTransaction(req, o.set(v)) }); err != nil {
		return nil, err
	}
	if o.err == nil {
		return o.resp, nil
	}
	resp := req.ResponseKind().(*kmsg.TxnOffsetCommitResponse)
	for _, t := range req.Topics {
		rt := kmsg.TxnOffsetCommitResponseTopic{Topic: t.Topic}
		for _, p := range t.Partitions {
			rt.Partitions = append(rt.Partitions, kmsg.TxnOffsetCommitResponseTopicPartition{Partition: p.Partition, ErrorCode: codeOf(o.err)})
		}
		resp.Topics = append(resp.Topics, rt)
	}
	return resp, nil
}
