package segment

import (
	"errors"
	"io/fs"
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
	b := bypass{segmentWriter: r.out.segments}
	defer func() {
		b.release()
		b.blocks.buf = b.blocks.buf[:0]
		clear(b.dirty.files)
		clear(b.dirty.dirs)
	}()
	for _, c := range r.changes {
		for rest := c.entries; c.bypass && len(rest) > 0; {
			n := 1
			for n < len(rest) && !rest[n].rolls() {
				n++
			}
			if err := b.writeSegment(rest[:n]); err != nil {
				return err
			}
			rest = rest[n:]
		}
	}
	return b.sync()
}

// maxHeld bounds the files that a round keeps open.
const maxHeld = 64

// bypass keeps each file open from before its write until its sync. Linux need not tell
// a file that is opened later of a failed write-back, and there is no other copy.
type bypass struct {
	*segmentWriter
	held []*handle
}

// writeSegment writes blocks that all lie in one segment.
func (b *bypass) writeSegment(entries []entry) error {
	if len(b.held) == maxHeld {
		if err := b.sync(); err != nil {
			return err
		}
	}
	key := entries[0].after.file.blocks()
	h, err := b.disk.acquire(key, b.disk.fs.Open)
	if errors.Is(err, fs.ErrNotExist) {
		key.named = false
		h, err = b.disk.acquireOrMake(key)
	}
	if err != nil {
		return err
	}
	b.held = append(b.held, h)
	for i := range entries {
		if err := b.addBlock(&entries[i]); err != nil {
			return err
		}
	}
	if err := b.flush(); err != nil {
		return err
	}
	startWriteBack(h.file) // the disk works on this file while the next is written
	return nil
}

// sync makes the held files and their names durable, and lets go of them.
func (b *bypass) sync() error {
	defer b.release()
	var synced *folder
	for _, h := range b.held {
		if err := b.disk.syncFile(h.file); err != nil {
			return err
		}
		if !h.key.named && h.key.folder != synced {
			synced = h.key.folder
			if err := b.disk.syncFolder(synced); err != nil {
				return err
			}
		}
		h.key.named = true
	}
	return nil
}

func (b *bypass) release() {
	for _, h := range b.held {
		b.disk.release(h)
	}
	b.held = nil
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
