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
	first  label // the zero label if the file does not begin with one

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

// bytes returns up to n bytes, valid until the next call.
func (j *journalFile) bytes(at, n int64) ([]byte, error) {
	n = max(min(n, j.size-at), 0)
	if at < j.start || at+n > j.start+int64(len(j.buf)) {
		want := max(n, min(scanBytes, j.size-at))
		got, err := readAt(j.file, slices.Grow(j.buf[:0], int(want))[:want], at)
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
	if l.version != journalVersion {
		return label{}, false, &VersionError{Format: "journal", Version: l.version}
	}
	return l, l.size%pageSize == 0 && l.size >= 2*l.overhead(), nil
}

// frames returns the file's rounds after the checkpoint. It looks at both ends
// of every page outside them, so no damage hides the frames behind it.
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
		page = at + min(l.size, j.size) - pageSize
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
			f.dir = parseDirectory(f.label, buf)
		}
		l, _, err := f.file.label(side.label, f.salt)
		if err != nil {
			return err
		}
		f.damaged = f.damaged || l != f.label
	}
	return nil
}

// source is a block that recovery expects, and where the journal holds it.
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
			sources = append(sources, source{pl, f.file, at})
			at += int64(pl.size)
		}
		if err := fn(it, sources); err != nil {
			return err
		}
	}
	return nil
}

var errWrongBlock = errors.New("the block is missing or fails its checksum")

// verifyBlock returns errWrongBlock unless buf is exactly the expected block.
func verifyBlock(id LogID, op uint64, pl placement, buf []byte) (Block, error) {
	b, _, err := ParseBlock(id, buf)
	if _, ok := errors.AsType[*VersionError](err); ok && le.Uint32(buf) == pl.crc {
		return Block{}, err
	}
	if err != nil || b.Op != op || len(b.buf) != pl.size || le.Uint32(buf) != pl.crc {
		return Block{}, errWrongBlock
	}
	return b, nil
}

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
	err = f.each(func(it item, sources []source) error {
		for i, src := range sources {
			if _, err := verifyBlock(it.id, it.after+uint64(i)+1, src.placement, buf[src.at-f.at:][:src.size]); err != nil {
				return err
			}
		}
		return nil
	})
	if errors.Is(err, errWrongBlock) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if _, err := f.file.file.WriteAt(buf, f.at); err != nil {
		return false, err
	}
	return true, f.file.file.Sync()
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
		j := &journalFile{number: number, size: e.Size, file: file}
		r.journalFiles = append(r.journalFiles, j)
		buf, err := readAt(file, make([]byte, labelSize), 0)
		if err != nil {
			return err
		}
		j.first, _ = parseLabel(buf)
	}
	return nil
}

// findFrames returns the rounds after the checkpoint, in order.
func (r *recovery) findFrames(m *manifest) ([]frame, error) {
	// Files are filled from the start, so the first label shows that a file
	// belongs to an earlier run, or ends before the checkpoint does.
	var oldest uint64
	for _, j := range r.journalFiles {
		if j.first.salt == m.salt && j.first.round <= m.round+1 {
			oldest = max(oldest, j.first.round)
		}
	}
	var frames []frame
	for _, j := range r.journalFiles {
		if j.first.version == journalVersion && (j.first.salt != m.salt || j.first.round < oldest) {
			continue
		}
		found, err := j.frames(m)
		if err != nil {
			return nil, fmt.Errorf("read %s: %w", journalPath(j.number), err)
		}
		frames = append(frames, found...)
	}
	slices.SortStableFunc(frames, func(a, b frame) int { return cmp.Compare(a.round, b.round) })
	return slices.CompactFunc(frames, func(a, b frame) bool { return a.round == b.round }), nil
}
