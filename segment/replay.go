package segment

import (
	"fmt"
	"slices"
)

// replayJournal brings the plans up to the last durable round.
func (r *recovery) replayJournal(m *manifest) error {
	frames, err := r.findFrames(m)
	if err != nil {
		return err
	}
	r.journal.files = m.journalFiles
	for i := range frames {
		f := &frames[i]
		r.journal.files = max(r.journal.files, f.files)
		if f.round != r.synced+1 {
			r.loseRounds(journalDir, fmt.Sprintf("rounds %d to %d are not there", r.synced+1, f.round-1))
			r.synced = f.round - 1
		}
		// A round is written only after the one before it is synced, so only
		// the last can be torn.
		if i == len(frames)-1 {
			if whole, err := f.confirm(); err != nil {
				return fmt.Errorf("confirm round %d in %s: %w", f.round, journalPath(f.file.number), err)
			} else if !whole {
				r.takeHints(f.dir)
				break
			}
		} else if f.dir == nil {
			r.loseRounds(journalPath(f.file.number), fmt.Sprintf("both directories of round %d are unreadable", f.round))
		} else if f.damaged {
			r.report(journalPath(f.file.number), fmt.Errorf("round %d was read from its second copy", f.round))
		}
		r.synced = f.round
		if f.dir == nil {
			continue
		}
		if f.dir.setMeta {
			r.meta = f.dir.meta
		}
		if err := f.each(r.replayItem); err != nil {
			return &DamageError{File: journalPath(f.file.number), Err: fmt.Errorf("round %d: %w", f.round, err)}
		}
	}
	for n := uint32(1); n <= r.journal.files; n++ {
		if !slices.ContainsFunc(r.journalFiles, func(j *journalFile) bool { return j.number == n && j.size >= m.journalBytes }) {
			r.loseRounds(journalPath(n), "it is missing or cut short")
			break
		}
	}
	return nil
}

func (r *recovery) report(file string, err error) {
	r.damage = append(r.damage, &DamageError{File: file, Err: err})
}

func (r *recovery) loseRounds(file, why string) {
	r.report(file, fmt.Errorf("%s: %w", why, ErrJournalLost))
	r.lost = true
	for _, p := range r.plans {
		p.frozen = true
	}
}

func (r *recovery) replayItem(it item, blocks []source) error {
	p := r.plans[it.id]
	if it.flags&(itemRemove|itemCreate) != 0 {
		r.deletedIDs[it.id] = true
		if p != nil {
			r.deleted = append(r.deleted, p.folder)
			delete(r.plans, it.id)
		}
		if it.flags == itemRemove {
			return nil
		}
		p = &plan{record: record{folder: newFolder(it.id, it.topic)}, created: true}
		r.plans[it.id] = p
	}
	if r.lost && (p == nil || p.frozen) {
		return nil
	}
	if p == nil {
		return fmt.Errorf("it writes to log %v, which does not exist", it.id)
	}
	if in := it.installed; it.flags&itemInstall != 0 {
		p.segments, p.snapshot, p.snapshotOp = adopt(p.folder, in.segments), in.snapshot, in.through
		p.blocks, p.commit, p.front, p.created = nil, in.through, layout{}, false
	}
	base := p.committed().LastOp
	last := base + uint64(len(p.blocks))
	if it.after > last || it.after < p.commit || it.after < last && it.flags&itemCut == 0 || it.commit > it.after+uint64(len(blocks)) {
		return fmt.Errorf("it continues log %v after op %d, but that log ends at op %d", it.id, it.after, last)
	}
	if it.flags&itemState != 0 {
		p.state = ownerState{data: it.state}
	}
	p.blocks = append(p.blocks[:it.after-base], blocks...)
	p.commit = max(p.commit, it.commit)
	p.created = p.created && !it.bypass // its folder was synced with those blocks
	p.touched = p.touched || it.flags != 0 || len(blocks) > 0
	if it.flags&itemFront != 0 {
		if !p.closesAt(it.front.through) {
			return fmt.Errorf("it trims log %v through op %d, where no committed segment ends", it.id, it.front.through)
		}
		adopt(p.folder, it.front.segments)
		p.front, p.snapshot, p.snapshotOp = it.front, it.front.snapshot, it.commit
		p.created = p.created && len(it.front.segments) == 0
	}
	return nil
}

// closesAt reports whether a committed segment begins right after that op, or
// the log itself does.
func (p *plan) closesAt(op uint64) bool {
	base := p.committed().LastOp
	if op >= base {
		return op == 0 || op < p.commit && p.blocks[op-base].stride > 0
	}
	return p.segments[len(closedBefore(p.segments, op+1))].FirstOp > op
}

// takeHints uses what a torn round says of commits. That is true whether or not
// the round is durable, as far as it concerns the blocks of earlier rounds.
func (r *recovery) takeHints(torn *directory) {
	if torn == nil {
		return
	}
	replaced := make(map[LogID]bool)
	for _, it := range torn.items {
		replaced[it.id] = replaced[it.id] || it.flags&(itemRemove|itemCreate|itemInstall) != 0
		if p := r.plans[it.id]; p != nil && !p.frozen && !replaced[it.id] {
			p.commit = max(p.commit, min(it.commit, it.after, p.committed().LastOp+uint64(len(p.blocks))))
		}
	}
}
