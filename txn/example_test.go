package txn_test

import (
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/txn"
)

// memoryHost has a log that commits when told to, and a clock that stands still.
type memoryHost struct {
	state     *txn.State
	end       int64
	producers int64
	waiting   []func(error)
}

func (*memoryHost) Now() time.Time                            { return time.Unix(1e9, 0) }
func (*memoryHost) After(time.Duration, func()) (stop func()) { return func() {} }
func (h *memoryHost) AfterCommit(fn func(error))              { h.waiting = append(h.waiting, fn) }

func (h *memoryHost) Append(records ...protocol.Record) {
	for _, r := range records {
		r.Offset, r.Timestamp = h.end, h.Now().UnixMilli()
		h.end++
		if err := h.state.Apply(r); err != nil {
			panic(err)
		}
	}
}

func (h *memoryHost) NewProducerID(done func(int64, error)) {
	h.producers++
	done(h.producers, nil)
}

func (*memoryHost) WriteMarker(p txn.Partition, m protocol.Marker, _ int64, done func()) {
	fmt.Printf("marker for %s-%d, commit: %v\n", p.Topic, p.Partition, m.Commit)
	done()
}

func (h *memoryHost) commit() {
	for len(h.waiting) > 0 {
		next := h.waiting[0]
		h.waiting = h.waiting[1:]
		next(nil)
	}
}

// A producer commits one transaction. Its successor aborts the next, and fences it.
func Example() {
	host := &memoryHost{state: txn.NewState()}
	c := txn.NewCoordinator(host.state, host, txn.Options{})
	defer c.Close()
	const id, conn = "billing", 1

	start := func() (producer *kmsg.InitProducerIDResponse) {
		req := kmsg.NewPtrInitProducerIDRequest()
		req.Version, req.TransactionalID, req.TransactionTimeoutMillis = 4, new(id), 60_000
		c.InitProducerID(conn, req, func(resp *kmsg.InitProducerIDResponse, _ error) { producer = resp })
		host.commit()
		return producer
	}
	add := func(p *kmsg.InitProducerIDResponse, topic string) {
		c.AddPartitions(conn, &kmsg.AddPartitionsToTxnRequest{
			Version: 3, TransactionalID: id, ProducerID: p.ProducerID, ProducerEpoch: p.ProducerEpoch,
			Topics: []kmsg.AddPartitionsToTxnRequestTopic{{Topic: topic, Partitions: []int32{0}}},
		}, func(resp *kmsg.AddPartitionsToTxnResponse, _ error) {
			fmt.Printf("add %s: %v\n", topic, protocol.ErrorCode(resp.Topics[0].Partitions[0].ErrorCode))
		})
		host.commit()
	}
	commit := func(p *kmsg.InitProducerIDResponse) (code protocol.ErrorCode) {
		req := &kmsg.EndTxnRequest{Version: 3, TransactionalID: id, ProducerID: p.ProducerID, ProducerEpoch: p.ProducerEpoch, Commit: true}
		c.EndTxn(conn, req, func(resp *kmsg.EndTxnResponse, _ error) { code = protocol.ErrorCode(resp.ErrorCode) })
		host.commit()
		return code
	}

	first := start()
	add(first, "invoices")
	fmt.Println("commit:", commit(first))

	add(first, "refunds")
	start()
	fmt.Println("commit:", commit(first))
	// Output:
	// add invoices: NONE
	// marker for invoices-0, commit: true
	// commit: NONE
	// add refunds: NONE
	// marker for refunds-0, commit: false
	// commit: PRODUCER_FENCED
}
