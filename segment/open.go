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
	fs           FS
	journalFiles []*journalFile
	plans        map[LogID]*plan
	deleted      []*folder      // by the replayed rounds
	deletedIDs   map[LogID]bool // also those whose topic is unknown
	missing      []*folder      // of logs that remain
	lost         bool           // whole rounds may be gone
}

// plan is what one log should hold.
type plan struct {
	record          // as of the checkpoint or the latest install, but with the final state
	blocks []source // after its segments
	commit uint64
	front  layout // takes the place of the ops up to front.through

	created bool // since the checkpoint, so its folder need not exist
	touched bool // its files may hold writes that are not synced
	frozen  bool // a lost round may have changed it, so later rounds do not count

	sizes map[string]int64 // of the segments and indexes in its folder; nil if that is missing
}

// Open creates a store in an empty directory, or recovers the one that is
// there. Everything it returns is durable. The caller must hold the directory
// exclusively; names in it that are not the store's are ignored.
//
// On a full disk it gives up the reserve. If even that is too little, its error
// matches ErrNoSpace.
func Open(fsys FS, opts Options) (*Store, error) {
	opts = opts.withDefaults()
	s, err := recoverStore(fsys, opts)
	if isFull(err) {
		if err = resizeReserve(fsys, 0); err == nil {
			s, err = recoverStore(fsys, opts)
		}
	}
	if isFull(err) {
		return nil, fmt.Errorf("%w, and no reserve is left to give up: free some space on it: %w", ErrNoSpace, err)
	}
	return s, err
}

func recoverStore(fsys FS, opts Options) (*Store, error) {
	s := &Store{
		disk: &disk{fileCache: newFileCache(fsys, opts.MaxOpenFiles)}, opts: opts,
		logs: make(map[LogID]*Log), leaving: make(map[LogID]*folder),
		journal: journal{fileBytes: opts.JournalFileBytes, written: make(map[uint32]int64), out: &journalWriter{fs: fsys}},
	}
	s.writer = &segmentWriter{disk: s.disk, dirty: newDirtySet()}
	s.journal.out.segments = &segmentWriter{disk: s.disk, dirty: newDirtySet()}

	r := &recovery{Store: s, fs: fsys, plans: make(map[LogID]*plan), deletedIDs: make(map[LogID]bool)}
	err := r.run()
	r.closeJournal()
	if err != nil {
		s.disk.close()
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
	// The manifest comes first: in a later format, no other name need mean what it does here.
	m, damage, err := readManifest(r.fs)
	if err != nil {
		return err
	}
	r.damage = damage
	if err := r.openJournal(); err != nil {
		return err
	}
	folders, err := listFolders(r.fs)
	if err != nil {
		return err
	}
	if m, err = r.loadManifest(m, len(folders) > 0 || len(r.journalFiles) > 0); err != nil {
		return err
	}
	if err := r.replayJournal(m); err != nil {
		return err
	}
	if err := r.settleFolders(folders); err != nil {
		return err
	}
	// All that frees space comes before all that needs it.
	ids := slices.SortedFunc(maps.Keys(r.plans), LogID.Compare)
	for _, pass := range [...]func(*plan) error{r.survey, r.restore} {
		for _, id := range ids {
			if err := pass(r.plans[id]); err != nil {
				return fmt.Errorf("recover log %v: %w", id, err)
			}
		}
	}
	return r.startRun(m)
}

func (r *recovery) loadManifest(m *manifest, used bool) (*manifest, error) {
	if m == nil {
		if !used && len(r.damage) == 0 {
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
		p := &plan{record: rec, commit: rec.committed().LastOp}
		for _, pl := range rec.tail {
			p.blocks = append(p.blocks, source{placement: pl})
		}
		r.plans[rec.folder.id] = p
	}
	// A killed process may have left the rename of this manifest unsynced.
	return m, afterSync(r.fs.SyncDir(rootDir))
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
			r.damage = append(r.damage, &DamageError{File: f.path(), Log: f.id, Err: errUnknownFolder})
			r.plans[f.id] = &plan{record: record{folder: f}, touched: true}
		}
	}
	// Deleted folders that are already gone may not be gone durably.
	for _, f := range slices.Concat(r.deleted, found) {
		// Some file systems ignore case, and then list another spelling.
		if p := r.plans[f.id]; p != nil && strings.EqualFold(escapeTopic(p.folder.topic), escapeTopic(f.topic)) {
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

	whole, err := r.sizeReserve(old.reserveBytes)
	if err != nil {
		return err
	}
	if err := unlessMissing(r.fs.Remove(manifestTemp)); err != nil {
		return err
	}
	// Journal files are removed only once a manifest no longer depends on them:
	// a crash in between must not make a mended journal look like a whole one.
	r.journal.files = min(r.journal.files, leastJournalFiles)
	if r.lost || old.journalBytes != r.opts.JournalFileBytes {
		r.journal.files = 0
	}
	if err := r.checkpointNow(); err != nil {
		return err
	}
	if err := r.resetJournal(existing); err != nil {
		return err
	}
	// A folder comes back only now, so that a crash cannot hide that it was gone.
	for _, f := range r.missing {
		if err := r.writer.create(f); err != nil {
			return err
		}
	}
	if len(r.writer.dirty.dirs) > 0 {
		if err := r.checkpointNow(); err != nil {
			return err
		}
	}
	// No earlier run has had this sequence, nor staged four billion files.
	r.tag = r.sequence << 32
	return r.makeReserve(whole)
}

// leastJournalFiles is one in use and one free.
const leastJournalFiles = 2

// resetJournal takes back what a burst has added, and makes what is missing.
func (r *recovery) resetJournal(existing []*journalFile) error {
	j := &r.journal
	for _, file := range existing {
		var err error
		if name := journalPath(file.number); file.number > j.files {
			err = r.fs.Remove(name)
		} else if file.size > j.fileBytes {
			err = withFile(r.fs.Open, name, func(f File) error { return f.Truncate(j.fileBytes) })
		}
		if err != nil {
			return err
		}
	}
	for j.files < leastJournalFiles {
		j.files++
		if err := r.fs.Mkdir(journalDir); err != nil {
			return err
		}
		if err := createJournalFile(r.fs, j.files, j.fileBytes); err != nil {
			return err
		}
		r.writer.dirty.addDirs(rootDir)
	}
	j.current, j.free = 1, []uint32{2}
	return nil
}

func (r *recovery) checkpointNow() error {
	c := &checkpoint{disk: r.disk, manifest: r.nextManifest(), dirty: r.writer.dirty}
	r.writer.dirty = newDirtySet()
	for !c.done {
		if err := c.step(); err != nil {
			return fmt.Errorf("checkpoint after recovery: %w", err)
		}
	}
	return nil
}
