package txn

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// EndTxn commits or aborts the producer's transaction. It serves versions 0 to 5,
// and answers once the decision has committed, without waiting for the markers.
// Version 5 is KIP-890's: its reply has the producer's next id and epoch.
func (c *Coordinator) EndTxn(conn uint64, req *kmsg.EndTxnRequest, done func(*kmsg.EndTxnResponse, error)) {
	p, next := producer{req.ProducerID, req.ProducerEpoch}, noProducer
	c.submit(req.TransactionalID, &request{
		run: func(s *session, e *entry) (err error) {
			if req.Version < 5 {
				return c.endKeepingEpoch(s, e, conn, p, req.Commit)
			}
			next, err = c.endBumpingEpoch(s, e, p, req.Commit)
			return err
		},
		reply: func(refusal error) {
			resp := kmsg.NewPtrEndTxnResponse()
			resp.Version, resp.ErrorCode = req.Version, errorCode(refusal, req.Version >= fencedSinceOther)
			resp.ProducerID, resp.ProducerEpoch = next.id, next.epoch
			done(resp, nil)
		},
		fail: func(err error) { done(nil, err) },
	})
}

func (c *Coordinator) endKeepingEpoch(s *session, e *entry, conn uint64, p producer, commit bool) error {
	if err := s.admitOn(conn, e, p); err != nil {
		return err
	}
	switch {
	case e.status == ongoing:
		next := *e
		next.version, next.reused = 0, true
		c.decide(s, next, commit)
		return nil
	case e.decided() && e.committed() == commit:
		return nil
	}
	return e.cannotEnd(commit)
}

func (c *Coordinator) endBumpingEpoch(s *session, e *entry, p producer, commit bool) (producer, error) {
	if e != nil && e.decided() && e.bumpedFrom(p) {
		return c.endAgain(s, e, commit)
	}
	if err := e.admit(p); err != nil {
		return noProducer, err
	}
	switch {
	case e.preparing():
		return noProducer, errWait
	case e.status != ongoing && commit:
		return noProducer, e.cannotEnd(commit)
	}
	next := e.bumped(p.epoch)
	if e.status != ongoing {
		// The producer cannot know whether a write of its own is still on the way
		// to begin a transaction. The new epoch shuts that write out.
		next.startMs = c.nowMs()
	}
	if next.producer.epoch > lastClientEpoch {
		var err error
		if next.nextID, err = c.newProducerID(s); err != nil {
			return noProducer, err
		}
	}
	c.decide(s, next, commit)
	return next.client(), nil
}

// endAgain answers a producer whose transaction has been decided, by an earlier
// copy of this request or by its timeout.
func (c *Coordinator) endAgain(s *session, e *entry, commit bool) (producer, error) {
	switch {
	case commit && !e.committed():
		// The timeout came first. Applications recover from being fenced, but not from an invalid state.
		return noProducer, protocol.Errorf(errcode.ProducerFenced, "the transaction of %q was aborted before its commit arrived", e.id)
	case e.committed() != commit:
		return noProducer, e.cannotEnd(commit)
	case e.client().epoch <= lastClientEpoch:
		return e.client(), nil
	case e.preparing():
		return noProducer, errWait
	}
	// A timeout took the last epoch, and does not wait for a producer id.
	id, err := c.newProducerID(s)
	if err != nil {
		return noProducer, err
	}
	next := *e
	next.producer, next.previousID = producer{id, 0}, e.producer.id
	return c.write(next).producer, nil
}

func (e *entry) cannotEnd(commit bool) error {
	verb := "abort"
	if commit {
		verb = "commit"
	}
	return protocol.Errorf(errcode.InvalidTxnState, "transactional id %q cannot %s in state %v", e.id, verb, e.status)
}
