package partition

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/vr"
)

const (
	// confirmLimit bounds the wait for a majority that is reachable but silent.
	confirmLimit = 5 * time.Second
	// describeLimit bounds the wait for the members beyond that majority.
	describeLimit = 500 * time.Millisecond
)

// leadership is the passing state of a serving primary. All of it is dropped
// with the view.
type leadership struct {
	view  uint32
	nonce uint64

	// Batches are queued, packed into a block, and then wait for its commit.
	queue       []queuedBatch
	queuedBytes int
	packing     *packing
	waiters     []waiter // in the order of their end offsets
	strict      []waiter // committed, but not yet on min.insync.replicas
	nextOffset  int64
	// committedEnd follows the blocks of this view only. A later view may
	// commit other records at the same offsets.
	committedEnd int64
	committedAt  time.Time
	overlay      map[int64]inFlight // producers with batches in flight
	keys         pendingKeys
	skipPacks    int // blocks to store without trying to compress

	orderOp   uint64 // of the latest Trim or Compact block
	trims     []trimWaiter
	standings map[vr.Member]standing

	confirms   []confirmation
	endOffsets map[vr.Member]int64
}

// confirmation waits for a round of vr's Confirm.
type confirmation struct {
	round    uint64
	asked    time.Time
	everyone bool // also wait a little for the members beyond a majority
	done     func(round uint64, err error)
}

func (l *leadership) waiting() bool {
	return l != nil && len(l.confirms)+len(l.strict)+len(l.waiters)+len(l.keys.claims) > 0
}

func (r *Replica) serving(s vr.Status) bool {
	return s.Serving && r.lead != nil && r.lead.view == s.Promise.View && r.lead.nonce == r.identity.nonce
}

func (r *Replica) notLeader() error {
	if why := r.Obstacle(); why != "" {
		return protocol.Errorf(protocol.NotLeaderOrFollower, "%s has no leader: %s", r, why)
	}
	return protocol.Errorf(protocol.NotLeaderOrFollower, "broker %d is not the leader of %s", r.opts.Broker, r)
}

// Obstacle says why the partition cannot choose a primary, as far as this
// replica can tell. It is empty if there is a primary or nothing in the way.
func (r *Replica) Obstacle() string { return r.vr.Obstacle() }

// CheckLeader returns Kafka's error unless this replica serves as the primary.
// The epoch is the one that the client believes in, or negative if it has none.
func (r *Replica) CheckLeader(epoch int32) error {
	s := r.vr.Status()
	switch view := int32(s.Promise.View); {
	case epoch >= 0 && epoch < view:
		return protocol.Errorf(errcode.FencedLeaderEpoch, "%s is in leader epoch %d, not %d", r, view, epoch)
	case epoch > view:
		return protocol.Errorf(errcode.UnknownLeaderEpoch, "broker %d knows leader epoch %d of %s, not yet %d", r.opts.Broker, view, r, epoch)
	case !r.serving(s):
		return r.notLeader()
	}
	return nil
}

func (r *Replica) settleLeadership() {
	// Writers whose blocks committed get their answer even if the view has
	// ended since, as it does in a hand-over.
	if r.lead != nil {
		r.answerCommitted()
		r.lead.keys.answerCommitted()
		r.answerTrims()
	}
	s := r.vr.Status()
	if !r.serving(s) {
		r.abdicate()
		if !s.Serving {
			return
		}
		if len(r.committed.epochs) > 1 {
			r.opts.Shared.counts.ViewChanges++
		}
		r.lead = &leadership{
			view: s.Promise.View, nonce: r.identity.nonce, nextOffset: r.committed.end, committedEnd: r.committed.end,
			endOffsets: make(map[vr.Member]int64),
		}
	}
	r.answerStrict()
	r.answerConfirmed(s.Confirmed)
	r.pack(s)
}

// abdicate fails all that waits on the view. The outcome of a write that is in
// the log is unknown, as with any NOT_LEADER_OR_FOLLOWER.
func (r *Replica) abdicate() {
	l := r.lead
	if l == nil {
		return
	}
	r.lead = nil
	err := r.notLeader()
	fail := func() {
		for _, w := range slices.Concat(l.strict, l.waiters) {
			w.done(Produced{}, err)
		}
	}
	if p := l.packing; p != nil && !p.finished {
		// The batches are still being read, so their owners must wait.
		p.abandon = fail
	} else {
		fail()
	}
	for _, c := range l.keys.claims {
		c.answer(err)
	}
	for _, c := range l.confirms {
		c.done(0, err)
	}
	for _, w := range l.trims {
		w.done(-1, err)
	}
}

// Confirm calls done once a majority has confirmed the view in a round that
// began after this call. What the replica has committed by then includes every
// write that any replica had acknowledged before the call.
func (r *Replica) Confirm(now time.Time, done func(error)) {
	r.confirm(now, false, func(_ uint64, err error) { done(err) })
}

func (r *Replica) confirm(now time.Time, everyone bool, done func(round uint64, err error)) {
	r.now = now
	if err := r.CheckLeader(-1); err != nil {
		done(0, err)
		return
	}
	r.lead.confirms = append(r.lead.confirms, confirmation{round: r.vr.Confirm(now), asked: now, everyone: everyone, done: done})
}

func (r *Replica) answerConfirmed(confirmed uint64) {
	l := r.lead
	pending := l.confirms
	l.confirms = nil
	for _, c := range pending {
		waited := r.now.Sub(c.asked)
		switch {
		case !r.serving(r.vr.Status()):
			// An earlier callback has woken vr, and that ended the view.
			c.done(0, r.notLeader())
		case c.round <= confirmed && (!c.everyone || waited >= describeLimit || r.allAnswered(c.round)):
			c.done(c.round, nil)
		case waited >= confirmLimit:
			c.done(0, protocol.Errorf(errcode.RequestTimedOut, "a majority of the replicas of %s does not answer", r))
		default:
			l.confirms = append(l.confirms, c)
		}
	}
}

func (r *Replica) progress() []vr.Progress {
	return r.vr.AppendProgress(make([]vr.Progress, 0, 5), r.now)
}

func (r *Replica) allAnswered(round uint64) bool {
	return !slices.ContainsFunc(r.progress(), func(p vr.Progress) bool { return p.Reachable && p.Round < round })
}

// InSync appends the brokers of the voters that are in sync, if this
// replica serves as the primary.
func (r *Replica) InSync(brokers []int32) []int32 {
	if !r.serving(r.vr.Status()) {
		return brokers
	}
	for _, p := range r.progress() {
		if p.InSync {
			brokers = append(brokers, p.Member.Broker)
		}
	}
	return brokers
}

// MemberStatus is what the primary knows of one member.
type MemberStatus struct {
	vr.Progress
	// Answered says that the member answered this very request.
	Answered bool
	// EndOffset is the end of its synced log, or -1 if it did not answer. The primary's own counts unsynced blocks too.
	EndOffset int64
}

// Describe asks every member to speak, and reports on each once the view is
// confirmed. So a member that was wiped a moment ago never looks healthy.
func (r *Replica) Describe(now time.Time, done func([]MemberStatus, error)) {
	r.confirm(now, true, func(round uint64, err error) {
		if err != nil {
			done(nil, err)
			return
		}
		var members []MemberStatus
		for _, p := range r.progress() {
			m := MemberStatus{Progress: p, Answered: p.Reachable && p.Round >= round, EndOffset: -1}
			if p.Member == r.Member() {
				m.EndOffset = r.nextHeader(vr.Position{}).BaseOffset
			} else if m.Answered {
				m.EndOffset = r.lead.endOffsets[p.Member]
			}
			members = append(members, m)
		}
		done(members, nil)
	})
}

// HandOver has a primary hand over to the replica on a broker, and reports whether that
// one is fit to lead.
func (r *Replica) HandOver(now time.Time, broker int32) bool { return r.vr.HandOver(now, broker) }
