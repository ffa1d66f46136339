package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"
)

func scanEndTxn(s *scanner) {
	scanProducer(s)
	s.skip(1)
}

func (c *conn) endTxn(req *kmsg.EndTxnRequest) (kmsg.Response, error) {
	return askOne(c, toTransaction, req.TransactionalID, func(t transactions, done func(*kmsg.EndTxnResponse, error)) { t.EndTxn(c.number, req, done) },
		func(code int16) *kmsg.EndTxnResponse {
			return &kmsg.EndTxnResponse{Version: req.Version, ErrorCode: code, ProducerID: -1, ProducerEpoch: -1}
		})
}
