package partition

import (
	"slices"
	"sort"

	"github.com/viewlog/viewlog/internal/wire"
)

// abortedTxn is a transaction that wrote records here and was aborted.
type abortedTxn struct {
	producer      int64
	first, marker int64
	// stable is an offset below which no transaction begins that ends later.
	stable int64
}

// abortedIndex is in the order of the markers. Its entries never change, so
// Readers and compactions share it.
type abortedIndex []abortedTxn

// from returns the transactions whose markers are at an offset or after it.
func (x abortedIndex) from(offset int64) abortedIndex {
	return x[sort.Search(len(x), func(i int) bool { return x[i].marker >= offset }):]
}

// overlapping calls fn on the transactions that reach into [from, to). Beyond
// them it looks only at those that ended while one from before to was open.
func (x abortedIndex) overlapping(from, to int64, fn func(abortedTxn)) {
	for _, t := range x.from(from) {
		if t.first < to {
			fn(t)
		}
		if t.stable >= to {
			return
		}
	}
}

func (x abortedIndex) write(w *wire.Writer) {
	var previous int64
	wire.WriteList(w, x, func(w *wire.Writer, t abortedTxn) {
		w.Int(t.producer)
		w.Int(t.marker - previous)
		w.Int(t.marker - t.first)
		w.Int(t.marker - t.stable)
		previous = t.marker
	})
}

func readAborted(r *wire.Reader) abortedIndex {
	var marker int64
	return wire.ReadList(r, func(r *wire.Reader) abortedTxn {
		producer := r.Int()
		marker += r.Int()
		return abortedTxn{producer: producer, marker: marker, first: marker - r.Int(), stable: marker - r.Int()}
	})
}

// forgetAborted drops the transactions of which no record can be read any more:
// those that end below the start offset, or in the compacted part.
func (c *committed) forgetAborted() {
	index := c.producers.aborted
	if len(index) == 0 {
		return
	}
	start := c.start
	for _, o := range c.orders {
		// A compaction must see what it would have seen on a replica that carried
		// it out at once.
		if o.compact {
			start = min(start, o.start)
		}
	}
	before := max(start, c.cleaned.offset)
	if index[0].marker >= before {
		return
	}
	kept := index.from(before)
	if len(kept) <= len(index)/2 {
		kept = slices.Concat(kept) // a copy lets the rest be freed
	}
	c.producers.aborted = kept
}

// AbortedTransaction tells a consumer to drop a producer's records from an offset
// up to its next abort marker.
type AbortedTransaction struct{ ProducerID, FirstOffset int64 }

// Aborted lists the aborted transactions that reach into the offsets [from, to),
// in the order of their markers. The marker of each is in this Reader's log.
func (r *Reader) Aborted(from, to int64) []AbortedTransaction {
	if from >= to {
		return nil
	}
	var list []AbortedTransaction
	r.aborted.overlapping(max(from, r.start, r.clean), to, func(t abortedTxn) {
		list = append(list, AbortedTransaction{ProducerID: t.producer, FirstOffset: t.first})
	})
	return list
}
