package segment

import (
	"fmt"
	"slices"
)

// apply is the apply lane's task: it carries synced rounds over to the segments.
type apply struct {
	writer *segmentWriter
	rounds []*round
	err    error
}

// Run writes through the page cache and syncs nothing.
func (a *apply) Run() {
	// Logs go in order of first appearance, which puts the removal of a folder
	// before the creation of the next one with its id.
	var order []*folder
	changes := make(map[*folder][]*change)
	for _, r := range a.rounds {
		for _, c := range r.changes {
			if changes[c.folder] == nil {
				order = append(order, c.folder)
			}
			changes[c.folder] = append(changes[c.folder], c)
		}
	}
	for _, f := range order {
		if a.err = a.writer.applyLog(f, changes[f]); a.err != nil {
			return
		}
	}
}

func (s *Store) finishApply(a *apply) error {
	if a.err != nil {
		return fmt.Errorf("write segments: %w", a.err)
	}
	s.applying = false
	for _, r := range a.rounds {
		s.markApplied(r)
	}
	return nil
}

func (s *Store) markApplied(r *round) {
	s.applied = r.label.round
	s.backlog -= r.label.size
	for _, c := range r.changes {
		c.log.settle()
	}
}

// Blocks below directBytes are gathered into writes of about gatherBytes.
const (
	directBytes = 64 << 10
	gatherBytes = 256 << 10
)

// segmentWriter makes every change below topics/ and remembers what the next
// checkpoint has to sync.
type segmentWriter struct {
	fs    FS
	files *fileCache
	dirty dirtySet

	blocks, index gathered
}

// gathered is a run of bytes on its way to one place in one file.
type gathered struct {
	key fileKey
	at  int64
	buf []byte
}

func (w *segmentWriter) applyLog(f *folder, changes []*change) error {
	if changes[len(changes)-1].remove {
		return w.remove(f)
	}
	for _, c := range changes {
		if c.create {
			if err := w.create(f); err != nil {
				return err
			}
		}
		if c.cut != nil {
			if err := w.cut(f, *c.cut, c.dropped); err != nil {
				return err
			}
		}
		for i := range c.entries {
			if err := w.add(f, &c.entries[i]); err != nil {
				return err
			}
		}
	}
	return w.flush()
}

func (w *segmentWriter) create(f *folder) error {
	w.dirty.addDirs(rootDir)
	for _, dir := range [...]string{topicsDir, f.parent(), f.path()} {
		if err := w.fs.Mkdir(dir); err != nil {
			return err
		}
		w.dirty.addDirs(dir)
	}
	return nil
}

func (w *segmentWriter) remove(f *folder) error {
	f.removed.Store(true)
	entries, err := w.fs.ReadDir(f.path())
	if unlessMissing(err) != nil {
		return err
	}
	for _, e := range entries {
		if key, ok := f.parseFile(e.Name); ok {
			w.files.forget(key)
		}
	}
	if err := removeTree(w.fs, f.path()); err != nil {
		return err
	}
	_ = w.fs.Remove(f.parent()) // fails while the topic has other logs here
	w.dirty.addDirs(f.parent(), topicsDir)
	return nil
}

func (w *segmentWriter) cut(f *folder, end position, dropped []uint64) error {
	if err := w.flush(); err != nil {
		return err
	}
	for _, first := range dropped {
		for _, key := range [...]fileKey{f.segment(first), f.index(first)} {
			if err := w.removeFile(key); err != nil {
				return err
			}
		}
	}
	if end.segment == 0 {
		return nil
	}
	if err := w.truncate(f.segment(end.segment), end.size); err != nil {
		return err
	}
	if end.entries == 0 {
		return w.removeFile(f.index(end.segment))
	}
	return unlessMissing(w.truncate(f.index(end.segment), int64(end.entries)*indexEntrySize))
}

func (w *segmentWriter) removeFile(key fileKey) error {
	w.files.forget(key)
	w.dirty.addDirs(key.folder.path())
	return unlessMissing(w.fs.Remove(key.path()))
}

func (w *segmentWriter) truncate(key fileKey, size int64) error {
	w.dirty.addFile(key)
	return w.files.use(key, false, func(f File) error { return f.Truncate(size) })
}

// add writes a block and its index entry, by the next flush at the latest.
func (w *segmentWriter) add(f *folder, e *entry) error {
	p := e.after
	if err := w.gather(&w.blocks, f.segment(p.segment), p.size-int64(len(e.block.buf)), e.block.buf); err != nil {
		return err
	}
	if !e.placement().index {
		return nil
	}
	return w.gather(&w.index, f.index(p.segment), int64(p.entries-1)*indexEntrySize, encodeIndexEntry(f.id, p))
}

func (w *segmentWriter) gather(g *gathered, key fileKey, at int64, data []byte) error {
	direct := len(data) >= directBytes
	if direct || g.key != key || g.at+int64(len(g.buf)) != at || len(g.buf) >= gatherBytes {
		if err := w.flushOne(g); err != nil {
			return err
		}
		g.key, g.at = key, at
	}
	if direct {
		return w.write(key, at, data)
	}
	g.buf = append(g.buf, data...)
	return nil
}

func (w *segmentWriter) flush() error {
	if err := w.flushOne(&w.blocks); err != nil {
		return err
	}
	return w.flushOne(&w.index)
}

func (w *segmentWriter) flushOne(g *gathered) error {
	data := g.buf
	if len(data) == 0 {
		return nil
	}
	g.buf = g.buf[:0]
	return w.write(g.key, g.at, data)
}

func (w *segmentWriter) write(key fileKey, at int64, data []byte) error {
	w.dirty.addFile(key)
	if at == 0 {
		w.dirty.addDirs(key.folder.path())
	}
	if at == 0 && key.first == 1 {
		// The empty folder may stem from a recovery that died before its sync.
		w.dirty.addDirs(key.folder.parent(), topicsDir, rootDir)
	}
	// A segment that has vanished must not come back as a hole of the right
	// size. An index may: its missing entries only slow a search down.
	return w.files.use(key, at == 0 || key.index, func(f File) error {
		_, err := f.WriteAt(data, at)
		return err
	})
}

// dirtySet is the files and directories that changed and are not synced.
type dirtySet struct {
	files map[fileKey]struct{}
	dirs  map[string]struct{}
}

func newDirtySet() dirtySet { return dirtySet{map[fileKey]struct{}{}, map[string]struct{}{}} }

func (d dirtySet) addFile(key fileKey) { d.files[key] = struct{}{} }

func (d dirtySet) addDirs(dirs ...string) {
	for _, dir := range dirs {
		d.dirs[dir] = struct{}{}
	}
}

// paths lists each directory after everything inside it. So if a later round
// removes a directory before its turn, the sync of its parent covers that.
func (d dirtySet) paths() (files, dirs []string) {
	for key := range d.files {
		files = append(files, key.path())
	}
	for dir := range d.dirs {
		dirs = append(dirs, dir)
	}
	slices.Sort(files)
	slices.Sort(dirs)
	slices.Reverse(dirs)
	return slices.Compact(files), dirs
}
