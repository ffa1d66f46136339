package sim

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

type verdict string

const (
	undecided verdict = ""
	committed verdict = "committed"
	aborted   verdict = "aborted"
)

// transactionLedger knows every transaction as its producer meant it.
type transactionLedger struct {
	ids []*transactionalID
	all []*transaction
}

type transactionalID struct {
	name string
	log  *group
	// logged is its latest committed record.
	logged kmsg.TxnMetadataValue
	// granted is the highest epoch that InitProducerID has given to any process.
	granted int16
	// lastCommit is when the latest transaction to be acknowledged began.
	lastCommit time.Duration
	retired    bool
}

type transaction struct {
	number      int
	id          *transactionalID
	askedCommit bool
	outcome     verdict
	// witness says how the outcome first became known.
	witness string
}

// stretch is a transaction's part of one partition's log.
type stretch struct {
	txn           *transaction
	producer      int64
	first, marker int64 // marker is -1 while it is open
	outcome       verdict
}

// origin says what put a record into the log.
type origin struct {
	// stretch is nil outside a transaction, and for a marker that ends nothing.
	stretch *stretch
	marker  bool
}

func verdictOf(commit bool) verdict {
	if commit {
		return committed
	}
	return aborted
}

// visible reports whether read_committed may return the record at an offset.
func (h *history) visible(offset int64) bool {
	o := h.origins[offset]
	return !o.marker && (o.stretch == nil || o.stretch.outcome == committed)
}

// settle fails unless all that tells of a transaction's outcome agrees. Its producer
// asks to commit only when every write is acknowledged, so that is atomicity.
func (w *world) settle(t *transaction, outcome verdict, witness string) {
	switch {
	case outcome == committed && !t.askedCommit:
		w.failf("transaction %d is committed according to %s, but its producer has not asked for that", t.number, witness)
	case t.outcome == undecided:
		t.outcome, t.witness = outcome, witness
		w.counts["transactions "+string(outcome)]++
	case t.outcome != outcome:
		w.failf("transaction %d is %s according to %s, but %s according to %s", t.number, outcome, witness, t.outcome, t.witness)
	}
}

// transactionOf returns the transaction that a record was written for.
func (w *world) transactionOf(g *group, r protocol.Record) *transaction {
	if g.onRecord != nil {
		return w.offsetCommitIn(r).txn
	}
	number, err := strconv.Atoi(string(r.Headers[0].Value))
	w.mustDecode(err)
	return w.coordinated.txns.all[number]
}

// enterStretch returns the stretch that a transactional batch belongs to.
func (w *world) enterStretch(g *group, b protocol.Batch, first protocol.Record) *stretch {
	h, t := &g.history, w.transactionOf(g, first)
	s := h.openStretch(b.ProducerID())
	if s == nil {
		s = &stretch{txn: t, producer: b.ProducerID(), first: b.BaseOffset(), marker: -1}
		h.stretches, h.open = append(h.stretches, s), append(h.open, s)
	}
	if s.txn != t {
		w.failf("%s: offset %d is of transaction %d, but lies within transaction %d", g.name, b.BaseOffset(), t.number, s.txn.number)
	}
	if !t.id.owesMarker(g) {
		w.failf("%s: offset %d is of transaction %d, but no marker is due here: %+v", g.name, b.BaseOffset(), t.number, t.id.logged)
	}
	return s
}

func (id *transactionalID) owesMarker(g *group) bool {
	return slices.ContainsFunc(id.logged.Topics, func(t kmsg.TxnMetadataValueTopic) bool {
		return slices.ContainsFunc(t.Partitions, func(p int32) bool { return fmt.Sprintf("%s-%d", t.Topic, p) == g.name })
	})
}

func (h *history) openStretch(producer int64) *stretch {
	if i := slices.IndexFunc(h.open, func(s *stretch) bool { return s.producer == producer }); i >= 0 {
		return h.open[i]
	}
	return nil
}

// endStretch returns the stretch that a marker ends, or nil.
func (w *world) endStretch(g *group, b protocol.Batch) *stretch {
	m, err := b.Marker()
	w.mustDecode(err)
	h := &g.history
	s := h.openStretch(m.ProducerID)
	if s == nil {
		w.counts["markers that end nothing"]++
		return nil
	}
	s.marker, s.outcome = b.BaseOffset(), verdictOf(m.Commit)
	h.open = slices.DeleteFunc(h.open, func(o *stretch) bool { return o == s })
	decision := kmsg.TransactionStatePrepareAbort
	if m.Commit {
		decision = kmsg.TransactionStatePrepareCommit
	}
	if logged := s.txn.id.logged.State; logged != decision {
		w.failf("%s: transaction %d is %s at offset %d, while its coordinator's log says %v", g.name, s.txn.number, s.outcome, s.marker, logged)
	}
	w.settle(s.txn, s.outcome, "its marker in "+g.name)
	for offset := s.first; offset < s.marker && m.Commit; offset++ {
		if key := string(h.records[offset].Key); h.origins[offset].stretch == s {
			h.latest[key] = max(h.latest[key], offset)
		}
	}
	return s
}

// noteTransactionRecord follows __transaction_state as it commits.
func (w *world) noteTransactionRecord(r protocol.Record) {
	var key kmsg.TxnMetadataKey
	w.mustDecode(key.ReadFrom(r.Key))
	ids := w.coordinated.txns.ids
	i := slices.IndexFunc(ids, func(id *transactionalID) bool { return id.name == key.TransactionalID })
	if i < 0 {
		return // it is a prober's
	}
	id := ids[i]
	id.logged = kmsg.TxnMetadataValue{}
	w.mustDecode(id.logged.ReadFrom(r.Value))
	if s := id.logged.State; w.storming() && (s == kmsg.TransactionStatePrepareCommit || s == kmsg.TransactionStatePrepareAbort) {
		// The markers leave now, and their copies may meet the next transaction.
		w.net.echoAt = w.now
	}
	for _, g := range w.groups.all {
		for _, s := range g.history.open {
			if s.txn.id == id && !id.owesMarker(g) {
				w.failf("%s: transaction %d is open from offset %d, but its coordinator has gone on to %+v", g.name, s.txn.number, s.first, id.logged)
			}
		}
	}
}

// checkStable fails unless a stable offset is where the first transaction begins
// that is open in a log from start to end.
func (w *world) checkStable(g *group, start, stable, end int64) {
	want := end
	if i := slices.IndexFunc(g.history.stretches, func(s *stretch) bool { return s.marker < 0 || s.marker >= end }); i >= 0 {
		want = min(end, g.history.stretches[i].first)
	}
	if want = max(want, start); stable != want {
		w.failf("%s: the stable offset of %d to %d is %d, not %d", g.name, start, end, stable, want)
	}
}

// checkReadCommitted filters batches as a consumer does, and fails unless that leaves
// exactly the visible records.
func (w *world) checkReadCommitted(g *group, reader *partition.Reader, from, to int64, batches [][]byte) {
	h, listed, dropping := &g.history, reader.Aborted(from, to), map[int64]bool{}
	for _, buf := range batches {
		w.eachBatch(g, buf, func(b protocol.Batch, records []protocol.Record) {
			listed = slices.DeleteFunc(listed, func(t partition.AbortedTransaction) bool {
				begun := t.FirstOffset <= b.LastOffset()
				dropping[t.ProducerID] = dropping[t.ProducerID] || begun
				return begun
			})
			if b.Control() {
				m, err := b.Marker()
				if w.mustDecode(err); !m.Commit {
					delete(dropping, m.ProducerID)
				}
				return
			}
			dropped := b.Transactional() && dropping[b.ProducerID()]
			if dropped {
				w.counts["aborted batches filtered"]++
			}
			for _, r := range records {
				if r.Offset >= from && dropped == h.visible(r.Offset) {
					w.failf("%s: read_committed at %d has offset %d as dropped: %v, but it is of %+v", g.name, from, r.Offset, dropped, h.origins[r.Offset].stretch)
				}
			}
		})
	}
}

// hanging names a transaction that is open, though it could be ended.
func (w *world) hanging() string {
	for _, g := range w.liveGroups() {
		for _, s := range g.history.open {
			if !w.doomed(g) && !w.doomed(s.txn.id.log) {
				return fmt.Sprintf("%s: transaction %d is open from offset %d, and its coordinator's log has %+v", g.name, s.txn.number, s.first, s.txn.id.logged)
			}
		}
	}
	return ""
}
