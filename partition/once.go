package partition

import (
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// pendingKeys is the primary's overlay on the committed keys.
type pendingKeys struct {
	// claims are in the order of the log. The first committed of them wait only for
	// their answers, and the last unpacked have no block yet.
	claims              []*pendingClaim
	committed, unpacked int
	claimed             map[IdempotencyKey]*pendingClaim
	parts               map[IdempotencyKey]int64
	// tick asks for a block even if it holds nothing, so that time passes in the log.
	tick bool
}

type pendingClaim struct {
	keyed[Claim]
	waiters []func(Claim, error)
}

// Claim stores a claim unless its key has one, and calls done with the one that is
// committed. That is remembered for an hour. A host with too many keys refuses new ones
// with THROTTLING_QUOTA_EXCEEDED, and never forgets one early.
func (r *Replica) Claim(now time.Time, key IdempotencyKey, c Claim, done func(Claim, error)) {
	r.now = now
	s := r.vr.Status()
	if !r.serving(s) {
		done(Claim{}, r.notLeader())
		return
	}
	if first, ok := r.committed.keys.claims.get(key); ok {
		done(first, nil)
		return
	}
	k := &r.lead.keys
	p := k.claimed[key]
	if p == nil {
		err := r.checkSpace(s.Members)
		if err == nil {
			err = r.checkKeys(r.opts.Shared.maxKeys)
		}
		if err != nil {
			done(Claim{}, err)
			return
		}
		if k.claimed == nil {
			k.claimed = make(map[IdempotencyKey]*pendingClaim)
		}
		p = &pendingClaim{keyed: keyed[Claim]{key, c}}
		k.claimed[key], k.claims, k.unpacked = p, append(k.claims, p), k.unpacked+1
	}
	p.waiters = append(p.waiters, done)
}

// appendOnce is Append for a batch with a key.
func (r *Replica) appendOnce(now time.Time, key IdempotencyKey, b protocol.Batch, minInSync int, done func(Produced, error)) {
	r.now = now
	s := r.vr.Status()
	if !r.serving(s) {
		done(Produced{}, r.notLeader())
		return
	}
	k := &r.lead.keys
	offset, stored := r.committed.keys.parts.get(key)
	if !stored {
		offset, stored = k.parts[key]
	}
	if !stored {
		_, err := r.admit(b, minInSync)
		if err == nil {
			// The margin lets a request whose claim was taken finish.
			err = r.checkKeys(r.opts.Shared.maxKeys + r.opts.Shared.maxKeys/4)
		}
		if err != nil {
			done(Produced{}, err)
			return
		}
		offset = r.enqueue(b, batchNote{producer: -1, count: b.Count()}, producerState{}).offset
		r.lead.queue[len(r.lead.queue)-1].key = &key
		if k.parts == nil {
			k.parts = make(map[IdempotencyKey]int64)
		}
		k.parts[key] = offset
	}
	r.lead.await(waiter{
		end: offset + int64(b.Count()), producer: -1, minInSync: beyondMajority(minInSync, s.Members), since: now,
		result: Produced{BaseOffset: offset, LogAppendTime: -1, StartOffset: r.committed.start}, done: done,
	})
}

func (r *Replica) checkKeys(limit int) error {
	if s := r.opts.Shared; s.keys >= limit {
		return protocol.Errorf(errcode.ThrottlingQuotaExceeded,
			"broker %d remembers %d idempotency keys and their batches, and max-idempotency-keys is %d: there is room again as they reach their hour", r.opts.Broker, s.keys, s.maxKeys)
	}
	return nil
}

// countKeys keeps the replica's share of the host's count up to date.
func (r *Replica) countKeys(n int) {
	r.opts.Shared.keys += n - r.countedKeys
	r.countedKeys = n
}

// sweepKeys reports whether it has asked for a block that makes a quiet log forget.
func (r *Replica) sweepKeys() bool {
	if !r.committed.keys.overdue(r.now.UnixMilli()) {
		return false
	}
	if s := r.vr.Status(); !r.serving(s) || r.checkSpace(s.Members) != nil {
		return false
	}
	r.lead.keys.tick = true
	return true
}

func (k *pendingKeys) needBlock() bool { return k.unpacked > 0 || k.tick }

// takeClaims returns the claims for the next block.
func (k *pendingKeys) takeClaims() (claims []keyed[Claim]) {
	for _, p := range k.claims[len(k.claims)-k.unpacked:] {
		claims = append(claims, p.keyed)
	}
	k.unpacked, k.tick = 0, false
	return claims
}

// commit follows a block of the primary's own view.
func (k *pendingKeys) commit(n keyNotes) {
	k.committed += len(n.claims)
	for _, c := range n.claims {
		delete(k.claimed, c.key)
	}
	for _, p := range n.parts {
		delete(k.parts, p.key)
	}
}

func (k *pendingKeys) answerCommitted() {
	ready := k.claims[:k.committed]
	if k.claims, k.committed = k.claims[k.committed:], 0; len(k.claims) == 0 {
		k.claims = nil
	}
	for _, p := range ready {
		p.answer(nil)
	}
	clear(ready)
}

func (p *pendingClaim) answer(err error) {
	for _, done := range p.waiters {
		done(p.value, err)
	}
}
