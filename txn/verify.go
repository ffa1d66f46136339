package txn

import (
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// Verification is what a partition's leader asks before it appends the first
// records of a transaction.
type Verification struct {
	ID            string
	ProducerID    int64
	ProducerEpoch int16
	Partition     Partition
	// Add puts the partition into the transaction, and begins one if need be, as
	// Produce v12 and TxnOffsetCommit v5 ask. Otherwise it must be there already.
	Add bool
	// Abortable says that the client knows TRANSACTION_ABORTABLE, as it does from
	// Produce v11 and TxnOffsetCommit v4. Add implies it. Other clients are told
	// INVALID_TXN_STATE.
	Abortable bool
}

// Verify succeeds if the partition is in the producer's ongoing transaction, and
// so is certain to be sent a marker. That marker's decision is above since, and
// the decisions of all the id's earlier transactions are below it.
//
// A refusal is an error with the code for the producer. That of a fenced one is
// INVALID_PRODUCER_EPOCH, since Produce never reports PRODUCER_FENCED. since is
// -1 with any error.
func (c *Coordinator) Verify(v Verification, done func(since int64, err error)) {
	since := int64(none)
	c.submit(v.ID, &request{
		run: func(s *session, e *entry) (err error) {
			if e, err = c.verify(s, e, v); err == nil {
				since = e.offset
			}
			return err
		},
		reply: func(refusal error) { done(since, refusal) },
		fail:  func(err error) { done(none, err) },
	})
}

func (c *Coordinator) verify(s *session, e *entry, v Verification) (*entry, error) {
	err := e.admit(producer{v.ProducerID, v.ProducerEpoch})
	if protocol.CodeOf(err) == errcode.ProducerFenced {
		err = protocol.Errorf(errcode.InvalidProducerEpoch,
			"epoch %d no longer holds transactional id %q: its transaction ended or timed out, or another producer took over", v.ProducerEpoch, v.ID)
	}
	switch {
	case err != nil:
		return nil, err
	case v.Add && !e.reused:
		// Under a reused epoch this could be a late call from a transaction
		// that has ended, so there it may only check.
		return c.add(s, e, []Partition{v.Partition}, kip890)
	case e.status == ongoing && e.has(v.Partition):
		return e, nil
	}
	// A check that finds a decided transaction is for a write that came too late.
	// Holding it would only carry that write over into the next transaction.
	code := errcode.InvalidTxnState
	if v.Add || v.Abortable {
		code = errcode.TransactionAbortable
	}
	return nil, protocol.Errorf(code, "partition %d of %s is not in an ongoing transaction of %q", v.Partition.Partition, v.Partition.Topic, v.ID)
}
