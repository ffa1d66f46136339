package segment

import (
	"errors"
	"fmt"
)

// stagedSyncBytes is how much a Staged writes between syncs.
const stagedSyncBytes = 16 << 20

var (
	errTaken      = errors.New("the staged segment is part of its log")
	errDiscarded  = errors.New("the staged segment has been discarded")
	errNotCreated = errors.New("the round that creates the log is not synced yet")
)

// Staged is a segment that is written beside its log, for Log.Replace or
// Log.Install. Its methods may run on any goroutine, one call at a time. After
// any error it can only be given to Log.Discard.
type Staged struct {
	disk     *disk
	end      position
	unsynced int64
	synced   bool
	err      error
}

// Stage begins a segment under a file name that no other has had. Its first
// Append must wait until the round that creates the log is synced. A crash
// before the log has taken it leaves nothing behind.
func (l *Log) Stage(firstOp, generation uint64) *Staged {
	s := l.store
	s.tag++
	file := &segmentFile{folder: l.folder, first: firstOp, tag: s.tag, stride: s.opts.IndexBytes}
	staged := &Staged{disk: s.disk, end: position{Segment: Segment{Generation: generation}, file: file}.start()}
	if firstOp == 0 || firstOp > maxOp {
		staged.err = fmt.Errorf("no segment can begin at op %d", firstOp)
	}
	return staged
}

// Discard removes a Staged on which no call is running. The log may have been
// deleted. One that the log has taken is left alone.
func (l *Log) Discard(s *Staged) {
	if !errors.Is(s.err, errTaken) && !errors.Is(s.err, errDiscarded) {
		s.err = errDiscarded
		l.store.discard(s.end.file)
	}
}

// Segment describes what it holds so far.
func (s *Staged) Segment() Segment { return s.end.Segment }

// Append writes blocks of the log, which must continue the segment. The error
// matches ErrNoSpace on a full disk, and ErrDeleted once the log is deleted.
func (s *Staged) Append(blocks ...Block) error {
	return s.do(func() error { return s.write(blocks) })
}

// Sync makes the segment, its index and their names durable.
func (s *Staged) Sync() error { return s.do(s.sync) }

func (s *Staged) do(work func() error) error {
	if s.err != nil {
		return s.err
	}
	file := s.end.file
	if !file.folder.deleted.Load() {
		s.err = s.disk.outcome(file, work())
	}
	if file.folder.deleted.Load() {
		s.err = ErrDeleted
	} else if s.err != nil {
		s.err = fmt.Errorf("stage %s: %w", file.blocks().path(), s.err)
	}
	return s.err
}

func (s *Staged) write(blocks []Block) error {
	if len(blocks) == 0 {
		return nil
	}
	from := s.end
	if from.Size == 0 {
		from.BaseOffset, from.EndOffset = blocks[0].BaseOffset, blocks[0].BaseOffset
	}
	run, err := layOut(from, blocks)
	switch {
	case err != nil:
		return err
	case !from.file.folder.durable.Load():
		return errNotCreated
	case s.disk.exhausted.Load():
		return ErrNoSpace // what is left is the store's
	case from.Size == 0:
		if err := s.disk.makeFolder(from.file.folder); err != nil {
			return err
		}
	}
	s.synced = false
	if err := s.put(from.file.blocks(), run.data, from.Size); err != nil {
		return err
	}
	if err := s.put(from.file.index(), run.index, from.entries*indexEntrySize); err != nil {
		return err
	}
	s.end = run.end
	if s.unsynced += int64(len(run.data)); s.unsynced >= stagedSyncBytes {
		s.unsynced = 0
		return s.disk.use(from.file.blocks(), s.disk.syncFile)
	}
	return nil
}

func (s *Staged) put(key fileKey, data []byte, at int64) error {
	if len(data) == 0 {
		return nil
	}
	s.disk.written.Add(int64(len(data)))
	if at == 0 {
		return s.disk.create(key, writeAt(data, at))
	}
	return s.disk.use(key, writeAt(data, at))
}

func (s *Staged) sync() error {
	if s.end.Size == 0 || s.synced {
		return nil
	}
	file := s.end.file
	err := s.disk.use(file.blocks(), s.disk.syncFile)
	if err == nil && s.end.entries > 0 {
		err = s.disk.use(file.index(), s.disk.syncFile)
	}
	if err == nil {
		err = s.disk.syncFolder(file.folder)
	}
	s.synced, s.unsynced = err == nil, 0
	return err
}

// stretch is consecutive blocks as a segment and its index hold them.
type stretch struct {
	data, index []byte
	end         position
}

// layOut checks that blocks can follow p, and puts them together.
func layOut(p position, blocks []Block) (stretch, error) {
	size := 0
	for i := range blocks {
		size += len(blocks[i].buf)
	}
	run := stretch{data: make([]byte, 0, size)}
	seed := p.file.folder.id.seed()
	for _, b := range blocks {
		if !b.wholeIn(seed) || b.Op > maxOp {
			return stretch{}, fmt.Errorf("op %d is not a whole block of this log", b.Op)
		}
		if err := p.admits(b.Header); err != nil {
			return stretch{}, err
		}
		if b.Roll && p.Size > 0 && p.Generation == 0 {
			return stretch{}, fmt.Errorf("op %d begins another segment", b.Op)
		}
		run.data = append(run.data, b.buf...)
		if p = p.next(b); p.atEntry() {
			run.index = appendIndexEntry(run.index, p)
		}
	}
	run.end = p
	return run, nil
}
