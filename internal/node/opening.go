package node

import (
	"errors"
	"time"

	"github.com/viewlog/viewlog/internal/coord"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/txn"
)

// verifyLimit bounds a partition's wait for a transaction's coordinator.
const verifyLimit = 10 * time.Second

// Transaction is what a request says of the transaction that it writes in. The
// fields are those of a txn.Verification.
type Transaction struct {
	ID             string
	Add, Abortable bool
}

// entrant is a write in a transaction, on its way into a partition.
type entrant struct {
	Transaction
	producer coord.Producer
	// opens reports whether it would be its transaction's first here.
	opens func() bool
	// write gets the coordinator's since, or -1 if there was no need to ask.
	write func(since int64, err error)
}

// opening holds a producer's writes, in order, while the coordinator is asked about
// the first. Without that question a late write could land behind its transaction's
// marker, and no other marker would ever come for it.
type opening struct {
	waiting []*entrant
	// decision is the highest of the producer's markers that have come meanwhile.
	decision int64
}

func (rep *replica) noteMarker(e markerErrand) {
	if o := rep.openings[e.marker.ProducerID]; o != nil {
		o.decision = max(o.decision, e.decision)
	}
}

// ProduceInTransaction is Produce for a transactional batch.
func (n *Node) ProduceInTransaction(id PartitionID, b protocol.Batch, acks int16, tx Transaction, done func(Produced, error)) {
	rep, t, err := n.leading(id, -1)
	if rep == nil {
		done(Produced{}, err)
		return
	}
	minInSync := minInSync(t, id, acks)
	n.enter(rep, &entrant{
		Transaction: tx, producer: coord.Producer{ID: b.ProducerID(), Epoch: b.ProducerEpoch()},
		opens: func() bool { return rep.NeedsVerification(b) },
		write: func(since int64, err error) {
			if err != nil {
				rep.NoteRefusal(b)
				done(Produced{}, err)
			} else {
				rep.Append(n.now, b, partition.AppendOptions{MinInSync: minInSync, Verified: since >= 0, Since: since}, done)
			}
			n.touch(rep)
		},
	})
}

func (n *Node) enter(rep *replica, e *entrant) {
	if o := rep.openings[e.producer.ID]; o != nil {
		o.waiting = append(o.waiting, e)
		return
	}
	if !e.opens() {
		e.write(-1, nil)
		return
	}
	if rep.openings == nil {
		rep.openings = map[int64]*opening{}
	}
	o, view := &opening{waiting: []*entrant{e}, decision: -1}, int32(rep.Status().Promise.View)
	rep.openings[e.producer.ID] = o
	n.verifyTransaction(rep, e, func(since int64, err error) {
		delete(rep.openings, e.producer.ID)
		if rep.CheckLeader(view) != nil {
			// Another primary may have taken the marker.
			err = protocol.Errorf(protocol.NotLeaderOrFollower, "the leader of %s changed while the transaction was verified", rep)
		}
		// If the transaction has ended since the coordinator spoke, it is asked again.
		ended := err == nil && o.decision > since
		for _, w := range o.waiting {
			switch {
			case err != nil && w.producer == e.producer:
				w.write(-1, err)
			case w == e && !ended:
				w.write(since, nil)
			default:
				n.enter(rep, w)
			}
		}
	})
}

// verifyTransaction asks a write's coordinator. Whatever a retry may cure becomes
// NOT_ENOUGH_REPLICAS, as in Kafka: producers know none of the coordinators' codes.
func (n *Node) verifyTransaction(rep *replica, e *entrant, done func(since int64, err error)) {
	unavailable := func(why string) {
		done(-1, protocol.Errorf(errcode.NotEnoughReplicas, "cannot verify the transaction of %.80q: %s", e.ID, why))
	}
	ask := func(to PartitionID) {
		n.call(to, verifyErrand{txn.Verification{
			ID: e.ID, ProducerID: e.producer.ID, ProducerEpoch: e.producer.Epoch, Add: e.Add, Abortable: e.Abortable,
			Partition: txn.Partition{Topic: rep.log.TopicName(), Partition: rep.id.Partition},
		}, rep.id.Topic}, verifyLimit, func(r reply) {
			switch refusal := r.result.Err; {
			case r.retry:
				unavailable("its coordinator does not answer")
			case refusal == nil:
				done(r.offset, nil)
			case refusal.Code == errcode.ConcurrentTransactions:
				unavailable("its last transaction is still ending")
			default:
				done(-1, refusal)
			}
		})
	}
	if to, ok := n.CoordinatorPartition(metadata.TransactionsTopic, e.ID); ok {
		ask(to)
		return
	}
	n.Submit(metadata.Sync{}, verifyLimit, func(r metadata.Result) {
		if to, ok := n.CoordinatorPartition(metadata.TransactionsTopic, e.ID); ok {
			ask(to)
		} else if r.Err != nil {
			unavailable(r.Err.Message)
		} else {
			done(-1, protocol.Errorf(errcode.InvalidProducerIDMapping, "transactional id %.80q has no producer", e.ID))
		}
	})
}

// verifyErrand's reply has the coordinator's since.
type verifyErrand struct {
	txn.Verification
	topic metadata.TopicID
}

func (e verifyErrand) write(w *wire.Writer) {
	w.Byte(errandVerify)
	w.Text(e.ID)
	w.Int(e.ProducerID)
	w.Int32(int32(e.ProducerEpoch))
	w.Text(e.Partition.Topic)
	w.Int32(e.Partition.Partition)
	w.Bool(e.Add)
	w.Bool(e.Abortable)
	w.ID(e.topic)
}

func readVerifyErrand(r *wire.Reader) verifyErrand {
	return verifyErrand{txn.Verification{
		ID: r.Text(), ProducerID: r.Int(), ProducerEpoch: int16(r.Int32()),
		Partition: txn.Partition{Topic: r.Text(), Partition: r.Int32()}, Add: r.Bool(), Abortable: r.Bool(),
	}, r.ID()}
}

func (e verifyErrand) serve(n *Node, _ PartitionID, answer func(reply)) {
	// Transactions name topics by name. A coordinator that still knows this one's
	// earlier life would send the marker there.
	if t := n.image.Topic(e.Partition.Topic); t != nil && t.ID != e.topic {
		answer(reply{retry: true})
		return
	}
	n.Transaction(e.ID, func(c *txn.Coordinator, err error) {
		if err != nil {
			answer(reply{retry: true})
			return
		}
		c.Verify(e.Verification, func(since int64, err error) {
			refusal, _ := errors.AsType[*protocol.Error](err)
			answer(reply{retry: err != nil && (refusal == nil || refusal.Code == protocol.NotCoordinator), offset: since, result: metadata.Result{Err: refusal}})
		})
	})
}
