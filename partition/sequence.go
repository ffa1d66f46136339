package partition

import (
	"math"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// rememberedBatches is how many requests a client may have in flight.
	rememberedBatches = 5
	maxRefusedFirsts  = 256
	// noSequence marks markers, and the batches that a coordinator writes in a
	// producer's name.
	noSequence = -1
)

// storedBatch is one of a producer's latest batches.
type storedBatch struct {
	sequence, count int32
	offset          int64
	appendTime      int64
}

// sequences holds a producer's latest batches of one epoch.
type sequences struct {
	n       uint8
	batches [rememberedBatches]storedBatch // oldest first
}

func (s *sequences) add(b storedBatch) {
	if s.n == rememberedBatches {
		copy(s.batches[:], s.batches[1:])
		s.n--
	}
	s.batches[s.n] = b
	s.n++
}

// last returns the sequence of the latest record, or noSequence. Sequences wrap
// from the highest int32 to 0.
func (s *sequences) last() int32 {
	if s.n == 0 {
		return noSequence
	}
	latest := s.batches[s.n-1]
	return (latest.sequence + latest.count - 1) & math.MaxInt32
}

// repeated returns the stored batch that b repeats, if there is one.
func (p *producerState) repeated(b protocol.Batch) (storedBatch, bool) {
	if b.ProducerEpoch() == p.epoch {
		for _, stored := range p.batches[:p.n] {
			if stored.sequence == b.BaseSequence() && stored.count == b.Count() {
				return stored, true
			}
		}
	}
	return storedBatch{}, false
}

func (p *producerState) fences(epoch int16) bool { return p.known && epoch < p.epoch }

func (p *producerState) fencedError(id int64, epoch int16) error {
	return protocol.Errorf(errcode.InvalidProducerEpoch, "producer %d sent epoch %d, but has already written with epoch %d", id, epoch, p.epoch)
}

// checkSequence refuses a batch that is not its producer's next. A producer that
// is not known may begin at any sequence: it may have expired.
func (r *Replica) checkSequence(b protocol.Batch, p *producerState) error {
	id, epoch, sequence := b.ProducerID(), b.ProducerEpoch(), b.BaseSequence()
	var expected int32
	switch {
	case sequence == noSequence && b.Transactional():
		return nil
	case !p.known:
		if refusedIn, refused := r.refusedFirsts[id]; refused && refusedIn == epoch && sequence != 0 {
			return protocol.Errorf(errcode.OutOfOrderSequenceNumber,
				"producer %d sent sequence %d, but its sequence 0 was refused and comes first", id, sequence)
		}
		return nil
	case epoch == p.epoch:
		expected = (p.last() + 1) & math.MaxInt32
	}
	if sequence != expected {
		return protocol.Errorf(errcode.OutOfOrderSequenceNumber, "producer %d sent sequence %d in epoch %d, but %d comes next", id, sequence, epoch, expected)
	}
	return nil
}

// NoteRefusal tells the replica that its host has turned a batch away. If that was a
// producer's very first, the next one may be on its way already, and would
// otherwise pass for an expired producer's.
func (r *Replica) NoteRefusal(b protocol.Batch) {
	if b.ProducerID() < 0 || b.BaseSequence() != 0 {
		return
	}
	if r.refusedFirsts == nil || len(r.refusedFirsts) >= maxRefusedFirsts {
		r.refusedFirsts = make(map[int64]int16)
	}
	r.refusedFirsts[b.ProducerID()] = b.ProducerEpoch()
}
