package segment

import (
	"fmt"
	"sort"
	"time"
)

// These bound one task of a checkpoint.
const (
	syncsPerStep     = 16
	fastSyncsPerStep = 512
)

// checkpoint is the checkpoint lane's task. It is handed out once per step:
// the steps sync what the apply lane wrote, and the last writes the manifest.
type checkpoint struct {
	disk     *disk
	manifest manifest
	bytes    int64     // of the journal that it frees
	retired  []retired // files that it frees; for the loop only
	surplus  []uint32  // journal files that its manifest no longer counts

	begun       bool // it has taken over the dirty set
	running     bool
	dirty       dirtySet
	files, dirs []string
	done        bool
	err         error
}

// startCheckpoint captures the logs as the latest round leaves them.
func (s *Store) startCheckpoint() {
	for _, l := range s.changed {
		l.changed = false
		if l.deleted {
			continue
		}
		if s.opts.Snapshot != nil {
			l.saved = encodeRecord(l, s.opts.Snapshot(l.ID()), l.committed)
		} else {
			installed, op := l.Snapshot()
			l.saved = encodeRecord(l, installed, op)
		}
	}
	s.checkpoint = &checkpoint{disk: s.disk, manifest: s.nextManifest(), bytes: s.unsavedBytes, retired: s.retired}
	s.retired = nil
	s.changed, s.unsaved, s.unsavedBytes, s.checkpointAt = nil, false, 0, time.Time{}
}

func (s *Store) nextManifest() manifest {
	s.sequence++
	m := manifest{
		sequence:     s.sequence,
		round:        s.pending - 1,
		salt:         s.journal.salt,
		journalFiles: s.journal.files,
		journalBytes: s.opts.JournalFileBytes,
		reserveBytes: s.space.defaultBytes,
		meta:         s.meta,
		records:      make([][]byte, 0, len(s.logs)),
	}
	for _, l := range s.logs {
		m.records = append(m.records, l.saved) // encoding sorts them
	}
	return m
}

// checkpointReady reports whether a step can start, and counts it as started.
func (s *Store) checkpointReady() bool {
	c := s.checkpoint
	if c == nil || c.running || s.space.checkpoint.waiting {
		return false
	}
	if !c.begun {
		if s.applied < c.manifest.round || s.applying {
			return false
		}
		c.begun, c.dirty, s.writer.dirty = true, s.writer.dirty, newDirtySet()
		// The journal shrinks in quiet times, and only if no frame that outlives
		// this checkpoint counts the files that go.
		if c.bytes < s.opts.JournalFileBytes && c.manifest.round == s.pending-1 {
			c.surplus = s.journal.shrink()
		}
		c.manifest.journalFiles = s.journal.files
	}
	c.running = true
	return true
}

// Run does the next step.
func (c *checkpoint) Run() { c.err = c.step() }

func (c *checkpoint) step() error {
	if c.dirty.files != nil {
		c.files, c.dirs = c.dirty.paths()
		c.dirty = dirtySet{}
	}
	fast, isFast := c.disk.fs.(fastFS)
	budget := syncsPerStep
	if isFast {
		budget = fastSyncsPerStep
	}
	for budget > 0 {
		// What is gone was cut or deleted by a round that is already durable.
		names, dirs := c.nextBatch(budget)
		if len(names) == 0 {
			return c.commit()
		}
		budget -= len(names)
		if isFast {
			if err := fast.syncAll(names, dirs); err != nil {
				return err
			}
			continue
		}
		for _, name := range names {
			if err := syncName(c.disk.fs, name, dirs); err != nil {
				return err
			}
		}
	}
	return nil
}

// nextBatch takes up to n names that may be synced in any order.
func (c *checkpoint) nextBatch(n int) (names []string, dirs bool) {
	if len(c.files) > 0 {
		n = min(n, len(c.files))
		names, c.files = c.files[:n], c.files[n:]
		return names, false
	}
	n = sort.Search(min(n, len(c.dirs)), func(i int) bool { return depth(c.dirs[i]) != depth(c.dirs[0]) })
	names, c.dirs = c.dirs[:n], c.dirs[n:]
	return names, true
}

// commit writes the manifest. It is repeated if the disk is full.
func (c *checkpoint) commit() error {
	if err := c.disk.awaitSyncs(); err != nil {
		return err
	}
	if err := writeManifest(c.disk.fs, c.manifest); err != nil {
		return err
	}
	for _, number := range c.surplus {
		if err := unlessMissing(c.disk.fs.Remove(journalPath(number))); err != nil {
			return err
		}
	}
	c.done = true
	return nil
}

func (s *Store) finishCheckpointStep(c *checkpoint) error {
	c.running = false
	if s.stalls(&s.space.checkpoint, c.err) {
		return nil
	}
	if c.err != nil {
		return fmt.Errorf("checkpoint round %d: %w", c.manifest.round, c.err)
	}
	if c.done {
		s.journal.release(c.manifest.round)
		s.journal.shrinking, s.checkpoint = false, nil
		if j := &s.journal; s.space.state != SpaceOK && len(j.free) > 1 && !s.draining {
			// Only the highest files can go back to the disk. An empty round moves
			// the journal to a lower one, and later checkpoints remove them.
			if j.free[len(j.free)-1] < j.current {
				j.descend, s.unsealed = true, true
			}
			s.checkpointSoon()
		}
		for _, r := range c.retired {
			s.discard(r.files...)
		}
	}
	return nil
}
