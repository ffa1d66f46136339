package segment

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

// soonDelay is how long a checkpoint that is asked for waits for company.
const soonDelay = time.Second

// Task is I/O that a Store wants done. Run it once, on any goroutine, and then
// give it to Store.Finish. Tasks may run concurrently and finish in any order.
type Task interface {
	Run()
	storeTask() // only a Store makes tasks
}

func (*round) storeTask()      {}
func (*apply) storeTask()      {}
func (*checkpoint) storeTask() {}
func (*probe) storeTask()      {}

// Store holds all logs of one data directory. Its methods belong to one
// goroutine and, except for Close, do no I/O.
type Store struct {
	disk    *disk
	opts    Options
	logs    map[LogID]*Log
	meta    []byte
	damage  []error
	tag     uint64            // of the latest staged file
	leaving map[LogID]*folder // deleted, and perhaps still on disk

	// Round numbers: applied <= synced < pending.
	pending, synced, applied uint64

	// The pending round.
	changes []*change
	setMeta bool
	moved   []*Log // whose commit has moved since the latest round

	// The journal lane.
	journal  journal
	writing  *round    // started, and not yet synced
	unsealed bool      // the latest round holds writes
	sealAt   time.Time // zero until the journal is seen idle

	// The apply lane.
	writer    *segmentWriter // belongs to the running task, if there is one
	queue     []*round       // synced, not yet applied
	backlog   int64          // the bytes of started rounds that are not applied
	unapplied int64          // the bytes of their blocks alone
	garbage   []*segmentFile // that nothing durable refers to
	applying  bool

	// The checkpoint lane.
	checkpoint   *checkpoint
	sequence     uint64    // of the latest manifest
	changed      []*Log    // whose saved record is out of date
	retired      []retired // since the latest checkpoint started
	soon         bool      // checkpointAt is to be brought forward
	unsavedBytes int64     // journaled since the latest checkpoint started
	unsaved      bool      // something since then calls for a checkpoint
	checkpointAt time.Time // zero until Tasks sees unsaved

	space    space
	running  int  // tasks handed out
	starved  bool // the disk is too full to finish a Drain
	draining bool
	err      error
}

// Logs returns all logs, sorted by id.
func (s *Store) Logs() []*Log {
	return slices.SortedFunc(maps.Values(s.logs), func(a, b *Log) int { return a.ID().Compare(b.ID()) })
}

// Damage describes what Open found damaged or missing, whether or not it could
// make up for it. Each error is a *DamageError. One that names a Segment is
// still there, in a log that has kept its State: Scrub and Mend that log.
func (s *Store) Damage() []error { return s.damage }

// Meta returns the owner's store-wide record, read-only. It is nil in a new
// directory.
func (s *Store) Meta() []byte { return s.meta }

// SetMeta replaces the store-wide record with a copy of b, in the pending round.
func (s *Store) SetMeta(b []byte) { s.meta, s.setMeta = slices.Clone(b), true }

// Create adds an empty log with that State, in the pending round. The id must not be in use.
func (s *Store) Create(id LogID, topicName string, state []byte) *Log {
	if s.logs[id] != nil {
		panic(fmt.Sprintf("segment: log %v already exists", id))
	}
	l := &Log{store: s, folder: newFolder(id, topicName)}
	l.folder.previous = s.leaving[id]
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
	l.folder.deleted.Store(true)
	if !c.create {
		s.leaving[l.ID()] = l.folder
	}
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

// RewriteManifest has a checkpoint start soon, which rewrites both copies of the manifest.
func (s *Store) RewriteManifest() { s.checkpointSoon() }

func (s *Store) checkpointSoon() { s.unsaved, s.soon = true, true }

// Idle reports that nothing is pending or in flight and, after Drain, that
// everything is sealed and checkpointed, or else that the disk is too full for
// that. The next Open then finds all synced rounds in the journal.
func (s *Store) Idle() bool {
	if s.running > 0 {
		return false
	}
	if s.starved {
		return true
	}
	if s.hasPending() || s.writing != nil || s.applied < s.synced || s.checkpoint != nil || len(s.garbage) > 0 {
		return false
	}
	return !s.draining || !s.unsealed && !s.unsaved && len(s.changed) == 0
}

// Tasks returns the I/O that can start now. Call it after writes, after Finish,
// after calls on a Staged, and at wake, which is zero if no timer is needed. A
// round that starts takes all pending writes and raises Pending().
func (s *Store) Tasks(now time.Time) (tasks []Task, wake time.Time) {
	if s.err != nil {
		return nil, time.Time{}
	}
	if s.disk.refused.Swap(false) {
		s.metFull()
	}
	if s.space.failures() > 0 {
		s.journalRetired()
	}
	if s.writing == nil && s.roundDue(now) {
		s.startRound()
	}
	if r := s.writing; r != nil && !r.running && !s.space.round.waiting {
		r.running = true
		s.journal.place(r, s.space.state == SpaceOK)
		tasks = append(tasks, r)
	}
	s.scheduleCheckpoint(now)
	// With nothing pending, the logs in memory are those of the latest round.
	if s.checkpoint == nil && !s.hasPending() && s.checkpointDue(now) {
		s.startCheckpoint()
	}
	// The checkpoint goes first: it takes the dirty files between two applies.
	if s.checkpointReady() {
		tasks = append(tasks, s.checkpoint)
	}
	if !s.applying && !s.space.apply.waiting && len(s.queue)+len(s.garbage) > 0 {
		tasks = append(tasks, &apply{writer: s.writer, rounds: s.queue, garbage: s.garbage})
		s.queue, s.garbage, s.applying = nil, nil, true
	}
	if s.probeDue(now) {
		tasks = append(tasks, s.startProbe(now))
	}
	s.running += len(tasks)
	s.starved = s.draining && s.running == 0 && s.space.failures() >= failuresWhenDraining
	return tasks, s.nextWake(now)
}

func (s *Store) nextWake(now time.Time) (wake time.Time) {
	deadlines := [...]time.Time{s.sealAt, s.checkpointAt, {}}
	if s.space.state != SpaceOK {
		deadlines[2] = s.space.probeAt
	}
	// A deadline that has passed waits for a task, whose Finish is the wake-up.
	for _, at := range deadlines {
		if at.After(now) && (wake.IsZero() || at.Before(wake)) {
			wake = at
		}
	}
	return wake
}

func (s *Store) roundDue(now time.Time) bool {
	if !s.hasPending() {
		if s.unsealed && s.sealAt.IsZero() {
			s.sealAt = now.Add(sealDelay)
		}
		return s.unsealed && (s.draining || !now.Before(s.sealAt)) && !s.journalTight()
	}
	if s.space.failures() > 0 && slices.ContainsFunc(s.changes, (*change).frees) {
		return true // the other lanes are waiting for this round
	}
	if sp := &s.space; sp.apply.failures > 0 && sp.reserve > 0 && s.unapplied > sp.reserve/keptForOpen/4 {
		return false // the next Open has to fit these blocks and a manifest in what is kept for it
	}
	// Only a checkpoint under way holds rounds back: the next one cannot start
	// before the pending round has.
	return s.backlog <= s.opts.applyBytes && !s.journalTight() &&
		(s.checkpoint == nil || (s.checkpoint.bytes+s.unsavedBytes)/3 <= s.opts.CheckpointBytes)
}

// journalTight reports that the journal may not grow, and that the next round
// should wait for the other lanes. Half a file stays for rounds that free space.
func (s *Store) journalTight() bool {
	if s.space.state == SpaceOK || s.checkpoint == nil && s.space.failures() == 0 {
		return false
	}
	return !s.journal.hasRoom(s.pendingBytes(), s.opts.JournalFileBytes/2)
}

func (s *Store) scheduleCheckpoint(now time.Time) {
	if s.unsaved && s.checkpointAt.IsZero() {
		s.checkpointAt = now.Add(s.opts.CheckpointInterval)
	}
	if at := now.Add(soonDelay); s.soon && at.Before(s.checkpointAt) {
		s.checkpointAt = at
	}
	s.soon = false
}

func (s *Store) checkpointDue(now time.Time) bool {
	if s.draining {
		return s.unsaved || len(s.changed) > 0
	}
	if s.space.state != SpaceOK && len(s.journal.free) == 0 && len(s.journal.full) > 0 {
		return true // the only way to another journal file
	}
	return s.unsaved && (s.unsavedBytes >= s.opts.CheckpointBytes || !now.Before(s.checkpointAt))
}

// Finish takes back a task whose Run has returned. An error is final: after a
// failed write or sync nobody knows what the disk holds, so the store starts no
// more tasks and only a new Open can go on. A full disk is no error: the work
// is handed out again later.
func (s *Store) Finish(t Task) error {
	s.running--
	if s.err == nil {
		s.err = s.disk.failed()
	}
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
	case *probe:
		s.err = s.finishProbe(t)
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
	s.disk.close()
	return s.journal.out.close()
}
