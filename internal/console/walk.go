package console

import (
	"cmp"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

// A walk goes through the batches of one fetch.
type walk struct {
	*reader
	partition int32
	next, to  int64
	stable    bool
	// aborted loses each transaction at its marker.
	aborted []kmsg.FetchResponseTopicPartitionAbortedTransaction
	keep    func(*recordRow) bool
	done    bool
}

func (w *walk) batches(data []byte) error {
	for len(data) > 0 && !w.done && w.next < w.to {
		b, rest, err := protocol.NextBatch(data)
		if err != nil {
			return err
		}
		if b.BaseOffset() < w.to {
			if err := cmp.Or(w.ctx.Err(), w.batch(b)); err != nil {
				return err
			}
		}
		if data = rest; !w.done {
			w.next = min(max(w.next, b.LastOffset()+1), w.to)
		}
	}
	return nil
}

func (w *walk) batch(b protocol.Batch) error {
	if err := w.inflating.take(w.ctx); err != nil {
		return err
	}
	defer w.inflating.release()
	fate := w.fateOf(b)
	return b.Walk(w.budget.headers, func(r *protocol.Record, headers int) bool {
		if r.Offset < w.next || r.Offset >= w.to {
			return r.Offset < w.to
		}
		row := &recordRow{
			Partition: w.partition, Offset: r.Offset, Timestamp: r.Timestamp, Headers: []headerRow{},
			Codec: b.Codec().String(), Producer: b.ProducerID(), Fate: fate, Marker: b.Control(),
		}
		if !row.Marker {
			row.fill(r, headers, w.budget)
		}
		w.next, w.done = r.Offset+1, !w.keep(row)
		return !w.done
	})
}

func (w *walk) fateOf(b protocol.Batch) fate {
	holds := func(t kmsg.FetchResponseTopicPartitionAbortedTransaction) bool {
		return t.ProducerID == b.ProducerID() && t.FirstOffset <= b.LastOffset()
	}
	switch {
	case b.Control():
		w.aborted = slices.DeleteFunc(w.aborted, holds)
		if m, err := b.Marker(); err == nil && m.Commit {
			return fateCommitted
		}
		return fateAborted
	case !b.Transactional():
		return ""
	case !w.stable:
		return fateUnstable
	case slices.ContainsFunc(w.aborted, holds):
		return fateAborted
	}
	return fateCommitted
}
