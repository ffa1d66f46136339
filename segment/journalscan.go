package segment

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// scanBytes is how much of a journal file is read at a time in search of frames.
const scanBytes = 256 << 10

// journalFile is a journal file, open for recovery.
type journalFile struct {
	number uint32
	size   int64
	file   File
	bad    []int64 // the pages that cannot be read

	buf   []byte
	start int64 // of buf in the file
}

// frame is a round found in the journal.
type frame struct {
	label
	file    *journalFile
	at      int64
	dir     *directory // nil if both copies are damaged
	damaged bool       // a label or a directory is
}

// read is readAt, but gives zeros for the pages that cannot be read.
func (j *journalFile) read(buf []byte, at int64) ([]byte, error) {
	got, err := readAt(j.file, buf, at)
	if !isUnreadable(err) {
		return got, err
	}
	for rest := buf; len(rest) > 0; {
		part := rest[:min(int64(len(rest)), pageSize-at%pageSize)]
		clear(part)
		if _, err := readAt(j.file, part, at); isUnreadable(err) {
			j.bad = append(j.bad, at-at%pageSize)
		} else if err != nil {
			return nil, err
		}
		rest, at = rest[len(part):], at+int64(len(part))
	}
	return buf, nil
}

// bytes returns up to n bytes, valid until the next call.
func (j *journalFile) bytes(at, n int64) ([]byte, error) {
	n = max(min(n, j.size-at), 0)
	if at < j.start || at+n > j.start+int64(len(j.buf)) {
		want := max(n, min(scanBytes, j.size-at))
		got, err := j.read(slices.Grow(j.buf[:0], int(want))[:want], at)
		if err != nil {
			return nil, err
		}
		j.buf, j.start = got, at
	}
	have := j.buf[at-j.start:]
	return have[:min(n, int64(len(have)))], nil
}

// label returns the label at that byte, if it is one of this run's.
func (j *journalFile) label(at int64, salt uint64) (label, bool, error) {
	buf, err := j.bytes(at, labelSize)
	if err != nil {
		return label{}, false, err
	}
	l, ok := parseLabel(buf)
	if !ok || l.salt != salt {
		return label{}, false, nil
	}
	if l.version != journalVersion && l.version != bypassVersion {
		return label{}, false, &VersionError{Format: "journal", Version: l.version}
	}
	return l, l.size%pageSize == 0 && l.size >= 2*l.overhead(), nil
}

// frames returns the file's rounds after the checkpoint. It looks at both ends
// of every page outside the intact ones, so no damage hides the frames behind it.
func (j *journalFile) frames(m *manifest) ([]frame, error) {
	defer func() { j.buf = nil }()
	var found []frame
	for page := int64(0); page < j.size; page += pageSize {
		l, ok, err := j.label(page, m.salt)
		at := page
		if err == nil && (!ok || l.round <= m.round) {
			l, ok, err = j.label(page+pageSize-labelSize, m.salt)
			at = page + pageSize - l.size
		}
		if err != nil {
			return nil, err
		}
		// Frames left from the file's earlier uses in this run are all at or
		// below the checkpoint that freed it.
		if !ok || l.round <= m.round || at < 0 {
			continue
		}
		f := frame{label: l, file: j, at: at}
		if err := f.readDirectory(); err != nil {
			return nil, err
		}
		found = append(found, f)
		if !f.damaged {
			page = at + l.size - pageSize
		}
	}
	return found, nil
}

func (f *frame) readDirectory() error {
	if f.size > f.file.size-f.at {
		f.damaged = true // the file did not grow to hold it
		return nil
	}
	end := f.at + f.size
	for _, side := range [...]struct{ label, dir int64 }{{f.at, f.at + labelSize}, {end - labelSize, end - f.overhead()}} {
		buf, err := f.file.bytes(side.dir, int64(f.dirSize))
		if err != nil {
			return err
		}
		f.damaged = f.damaged || checksum(0, buf) != f.dirCRC
		if f.dir == nil {
			if f.dir, err = parseDirectory(f.label, buf); err != nil {
				return err
			}
		}
		l, _, err := f.file.label(side.label, f.salt)
		if err != nil {
			return err
		}
		f.damaged = f.damaged || l != f.label
	}
	return nil
}

// source is a block that recovery expects, and where the journal holds the
// bytes that follow its head.
type source struct {
	placement
	file *journalFile // nil if only the segment holds it
	at   int64
}

// each calls fn with every item of the frame and its blocks.
func (f *frame) each(fn func(item, []source) error) error {
	at := f.at + f.overhead()
	var sources []source
	for _, it := range f.dir.items {
		sources = sources[:0]
		for _, pl := range it.blocks {
			if it.bypass {
				sources = append(sources, source{placement: pl})
				continue
			}
			sources = append(sources, source{pl, f.file, at})
			at += int64(pl.rest())
		}
		if err := fn(it, sources); err != nil {
			return err
		}
	}
	return nil
}

var errWrongBlock = errors.New("the block is missing or fails its checksum")

// confirm decides on the last frame, which nothing seals. If all of its round
// is there, the frame is written again and synced: it may be readable without
// being durable, and after a failed sync a second sync alone would save nothing.
func (f *frame) confirm() (whole bool, err error) {
	if f.dir == nil {
		return false, nil
	}
	buf, err := readAt(f.file.file, make([]byte, f.size), f.at)
	if err != nil || int64(len(buf)) < f.size {
		return false, err
	}
	err = f.each(func(_ item, sources []source) error {
		for _, src := range sources {
			// What bypassed the frame was synced before the frame was written.
			if src.file != nil && !src.completedBy(buf[src.at-f.at:][:src.rest()]) {
				return errWrongBlock
			}
		}
		return nil
	})
	if errors.Is(err, errWrongBlock) {
		return false, nil
	}
	if _, err := f.file.file.WriteAt(buf, f.at); err != nil {
		return false, err
	}
	return true, afterSync(f.file.file.Sync())
}

// openJournal opens the journal files that exist, in order.
func (r *recovery) openJournal() error {
	entries, err := r.fs.ReadDir(journalDir)
	if unlessMissing(err) != nil {
		return err
	}
	for _, e := range entries {
		number, ok := parseJournalName(e.Name)
		if !ok || e.Dir {
			continue
		}
		file, err := r.fs.Open(journalPath(number))
		if err != nil {
			return err
		}
		r.journalFiles = append(r.journalFiles, &journalFile{number: number, size: e.Size, file: file})
	}
	return nil
}

// findFrames returns the rounds after the checkpoint, in order. It searches all
// of every file: an old frame at the start of one may be there by mischance.
func (r *recovery) findFrames(m *manifest) ([]frame, error) {
	var frames []frame
	for _, j := range r.journalFiles {
		found, err := j.frames(m)
		if err != nil {
			return nil, fmt.Errorf("read %s: %w", journalPath(j.number), err)
		}
		frames = append(frames, found...)
	}
	// A write that failed or went astray leaves parts of a second copy.
	flaws := func(f frame) uint64 { return flag(f.dir == nil, 2) | flag(f.damaged, 1) }
	slices.SortStableFunc(frames, func(a, b frame) int {
		return cmp.Or(cmp.Compare(a.round, b.round), cmp.Compare(flaws(a), flaws(b)))
	})
	frames = slices.CompactFunc(frames, func(a, b frame) bool { return a.round == b.round })
	return frames, r.checkBadPages(frames)
}

// checkBadPages refuses a journal that may go on in a page that cannot be read.
// The next round would start right after the last, or at the start of a file.
func (r *recovery) checkBadPages(frames []frame) error {
	for _, j := range r.journalFiles {
		for _, page := range j.bad {
			i := slices.IndexFunc(frames, func(f frame) bool { return f.file == j && f.at <= page && page < f.at+f.size })
			atEnd := len(frames) == 0
			if !atEnd {
				last := frames[len(frames)-1]
				atEnd = last.file == j && last.at <= page && page <= last.at+last.size
			}
			if atEnd || page == 0 && i < 0 {
				return &DamageError{File: journalPath(j.number), Err: fmt.Errorf(
					"the page at byte %d cannot be read and may hold the latest writes: check the disk, or empty the data directory and let the other replicas refill it", page)}
			}
		}
	}
	return nil
}
