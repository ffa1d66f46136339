package partition

import "github.com/viewlog/viewlog/protocol"

// outcomes is what one compaction knows of the transactions in its segments. All
// of them have ended, though their markers may lie further on.
type outcomes struct {
	index abortedIndex
	end   int64 // of the segments
	// byProducer is built on first use, which is off the loop.
	byProducer map[int64]abortedIndex
	// kept holds the producers with records in the output since their last marker.
	kept map[int64]bool
}

// aborted reports whether a batch of records belongs to an aborted transaction.
func (o *outcomes) aborted(b protocol.Batch) bool {
	if !b.Transactional() {
		return false
	}
	if o.byProducer == nil {
		o.byProducer = make(map[int64]abortedIndex)
		o.index.overlapping(0, o.end, func(t abortedTxn) { o.byProducer[t.producer] = append(o.byProducer[t.producer], t) })
	}
	later := o.byProducer[b.ProducerID()].from(b.BaseOffset())
	return len(later) > 0 && later[0].first <= b.BaseOffset()
}

// keep notes that a record of a producer's current transaction stays.
func (o *outcomes) keep(producer int64) {
	if o.kept == nil {
		o.kept = make(map[int64]bool)
	}
	o.kept[producer] = true
}

// close passes a producer's marker, and reports whether no record of its
// transaction stays.
func (o *outcomes) close(producer int64) (spent bool) {
	spent = !o.kept[producer]
	delete(o.kept, producer)
	return spent
}
