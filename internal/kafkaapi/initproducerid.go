package kafkaapi

import (
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
)

const producerIDTimeout = 5 * time.Second

func scanInitProducerID(s *scanner) {
	s.string()
	s.skip(4)
	s.since(3, 8+2)
}

// initProducerID gives an idempotent producer a new id, even if it has one:
// without a transactional id nothing ties the old one to this client.
func (c *conn) initProducerID(req *kmsg.InitProducerIDRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*kmsg.InitProducerIDResponse)
	resp.ProducerID, resp.ProducerEpoch = -1, -1
	switch {
	case req.TransactionalID != nil && *req.TransactionalID == "", (req.ProducerID == -1) != (req.ProducerEpoch == -1):
		resp.ErrorCode = int16(errcode.InvalidRequest)
		return resp, nil
	case req.TransactionalID != nil:
		return askOne(c, toTransaction, *req.TransactionalID,
			func(t transactions, done func(*kmsg.InitProducerIDResponse, error)) {
				t.InitProducerID(c.number, req, done)
			},
			func(code int16) *kmsg.InitProducerIDResponse {
				resp.ErrorCode = code
				return resp
			})
	}
	g := c.guard()
	writes := func() bool { return g.excused(onTopic) || g.mayAny(g.needs.topic, onTopic) }
	if !writes() && (!g.catchUp() || !writes()) {
		resp.ErrorCode = int16(g.deny(g.needs.orCluster, onCluster, "").Code)
		return resp, nil
	}
	return resp, c.visit(func(v *visit) {
		v.expect()
		v.NewProducerID(producerIDTimeout, func(id int64, err error) {
			if err != nil {
				resp.ErrorCode = int16(errcode.CoordinatorLoadInProgress)
			} else {
				resp.ProducerID, resp.ProducerEpoch = id, 0
			}
			v.done()
		})
	})
}
