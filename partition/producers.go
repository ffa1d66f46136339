package partition

import (
	"cmp"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/wire"
)

const (
	// producerExpiry is Kafka's default for producer.id.expiration.ms.
	producerExpiry      = int64(24 * time.Hour / time.Millisecond)
	defaultMaxProducers = 10_000
)

// producerState is what decides on a producer's next batch or marker. The zero
// value stands for a producer that is not known.
type producerState struct {
	known bool
	epoch int16
	// open says that a transaction is open, which is always one of this epoch.
	open             bool
	coordinatorEpoch int32 // the highest of its markers, or -1
	// first is the offset of the open transaction's first record, and since an
	// offset in its coordinator's log at which it was ongoing.
	first, since int64
	lastWrite    int64 // an append time
	sequences
}

// apply moves the state past a batch or a marker. The primary's overlay and the
// committed state both change through it, so they cannot disagree.
func (p *producerState) apply(n batchNote, offset, appendTime int64) {
	if !p.known {
		p.known, p.coordinatorEpoch = true, -1
	}
	if n.epoch != p.epoch {
		p.epoch, p.sequences = n.epoch, sequences{}
	}
	p.lastWrite = appendTime
	if n.sequence != noSequence {
		p.add(storedBatch{sequence: n.sequence, count: n.count, offset: offset, appendTime: appendTime})
	}
	switch n.kind {
	case noteBatch:
	case noteOpen:
		p.open, p.first, p.since = true, offset, n.since
	case noteCommit, noteAbort:
		p.open, p.first, p.since = false, 0, 0
		p.coordinatorEpoch = max(p.coordinatorEpoch, n.coordinatorEpoch)
	}
}

type producer struct {
	id int64
	producerState
	older, newer *producer
}

// producerList is a queue from which any producer can be taken.
type producerList struct {
	oldest, newest *producer
	len            int
}

func (l *producerList) push(p *producer) {
	p.older, p.newer = l.newest, nil
	if l.newest != nil {
		l.newest.newer = p
	} else {
		l.oldest = p
	}
	l.newest = p
	l.len++
}

func (l *producerList) remove(p *producer) {
	if p.older != nil {
		p.older.newer = p.newer
	} else {
		l.oldest = p.newer
	}
	if p.newer != nil {
		p.newer.older = p.older
	} else {
		l.newest = p.older
	}
	l.len--
}

// producers holds the committed state of each idempotent producer. Time is the
// blocks' append time, so that every replica forgets the same producer at the
// same op.
type producers struct {
	byID map[int64]*producer
	// Each producer is in one list. Only the idle ones are ever forgotten.
	idle    producerList // in the order of their last writes
	open    producerList // in the order of their transactions' first offsets
	aborted abortedIndex
}

func (ps *producers) get(id int64) producerState {
	if p := ps.byID[id]; p != nil {
		return p.producerState
	}
	return producerState{}
}

func (ps *producers) listOf(p *producer) *producerList {
	if p.open {
		return &ps.open
	}
	return &ps.idle
}

func (ps *producers) insert(p *producer) {
	if ps.byID == nil {
		ps.byID = make(map[int64]*producer)
	}
	ps.byID[p.id] = p
	ps.listOf(p).push(p)
}

// firstOpen returns the first offset of the oldest open transaction, or else end.
func (ps *producers) firstOpen(end int64) int64 {
	if p := ps.open.oldest; p != nil {
		return p.first
	}
	return end
}

func (ps *producers) apply(e *entry, limit int) {
	for _, n := range e.notes {
		ps.applyNote(n, e.BaseOffset+int64(n.offsetDelta), e.AppendTime)
	}
	if limit <= 0 {
		limit = defaultMaxProducers
	}
	for p := ps.idle.oldest; p != nil && (ps.idle.len > limit || e.AppendTime-p.lastWrite > producerExpiry); p = ps.idle.oldest {
		ps.idle.remove(p)
		delete(ps.byID, p.id)
	}
}

func (ps *producers) applyNote(n batchNote, offset, appendTime int64) {
	p := ps.byID[n.producer]
	if p == nil {
		p = &producer{id: n.producer}
		ps.insert(p)
	}
	wasOpen, first, list := p.open, p.first, ps.listOf(p)
	if p.apply(n, offset, appendTime); wasOpen && p.open {
		return
	}
	list.remove(p)
	ps.listOf(p).push(p)
	if wasOpen && n.kind == noteAbort {
		ps.aborted = append(ps.aborted, abortedTxn{producer: p.id, first: first, marker: offset, stable: ps.firstOpen(offset + 1)})
	}
}

func (ps *producers) all(yield func(*producer) bool) {
	for _, p := range [...]*producer{ps.idle.oldest, ps.open.oldest} {
		for ; p != nil; p = p.newer {
			if !yield(p) {
				return
			}
		}
	}
}

// version returns the oldest that can hold the producers.
func (ps *producers) version() byte {
	if len(ps.aborted) > 0 {
		return transactionsVersion
	}
	for p := range ps.all {
		if p.open || p.coordinatorEpoch != -1 || p.n == 0 || p.lastWrite != p.batches[p.n-1].appendTime {
			return transactionsVersion
		}
	}
	return firstVersion
}

func (ps *producers) write(w *wire.Writer, version byte) {
	w.Len(len(ps.byID))
	for p := range ps.all {
		w.Int(p.id)
		w.Int32(int32(p.epoch))
		wire.WriteList(w, p.batches[:p.n], func(w *wire.Writer, b storedBatch) {
			w.Int32(b.sequence)
			w.Int32(b.count)
			w.Int(b.offset)
			w.Int(b.appendTime)
		})
		if version < transactionsVersion {
			continue
		}
		w.Int(p.lastWrite)
		w.Int32(p.coordinatorEpoch)
		if w.Bool(p.open); p.open {
			w.Int(p.first)
			w.Int(p.since)
		}
	}
	if version >= transactionsVersion {
		ps.aborted.write(w)
	}
}

func (ps *producers) read(r *wire.Reader, version byte) {
	for n := r.Len(); n > 0 && r.Err() == nil; n-- {
		p := &producer{id: r.Int(), producerState: producerState{known: true, epoch: int16(r.Int32()), coordinatorEpoch: -1}}
		for range r.Len() {
			b := storedBatch{sequence: r.Int32(), count: r.Int32(), offset: r.Int(), appendTime: r.Int()}
			p.add(b)
			p.lastWrite = b.appendTime
		}
		if version >= transactionsVersion {
			if p.lastWrite, p.coordinatorEpoch, p.open = r.Int(), r.Int32(), r.Bool(); p.open {
				p.first, p.since = r.Int(), r.Int()
			}
		}
		if ps.byID[p.id] != nil {
			r.Fail(wire.ErrMalformed)
		}
		ps.insert(p)
	}
	if version >= transactionsVersion {
		ps.aborted = readAborted(r)
	}
}

// Producer is what a partition's committed log says of one producer.
type Producer struct {
	ID    int64
	Epoch int16
	// LastSequence is -1 if it has sent no batch in this epoch.
	LastSequence int32
	// LastTimestamp is when its last batch or marker was appended.
	LastTimestamp int64
	// CoordinatorEpoch is the highest that its markers have carried, or -1.
	CoordinatorEpoch int32
	// TransactionStart is the first offset of its open transaction, or -1.
	TransactionStart int64
}

// Producers lists the producers that the replica remembers, by id.
func (r *Replica) Producers() []Producer {
	list := make([]Producer, 0, len(r.committed.producers.byID))
	for p := range r.committed.producers.all {
		start := int64(-1)
		if p.open {
			start = p.first
		}
		list = append(list, Producer{
			ID: p.id, Epoch: p.epoch, LastSequence: p.last(), LastTimestamp: p.lastWrite, CoordinatorEpoch: p.coordinatorEpoch, TransactionStart: start,
		})
	}
	slices.SortFunc(list, func(a, b Producer) int { return cmp.Compare(a.ID, b.ID) })
	return list
}
