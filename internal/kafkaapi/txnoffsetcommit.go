package kafkaapi

import (
	"cmp"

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
	resp := req.ResponseKind().(*kmsg.TxnOffsetCommitResponse)
	refuse := func(t kmsg.TxnOffsetCommitRequestTopic, code int16) {
		rt := kmsg.TxnOffsetCommitResponseTopic{Topic: t.Topic}
		for _, p := range t.Partitions {
			rt.Partitions = append(rt.Partitions, kmsg.TxnOffsetCommitResponseTopicPartition{Partition: p.Partition, ErrorCode: code})
		}
		resp.Topics = append(resp.Topics, rt)
	}
	refuseRest := func(err error) (kmsg.Response, error) {
		for _, t := range req.Topics {
			refuse(t, codeOf(err))
		}
		return resp, nil
	}
	if err := cmp.Or(c.guard().check(onTransaction, req.TransactionalID), c.guard().check(onGroup, req.Group)); err != nil {
		return refuseRest(err)
	}
	topics := c.resolver()
	req.Topics = screen(topics, req.Topics, func(t kmsg.TxnOffsetCommitRequestTopic) topicRef { return topicRef{name: t.Topic} }, refuse)
	if len(req.Topics) == 0 {
		return resp, nil
	}
	for _, t := range req.Topics {
		for _, p := range t.Partitions {
			topics.meet(topicRef{name: t.Topic}, p.Partition)
		}
	}
	var o outcome[*kmsg.TxnOffsetCommitResponse]
	if err := c.visit(func(v *visit) { v.CommitInTransaction(req, o.set(v)) }); err != nil {
		return nil, err
	}
	if o.err != nil {
		return refuseRest(o.err)
	}
	resp.Topics = append(o.resp.Topics, resp.Topics...)
	return resp, nil
}
