package partition

import (
	"slices"
	"sort"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// maxBatchBytes leaves room in a block, and in a packet, whatever the settings.
const maxBatchBytes = segment.MaxBlockBytes / 2

// These are the two limits of Stuck.
const (
	standstillLimit = time.Second
	crawlLimit      = 10 * time.Second
)

// Produced says where a batch is stored.
type Produced struct {
	BaseOffset int64
	// LogAppendTime is -1 unless the topic stamps its records.
	LogAppendTime int64
	StartOffset   int64
}

// queuedBatch has its offsets, and waits for a block.
type queuedBatch struct {
	batch      protocol.Batch
	note       batchNote
	offset     int64
	appendTime int64
	stamp      bool
	key        *IdempotencyKey // of AppendOptions
}

// waiter is a writer that waits for its offsets to commit.
type waiter struct {
	end       int64
	producer  int64
	minInSync int
	op        uint64 // once committed, an op no lower than the batch's
	since     time.Time
	result    Produced
	done      func(Produced, error)
}

// inFlight is a producer's state after its batches that are not yet committed.
type inFlight struct {
	producerState
	end int64 // of the last of them
}

// AppendOptions says on what terms Append stores a batch.
type AppendOptions struct {
	// MinInSync is how many voters must have the batch on disk. A majority always must.
	MinInSync int
	// Verified lets a transactional batch open its transaction here. The coordinator
	// has said that the transaction was ongoing at offset Since of its own log, and the
	// caller has seen no marker of the producer after it asked.
	Verified bool
	Since    int64
	// Key, if set, stands in for the sequence of a batch without a producer. If a batch is
	// stored under the same key, the result is that one's, for ten minutes longer than a
	// claim lasts.
	Key *IdempotencyKey
}

// Append stores a batch that has passed protocol.CheckBatch, or finds that it
// repeats one that is stored. It calls done once the batch is committed, or has
// failed, and reads the batch until then.
//
// A transactional batch must belong to a transaction that is open here, or be
// Verified. It may have sequence -1, as a coordinator's has, and is then neither a
// repeat nor out of order.
func (r *Replica) Append(now time.Time, b protocol.Batch, opts AppendOptions, done func(Produced, error)) {
	if opts.Key != nil {
		r.appendOnce(now, *opts.Key, b, opts.MinInSync, done)
		return
	}
	r.now = now
	var stored storedBatch
	minInSync, err := r.admit(b, opts.MinInSync)
	if err == nil {
		stored, err = r.place(b, opts)
	}
	if err != nil {
		r.NoteRefusal(b)
		done(Produced{}, err)
		return
	}
	delete(r.refusedFirsts, b.ProducerID())
	w := waiter{
		end: stored.offset + int64(stored.count), producer: b.ProducerID(), minInSync: minInSync, since: now,
		result: Produced{BaseOffset: stored.offset, LogAppendTime: -1, StartOffset: r.committed.start}, done: done,
	}
	if r.settings.LogAppendTime {
		w.result.LogAppendTime = stored.appendTime
	}
	r.lead.await(w)
}

func (l *leadership) await(w waiter) {
	at := sort.Search(len(l.waiters), func(i int) bool { return l.waiters[i].end > w.end })
	l.waiters = slices.Insert(l.waiters, at, w)
}

// Stuck reports whether this replica is a primary with a batch that has waited for its
// commit for a second in which nothing has committed, or for ten seconds in any case.
// Append takes batches all the same: it is for the host to bound what they hold.
func (r *Replica) Stuck(now time.Time) bool {
	l := r.lead
	if l == nil {
		return false
	}
	i := l.committedWaiters()
	if i == len(l.waiters) {
		return false
	}
	waited := now.Sub(l.waiters[i].since)
	return waited >= crawlLimit || min(waited, now.Sub(l.committedAt)) >= standstillLimit
}

// committedWaiters returns how many of the first waiters have their commit.
func (l *leadership) committedWaiters() int {
	return sort.Search(len(l.waiters), func(i int) bool { return l.waiters[i].end > l.committedEnd })
}

// NextOffset returns the offset that the next batch gets, or -1 unless this
// replica serves as the primary.
func (r *Replica) NextOffset() int64 {
	if !r.serving(r.vr.Status()) {
		return -1
	}
	return r.lead.nextOffset
}

// admit says why a batch cannot be taken now. Otherwise it returns how many voters
// must hold it, or 0 if its commit implies that.
func (r *Replica) admit(b protocol.Batch, minInSync int) (int, error) {
	s := r.vr.Status()
	if !r.serving(s) {
		return 0, r.notLeader()
	}
	if len(b) > maxBatchBytes {
		return 0, protocol.Errorf(protocol.MessageTooLarge, "a batch of %d bytes passes the %d that a block can hold", len(b), maxBatchBytes)
	}
	if err := r.checkSpace(s.Members); err != nil || beyondMajority(minInSync, s.Members) == 0 {
		return 0, err
	}
	if n := len(r.InSync(nil)); n < minInSync {
		return 0, protocol.Errorf(errcode.NotEnoughReplicas, "%s has %d replicas in sync, and min.insync.replicas asks for %d", r, n, minInSync)
	}
	return minInSync, nil
}

// beyondMajority returns minInSync, or 0 if a commit implies that many.
func beyondMajority(minInSync int, members *vr.Members) int {
	if minInSync <= len(members.Voters)/2+1 {
		return 0
	}
	return minInSync
}

// producer returns a producer's state after all that the primary has taken.
func (r *Replica) producer(id int64) producerState {
	if p, ok := r.lead.overlay[id]; ok {
		return p.producerState
	}
	return r.committed.producers.get(id)
}

// place returns the batch that b repeats, or else queues b as its producer's next.
func (r *Replica) place(b protocol.Batch, opts AppendOptions) (storedBatch, error) {
	note := batchNote{producer: b.ProducerID(), epoch: b.ProducerEpoch(), sequence: b.BaseSequence(), count: b.Count()}
	if note.producer < 0 {
		if b.Transactional() {
			return storedBatch{}, protocol.Errorf(errcode.InvalidTxnState, "a transactional batch needs a producer id")
		}
		return r.enqueue(b, note, producerState{}), nil
	}
	p := r.producer(note.producer)
	if p.fences(note.epoch) {
		return storedBatch{}, p.fencedError(note.producer, note.epoch)
	}
	if stored, repeat := p.repeated(b); repeat {
		return stored, nil
	}
	if err := p.checkTransaction(b, opts.Verified); err != nil {
		return storedBatch{}, err
	}
	if err := r.checkSequence(b, &p); err != nil {
		return storedBatch{}, err
	}
	if b.Transactional() && !p.open {
		note.kind, note.since = noteOpen, opts.Since
	}
	return r.enqueue(b, note, p), nil
}

// enqueue gives a batch the next offsets. Its producer's state before it is p.
func (r *Replica) enqueue(b protocol.Batch, note batchNote, p producerState) storedBatch {
	l := r.lead
	q := queuedBatch{batch: b, note: note, offset: l.nextOffset, appendTime: r.now.UnixMilli(), stamp: r.settings.LogAppendTime}
	l.queue = append(l.queue, q)
	l.queuedBytes += len(b)
	l.nextOffset += int64(note.count)
	if note.producer >= 0 {
		if l.overlay == nil {
			l.overlay = make(map[int64]inFlight)
		}
		p.apply(note, q.offset, q.appendTime)
		l.overlay[note.producer] = inFlight{producerState: p, end: l.nextOffset}
	}
	return storedBatch{sequence: note.sequence, count: note.count, offset: q.offset, appendTime: q.appendTime}
}

func (r *Replica) answerCommitted() {
	l := r.lead
	n := l.committedWaiters()
	if n == 0 {
		return
	}
	ready := l.waiters[:n]
	if l.waiters = l.waiters[n:]; len(l.waiters) == 0 {
		l.waiters = nil
	}
	for _, w := range ready {
		if observe := r.opts.Shared.onAnswer; observe != nil {
			observe(r.now.Sub(w.since))
		}
		if p, ok := l.overlay[w.producer]; ok && p.end <= l.committedEnd {
			delete(l.overlay, w.producer)
		}
		if w.minInSync > 0 {
			w.op = r.committed.last.Op
			l.strict = append(l.strict, w)
		} else {
			w.done(w.result, nil)
		}
	}
	clear(ready)
}

// answerStrict answers the writers that asked for more than a majority.
func (r *Replica) answerStrict() {
	l := r.lead
	if len(l.strict) == 0 {
		return
	}
	progress, pending := r.progress(), l.strict
	l.strict = nil
	for _, w := range pending {
		held, inSync := 0, 0
		for _, p := range progress {
			if p.Voter && p.Synced >= w.op {
				held++
			}
			if p.InSync {
				inSync++
			}
		}
		switch {
		case held >= w.minInSync:
			w.done(w.result, nil)
		case inSync < w.minInSync:
			w.done(Produced{}, protocol.Errorf(errcode.NotEnoughReplicasAfterAppend,
				"the batch is committed on %d replicas of %s, and min.insync.replicas asks for %d", held, r, w.minInSync))
		default:
			l.strict = append(l.strict, w)
		}
	}
}
