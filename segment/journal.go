package segment

import (
	"fmt"
	"slices"
	"sync"
	"time"
	"unsafe"
)

// change is what one round does to one log.
type change struct {
	log    *Log // for the loop only
	folder *folder

	create, remove, setState bool
	front                    bool // the round records the log's frontLayout

	installed *layout
	cut       *position      // where the log is cut before entries are added
	dropped   []*segmentFile // that the log no longer has once the round is durable
	entries   []entry

	bypass  bool // its blocks are synced in their segments, and left out of the frame
	written bool // to the segments; for the apply lane only
}

// payloadBytes is the size of what its blocks hold beyond their heads.
func (c *change) payloadBytes() (n int64) {
	for i := range c.entries {
		b := c.entries[i].block
		n += int64(len(b.buf) - len(b.head()))
	}
	return n
}

// frees reports whether applying the change gives disk space back.
func (c *change) frees() bool { return c.remove || len(c.dropped) > 0 }

// journal is the loop's account of the journal files, which are numbered from 1.
//
// Unless the disk is full one file is free, and a synced frame or manifest
// counts it before it is used. So recovery can tell that a file is missing, even
// the newest.
type journal struct {
	salt      uint64
	fileBytes int64
	files     uint32
	free      []uint32 // from the highest number to the lowest, which is used first
	full      []fullFile
	current   uint32
	offset    int64
	written   map[uint32]int64 // how much of each file this run has written
	shrinking bool             // a checkpoint is about to remove the files above files
	descend   bool             // the next round begins a free file, though the current one has room
	out       *journalWriter
}

type fullFile struct {
	number    uint32
	lastRound uint64
}

// A sync is faster where the file has been written before. So a round that
// breaks new ground writes this fraction of the file ahead of itself, as zeros.
const zerosAhead = 128

// hasRoom reports whether a frame fits in allocated space and leaves that much.
func (j *journal) hasRoom(size, spare int64) bool {
	left, free := j.fileBytes-j.offset-size, int64(len(j.free))
	if left < 0 && free > 0 {
		left, free = j.fileBytes-size, free-1
	}
	return left >= 0 && left+free*j.fileBytes >= spare
}

// place finds room for a round. With no free file, the current one has to grow.
func (j *journal) place(r *round, mayAddFile bool) {
	if (j.descend || j.offset > 0 && j.offset+r.label.size > j.fileBytes) && len(j.free) > 0 {
		j.descend = false
		j.full = append(j.full, fullFile{j.current, r.label.round - 1})
		j.current, j.offset = j.free[len(j.free)-1], 0
		j.free = j.free[:len(j.free)-1]
	}
	r.label.salt, r.label.files = j.salt, j.files
	r.out, r.file, r.offset, r.spareBytes, r.zeros = j.out, j.current, j.offset, 0, 0
	if len(j.free) == 0 && mayAddFile && !j.shrinking {
		r.spareBytes = j.fileBytes
	}
	ahead := j.fileBytes / zerosAhead / pageSize * pageSize
	if end := j.offset + r.label.size; end > j.written[j.current] && r.label.size < ahead {
		r.zeros = max(min(ahead, j.fileBytes-end), 0)
	}
}

// advance takes account of a synced round.
func (j *journal) advance(r *round) {
	if r.spareBytes > 0 && !r.noSpare {
		j.files++
		j.addFree(j.files)
	}
	j.offset += r.label.size
	j.written[j.current] = max(j.written[j.current], j.offset+r.zeros)
}

func (j *journal) addFree(number uint32) {
	j.free = append(j.free, number)
	slices.Sort(j.free)
	slices.Reverse(j.free)
}

// release frees the files that a durable checkpoint of that round makes needless.
func (j *journal) release(round uint64) {
	for len(j.full) > 0 && j.full[0].lastRound <= round {
		j.addFree(j.full[0].number)
		j.full = j.full[1:]
	}
}

// shrink stops counting the highest-numbered files while they are free and
// another is too, and returns them.
func (j *journal) shrink() (surplus []uint32) {
	for len(j.free) > 1 && j.free[0] == j.files {
		surplus = append(surplus, j.files)
		delete(j.written, j.files)
		j.free, j.files = j.free[1:], j.files-1
	}
	j.shrinking = len(surplus) > 0
	return surplus
}

// round is the journal lane's task: one write and one sync.
type round struct {
	label      label
	directory  []byte
	changes    []*change
	hints      int // how many items of the directory come before the changes
	itemsEnd   int // the size of the directory without its list of changes that bypass
	blockBytes int64
	weight     int64 // the size of the frame and of the payloads that bypass it
	seal       bool  // it holds no writes
	running    bool

	out        *journalWriter
	file       uint32
	offset     int64
	zeros      int64 // written after the frame
	spareBytes int64 // if not zero, one more file is made first, this large

	noSpare bool // the disk had no room for that file
	err     error
}

// pendingBytes estimates the size of the pending round's frame.
func (s *Store) pendingBytes() int64 {
	const perItem = 64
	directory, payloads := labelSize+perItem*len(s.moved), 0
	if s.setMeta {
		directory += len(s.meta)
	}
	for _, c := range s.changes {
		l := c.log
		directory += perItem + len(l.state.data)
		for i := int(l.journaled - l.settled.LastOp); i < len(l.recent); i++ {
			b := l.recent[i].block
			directory += len(b.head()) + 4
			payloads += len(b.buf) - len(b.head())
		}
	}
	return wholePages(2*int64(directory) + int64(payloads))
}

func (s *Store) startRound() {
	r := &round{seal: !s.hasPending()}
	// Every commit that has moved rides along: a block that is known to be
	// committed can be damaged without costing its log the state.
	var hints []*change
	for _, l := range s.moved {
		if l.moved = false; l.change == nil && !l.deleted {
			hints = append(hints, &change{log: l, folder: l.folder})
		}
	}
	for _, c := range s.changes {
		l := c.log
		l.change = nil
		if !c.remove {
			c.entries = l.recent[l.journaled-l.settled.LastOp:]
			l.journaled = l.Last()
		}
		if c.create || c.remove || c.front || c.installed != nil || c.cut != nil || len(c.dropped) > 0 {
			l.reshapedIn = s.pending
		}
		c.bypass = s.mayBypass(c, c.payloadBytes())
		for i := range c.entries {
			r.blockBytes += int64(len(c.entries[i].block.buf))
		}
	}
	// A log that came and went within the round leaves no trace.
	r.changes = slices.DeleteFunc(s.changes, func(c *change) bool { return c.create && c.remove })
	r.directory = encodeDirectory(s.setMeta, s.meta, append(hints, r.changes...))
	r.label.round, r.hints, r.itemsEnd = s.pending, len(hints), len(r.directory)
	r.layOut()

	s.changes, s.setMeta, s.moved = nil, false, nil
	s.pending++
	s.writing = r
	s.unsealed, s.sealAt = !r.seal, time.Time{}
	s.unsaved = s.unsaved || !r.seal
	s.charge(r, +1)
	s.unapplied += r.blockBytes
}

// layOut ends the directory and sizes the frame.
func (r *round) layOut() {
	var bypassing []int
	var payloads, bypassed int64
	for i, c := range r.changes {
		if c.bypass {
			bypassing, bypassed = append(bypassing, r.hints+i), bypassed+c.payloadBytes()
		} else {
			payloads += c.payloadBytes()
		}
	}
	r.directory, r.label.version = endDirectory(r.directory[:r.itemsEnd], bypassing)
	r.label.dirSize = uint32(len(r.directory))
	r.label.size = wholePages(2*r.label.overhead() + payloads)
	r.weight = r.label.size + bypassed
}

// charge counts a round against the limits of the other lanes. What bypasses the journal
// counts too: it stays in memory until it is applied, and a recovery reads it.
func (s *Store) charge(r *round, sign int64) {
	s.unsavedBytes += sign * r.weight
	s.backlog += sign * r.weight
}

// frameBuffers lets the collector take back the buffers of an idle store.
var frameBuffers = sync.Pool{New: func() any { return new([]byte) }}

// pageAligned returns a buffer that can be written past the page cache.
func pageAligned(size int) []byte {
	buf := make([]byte, size+pageSize)
	return buf[-uintptr(unsafe.Pointer(&buf[0]))%pageSize:]
}

// Run writes and syncs the round.
func (r *round) Run() {
	r.noSpare = false
	if r.err = r.writeBypassing(); r.err != nil {
		return
	}
	if r.spareBytes > 0 {
		r.err = createJournalFile(r.out.fs, r.label.files+1, r.spareBytes)
		if r.noSpare = isFull(r.err); r.err == nil {
			r.label.files++
		} else if !r.noSpare {
			return
		}
	}
	pooled := frameBuffers.Get().(*[]byte)
	defer frameBuffers.Put(pooled)
	size := int(r.label.size + r.zeros)
	if cap(*pooled) < size {
		*pooled = pageAligned(size + size/4)
	}
	*pooled = (*pooled)[:size]
	frame := (*pooled)[:r.label.size]
	clear((*pooled)[r.label.size:])

	r.label.dirCRC = checksum(0, r.directory)
	r.label.put(frame)
	at := labelSize + copy(frame[labelSize:], r.directory)
	for _, c := range r.changes {
		for i := 0; i < len(c.entries) && !c.bypass; i++ {
			b := c.entries[i].block
			at += copy(frame[at:], b.buf[len(b.head()):])
		}
	}
	second := r.label.size - r.label.overhead()
	clear(frame[at:second])
	copy(frame[second:], r.directory)
	r.label.put(frame[len(frame)-labelSize:])
	r.err = r.out.write(r.file, *pooled, r.offset)
}

func (s *Store) finishRound(r *round) error {
	r.running = false
	if r.noSpare {
		s.metFull()
	}
	if s.journalAll(r) || s.stalls(&s.space.round, r.err) {
		return nil
	}
	if r.err != nil {
		return fmt.Errorf("write round %d to the journal: %w", r.label.round, r.err)
	}
	s.journal.advance(r)
	s.writing, s.synced = nil, r.label.round
	for _, c := range r.changes {
		if c.create {
			c.folder.durable.Store(true)
		}
		if c.frees() {
			s.space.apply.waiting = false
		}
	}
	s.disk.written.Add(r.weight)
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
	// segments writes what bypasses the journal.
	segments *segmentWriter
}

func (w *journalWriter) write(number uint32, frame []byte, offset int64) error {
	if w.file == nil || w.number != number {
		if err := w.close(); err != nil {
			return err
		}
		// Only a recovery reads the journal, so a copy in the page cache is wasted work.
		f, err := uncachedOpener(w.fs)(journalPath(number))
		if err != nil {
			return err
		}
		w.number, w.file = number, f
	}
	if _, err := w.file.WriteAt(frame, offset); err != nil {
		return err
	}
	return afterSync(w.file.Sync())
}

func (w *journalWriter) close() error {
	f := w.file
	if f == nil {
		return nil
	}
	w.file = nil
	return f.Close()
}

// createJournalFile allocates the whole file, so that rounds need no new space
// and a shorter file is known to be damaged.
func createJournalFile(fsys FS, number uint32, size int64) error {
	err := withFile(fsys.Create, journalPath(number), func(f File) error {
		if err := f.Allocate(size); err != nil {
			return err
		}
		return afterSync(f.Sync())
	})
	if err != nil {
		if isFull(err) {
			_ = fsys.Remove(journalPath(number)) // nothing counts it yet
		}
		return err
	}
	return afterSync(fsys.SyncDir(journalDir))
}
