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

const (
	// blockBytes is the size at which a block takes no further batch.
	blockBytes = 256 << 10
	// maxBatchBytes leaves room in a block, and in a packet, whatever the settings.
	maxBatchBytes = segment.MaxBlockBytes / 2
	// cheapBytes is the size below which packing costs less than handing it over.
	cheapBytes = 8 << 10
	// After a block of at least tellingBytes fails to compress, the next
	// skipBlocks are not tried. A smaller one says little about the data.
	tellingBytes = 4 << 10
	skipBlocks   = 8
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
	key        *Key // of AppendOnce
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

// Append stores a batch that has passed protocol.CheckBatch, or finds that it
// repeats one that is stored. It calls done once the batch is committed and on
// the disks of minInSync voters, or has failed, and reads the batch until then.
//
// A transactional batch must belong to a transaction that is open here: see
// AppendVerified. It may have sequence -1, as a coordinator's has, and is then
// neither a repeat nor out of order.
func (r *Replica) Append(now time.Time, b protocol.Batch, minInSync int, done func(Produced, error)) {
	r.appendBatch(now, b, verification{}, minInSync, done)
}

func (r *Replica) appendBatch(now time.Time, b protocol.Batch, v verification, minInSync int, done func(Produced, error)) {
	r.now = now
	var stored storedBatch
	minInSync, err := r.admit(b, minInSync)
	if err == nil {
		stored, err = r.place(b, v)
	}
	if err != nil {
		r.Refuse(b)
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
	if n := len(r.AppendInSync(nil)); n < minInSync {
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
func (r *Replica) place(b protocol.Batch, v verification) (storedBatch, error) {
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
	if err := p.checkTransaction(b, v); err != nil {
		return storedBatch{}, err
	}
	if err := r.checkSequence(b, &p); err != nil {
		return storedBatch{}, err
	}
	if b.Transactional() && !p.open {
		note.kind, note.since = noteOpen, v.since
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

// packing is a block in the making. Only its task touches it until finished.
type packing struct {
	batches  []queuedBatch
	keys     keyNotes
	compress bool

	finished     bool
	packed       segment.Packed
	payload      []byte
	notes        []batchNote
	count        int32
	maxTimestamp int64

	abandon func() // set on the loop if the view ends first
}

// pack starts on the next block. It never waits to fill one: batches gather by
// themselves while the previous block is being written.
func (r *Replica) pack(s vr.Status) {
	l := r.lead
	if l == nil || l.packing != nil || len(l.queue) == 0 && !l.keys.needBlock() || !s.Writable {
		return
	}
	if writing := max(s.Synced, r.committed.last.Op) < s.Last.Op; writing && l.queuedBytes < blockBytes {
		return
	}
	n, size, plain := 0, 0, 0
	for ; n < len(l.queue) && (n == 0 || size+len(l.queue[n].batch) <= blockBytes); n++ {
		b := l.queue[n].batch
		size += len(b)
		if b.Codec() == protocol.Uncompressed {
			plain += len(b)
		}
	}
	p := &packing{batches: slices.Clone(l.queue[:n]), keys: keyNotes{claims: l.keys.takeClaims()}, compress: plain >= size/4 && l.skipPacks == 0}
	l.queue = slices.Delete(l.queue, 0, n)
	l.queuedBytes -= size
	l.skipPacks = max(l.skipPacks-1, 0)
	l.packing = p

	epoch := int32(l.view)
	r.opts.Host.Go(Task{Cheap: size < cheapBytes, Run: func() { p.run(epoch) }, Done: func() {
		p.finished = true
		if p.abandon != nil {
			p.abandon()
		}
	}})
}

func (p *packing) run(epoch int32) {
	parts := make([][]byte, len(p.batches))
	for i, q := range p.batches {
		if parts[i] = q.batch; q.note.producer >= 0 {
			q.note.offsetDelta = p.count
			p.notes = append(p.notes, q.note)
		} else if q.key != nil {
			p.keys.parts = append(p.keys.parts, keyed[int32]{*q.key, p.count})
		}
		p.count += q.batch.Count()
	}
	p.packed = segment.PackParts(encodeNotes(p.notes, p.keys), parts, func(payload []byte) {
		p.payload, p.maxTimestamp = payload, -1
		for _, q := range p.batches {
			b := protocol.Batch(payload[:len(q.batch)])
			payload = payload[len(b):]
			b.Place(q.offset, epoch)
			if q.stamp {
				b.SetLogAppendTime(q.appendTime)
			}
			p.maxTimestamp = max(p.maxTimestamp, b.MaxTimestamp())
		}
	}, p.compress)
}

// propose appends the block that has been packed. Its op is chosen only now,
// since a Members block may have gone ahead of it.
func (r *Replica) propose() {
	l := r.lead
	if l == nil || l.packing == nil || !l.packing.finished {
		return
	}
	s := r.vr.Status()
	if !r.serving(s) || !s.Writable {
		return
	}
	p := l.packing
	l.packing = nil
	h := r.nextHeader(vr.Position{View: l.view, Op: s.Last.Op + 1})
	if len(p.batches) > 0 && h.BaseOffset != p.batches[0].offset {
		panic("partition: a block's offsets do not follow the log")
	}
	h.Kind, h.Count, h.MaxTimestamp = segment.KindRecords, p.count, p.maxTimestamp
	h.Roll = r.dueToRoll(p.packed.Size())
	r.opts.Shared.counts.addBlock(p)
	e := &entry{Block: p.packed.Seal(r.log.ID(), h), notes: p.notes, keys: p.keys, payload: p.payload}
	if p.compress && !e.Compressed() && len(p.payload) >= tellingBytes {
		l.skipPacks = skipBlocks
	}
	r.vr.Propose(r.now, e)
}

func (r *Replica) answerCommitted() {
	l := r.lead
	n := sort.Search(len(l.waiters), func(i int) bool { return l.waiters[i].end > l.committedEnd })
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
