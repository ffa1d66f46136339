package partition

import (
	"math"
	"time"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// rememberedBatches is how many requests a client may have in flight.
	rememberedBatches = 5
	// producerExpiry is Kafka's default for producer.id.expiration.ms.
	producerExpiry      = int64(24 * time.Hour / time.Millisecond)
	defaultMaxProducers = 10_000
	maxRefusedFirsts    = 256
)

// storedBatch is one of a producer's latest batches.
type storedBatch struct {
	sequence, count int32
	offset          int64
	appendTime      int64
}

// sequences is what decides whether a producer's batch is new, a repeat or out
// of order.
type sequences struct {
	epoch   int16
	n       uint8
	batches [rememberedBatches]storedBatch // oldest first
}

func (s *sequences) latest() storedBatch { return s.batches[s.n-1] }

func (s *sequences) add(epoch int16, b storedBatch) {
	if epoch != s.epoch {
		s.epoch, s.n = epoch, 0
	}
	if s.n == rememberedBatches {
		copy(s.batches[:], s.batches[1:])
		s.n--
	}
	s.batches[s.n] = b
	s.n++
}

// check returns the stored batch that b repeats, or nil if b is the next one. A
// producer that is not known may begin at any sequence: it may have expired.
func (s *sequences) check(b protocol.Batch) (*storedBatch, error) {
	epoch, sequence := b.ProducerEpoch(), b.BaseSequence()
	var expected int32
	switch {
	case s.n == 0:
		return nil, nil
	case epoch < s.epoch:
		return nil, protocol.Errorf(protocol.InvalidProducerEpoch,
			"producer %d sent epoch %d, but has already written with epoch %d", b.ProducerID(), epoch, s.epoch)
	case epoch == s.epoch:
		for i := range s.batches[:s.n] {
			if stored := &s.batches[i]; stored.sequence == sequence && stored.count == b.Count() {
				return stored, nil
			}
		}
		// Sequences wrap from the highest int32 to 0.
		expected = (s.latest().sequence + s.latest().count) & math.MaxInt32
	}
	if sequence != expected {
		return nil, protocol.Errorf(protocol.OutOfOrderSequenceNumber,
			"producer %d sent sequence %d in epoch %d, but %d comes next", b.ProducerID(), sequence, epoch, expected)
	}
	return nil, nil
}

// noteRefusal remembers a producer whose very first batch is turned away. Its next
// one may be on its way already, and would pass for an expired producer's.
func (r *Replica) noteRefusal(b protocol.Batch) {
	if b.ProducerID() < 0 || b.BaseSequence() != 0 {
		return
	}
	if r.refusedFirsts == nil || len(r.refusedFirsts) >= maxRefusedFirsts {
		r.refusedFirsts = make(map[int64]int16)
	}
	r.refusedFirsts[b.ProducerID()] = b.ProducerEpoch()
}

// checkFirst refuses a batch that would overtake its producer's first.
func (r *Replica) checkFirst(b protocol.Batch, known sequences) error {
	epoch, refused := r.refusedFirsts[b.ProducerID()]
	if refused && known.n == 0 && epoch == b.ProducerEpoch() && b.BaseSequence() != 0 {
		return protocol.Errorf(protocol.OutOfOrderSequenceNumber,
			"producer %d sent sequence %d, but its sequence 0 was refused and comes first", b.ProducerID(), b.BaseSequence())
	}
	delete(r.refusedFirsts, b.ProducerID())
	return nil
}

type producer struct {
	id int64
	sequences
	older, newer *producer
}

// producers holds the committed state of each idempotent producer, in the
// order of their last writes. Time is the blocks' append time, so that every
// replica forgets the same producer at the same op.
type producers struct {
	byID           map[int64]*producer
	oldest, newest *producer
}

func (ps *producers) get(id int64) sequences {
	if p := ps.byID[id]; p != nil {
		return p.sequences
	}
	return sequences{}
}

func (ps *producers) apply(e *entry, limit int) {
	for _, n := range e.notes {
		ps.touch(n.producer).add(n.epoch, storedBatch{
			sequence: n.sequence, count: n.count, offset: e.BaseOffset + int64(n.offsetDelta), appendTime: e.AppendTime,
		})
	}
	if limit <= 0 {
		limit = defaultMaxProducers
	}
	for p := ps.oldest; p != nil && (len(ps.byID) > limit || e.AppendTime-p.latest().appendTime > producerExpiry); p = ps.oldest {
		ps.unlink(p)
		delete(ps.byID, p.id)
	}
}

// touch makes a producer the newest, creating it if need be.
func (ps *producers) touch(id int64) *producer {
	p := ps.byID[id]
	if p != nil {
		ps.unlink(p)
	} else {
		if ps.byID == nil {
			ps.byID = make(map[int64]*producer)
		}
		p = &producer{id: id}
		ps.byID[id] = p
	}
	p.older, p.newer = ps.newest, nil
	if ps.newest != nil {
		ps.newest.newer = p
	} else {
		ps.oldest = p
	}
	ps.newest = p
	return p
}

func (ps *producers) unlink(p *producer) {
	if p.older != nil {
		p.older.newer = p.newer
	} else {
		ps.oldest = p.newer
	}
	if p.newer != nil {
		p.newer.older = p.older
	} else {
		ps.newest = p.older
	}
}

func (ps *producers) write(w *wire.Writer) {
	w.Len(len(ps.byID))
	for p := ps.oldest; p != nil; p = p.newer {
		w.Int(p.id)
		w.Int32(int32(p.epoch))
		wire.WriteList(w, p.batches[:p.n], func(w *wire.Writer, b storedBatch) {
			w.Int32(b.sequence)
			w.Int32(b.count)
			w.Int(b.offset)
			w.Int(b.appendTime)
		})
	}
}

func (ps *producers) read(r *wire.Reader) {
	for n := r.Len(); n > 0 && r.Err() == nil; n-- {
		p, epoch, batches := ps.touch(r.Int()), int16(r.Int32()), r.Len()
		if batches == 0 {
			r.Fail(wire.ErrMalformed)
		}
		for range batches {
			p.add(epoch, storedBatch{sequence: r.Int32(), count: r.Int32(), offset: r.Int(), appendTime: r.Int()})
		}
	}
}
