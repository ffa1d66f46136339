package partition

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// Replica is one replica of a partition. It is not safe for concurrent use.
type Replica struct {
	opts     Options
	settings Settings
	log      *segment.Log
	vr       *vr.Replica
	now      time.Time

	identity  identity
	committed committed
	tail      []*entry // the blocks after the committed ones
	recent    []cachedBlock
	rewritten int64 // the offset that the latest compaction reached, even one that counts as no progress
	reads     []*backlogRead
	lead      *leadership
	// refusedFirsts holds the producers whose sequence 0 was turned away, by epoch.
	refusedFirsts map[int64]int16
	oldestOpen    oldestOpen
	countedKeys   int // in Shared
	// Of the blocks that the replica has ever proposed, the rest count in Shared as unsynced.
	proposedBytes, syncedBytes int64

	compaction   *compaction
	compactAt    time.Time // no new attempt before this
	compactPause time.Duration
	inLine       bool // for the turn to compact
	snapshot     *snapshot
	repairs      []*repair
	scrubMended  uint64 // the op that the scrubber last had repaired
	closed       bool

	// A backup is being read until readUntil, and a primary has such a backup until promptUntil.
	readUntil, promptUntil time.Time

	// groupStart is the highest start offset that any replica has committed.
	groupStart int64
	shedding   bool
	shedAt     time.Time // no new attempt before this
}

// Stamp stands for all that a replica had written at one moment.
type Stamp struct {
	nonce         uint64
	vr            vr.Stamp
	proposedBytes int64
}

func newReplica(log *segment.Log, opts Options, nonce uint64) *Replica {
	opts.Window = cmp.Or(opts.Window, 4<<20)
	if opts.Logger == nil {
		opts.Logger = slog.New(slog.DiscardHandler)
	}
	if opts.Shared == nil {
		opts.Shared = NewShared(SharedOptions{})
	}
	r := &Replica{opts: opts, log: log, identity: identity{nonce: nonce}}
	r.Configure(Settings{})
	return r
}

// Origin says as whom a new replica begins.
type Origin struct {
	// Nonce is not 0, and this broker has never used it for the partition.
	Nonce uint64
	// Founders are the group's first voters. The replica votes from the start if
	// they name it, and otherwise recovers from its peers.
	Founders []vr.Member
	// Incarnation is 0 unless the group has been forced: see Replica.Force.
	Incarnation uint64
}

// Create starts a replica on an empty log, whose State it sets.
func Create(log *segment.Log, opts Options, origin Origin) *Replica {
	r := newReplica(log, opts, origin.Nonce)
	r.identity.incarnation = origin.Incarnation
	if len(origin.Founders) > 0 {
		r.identity.founders = &vr.Members{Plan: 1, Voters: origin.Founders}
		r.identity.state.Plan = 1
	}
	r.committed.members = r.identity.founders
	r.start(true)
	return r
}

// ErrExpendable marks an error from Open for a damaged log whose group can go on
// without it, so that the host may replace it with an empty one.
var ErrExpendable = errors.New("its other replicas are a majority")

// Open starts a replica on a log that the store has recovered, reading what
// follows its last checkpoint. If the log may have lost anything, the replica
// recovers under the spare nonce.
func Open(log *segment.Log, opts Options, spareNonce uint64) (*Replica, error) {
	r := newReplica(log, opts, spareNonce)
	damaged := log.State() == nil
	if state := log.LastKnownState(); state != nil {
		if err := r.identity.decode(state); err != nil {
			return nil, fmt.Errorf("replica state of %s: %w", r, err)
		}
	}
	if damaged {
		// Without its incarnation, what is left of the log would be discarded as that of an earlier one.
		r.identity = identity{nonce: spareNonce, incarnation: r.identity.incarnation}
	}
	r.committed.members = r.identity.founders
	snapshot, op := log.Snapshot()
	if snapshot != nil {
		if err := r.committed.decode(snapshot); err != nil {
			return nil, fmt.Errorf("checkpoint of %s: %w", r, err)
		}
	}
	err := log.Replay(op, func(b segment.Block) error {
		e, err := parseEntry(b)
		if err != nil {
			return err
		}
		if b.Op <= log.Committed() {
			r.committed.apply(e, opts.MaxProducers)
		} else {
			r.tail = append(r.tail, e)
		}
		return nil
	})
	if err != nil {
		if _, damaged := errors.AsType[*segment.DamageError](err); damaged && r.committed.members != nil && len(r.committed.members.Voters) > 2 {
			err = errors.Join(err, ErrExpendable)
		}
		return nil, fmt.Errorf("replay %s: %w", r, err)
	}
	if damaged {
		r.opts.Logger.Warn("replica has lost data and recovers from its peers", "partition", r.String())
	}
	r.start(damaged)
	return r, nil
}

func (r *Replica) start(fresh bool) {
	tail := make([]vr.Entry, len(r.tail))
	for i, e := range r.tail {
		tail[i] = e
	}
	r.vr = vr.New(vr.Options{
		Self: r.Member(), Log: (*vrLog)(r), Network: (*vrNetwork)(r),
		State: r.identity.state, Base: r.committed.base(), Tail: tail, Fresh: fresh,
		Window: r.opts.Window,
	})
	r.vr.SetPromptCommit(r.opts.PromptCommit)
}

// Renew gives up the replica's vote, because its disk may have gone back in
// time. It keeps its log and recovers under a nonce that has never been used.
// The caller sets the goal again.
func (r *Replica) Renew(nonce uint64) {
	r.identity.nonce = nonce
	r.start(true)
}

// String names the partition for logs and errors.
func (r *Replica) String() string {
	return fmt.Sprintf("%s-%d", r.log.TopicName(), r.log.ID().Partition)
}

// Member returns the replica's name in its group.
func (r *Replica) Member() vr.Member {
	return vr.Member{Broker: r.opts.Broker, Nonce: r.identity.nonce}
}

// SetGoal says where the partition's replicas should be.
func (r *Replica) SetGoal(g vr.Goal) { r.vr.SetGoal(g) }

// Step handles a message from another replica.
func (r *Replica) Step(now time.Time, m Message) {
	r.now = now
	if m.Incarnation != r.identity.incarnation {
		r.dismiss(&m)
		return
	}
	if m.transfer != nil {
		r.onTransfer(&m)
		return
	}
	r.groupStart = max(r.groupStart, m.startOffset)
	if m.Kind == vr.PrepareOk && r.lead != nil {
		r.lead.endOffsets[m.From] = m.endOffset
	}
	if m.awaited {
		r.promptUntil = now.Add(readLease)
	}
	r.updatePromptCommit()
	if err := r.vr.Step(now, m.Message); err != nil {
		r.opts.Logger.Error("dropped a replication message", "partition", r.String(), "error", err)
	}
}

// Stamp stands for everything that the replica has written so far.
func (r *Replica) Stamp() Stamp {
	return Stamp{nonce: r.identity.nonce, vr: r.vr.Stamp(), proposedBytes: r.proposedBytes}
}

// Synced reports that the writes that a Stamp stands for are durable.
func (r *Replica) Synced(now time.Time, s Stamp) {
	r.now = now
	r.countSynced(s.proposedBytes)
	if s.nonce == r.identity.nonce {
		r.vr.Synced(now, s.vr)
	}
}

// Settle does what the inputs since its last call, the links and the time call
// for. Unless Status.Idle, it is due again within some tens of milliseconds.
func (r *Replica) Settle(now time.Time) {
	r.now = now
	r.propose()
	r.vr.Wake(now)
	r.dropFinishedReads()
	r.applyCommitted()
	r.makeRoom()
	r.advanceRepairs()
	r.advanceSnapshot()
	r.carryOutOrders()
	r.committed.forgetAborted()
	r.countKeys(r.committed.keys.len())
	r.settleLeadership()
}

func (r *Replica) applyCommitted() {
	n := int(r.vr.Commit() - r.committed.last.Op)
	if n == 0 {
		return
	}
	for _, e := range r.tail[:n] {
		if r.opts.OnCommit != nil {
			r.opts.OnCommit(e.Block)
		}
		r.committed.apply(e, r.opts.MaxProducers)
		r.opts.Shared.cache.add(r, e)
		if r.lead != nil && e.View == r.lead.view {
			r.lead.committedEnd, r.lead.committedAt = r.committed.end, r.now
			r.lead.keys.commit(e.keys)
		}
	}
	r.noteOldestOpen()
	clear(r.tail[:n])
	if r.tail = r.tail[n:]; len(r.tail) == 0 {
		r.tail = nil
	}
	r.log.Commit(r.committed.last.Op)
	if r.opts.PromptCommit {
		r.saveIdentity()
	}
}

func (r *Replica) saveIdentity() {
	r.log.SetState(r.identity.encode())
	r.opts.Host.Wrote()
}

// Snapshot returns what Open needs in place of the committed blocks. It is for
// segment.Options.Snapshot.
func (r *Replica) Snapshot() []byte { return r.committed.encode() }

// Close fails all that waits on the replica. The log is the caller's to delete.
func (r *Replica) Close() {
	r.closed = true
	r.countKeys(0)
	r.countSynced(r.proposedBytes)
	r.abdicate()
	r.cancelCompaction()
	r.cancelSnapshot()
	for len(r.repairs) > 0 {
		r.endRepair(r.repairs[0], r.notLeader())
	}
}
