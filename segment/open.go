package segment

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// recovery is the work of Open. It first works out every final log from the
// manifest and the journal, and only then writes. It leaves both alone until
// its own checkpoint replaces them, so after a crash it simply runs again.
type recovery struct {
	*Store
	journalFiles []*journalFile
	plans        map[LogID]*plan
	deleted      []*folder      // by the replayed rounds
	deletedIDs   map[LogID]bool // also those whose topic is unknown
	lost         bool           // whole rounds may be gone
}

// plan is what one log should hold.
type plan struct {
	record          // as of the checkpoint, but with the final state
	blocks []source // after record.committed
	commit uint64

	created bool // since the checkpoint, so its folder need not exist
	touched bool // its files may hold writes that are not synced
	frozen  bool // a lost round may have changed it, so later rounds do not count
}

// Open creates a store in an empty directory, or recovers the one that is
// there. Everything it returns is durable. The caller must hold the directory
// exclusively; names in it that are not the store's are ignored.
func Open(fsys FS, opts Options) (*Store, error) {
	opts = opts.withDefaults()
	s := &Store{fs: fsys, opts: opts, files: newFileCache(fsys, opts.MaxOpenFiles), logs: make(map[LogID]*Log)}
	s.writer = &segmentWriter{fs: fsys, files: s.files, dirty: newDirtySet()}
	s.journal.out = &journalWriter{fs: fsys}

	r := &recovery{Store: s, plans: make(map[LogID]*plan), deletedIDs: make(map[LogID]bool)}
	err := r.run()
	r.closeJournal()
	if err != nil {
		s.files.close()
		return nil, err
	}
	return s, nil
}

func (r *recovery) closeJournal() {
	for _, j := range r.journalFiles {
		_ = j.file.Close() // whatever was written to it is synced
	}
	r.journalFiles = nil
}

func (r *recovery) run() error {
	if err := r.openJournal(); err != nil {
		return err
	}
	folders, err := listFolders(r.fs)
	if err != nil {
		return err
	}
	m, err := r.loadManifest(len(folders) > 0 || len(r.journalFiles) > 0)
	if err != nil {
		return err
	}
	if err := r.replayJournal(m); err != nil {
		return err
	}
	if err := r.settleFolders(folders); err != nil {
		return err
	}
	for _, id := range slices.SortedFunc(maps.Keys(r.plans), LogID.Compare) {
		if err := r.restore(r.plans[id]); err != nil {
			return fmt.Errorf("recover log %v: %w", id, err)
		}
		delete(r.plans, id)
	}
	return r.startRun(m)
}

func (r *recovery) loadManifest(used bool) (*manifest, error) {
	m, damage, err := readManifest(r.fs)
	if err != nil {
		return nil, err
	}
	r.damage = damage
	if m == nil {
		if !used && len(damage) == 0 {
			return &manifest{}, nil
		}
		return nil, &DamageError{File: manifestNames[0], Err: fmt.Errorf(
			"neither it nor %s is present and intact, so the logs here cannot be trusted: restore the data directory from a backup, or empty it and let the other replicas refill it",
			manifestNames[1])}
	}
	r.meta, r.sequence, r.synced = m.meta, m.sequence, m.round
	for _, buf := range m.records {
		rec, err := parseRecord(buf)
		if err != nil {
			return nil, &DamageError{File: manifestNames[0], Err: err}
		}
		p := &plan{record: rec, commit: rec.committed.op}
		for _, pl := range rec.tail {
			p.blocks = append(p.blocks, source{placement: pl})
		}
		r.plans[rec.id] = p
	}
	// A killed process may have left the rename of this manifest unsynced.
	return m, r.fs.SyncDir(rootDir)
}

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
				break
			}
		} else if f.dir == nil {
			r.loseRounds(journalPath(f.file.number), fmt.Sprintf("both directories of round %d are unreadable", f.round))
		} else if f.damaged {
			r.report(journalPath(f.file.number), 0, fmt.Errorf("round %d was read from its second copy", f.round))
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

func (r *recovery) report(file string, op uint64, err error) {
	r.damage = append(r.damage, &DamageError{File: file, Op: op, Err: err})
}

func (r *recovery) loseRounds(file, why string) {
	r.report(file, 0, fmt.Errorf("%s: %w", why, ErrJournalLost))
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
			r.deleted = append(r.deleted, &folder{id: p.id, topic: p.topic})
			delete(r.plans, it.id)
		}
		if it.flags == itemRemove {
			return nil
		}
		p = &plan{record: record{id: it.id, topic: it.topic, committed: origin}, created: true}
		r.plans[it.id] = p
	}
	if r.lost && (p == nil || p.frozen) {
		return nil
	}
	if p == nil {
		return fmt.Errorf("it writes to log %v, which does not exist", it.id)
	}
	last := p.committed.op + uint64(len(p.blocks))
	if it.after > last || it.after < p.commit || it.after < last && it.flags&itemCut == 0 || it.commit > it.after+uint64(len(blocks)) {
		return fmt.Errorf("it continues log %v after op %d, but that log ends at op %d", it.id, it.after, last)
	}
	if it.flags&itemState != 0 {
		p.state = it.state
	}
	p.blocks = append(p.blocks[:it.after-p.committed.op], blocks...)
	p.commit = max(p.commit, it.commit)
	p.touched = true
	return nil
}

func listFolders(fsys FS) ([]*folder, error) {
	topics, err := fsys.ReadDir(topicsDir)
	if err != nil {
		return nil, unlessMissing(err)
	}
	var folders []*folder
	for _, topic := range topics {
		if _, ok := parseFolder(topic.Name, LogID{}.String()); !ok || !topic.Dir {
			continue
		}
		entries, err := fsys.ReadDir(topicsDir + "/" + topic.Name)
		if err != nil {
			return nil, err
		}
		for _, e := range entries {
			if f, ok := parseFolder(topic.Name, e.Name); ok && e.Dir {
				folders = append(folders, f)
			}
		}
	}
	return folders, nil
}

var errUnknownFolder = errors.New("neither the manifest nor the journal lists this log")

// settleFolders removes the folders of deleted logs. Any other folder that no
// plan explains is the only trace of a log whose creation was lost.
func (r *recovery) settleFolders(found []*folder) error {
	for _, f := range found {
		if r.plans[f.id] == nil && !r.deletedIDs[f.id] {
			r.report(f.path(), 0, errUnknownFolder)
			r.plans[f.id] = &plan{record: record{id: f.id, topic: f.topic, committed: origin}, touched: true}
		}
	}
	// Deleted folders that are already gone may not be gone durably.
	for _, f := range slices.Concat(r.deleted, found) {
		// Some file systems ignore case, and then list another spelling.
		if p := r.plans[f.id]; p != nil && strings.EqualFold(escapeTopic(p.topic), escapeTopic(f.topic)) {
			continue
		}
		if err := r.writer.remove(f); err != nil {
			return err
		}
	}
	return nil
}

// startRun checkpoints what was recovered, under a new salt. That voids every
// frame in the journal, a torn one included, and frees all its files.
func (r *recovery) startRun(old *manifest) error {
	r.pending, r.applied = r.synced+1, r.synced
	existing := r.journalFiles
	r.closeJournal()
	// The odd multiplier keeps runs apart even if the caller repeats a salt.
	r.journal.salt = r.opts.Salt + (r.sequence+1)*0x9e3779b97f4a7c15

	if err := unlessMissing(r.fs.Remove(manifestTemp)); err != nil {
		return err
	}
	// The journal is replaced only once a manifest no longer depends on it:
	// a crash in between must not make a mended journal look like a whole one.
	if r.lost || old.journalBytes != r.opts.JournalFileBytes {
		r.journal.files = 0
		if err := r.checkpointNow(); err != nil {
			return err
		}
	}
	if err := r.fs.Mkdir(journalDir); err != nil {
		return err
	}
	for _, j := range existing {
		if j.number > r.journal.files {
			if err := r.fs.Remove(journalPath(j.number)); err != nil {
				return err
			}
		}
	}
	for r.journal.files < 2 {
		r.journal.files++
		if err := createJournalFile(r.fs, r.journal.files, r.opts.JournalFileBytes); err != nil {
			return err
		}
		r.writer.dirty.addDirs(rootDir)
	}
	r.journal.current = 1
	for n := r.journal.files; n > 1; n-- {
		r.journal.free = append(r.journal.free, n)
	}
	return r.checkpointNow()
}

func (r *recovery) checkpointNow() error {
	c := &checkpoint{fs: r.fs, manifest: r.nextManifest(), dirty: r.writer.dirty}
	r.writer.dirty = newDirtySet()
	for !c.done {
		if err := c.step(); err != nil {
			return fmt.Errorf("checkpoint after recovery: %w", err)
		}
	}
	return nil
}
