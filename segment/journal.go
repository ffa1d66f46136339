package segment

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

// change is what one round does to one log.
type change struct {
	log    *Log // for the loop only
	folder *folder

	create, remove, setState bool

	cut     *position // where the log is cut before entries are added
	dropped []uint64  // the segments that the cut removes whole
	entries []entry
}

// journal is the loop's account of the journal files, which are numbered from 1.
//
// One file is always free, and a synced frame or manifest counts it before it
// is used. So recovery can tell that a file is missing, even the newest.
type journal struct {
	salt    uint64
	files   uint32
	free    []uint32 // used from the end, where those already written over are
	full    []fullFile
	current uint32
	offset  int64
	out     *journalWriter
}

type fullFile struct {
	number    uint32
	lastRound uint64
}

// place finds room for a round.
func (j *journal) place(r *round, fileBytes int64) {
	if j.offset > 0 && j.offset+r.label.size > fileBytes {
		j.full = append(j.full, fullFile{j.current, r.label.round - 1})
		j.current, j.offset = j.free[len(j.free)-1], 0
		j.free = j.free[:len(j.free)-1]
	}
	if len(j.free) == 0 {
		j.files++
		j.free = append(j.free, j.files)
		r.spareBytes = fileBytes
	}
	r.label.salt, r.label.files = j.salt, j.files
	r.out, r.file, r.offset = j.out, j.current, j.offset
	j.offset += r.label.size
}

// release frees the files that a durable checkpoint of that round makes needless.
func (j *journal) release(round uint64) {
	for len(j.full) > 0 && j.full[0].lastRound <= round {
		j.free = append(j.free, j.full[0].number)
		j.full = j.full[1:]
	}
}

// round is the journal lane's task: one write and one sync.
type round struct {
	label     label
	directory []byte
	changes   []*change
	seal      bool // it holds no writes

	out        *journalWriter
	file       uint32
	offset     int64
	spareBytes int64 // if not zero, the highest-numbered file is made first, this large

	err error
}

func (s *Store) startRound() *round {
	r := &round{seal: !s.hasPending()}
	var blockBytes int64
	for _, c := range s.changes {
		l := c.log
		l.change = nil
		if !c.remove {
			c.entries = l.recent[l.journaled-l.settled.op:]
			l.journaled = l.Last()
			blockBytes += l.Size() - l.at(l.Last()-uint64(len(c.entries))).total
		}
	}
	// A log that came and went within the round leaves no trace.
	r.changes = slices.DeleteFunc(s.changes, func(c *change) bool { return c.create && c.remove })
	r.directory = encodeDirectory(s.setMeta, s.meta, r.changes)
	r.label = label{version: journalVersion, round: s.pending, dirSize: uint32(len(r.directory))}
	r.label.size = wholePages(2*r.label.overhead() + blockBytes)
	s.journal.place(r, s.opts.JournalFileBytes)

	s.changes, s.setMeta = nil, false
	s.pending++
	s.writing = r
	s.unsealed, s.sealAt = !r.seal, time.Time{}
	s.unsaved = s.unsaved || !r.seal
	s.unsavedBytes += r.label.size
	s.backlog += r.label.size
	return r
}

// frameBuffers lets the collector take back the buffers of an idle store.
var frameBuffers = sync.Pool{New: func() any { return new([]byte) }}

// Run writes and syncs the round.
func (r *round) Run() {
	if r.spareBytes > 0 {
		if r.err = createJournalFile(r.out.fs, r.label.files, r.spareBytes); r.err != nil {
			return
		}
	}
	pooled := frameBuffers.Get().(*[]byte)
	defer frameBuffers.Put(pooled)
	*pooled = slices.Grow((*pooled)[:0], int(r.label.size))
	frame := (*pooled)[:r.label.size]

	r.label.dirCRC = checksum(0, r.directory)
	r.label.put(frame)
	at := labelSize + copy(frame[labelSize:], r.directory)
	for _, c := range r.changes {
		for i := range c.entries {
			at += copy(frame[at:], c.entries[i].block.buf)
		}
	}
	second := r.label.size - r.label.overhead()
	clear(frame[at:second])
	copy(frame[second:], r.directory)
	r.label.put(frame[len(frame)-labelSize:])
	r.err = r.out.write(r.file, frame, r.offset)
}

func (s *Store) finishRound(r *round) error {
	if r.err != nil {
		return fmt.Errorf("write round %d to the journal: %w", r.label.round, r.err)
	}
	s.writing, s.synced = nil, r.label.round
	if len(r.changes) == 0 && s.applied == s.synced-1 {
		s.markApplied(r)
	} else {
		s.queue = append(s.queue, r)
	}
	return nil
}

// journalWriter keeps the current journal file open from round to round.
type journalWriter struct {
	fs     FS
	number uint32
	file   File
}

func (w *journalWriter) write(number uint32, frame []byte, offset int64) error {
	if w.file == nil || w.number != number {
		if err := w.close(); err != nil {
			return err
		}
		f, err := w.fs.Open(journalPath(number))
		if err != nil {
			return err
		}
		w.number, w.file = number, f
	}
	if _, err := w.file.WriteAt(frame, offset); err != nil {
		return err
	}
	return w.file.Sync()
}

func (w *journalWriter) close() error {
	f := w.file
	if f == nil {
		return nil
	}
	w.file = nil
	return f.Close()
}

// createJournalFile gives the file its full size without writing to it, so that
// a shorter file is known to be damaged.
func createJournalFile(fsys FS, number uint32, size int64) error {
	err := withFile(fsys.Create, journalPath(number), func(f File) error {
		if err := f.Truncate(size); err != nil {
			return err
		}
		return f.Sync()
	})
	if err != nil {
		return err
	}
	return fsys.SyncDir(journalDir)
}
