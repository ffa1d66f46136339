package txn

import (
	"cmp"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// read answers with what look sees now, once that is known to be committed.
func read[T any](c *Coordinator, look func() T, done func(T, error)) {
	var nothing T
	c.step(func() {
		if c.closed {
			done(nothing, errClosed)
			return
		}
		seen := look()
		c.answer(&request{
			reply: func(error) { done(seen, nil) },
			fail:  func(err error) { done(nothing, err) },
		}, nil)
	})
}

// Describe reports on one transactional id. Of a decided transaction it lists the
// partitions that still await their marker.
func (c *Coordinator) Describe(id string, done func(kmsg.DescribeTransactionsResponseTransactionState, error)) {
	read(c, func() kmsg.DescribeTransactionsResponseTransactionState { return c.describe(id) }, done)
}

func (c *Coordinator) describe(id string) kmsg.DescribeTransactionsResponseTransactionState {
	d := kmsg.NewDescribeTransactionsResponseTransactionState()
	d.TransactionalID = id
	e := c.state.entries[id]
	if e == nil {
		d.ErrorCode = int16(cmp.Or(protocol.CodeOf(checkID(id)), errcode.TransactionalIDNotFound))
		return d
	}
	d.State, d.TimeoutMillis, d.StartTimestamp = e.status.String(), e.timeoutMs, e.startMs
	d.ProducerID, d.ProducerEpoch = e.producer.id, e.producer.epoch
	partitions := e.partitions
	if e.preparing() {
		unmarked := c.sessions[id].unmarked
		partitions = slices.DeleteFunc(slices.Clone(partitions), func(p Partition) bool {
			_, waits := unmarked[p]
			return !waits
		})
	}
	for _, t := range byTopic(partitions) {
		d.Topics = append(d.Topics, kmsg.DescribeTransactionsResponseTransactionStateTopic{Topic: t.Topic, Partitions: t.Partitions})
	}
	return d
}
