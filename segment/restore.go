package segment

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"time"
)

var errMissing = errors.New("it is missing or cut short")

// kept returns the planned segments that no block of the plan begins.
func (p *plan) kept() []position {
	return slices.Concat(p.front.segments, p.segments[len(closedBefore(p.segments, p.front.through+1)):])
}

// survey compares a log's folder with its plan, by names and sizes alone, and
// removes the files that were trimmed, replaced, or staged in vain.
func (r *recovery) survey(p *plan) error {
	f := p.folder
	f.durable.Store(true)
	entries, err := r.fs.ReadDir(f.path())
	if errors.Is(err, fs.ErrNotExist) {
		if !p.created {
			r.empty(p, &DamageError{File: f.path(), Log: f.id, Err: errMissing})
			r.missing, p.touched = append(r.missing, f), false
		}
		return nil
	} else if err != nil {
		return err
	}
	p.sizes = make(map[string]int64, len(entries))
	for _, e := range entries {
		if _, ok := f.parseFile(e.Name); ok && !e.Dir {
			p.sizes[e.Name] = e.Size
		}
	}
	if err := r.checkFrozen(p); err != nil {
		return err
	}
	wanted := make(map[string]bool)
	for _, end := range p.kept() {
		name := end.file.blocks().name()
		wanted[name], wanted[end.file.index().name()] = true, true
		if p.sizes[name] < end.Size {
			// These bytes are committed, so other replicas can put them back.
			r.damage = append(r.damage, damageAt(end.start(), end, errMissing))
		}
	}
	for _, e := range entries {
		key, _ := f.parseFile(e.Name)
		_, ours := p.sizes[e.Name]
		if ours && !wanted[e.Name] && (key.tag != 0 || key.first <= max(p.committed().LastOp, p.front.through)) {
			if err := r.removeFile(p, e.Name); err != nil {
				return err
			}
		}
	}
	return nil
}

// empty plans a log that has lost its blocks and its state.
func (r *recovery) empty(p *plan, why *DamageError) {
	r.damage = append(r.damage, why)
	*p = plan{record: record{folder: p.folder, state: ownerState{p.state.data, true}}, sizes: p.sizes, touched: true}
}

// checkFrozen empties a log whose files a lost round may have replaced, unless
// they end as the plan says.
func (r *recovery) checkFrozen(p *plan) error {
	end := p.committed()
	if !p.frozen || end.LastOp <= p.front.through {
		return nil
	}
	found, err := (&Reader{disk: r.disk, folder: p.folder}).positionAfter(end.LastOp, end)
	if _, damaged := errors.AsType[*DamageError](err); err != nil && !damaged {
		return err
	}
	if err != nil || found != end {
		r.disk.forgetAll(func(key fileKey) bool { return key.folder == p.folder })
		r.empty(p, &DamageError{File: end.file.blocks().path(), Log: p.folder.id, Op: end.LastOp, Err: errWrongBlock})
	}
	return nil
}

func (r *recovery) removeFile(p *plan, name string) error {
	delete(p.sizes, name)
	r.writer.dirty.addDirs(p.folder.path())
	return unlessMissing(r.fs.Remove(p.folder.path() + "/" + name))
}

// restore brings one log's folder in line with its plan and adds the log to the
// store.
func (r *recovery) restore(p *plan) error {
	l := &Log{store: r.Store, folder: p.folder, state: p.state}
	l.state.lost = l.state.lost || r.lost
	l.reset(p.segments)
	if p.touched {
		if err := r.writer.create(l.folder); err != nil {
			return err
		}
	}
	if err := r.restoreBlocks(l, p); err != nil {
		return err
	}
	l.replaceFront(p.front.through, p.front.segments)
	if err := r.cutFiles(l, p); err != nil {
		return err
	}
	l.journaled = l.Last()
	l.saved = encodeRecord(l, p.snapshot, p.snapshotOp)
	r.logs[l.ID()] = l
	// A fresh snapshot keeps the owner's next replay short, and off blocks whose
	// heads the journal no longer holds.
	if r.opts.Snapshot != nil && p.snapshotOp < l.committed {
		l.markChanged()
		r.unsaved, r.checkpointAt = true, time.Unix(0, 0) // long overdue
	}
	*p = plan{}
	return nil
}

// restoreBlocks loads the blocks after the plan's segments and keeps the
// uncommitted ones in memory. It writes them even where the segment seems to
// hold them, since a failed sync leaves pages readable but never to be saved.
//
// A committed block whose payload is lost stays as a hole. At an uncommitted
// one the log ends and loses its state: no other replica need have that block.
func (r *recovery) restoreBlocks(l *Log, p *plan) error {
	for _, src := range p.blocks {
		if end := l.at(l.Last()); end.LastOp == p.snapshotOp && end.LastOp < p.commit {
			// The owner's replay starts here. Without this it would come by way of
			// the index and of older blocks, which may be damaged.
			l.folder.resume.Store(&resume{end, end})
		}
		e := l.follow(src.head, src.stride)
		if op := e.block.Op; op > p.front.through {
			found, err := r.load(&e, src)
			if err != nil {
				return err
			}
			if found == nowhere {
				before := l.at(l.Last())
				if e.rolls() {
					before = e.after.start()
				}
				damage := damageAt(before, e.after, errPayloadCRC)
				r.damage = append(r.damage, damage)
				if op > p.commit {
					*damage = DamageError{File: damage.File, Log: damage.Log, Op: op, Err: errWrongBlock}
					l.state.lost = true
					r.disk.forget(e.after.file.blocks())
					break
				}
			}
			if found != inPlace || p.touched {
				r.writer.dirty.addDirs(l.folder.path())
				if err := r.writer.add(&e); err != nil {
					return err
				}
			}
		}
		l.push(e, 0)
		l.committed = min(p.commit, l.Last())
		l.settle()
	}
	return r.writer.flush()
}

// whereabouts says where recovery has found a block.
type whereabouts uint8

const (
	nowhere   whereabouts = iota // its payload is lost
	elsewhere                    // in the journal, or in part in the manifest
	inPlace                      // all of it in its segment
)

// load completes an entry that has only its head, from the journal or else from
// its segment. A payload that is lost is filled with what the segment holds.
func (r *recovery) load(e *entry, src source) (whereabouts, error) {
	head := src.head.buf
	buf := make([]byte, src.head.size())
	e.block.buf = buf
	defer copy(buf, head)
	if src.file != nil {
		rest, err := src.file.read(buf[len(head):], src.at)
		if err != nil || src.completedBy(rest) {
			return elsewhere, err
		}
		r.damage = append(r.damage, &DamageError{
			File: journalPath(src.file.number), Log: e.after.file.folder.id, Op: e.block.Op, Err: errPayloadCRC,
		})
	}
	var got []byte
	err := r.disk.use(e.after.file.blocks(), func(f File) (err error) {
		got, err = readAt(f, buf, e.after.Size-int64(len(buf)))
		return err
	})
	switch {
	case unlessMissing(err) != nil && !isUnreadable(err):
		return nowhere, fmt.Errorf("op %d: %w", e.block.Op, err)
	case !src.completedBy(buf[len(head):]):
		return nowhere, nil
	case len(got) == len(buf) && bytes.HasPrefix(buf, head):
		return inPlace, nil
	}
	return elsewhere, nil
}

// cutFiles removes whatever the folder holds beyond the log's end.
func (r *recovery) cutFiles(l *Log, p *plan) error {
	for _, end := range l.segmentsThrough(l.Last()) {
		for i, size := range [...]int64{end.Size, end.entries * indexEntrySize} {
			key := fileKey{end.file, i == 1}
			if p.sizes[key.name()] > size {
				if err := r.writer.truncate(key, size); err != nil {
					return err
				}
			}
			delete(p.sizes, key.name())
		}
	}
	for _, name := range slices.Sorted(maps.Keys(p.sizes)) {
		if err := r.removeFile(p, name); err != nil {
			return err
		}
	}
	return nil
}
