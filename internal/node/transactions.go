package node

import (
	"time"

	"github.com/viewlog/viewlog/internal/coord"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/txn"
)

const (
	// markerLimit bounds one try at a marker, after which its topic is looked up again.
	markerLimit     = 3 * time.Second
	producerIDLimit = 5 * time.Second
)

// transactionPartition runs the transactions of one partition of __transaction_state.
type transactionPartition = coordinatorPartition[*txn.State, *txn.Coordinator]

func (n *Node) newTransactionPartition(rep *replica) *transactionPartition {
	p := &transactionPartition{}
	p.Runtime = coord.New(rep.Replica, coord.Machine[*txn.State]{
		Empty: txn.NewState, Clone: (*txn.State).Clone, Apply: (*txn.State).Apply, Lag: replayLag,
		Begin: func(t *coord.Term[*txn.State]) func() {
			host, opts := transactionHost{newTermHost(n, t)}, n.cfg.Coordinators.Transactions
			opts.Epoch, opts.Logger = int32(t.View), n.logger
			return p.begin(host.termHost, txn.NewCoordinator(t.State, host, opts))
		},
	}, rep)
	return p
}

// Transaction is Group for the coordinator of a transactional id.
func (n *Node) Transaction(id string, fn func(*txn.Coordinator, error)) {
	if rep := n.coordinatorReplica(metadata.TransactionsTopic, id); rep != nil {
		rep.transactions.with(fn)
	} else {
		fn(nil, errNotCoordinator)
	}
}

// TransactionCoordinators is GroupCoordinators for transactions.
func (n *Node) TransactionCoordinators() (reach []func(func(*txn.Coordinator, error))) {
	for _, rep := range n.leadingReplicas(metadata.TransactionsTopic) {
		reach = append(reach, rep.transactions.with)
	}
	return reach
}

// transactionHost implements txn.Host.
type transactionHost struct{ *termHost[*txn.State] }

func (h transactionHost) NewProducerID(done func(int64, error)) {
	h.node.NewProducerID(producerIDLimit, func(id int64, err error) {
		if !h.Ended() {
			done(id, err)
		}
	})
}

func (h transactionHost) WriteMarker(p txn.Partition, m protocol.Marker, decision int64, done func()) {
	n := h.node
	if h.Ended() {
		return
	}
	find := func() (PartitionID, bool) {
		t := n.image.Topic(p.Topic)
		if t == nil || int(p.Partition) >= len(t.Partitions) {
			return PartitionID{}, false
		}
		return PartitionID{Topic: t.ID, Partition: p.Partition}, true
	}
	finish := func(ok bool) {
		if !ok {
			h.After(refusedRetry, func() { h.WriteMarker(p, m, decision, done) })
		} else if !h.Ended() {
			done()
		}
	}
	if id, ok := find(); ok {
		n.call(id, markerErrand{m, decision}, markerLimit, func(r reply) { finish(!r.retry) })
		return
	}
	// A partition that this broker does not know may be new. It is gone only if it is
	// still missing once the image has caught up.
	n.Submit(metadata.Sync{}, markerLimit, func(r metadata.Result) {
		_, found := find()
		finish(r.Err == nil && !found)
	})
}
