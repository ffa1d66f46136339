package partition

import "time"

// Counts is what the replicas of one loop have done since its start.
type Counts struct {
	// ViewChanges counts the views that began here, except each partition's first.
	ViewChanges uint64
	// Records, BatchBytes and BlockBytes count what primaries appended: the bytes as
	// producers sent them, and as blocks store them.
	Records, BatchBytes, BlockBytes uint64
	// A damaged block is found, and then repaired. If every peer is asked in vain it
	// counts as failed, and may still be repaired later.
	DamageFound, Repaired, RepairsFailed uint64
}

// Counts returns the counts so far.
func (s *Shared) Counts() Counts { return s.counts }

func (c *Counts) addBlock(p *packing) {
	c.Records += uint64(p.count)
	c.BatchBytes += uint64(len(p.payload))
	c.BlockBytes += uint64(p.packed.Size())
}

// PendingRepairs returns how many damaged blocks wait for a good copy.
func (r *Replica) PendingRepairs() int { return len(r.repairs) }

// oldestOpen dates the oldest open transaction. The log's snapshot does not keep
// when one began, only its last few batches, so this is noted while it is known.
type oldestOpen struct{ first, began int64 }

func (r *Replica) noteOldestOpen() {
	p := r.committed.producers.open.oldest
	if p == nil || r.oldestOpen.began != 0 && r.oldestOpen.first == p.first {
		return
	}
	r.oldestOpen = oldestOpen{first: p.first, began: p.lastWrite}
	for _, b := range p.batches[:p.n] {
		if b.offset >= p.first {
			r.oldestOpen.began = min(r.oldestOpen.began, b.appendTime)
		}
	}
}

// OpenTransactions returns how many transactions are open in the committed log, and
// when the oldest began. That time is late for one that already had over five batches
// when it became the oldest, or when the replica started.
func (r *Replica) OpenTransactions() (n int, oldest time.Time) {
	if n = r.committed.producers.open.len; n == 0 {
		return 0, time.Time{}
	}
	r.noteOldestOpen()
	return n, time.UnixMilli(r.oldestOpen.began)
}
