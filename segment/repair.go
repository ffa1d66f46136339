package segment

import (
	"errors"
	"fmt"
	"io/fs"
	"sort"
)

var errDigest = errors.New("the blocks from here on are intact, but are not all the ones that were written")

// inspection is one segment and its index, opened to see what the disk holds.
type inspection struct {
	end   position
	in    blockFile
	file  File
	index File // nil if it cannot be opened
}

func (r *Reader) inspect(end position) (*inspection, error) {
	file, err := r.disk.openAnew(end.file.blocks(), true)
	if err != nil {
		return nil, err
	}
	v := &inspection{end: end, file: file, in: blockFile{file: file, seed: r.folder.id.seed(), limit: end.Size}}
	if index, err := r.disk.openAnew(end.file.index(), false); err == nil {
		v.index = index
	}
	return v, nil
}

func (v *inspection) close() {
	_ = v.file.Close() // nothing was written through these
	if v.index != nil {
		_ = v.index.Close()
	}
}

// verdict is what the index and the segment's description say of a position,
// and through its digest of all blocks before it.
type verdict uint8

const (
	unknown verdict = iota
	right
	wrong
)

// judge compares p with the segment's end or its index entry, if it is at either.
func (v *inspection) judge(p position) verdict {
	known, ok := v.end, p.LastOp == v.end.LastOp
	if !ok && p.atEntry() {
		known, ok = readIndexEntry(v.index, v.end, p.entries-1)
	}
	switch {
	case !ok:
		return unknown
	case p == known:
		return right
	}
	return wrong
}

// judgeOnward follows the headers on disk from p until they bear it out or the
// segment ends. An index entry alone does not refute it: that may be stale.
func (v *inspection) judgeOnward(p position) verdict {
	for {
		if found := v.judge(p); found == right || p.LastOp == v.end.LastOp {
			return found
		}
		b, err := v.in.next(p, v.end)
		if err != nil {
			return unknown
		}
		p = p.next(b)
	}
}

// resumeAfter returns the first op after both p and from at which the index or
// the end of the segment lets a scan start.
func (v *inspection) resumeAfter(p position, from uint64) uint64 {
	for slot := p.entries; v.index != nil && slot < v.end.entries; slot++ {
		if e, ok := readIndexEntry(v.index, v.end, slot); ok && e.LastOp > p.LastOp && e.LastOp >= from {
			return e.LastOp + 1
		}
	}
	return v.end.LastOp + 1
}

// Scrub verifies about maxBytes of the view's stored blocks, at least one, from
// that op on. It bypasses the page cache where the system allows, and rewrites
// the index entries that are missing or wrong. It returns the op to go on from,
// which is 0 at the end, and how many bytes it has verified.
//
// With a *DamageError, next lies beyond the damage, so a pass always ends. It
// may also lie beyond blocks that cannot be reached until the damage is mended.
func (r *Reader) Scrub(from uint64, maxBytes int) (next uint64, read int, err error) {
	last := min(r.through, r.settled.LastOp)
	next = max(from, 1)
	for i := (query{op: next}).first(r.stored(), r.segmentEnd); next <= last; i++ {
		var n int
		next, n, err = r.scrubSegment(*r.segmentEnd(i), next, maxBytes-read)
		if read += n; err != nil || read >= maxBytes && next <= last {
			return next, read, err
		}
	}
	return 0, read, nil
}

func (r *Reader) scrubSegment(end position, from uint64, maxBytes int) (next uint64, read int, err error) {
	p, _ := r.searchIndex(end, query{op: from}) // an entry of another version is rewritten
	v, err := r.inspect(end)
	if err != nil {
		return end.LastOp + 1, 0, r.openError(p, end, err)
	}
	defer v.close()
	for trusted := p; p.LastOp < min(end.LastOp, r.through) && (read == 0 || read < maxBytes); {
		b, err := v.in.next(p, end)
		if err != nil {
			return v.resumeAfter(p, from), read, r.damage(p, end, err)
		}
		after := p.next(b)
		if b.Op >= from && b.Op <= r.through {
			read += b.size()
			_, err = v.in.body(p.Size, b)
		}
		found := v.judge(after)
		if found == wrong && v.judgeOnward(after) != right {
			return v.resumeAfter(p, from), read, r.damage(trusted, end, errDigest)
		}
		if after.atEntry() {
			if e, _ := readIndexEntry(v.index, end, after.entries-1); e != after {
				r.rewriteIndex(p, appendIndexEntry(nil, after))
			}
		}
		if err != nil {
			return b.Op + 1, read, r.damage(p, end, err)
		}
		if p = after; found != unknown {
			trusted = p
		}
	}
	return max(p.LastOp, from) + 1, read, nil
}

// rewriteIndex writes the entries that follow p. An index only speeds searches
// up, so neither a failure nor a crash matters: the next pass tries again.
func (r *Reader) rewriteIndex(p position, entries []byte) {
	if len(entries) > 0 {
		_ = r.disk.create(p.file.index(), writeAt(entries, p.entries*indexEntrySize))
	}
}

// Mend undoes the damage that a read or Scrub of this log has reported. The
// blocks are another replica's, from FromOp(d.Op) in the same segment. Mend
// checks that they fit there, writes those that lie within d.Segment, and syncs
// them. It makes the file if that is missing, and may run on any goroutine.
func (r *Reader) Mend(d *DamageError, blocks []Block) error {
	file := d.end.file
	if file == nil || file.folder.id != r.folder.id {
		return fmt.Errorf("the damage to %s is not in a committed segment of log %v", d.File, r.folder.id)
	}
	if err := r.disk.outcome(file, r.mend(d.at, d.end, blocks)); err != nil {
		return fmt.Errorf("mend %s at op %d: %w", d.File, d.Op, err)
	}
	return nil
}

func (r *Reader) mend(at, end position, blocks []Block) error {
	blocks = blocks[:sort.Search(len(blocks), func(i int) bool { return blocks[i].Op > end.LastOp })]
	if len(blocks) == 0 {
		return errors.New("none of the blocks lies in this segment")
	}
	run, err := layOut(at, blocks)
	if err != nil {
		return err
	}
	if run.end.Size > end.Size || run.end.LastOp > end.LastOp {
		return errMisfit
	}
	key := end.file.blocks()
	if v, err := r.inspect(end); err == nil {
		defer v.close()
		if !v.fits(at, blocks) {
			return errMisfit
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	} else if run.end.LastOp == end.LastOp && run.end != end {
		return errMisfit
	} else if err := r.disk.makeFolder(end.file.folder); err != nil {
		return err
	}
	// The name is synced even if the write fails, since the apply lane may go on
	// in this file. One write covers a bad sector whole, which spares reading it.
	err = r.disk.create(key, func(f File) error {
		if err := r.disk.syncFolder(end.file.folder); err != nil {
			return err
		}
		if _, err := f.WriteAt(run.data, at.Size); err != nil {
			return err
		}
		return r.disk.syncFile(f)
	})
	if err == nil {
		r.disk.written.Add(int64(len(run.data)))
		r.rewriteIndex(at, run.index)
	}
	return err
}

var errMisfit = errors.New("the blocks are not the ones that this segment held")

// fits reports whether blocks may be written after p. If they contradict an
// intact header or index entry, a digest further on has to bear them out.
func (v *inspection) fits(p position, blocks []Block) bool {
	doubted := false
	for _, b := range blocks {
		if old, err := v.in.next(p, v.end); err == nil && old.crc() != b.crc() {
			doubted = true
		}
		p = p.next(b)
		if found := v.judge(p); found != unknown {
			doubted = found == wrong
		}
	}
	found := v.judgeOnward(p)
	return found == right || found == unknown && !doubted
}
