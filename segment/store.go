package segment

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

// Options tunes a Store. Zero values mean the defaults, and any value may
// differ from one Open to the next.
type Options struct {
	// JournalFileBytes is the size of a journal file (32 MiB). A larger round
	// gets a file to itself.
	JournalFileBytes int64
	// CheckpointBytes is how much is journaled before a checkpoint starts
	// (256 MiB). At three times as much, rounds wait for the checkpoint.
	CheckpointBytes int64
	// CheckpointInterval is how long a write waits for a checkpoint (30 s).
	CheckpointInterval time.Duration
	// ApplyBytes is how far the segments may lag the journal before rounds
	// wait for them (64 MiB).
	ApplyBytes int64
	// SegmentBytes is the size at which segments roll (1 GiB), unless
	// Log.SetSegmentBytes says otherwise.
	SegmentBytes int64
	// IndexBytes is the distance between index entries (32 KiB).
	IndexBytes int64
	// MaxOpenFiles caps the segment and index files kept open (512). Files in
	// use at this instant may exceed it.
	MaxOpenFiles int
	// Salt tells this run's journal frames from all others. Pass a fresh
	// random number to each Open.
	Salt uint64
	// Snapshot returns the owner's state of a log as of its Committed(), or
	// nil for none. Store.Tasks calls it when a checkpoint starts, for the logs
	// that changed or whose commit moved. It must not write to the store.
	Snapshot func(LogID) []byte
}

func (o Options) withDefaults() Options {
	o.JournalFileBytes = wholePages(positiveOr(o.JournalFileBytes, 32<<20))
	o.CheckpointBytes = positiveOr(o.CheckpointBytes, 256<<20)
	o.CheckpointInterval = positiveOr(o.CheckpointInterval, 30*time.Second)
	o.ApplyBytes = positiveOr(o.ApplyBytes, 64<<20)
	o.SegmentBytes = positiveOr(o.SegmentBytes, 1<<30)
	o.IndexBytes = positiveOr(o.IndexBytes, 32<<10)
	o.MaxOpenFiles = positiveOr(o.MaxOpenFiles, 512)
	return o
}

func positiveOr[T ~int | ~int64](v, otherwise T) T {
	if v > 0 {
		return v
	}
	return otherwise
}

// sealDelay is how long the journal idles before an empty round seals it.
const sealDelay = 10 * time.Millisecond

// Task is I/O that a Store wants done. Run it once, on any goroutine, and then
// give it to Store.Finish. Tasks may run concurrently and finish in any order.
type Task interface{ Run() }

// Store holds all logs of one data directory. Its methods belong to one
// goroutine and, except for Close, do no I/O.
type Store struct {
	fs     FS
	opts   Options
	files  *fileCache
	logs   map[LogID]*Log
	meta   []byte
	damage []error

	// Round numbers: applied <= synced < pending.
	pending, synced, applied uint64

	// The pending round.
	changes []*change
	setMeta bool

	// The journal lane.
	journal  journal
	writing  *round
	unsealed bool      // the latest round holds writes
	sealAt   time.Time // zero until the journal is seen idle

	// The apply lane.
	writer   *segmentWriter // belongs to the running task, if there is one
	queue    []*round       // synced, not yet applied
	backlog  int64          // the bytes of started rounds that are not applied
	applying bool

	// The checkpoint lane.
	checkpoint   *checkpoint
	sequence     uint64    // of the latest manifest
	changed      []*Log    // whose saved record is out of date
	unsavedBytes int64     // journaled since the latest checkpoint started
	unsaved      bool      // something since then calls for a checkpoint
	checkpointAt time.Time // zero until Tasks sees unsaved

	draining bool
	err      error
}

// Logs returns all logs, sorted by id.
func (s *Store) Logs() []*Log {
	return slices.SortedFunc(maps.Values(s.logs), func(a, b *Log) int { return a.ID().Compare(b.ID()) })
}

// Damage describes what Open found damaged or missing, whether or not it could
// make up for it. Each error is a *DamageError.
func (s *Store) Damage() []error { return s.damage }

// Meta returns the owner's store-wide record, read-only. It is nil in a new
// directory.
func (s *Store) Meta() []byte { return s.meta }

// SetMeta replaces the store-wide record with a copy of b, in the pending round.
func (s *Store) SetMeta(b []byte) { s.meta, s.setMeta = slices.Clone(b), true }

// Create adds an empty log, in the pending round. The id must not be in use.
func (s *Store) Create(id LogID, topicName string, state []byte) *Log {
	if s.logs[id] != nil {
		panic(fmt.Sprintf("segment: log %v already exists", id))
	}
	l := &Log{store: s, folder: &folder{id: id, topic: topicName}, settled: origin}
	s.logs[id] = l
	l.touch().create = true
	l.SetState(state)
	return l
}

// Delete removes a log and its files, in the pending round. Its id may be
// created again at once.
func (s *Store) Delete(l *Log) {
	c := l.touch()
	*c = change{log: l, folder: l.folder, create: c.create, remove: true}
	l.deleted = true
	delete(s.logs, l.ID())
}

// Pending returns the number of the round that will hold what is written now.
// It starts at 1 and continues after the last durable round at each Open.
func (s *Store) Pending() uint64 { return s.pending }

// Synced returns the highest round known to be durable.
func (s *Store) Synced() uint64 { return s.synced }

// Dirty reports whether something written is not durable yet.
func (s *Store) Dirty() bool { return s.hasPending() || s.writing != nil && !s.writing.seal }

func (s *Store) hasPending() bool { return len(s.changes) > 0 || s.setMeta }

// Drain asks for the journal to be sealed and checkpointed as soon as possible,
// from now on. Keep running tasks until Idle.
func (s *Store) Drain() { s.draining = true }

// Idle reports that nothing is pending or in flight and, after Drain, that
// everything is sealed and checkpointed.
func (s *Store) Idle() bool {
	if s.hasPending() || s.writing != nil || s.applied < s.synced || s.checkpoint != nil {
		return false
	}
	return !s.draining || !s.unsealed && !s.unsaved && len(s.changed) == 0
}

// Tasks returns the I/O that can start now. Call it after writes, after Finish,
// and at wake, which is zero if no timer is needed. A round that starts takes
// all pending writes and raises Pending().
func (s *Store) Tasks(now time.Time) (tasks []Task, wake time.Time) {
	if s.err != nil {
		return nil, time.Time{}
	}
	if s.roundDue(now) {
		tasks = append(tasks, s.startRound())
	}
	if s.unsaved && s.checkpointAt.IsZero() {
		s.checkpointAt = now.Add(s.opts.CheckpointInterval)
	}
	// With nothing pending, the logs in memory are those of the latest round.
	if s.checkpoint == nil && !s.hasPending() && s.checkpointDue(now) {
		s.startCheckpoint()
	}
	// The checkpoint goes first: it takes the dirty files between two applies.
	if s.checkpointReady() {
		tasks = append(tasks, s.checkpoint)
	}
	if !s.applying && len(s.queue) > 0 {
		tasks = append(tasks, &apply{writer: s.writer, rounds: s.queue})
		s.queue, s.applying = nil, true
	}
	// A deadline that has passed waits for a task, whose Finish is the wake-up.
	for _, at := range [...]time.Time{s.sealAt, s.checkpointAt} {
		if at.After(now) && (wake.IsZero() || at.Before(wake)) {
			wake = at
		}
	}
	return tasks, wake
}

func (s *Store) roundDue(now time.Time) bool {
	if s.writing != nil {
		return false
	}
	// Only a checkpoint under way holds rounds back: the next one cannot start
	// before the pending round has.
	held := s.backlog > s.opts.ApplyBytes ||
		s.checkpoint != nil && (s.checkpoint.bytes+s.unsavedBytes)/3 > s.opts.CheckpointBytes
	if s.hasPending() {
		return !held
	}
	if s.unsealed && s.sealAt.IsZero() {
		s.sealAt = now.Add(sealDelay)
	}
	return s.unsealed && (s.draining || !now.Before(s.sealAt))
}

func (s *Store) checkpointDue(now time.Time) bool {
	if s.draining {
		return s.unsaved || len(s.changed) > 0
	}
	return s.unsaved && (s.unsavedBytes >= s.opts.CheckpointBytes || !now.Before(s.checkpointAt))
}

// Finish takes back a task whose Run has returned. An error is final: after a
// failed write or sync nobody knows what the disk holds, so the store starts no
// more tasks and only a new Open can go on.
func (s *Store) Finish(t Task) error {
	if s.err != nil {
		return s.err
	}
	switch t := t.(type) {
	case *round:
		s.err = s.finishRound(t)
	case *apply:
		s.err = s.finishApply(t)
	case *checkpoint:
		s.err = s.finishCheckpointStep(t)
	default:
		panic(fmt.Sprintf("segment: %T is not a task of this store", t))
	}
	return s.err
}

// Close closes the files and writes nothing. No task may be running. Readers
// fail from then on wherever they need a file.
func (s *Store) Close() error {
	if s.err == nil {
		s.err = errClosed
	}
	s.files.close()
	return s.journal.out.close()
}
