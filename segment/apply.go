package segment

import (
	"errors"
	"fmt"
	"slices"
)

// apply is the apply lane's task: it carries synced rounds over to the segments.
// If the disk is full, a later one takes up the same rounds again.
type apply struct {
	writer  *segmentWriter
	rounds  []*round
	garbage []*segmentFile
	freed   bool // it has removed something
	err     error
}

// Run writes through the page cache and syncs nothing.
func (a *apply) Run() {
	// Removals come first, so that no write can keep them from freeing space,
	// and so that a name is free before it is used again.
	if a.err = a.remove(); a.err == nil {
		a.err = a.write()
	}
}

func (a *apply) remove() error {
	for ; len(a.garbage) > 0; a.garbage = a.garbage[1:] {
		if err := a.writer.removeSegment(a.garbage[0]); err != nil {
			return err
		}
		a.freed = true
	}
	for _, r := range a.rounds {
		for _, c := range r.changes {
			if c.remove && !c.written {
				if err := a.writer.remove(c.folder); err != nil {
					return err
				}
				c.written, a.freed = true, true
			}
			for ; len(c.dropped) > 0; c.dropped = c.dropped[1:] {
				if err := a.writer.removeSegment(c.dropped[0]); err != nil {
					return err
				}
				a.freed = true
			}
		}
	}
	return nil
}

func (a *apply) write() error {
	var order []*folder
	changes := make(map[*folder][]*change)
	for _, r := range a.rounds {
		for _, c := range r.changes {
			if c.written {
				continue
			}
			if changes[c.folder] == nil {
				order = append(order, c.folder)
			}
			changes[c.folder] = append(changes[c.folder], c)
		}
	}
	for _, f := range order {
		if err := a.writer.applyLog(f, changes[f]); err != nil && !errors.Is(err, ErrDeleted) {
			return err
		}
		for _, c := range changes[f] {
			c.written = true
		}
	}
	return nil
}

func (s *Store) finishApply(a *apply) error {
	s.applying = false
	if a.freed && s.space.state != SpaceOK {
		s.space.urgent = true
	}
	if s.stalls(&s.space.apply, a.err) {
		// What came meanwhile may be files to remove.
		s.space.apply.waiting = len(s.garbage) == 0
		for _, r := range s.queue {
			if slices.ContainsFunc(r.changes, (*change).frees) {
				s.space.apply.waiting = false
			}
		}
		s.queue = append(a.rounds, s.queue...)
		s.garbage = append(s.garbage, a.garbage...)
		return nil
	}
	if a.err != nil {
		return fmt.Errorf("write segments: %w", a.err)
	}
	for _, r := range a.rounds {
		s.markApplied(r)
	}
	return nil
}

func (s *Store) markApplied(r *round) {
	s.applied = r.label.round
	s.backlog -= r.weight
	s.unapplied -= r.blockBytes
	for _, c := range r.changes {
		c.log.settle()
		if c.remove && s.leaving[c.folder.id] == c.folder {
			delete(s.leaving, c.folder.id)
		}
	}
}

// discard has the apply lane remove files that nothing durable refers to.
func (s *Store) discard(files ...*segmentFile) {
	s.garbage = append(s.garbage, files...)
	s.space.apply.waiting = false
}
