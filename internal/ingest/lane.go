package ingest

import (
	"cmp"
	"maps"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// stuckAfter is how long a batch is in flight before records that could go anywhere avoid its partition.
	stuckAfter = time.Second
	// turnBytes is how much of such records a partition takes while requests overlap.
	turnBytes = 512 << 10
)

// topicLanes is guarded by Writer.mu.
type topicLanes struct {
	lanes map[int32]*lane
	// turn is the partition that last took records without a key, and taken how many bytes.
	turn  int32
	taken int
}

// A lane is an idempotent producer for one partition. It has one batch in flight, so none
// can overtake another, and the requests that come meanwhile share the next.
type lane struct {
	id node.PartitionID

	// These are guarded by Writer.mu. troubledAt is when the batch in flight counts as
	// stuck, and troubledUntil when a failure is forgiven.
	queue                     []*share
	running                   bool
	troubledAt, troubledUntil time.Time

	// producer belongs to the lane's goroutine.
	producer protocol.BatchOptions
}

// A share is what remains to be sent of a request's records for one partition.
type share struct {
	run
	*progress
}

// progress is one request on its way through the lanes.
type progress struct {
	settings *metadata.Settings
	deadline time.Time
	open     sync.WaitGroup
	failure  *protocol.Error // the first, guarded by Writer.mu
}

// newProducer draws an id far above those that the metadata hands out, so that a partition
// takes writes while that is down. Two of 2^62 are not expected to meet.
func newProducer() protocol.BatchOptions {
	return protocol.BatchOptions{Idempotent: true, ProducerID: node.FirstOwnProducerID + rand.Int64N(1<<62)}
}

func (w *Writer) writeShared(t *metadata.Topic, r *Request) *protocol.Error {
	now, partitions := time.Now(), int32(len(t.Partitions))
	p := &progress{settings: &t.Settings, deadline: now.Add(patience)}
	runs := split(r, partitions, func() int32 {
		size := 0
		for i := range r.Records {
			size += sizeOf(&r.Records[i])
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		return w.lanesOf(t).spare(partitions, size, now)
	})
	p.open.Add(len(runs))

	w.mu.Lock()
	lanes := w.lanesOf(t).lanes
	for _, run := range runs {
		l := lanes[run.partition()]
		if l == nil {
			l = &lane{id: node.PartitionID{Topic: t.ID, Partition: run.partition()}, producer: newProducer()}
			lanes[run.partition()] = l
		}
		if l.queue = append(l.queue, &share{run, p}); !l.running {
			l.running, l.troubledAt = true, now.Add(stuckAfter)
			go w.drive(l)
		}
	}
	w.mu.Unlock()

	p.open.Wait()
	return p.failure
}

// lanesOf keeps a lane for as long as its topic exists: each new one would be a further
// producer for its partition to remember.
func (w *Writer) lanesOf(t *metadata.Topic) *topicLanes {
	if w.topics[t.ID] == nil {
		if len(w.topics) >= w.pruneAt {
			image := w.broker.Image()
			maps.DeleteFunc(w.topics, func(id metadata.TopicID, _ *topicLanes) bool { return image.TopicByID(id) == nil })
			w.pruneAt = 2*len(w.topics) + 16
		}
		w.topics[t.ID] = &topicLanes{lanes: map[int32]*lane{}, turn: rand.Int32N(int32(len(t.Partitions)))}
	}
	return w.topics[t.ID]
}

// spare returns the next partition in turn that is in no trouble, if there is one. Requests
// that overlap stay with one for a while, and so share batches.
func (t *topicLanes) spare(partitions int32, size int, now time.Time) int32 {
	if l := t.lanes[t.turn]; l != nil && len(l.queue) > 0 && t.taken < turnBytes && !l.troubled(now) {
		t.taken += size
		return t.turn
	}
	for range partitions {
		if t.turn = (t.turn + 1) % partitions; !t.lanes[t.turn].troubled(now) {
			break
		}
	}
	t.taken = size
	return t.turn
}

func (l *lane) troubled(now time.Time) bool {
	return l != nil && (now.Before(l.troubledUntil) || l.running && now.After(l.troubledAt))
}

// drive sends batches until the lane's queue is empty.
func (w *Writer) drive(l *lane) {
	var runs []run
	for {
		var shares []*share
		if shares, runs = w.nextBatch(l, runs[:0]); len(shares) == 0 {
			return
		}
		b := build(runs, l.producer, shares[0].settings)
		f := w.forward(l.id, b, nil)
		l.advance(b.Count(), f.Err == nil)
		for _, r := range runs {
			if f.Err == nil {
				f.Offset = r.place(f.Offset)
			} else if f.Unsure {
				r.mark(Unknown)
			}
		}
		w.finishBatch(l, shares, f.Err)
	}
}

// nextBatch takes records off the queue's first shares, which it returns with a run for each.
func (w *Writer) nextBatch(l *lane, runs []run) ([]*share, []run) {
	now := time.Now()
	w.mu.Lock()
	for len(l.queue) > 0 && now.After(l.queue[0].deadline) {
		l.finish(protocol.Errorf(errcode.RequestTimedOut, "partition %d has not taken the records before these within %v", l.id.Partition, patience))
	}
	queue := l.queue
	if l.running, l.troubledAt = len(queue) > 0, now.Add(stuckAfter); !l.running {
		l.queue = nil
	}
	w.mu.Unlock()
	if len(queue) == 0 {
		return nil, nil
	}

	// Others only append to the queue, so its front is this goroutine's.
	room := batchRoom(queue[0].settings)
	for _, s := range queue {
		var taken run
		if taken, room = s.take(room, len(runs) == 0); len(taken.indexes) > 0 {
			runs = append(runs, taken)
		}
		if len(s.indexes) > 0 {
			break
		}
	}
	return queue[:len(runs)], runs
}

// finishBatch ends the shares that are sent in full, and after a failure all of them: what
// follows a gap is never stored.
func (w *Writer) finishBatch(l *lane, shares []*share, err *protocol.Error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err != nil {
		l.troubledUntil = time.Now().Add(patience)
	}
	for _, s := range shares {
		if err != nil || len(s.indexes) == 0 {
			l.finish(err)
		}
	}
}

// finish ends the queue's first share.
func (l *lane) finish(err *protocol.Error) {
	s := l.queue[0]
	l.queue[0], l.queue = nil, l.queue[1:]
	s.failure = cmp.Or(s.failure, err)
	s.open.Done()
}

// advance moves the producer past a batch. After a failure nobody knows which sequence
// comes next. A new epoch starts from 0, and fences any copy that is still on its way.
func (l *lane) advance(count int32, stored bool) {
	switch p := &l.producer; {
	case stored:
		p.BaseSequence = (p.BaseSequence + count) & math.MaxInt32
	case p.ProducerEpoch < math.MaxInt16:
		p.ProducerEpoch, p.BaseSequence = p.ProducerEpoch+1, 0
	default:
		*p = newProducer()
	}
}
