package segment

import (
	"errors"
	"slices"
)

// A round's large appends bypass the journal: they are written to their segments and
// synced there first, and the frame holds only their heads. That halves the disk's work
// where a sync per file costs less than a second copy.

// mayBypass reports whether a change's blocks can go straight to the segments. Those
// must be as the log believes, apart from appends that the apply lane has yet to make:
// it would undo this write if it still had a file to cut, remove or replace.
func (s *Store) mayBypass(c *change, payloads int64) bool {
	return s.opts.BypassBytes > 0 && payloads >= s.opts.BypassBytes && c.log.reshapedIn <= s.applied && s.space.state == SpaceOK
}

// writeBypassing makes the blocks of the changes that bypass the journal durable.
func (r *round) writeBypassing() error {
	w := r.out.segments
	defer func() {
		w.blocks.buf = w.blocks.buf[:0]
		clear(w.dirty.files)
		clear(w.dirty.dirs)
	}()
	var files []*segmentFile
	for _, c := range r.changes {
		if !c.bypass {
			continue
		}
		first := len(files)
		for i := range c.entries {
			e := &c.entries[i]
			if i == 0 || e.rolls() {
				files = append(files, e.after.file)
			}
			if err := w.addBlock(e); err != nil {
				return err
			}
		}
		if err := w.flush(); err != nil {
			return err
		}
		// The disk works on this log while the next is written.
		for _, f := range files[first:] {
			if err := w.disk.use(f.blocks(), startWriteBack); err != nil {
				return err
			}
		}
	}
	for _, f := range files {
		if err := w.disk.use(f.blocks(), w.disk.syncFile); err != nil {
			return err
		}
		if _, made := w.dirty.dirs[f.folder.path()]; made || !f.named {
			if err := w.disk.syncFolder(f.folder); err != nil {
				return err
			}
			f.named = true
		}
	}
	return nil
}

// journalAll takes a round that could not bypass the journal, and reports whether it
// was one. In the journal's allocated space it may yet succeed.
func (s *Store) journalAll(r *round) bool {
	bypasses := func(c *change) bool { return c.bypass }
	if !isFull(r.err) && !errors.Is(r.err, ErrDeleted) || !slices.ContainsFunc(r.changes, bypasses) {
		return false
	}
	if isFull(r.err) {
		s.metFull()
	}
	s.charge(r, -1)
	for _, c := range r.changes {
		c.bypass = false
	}
	r.layOut()
	s.charge(r, +1)
	return true
}
