package txn

import (
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// InitProducerID gives a transactional id's producer a new epoch, which fences
// all earlier ones. It serves versions 0 to 5. If a transaction is ongoing it is
// aborted, and the request is held until its markers are written.
func (c *Coordinator) InitProducerID(conn uint64, req *kmsg.InitProducerIDRequest, done func(*kmsg.InitProducerIDResponse, error)) {
	var id string
	if req.TransactionalID != nil {
		id = *req.TransactionalID
	}
	claim := noProducer
	if req.Version >= 3 {
		claim = producer{req.ProducerID, req.ProducerEpoch}
	}
	granted := noProducer
	c.submit(id, &request{
		run: func(s *session, e *entry) error {
			if err := c.checkInit(claim, req.TransactionTimeoutMillis); err != nil {
				return err
			}
			next, err := c.nextEpoch(s, e, claim)
			if err != nil {
				return err
			}
			if e == nil {
				c.watchExpiry(s.id)
			}
			next.id, next.status, next.timeoutMs = s.id, empty, req.TransactionTimeoutMillis
			next.lastEpoch, next.nextID, next.startMs = claim.epoch, none, none
			granted = c.write(next).producer
			s.heard(conn, granted)
			return nil
		},
		reply: func(refusal error) {
			resp := kmsg.NewPtrInitProducerIDResponse()
			resp.Version, resp.ErrorCode = req.Version, errorCode(refusal, req.Version >= fencedSinceInit)
			resp.ProducerID, resp.ProducerEpoch = granted.id, granted.epoch
			done(resp, nil)
		},
		fail: func(err error) { done(nil, err) },
	})
}

func (c *Coordinator) checkInit(claim producer, timeoutMs int32) error {
	if claim != noProducer && (claim.id < 0 || claim.epoch < 0) {
		return protocol.Errorf(errcode.InvalidRequest, "producer id %d with epoch %d: give both or neither", claim.id, claim.epoch)
	}
	if timeout := time.Duration(timeoutMs) * time.Millisecond; timeout <= 0 || timeout > c.opts.MaxTimeout {
		return protocol.Errorf(errcode.InvalidTransactionTimeout, "the transaction timeout must be above 0 and at most %v, not %v", c.opts.MaxTimeout, timeout)
	}
	return nil
}

// nextEpoch returns an entry with the producer that InitProducerID grants, and
// the id before it. claim is who the caller has been so far (KIP-360), or
// noProducer for one that has just started.
func (c *Coordinator) nextEpoch(s *session, e *entry, claim producer) (entry, error) {
	if e == nil {
		id, err := c.newProducerID(s)
		return entry{producer: producer{id, 0}, previousID: claim.id}, err
	}
	repeat := e.bumpedFrom(claim)
	switch {
	case claim != noProducer && !repeat && e.admit(claim) != nil:
		// This comes before the abort below, which a zombie must not cause.
		return entry{}, e.fenced(claim)
	case e.preparing():
		return entry{}, errWait
	case e.status == ongoing:
		c.opts.Logger.Info("aborting a transaction because its producer starts anew", "transactional_id", e.id)
		c.fence(s, e, claim.epoch)
		return entry{}, errWait
	case repeat && e.producer.epoch <= lastClientEpoch:
		return entry{producer: e.producer, previousID: e.previousID}, nil
	case e.producer.epoch < lastClientEpoch:
		return entry{producer: producer{e.producer.id, e.producer.epoch + 1}, previousID: e.previousID}, nil
	}
	id, err := c.newProducerID(s)
	return entry{producer: producer{id, 0}, previousID: e.producer.id}, err
}
