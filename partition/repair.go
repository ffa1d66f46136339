package partition

import (
	"errors"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

const (
	// maxRepairs bounds the damage that a replica works on at once. The rest is
	// met again by whoever needs those blocks.
	maxRepairs = 16
	// After every peer has been asked in vain, a repair waits this long, and
	// twice as long each further time.
	minRepairPause = 500 * time.Millisecond
	maxRepairPause = 8 * time.Second
)

// repair fetches a damaged committed block again from the other replicas.
type repair struct {
	damage *segment.DamageError
	peers  []int32 // still to be asked in this round
	// lacking are the peers that have answered without the block.
	lacking   []int32
	asked     question
	writing   bool
	mended    bool
	rounds    int
	notBefore time.Time
	waiters   []func(error)
}

// Repair mends the damage behind an error from a Reader. It calls done with nil
// once reading again is worth it, or else with an error that names the offsets
// once every peer has been asked in vain. The replica keeps trying after that.
func (r *Replica) Repair(readErr error, done func(error)) {
	damage, damaged := errors.AsType[*segment.DamageError](readErr)
	if !damaged {
		if errors.Is(readErr, segment.ErrDeleted) {
			readErr = nil
		}
		done(readErr)
		return
	}
	if rp := r.repairFor(damage); rp == nil {
		done(r.damageError(damage))
	} else {
		rp.waiters, rp.notBefore = append(rp.waiters, done), time.Time{}
	}
}

// noteDamage starts a repair if err reports damage, and reports whether it does.
func (r *Replica) noteDamage(err error) bool {
	damage, damaged := errors.AsType[*segment.DamageError](err)
	if damaged {
		r.repairFor(damage)
	}
	return damaged
}

func (r *Replica) repairFor(damage *segment.DamageError) *repair {
	for _, rp := range r.repairs {
		if rp.damage.Op == damage.Op && sameSegment(rp.damage.Segment, damage.Segment) {
			return rp
		}
	}
	if len(r.repairs) >= maxRepairs || r.closed || damage.Segment == (segment.Segment{}) {
		return nil
	}
	r.opts.Logger.Warn("found a damaged block", "partition", r.String(), "offset", damage.Offset, "error", damage)
	r.opts.Shared.counts.DamageFound++
	rp := &repair{damage: damage, peers: r.peers()}
	r.repairs = append(r.repairs, rp)
	return rp
}

func (r *Replica) damageError(d *segment.DamageError) error {
	return protocol.Errorf(errcode.KafkaStorageError,
		"%s is damaged on broker %d from offset %d, at most up to offset %d, and no other replica has given a good copy: %v",
		r, r.opts.Broker, d.Offset, d.Segment.EndOffset, d)
}

// peers returns the brokers of the other members.
func (r *Replica) peers() (brokers []int32) {
	members := r.vr.Status().Members
	for _, m := range slices.Concat(members.Voters, members.Learners) {
		if m.Broker != r.opts.Broker {
			brokers = append(brokers, m.Broker)
		}
	}
	return brokers
}

func (r *Replica) advanceRepairs() {
	if len(r.repairs) == 0 {
		return
	}
	segments := r.log.Reader(r.committed.last.Op).Segments()
	for _, rp := range slices.Clone(r.repairs) {
		stillHeld := slices.ContainsFunc(segments, func(s segment.Segment) bool { return sameSegment(s, rp.damage.Segment) })
		switch {
		case rp.writing:
		case rp.mended || !stillHeld:
			r.opts.Shared.counts.Repaired++
			r.endRepair(rp, nil)
		case rp.asked.waits(r.now) || r.now.Before(rp.notBefore) || r.snapshot != nil && r.snapshot.mends > 0:
		default:
			r.askNextPeer(rp)
		}
	}
}

func (r *Replica) askNextPeer(rp *repair) {
	for len(rp.peers) > 0 {
		peer := rp.peers[0]
		if rp.peers = rp.peers[1:]; r.opts.Host.Link(peer).Session != 0 {
			// One id serves the whole repair: any peer's late answer will do.
			rp.asked.wait = 0
			r.ask(&rp.asked, peer, transfer{kind: askBlocks, segment: rp.damage.Segment, from: rp.damage.Op})
			return
		}
	}
	// A peer without the segment may have compacted or trimmed it already.
	if len(rp.lacking) > 0 && r.snapshot == nil {
		r.snapshot, rp.lacking = &snapshot{source: rp.lacking[0], mends: rp.damage.Segment.LastOp}, rp.lacking[1:]
		return
	}

	err := r.damageError(rp.damage)
	if rp.rounds == 0 {
		r.opts.Shared.counts.RepairsFailed++
		r.opts.Logger.Error("cannot repair a damaged block", "error", err)
	}
	if rp.peers, rp.lacking = r.peers(), nil; len(rp.peers) == 0 {
		r.endRepair(rp, err)
		return
	}
	rp.notBefore = r.now.Add(min(minRepairPause<<min(rp.rounds, 8), maxRepairPause))
	rp.rounds++
	rp.answer(err)
}

func (r *Replica) onMendingBlocks(from int32, id uint64, blocks []segment.Block) {
	i := slices.IndexFunc(r.repairs, func(rp *repair) bool { return rp.asked.id == id && !rp.writing })
	if i < 0 {
		return
	}
	rp := r.repairs[i]
	if rp.asked.wait = 0; len(blocks) == 0 {
		if !slices.Contains(rp.lacking, from) {
			rp.lacking = append(rp.lacking, from)
		}
		return
	}
	rp.writing = true
	reader := r.log.Reader(r.committed.last.Op)
	var err error
	r.opts.Host.Go(Task{Run: func() { err = reader.Mend(rp.damage, blocks) }, Done: func() {
		if rp.writing, rp.mended = false, rp.mended || err == nil; err == nil {
			r.opts.Logger.Info("repaired a damaged block", "partition", r.String(), "offset", rp.damage.Offset, "from", from)
		} else {
			r.opts.Logger.Warn("cannot write a repaired block", "partition", r.String(), "error", err)
		}
	}})
}

func (r *Replica) endRepair(rp *repair, err error) {
	r.repairs = slices.DeleteFunc(r.repairs, func(o *repair) bool { return o == rp })
	rp.answer(err)
}

func (rp *repair) answer(err error) {
	waiters := rp.waiters
	rp.waiters = nil
	for _, done := range waiters {
		done(err)
	}
}
