package segment

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
)

var errMissing = errors.New("it is missing or cut short")

// restore brings one log's folder in line with its plan and adds the log to the
// store. Where that is impossible the log keeps its good prefix and loses its
// state.
func (r *recovery) restore(p *plan) error {
	f := &folder{id: p.id, topic: p.topic}
	l := &Log{store: r.Store, folder: f, state: p.state, closed: p.closed, settled: p.committed}
	if r.lost {
		l.state = nil
	}
	entries, err := r.fs.ReadDir(f.path())
	if unlessMissing(err) != nil {
		return err
	}
	if err != nil && !p.created {
		r.lose(l, p, f.path(), 0, errMissing)
	}
	if err := r.checkCommitted(l, p, entries); err != nil {
		return err
	}
	if p.touched {
		if err := r.writer.create(f); err != nil {
			return err
		}
	}
	if err := r.restoreBlocks(l, p); err != nil {
		return err
	}
	if l.Last() < p.snapshotOp {
		// The owner's snapshot describes ops that are gone.
		*l = Log{store: r.Store, folder: f, settled: origin}
		p.snapshot, p.snapshotOp = nil, 0
		if entries, err = r.fs.ReadDir(f.path()); err != nil {
			return err
		}
	}
	if err := r.trim(l, entries); err != nil {
		return err
	}
	l.journaled = l.Last()
	l.saved = encodeRecord(l, p.snapshot, p.snapshotOp)
	r.logs[p.id] = l
	// A fresh snapshot keeps the owner's next replay short.
	if r.opts.Snapshot != nil && p.snapshotOp < l.committed {
		l.markChanged()
		r.unsaved = true
	}
	return nil
}

func (r *recovery) lose(l *Log, p *plan, file string, op uint64, err error) {
	r.report(file, op, err)
	l.state, p.touched = nil, true
}

// checkCommitted compares the checkpointed segments with their files by size
// alone, and shortens the plan to the first one that falls short.
func (r *recovery) checkCommitted(l *Log, p *plan, entries []DirEntry) error {
	if l.settled.op == 0 {
		return nil
	}
	sizes := make(map[string]int64, len(entries))
	for _, e := range entries {
		sizes[e.Name] = e.Size
	}
	ends := append(slices.Clip(l.closed), l.settled)
	for i, end := range ends {
		key := l.folder.segment(end.segment)
		if sizes[key.name()] >= end.size {
			continue
		}
		r.lose(l, p, key.path(), 0, errMissing)
		l.closed, l.settled = nil, origin
		if i > 0 {
			l.closed, l.settled = slices.Clone(ends[:i-1]), ends[i-1]
		}
		p.blocks = nil
		if p.snapshotOp >= end.op {
			return nil // no prefix can reach the snapshot
		}
		return unlessMissing(r.salvage(p, key, sizes[key.name()]))
	}
	if p.frozen {
		// A lost round may have replaced the whole folder.
		same := false
		err := l.Reader(l.Last()).FromOp(l.Last(), func(b Block) bool {
			same = le.Uint32(b.buf) == l.settled.crc
			return true
		})
		if _, damaged := errors.AsType[*DamageError](err); err != nil && !damaged {
			return err
		}
		if !same {
			r.lose(l, p, l.folder.segment(l.settled.segment).path(), l.Last(), errWrongBlock)
			l.closed, l.settled, p.blocks = nil, origin, nil
		}
	}
	return nil
}

// salvage plans the blocks that remain of a short segment.
func (r *recovery) salvage(p *plan, key fileKey, size int64) error {
	return r.files.use(key, false, func(file File) error {
		in := blockFile{file: file, seed: p.id.seed(), limit: size}
		for end, op := origin, key.first; ; op++ {
			h, n, err := in.header(end.size, op)
			if _, failed := errors.AsType[*fs.PathError](err); failed {
				return err
			} else if err != nil {
				return nil //nolint:nilerr // the first bad header ends the good prefix
			}
			raw, err := in.bytes(end.size, headerSize)
			if err != nil {
				return err
			}
			pl := end.place(n, le.Uint32(raw), math.MaxInt64, r.opts.IndexBytes)
			p.blocks = append(p.blocks, source{placement: pl})
			end = end.next(h, pl)
		}
	})
}

// restoreBlocks loads the blocks after the checkpoint's commit and keeps the
// uncommitted ones in memory. It writes them even where the segment seems to
// hold them, since a failed sync leaves pages readable but never to be saved.
func (r *recovery) restoreBlocks(l *Log, p *plan) error {
	l.committed = l.Last()
	for _, src := range p.blocks {
		b, err := r.load(l, src)
		if damage, ok := errors.AsType[*DamageError](err); ok {
			r.lose(l, p, damage.File, damage.Op, damage.Err)
			break
		} else if err != nil {
			return err
		}
		e := l.push(b, src.placement, 0)
		if p.touched {
			if err := r.writer.add(l.folder, e); err != nil {
				return err
			}
		}
		l.committed = min(p.commit, l.Last())
		l.settle()
	}
	return r.writer.flush()
}

// load reads the log's next block from the journal, or else from its segment.
func (r *recovery) load(l *Log, src source) (b Block, err error) {
	end := l.at(l.Last())
	op := end.op + 1
	if src.roll {
		end.segment, end.size = op, 0
	} else if end.segment == 0 {
		return Block{}, fmt.Errorf("op %d has no segment", op)
	}
	read := func(f File, at int64) error {
		buf, err := readAt(f, make([]byte, src.size), at)
		if err == nil {
			b, err = verifyBlock(l.ID(), op, src.placement, buf)
		}
		return err
	}
	key := l.folder.segment(end.segment)
	if src.file != nil {
		if err := read(src.file.file, src.at); !errors.Is(err, errWrongBlock) {
			return b, err
		}
		r.report(journalPath(src.file.number), op, fmt.Errorf("log %v: %w", l.ID(), errWrongBlock))
	}
	err = r.files.use(key, false, func(f File) error { return read(f, end.size) })
	if errors.Is(err, errWrongBlock) || errors.Is(err, fs.ErrNotExist) {
		return Block{}, &DamageError{File: key.path(), Op: op, Err: errWrongBlock}
	}
	return b, err
}

// trim removes whatever the folder holds beyond the log's end.
func (r *recovery) trim(l *Log, entries []DirEntry) error {
	f := l.folder
	sizes := make(map[fileKey]int64)
	for _, end := range append(slices.Clip(l.closed), l.at(l.Last())) {
		sizes[f.segment(end.segment)] = end.size
		sizes[f.index(end.segment)] = int64(end.entries) * indexEntrySize
	}
	for _, e := range entries {
		key, ok := f.parseFile(e.Name)
		var err error
		switch size := sizes[key]; {
		case !ok || e.Dir:
		case size == 0:
			err = r.writer.removeFile(key)
		case e.Size > size:
			err = r.writer.truncate(key, size)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
