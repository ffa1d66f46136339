package segment

import (
	"fmt"
	"time"
)

// syncsPerStep bounds one task of a checkpoint.
const syncsPerStep = 16

// checkpoint is the checkpoint lane's task. It is handed out once per step:
// the steps sync what the apply lane wrote, and the last writes the manifest.
type checkpoint struct {
	fs       FS
	manifest manifest
	bytes    int64 // of the journal that it frees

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
		var snapshot []byte
		if s.opts.Snapshot != nil {
			snapshot = s.opts.Snapshot(l.ID())
		}
		l.saved = encodeRecord(l, snapshot, l.committed)
	}
	s.checkpoint = &checkpoint{fs: s.fs, manifest: s.nextManifest(), bytes: s.unsavedBytes}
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
	if c == nil || c.running {
		return false
	}
	if !c.begun {
		if s.applied < c.manifest.round || s.applying {
			return false
		}
		c.begun, c.dirty, s.writer.dirty = true, s.writer.dirty, newDirtySet()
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
	for range syncsPerStep {
		var err error
		switch {
		case len(c.files) > 0:
			err = withFile(c.fs.Open, c.files[0], File.Sync)
			c.files = c.files[1:]
		case len(c.dirs) > 0:
			err = c.fs.SyncDir(c.dirs[0])
			c.dirs = c.dirs[1:]
		default:
			c.done = true
			return writeManifest(c.fs, c.manifest)
		}
		// What is gone was cut or deleted by a round that is already durable.
		if unlessMissing(err) != nil {
			return err
		}
	}
	return nil
}

func (s *Store) finishCheckpointStep(c *checkpoint) error {
	if c.err != nil {
		return fmt.Errorf("checkpoint round %d: %w", c.manifest.round, c.err)
	}
	c.running = false
	if c.done {
		s.journal.release(c.manifest.round)
		s.checkpoint = nil
	}
	return nil
}
