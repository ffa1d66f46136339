package segment

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"
	"strings"
)

// Blocks below directBytes are gathered into writes of about gatherBytes.
const (
	directBytes = 64 << 10
	gatherBytes = 256 << 10
)

// segmentWriter makes every change below topics/ and remembers what the next
// checkpoint has to sync.
type segmentWriter struct {
	disk  *disk
	dirty dirtySet

	blocks, index gathered
}

// gathered is a run of bytes on its way to one place in one file.
type gathered struct {
	key fileKey
	at  int64
	buf []byte
}

// applyLog can be repeated after a failure. It passes over the files that later
// changes have removed.
func (w *segmentWriter) applyLog(f *folder, changes []*change) error {
	defer func() { w.blocks.buf, w.index.buf = w.blocks.buf[:0], w.index.buf[:0] }()
	for _, c := range changes {
		if c.create {
			if err := w.create(f); err != nil {
				return err
			}
		}
		if c.cut != nil {
			if err := w.cut(*c.cut); err != nil {
				return err
			}
		}
		for i := range c.entries {
			add := w.add
			if c.bypass {
				add = w.addIndex
			}
			if err := add(&c.entries[i]); err != nil {
				return err
			}
		}
	}
	return w.flush()
}

func (w *segmentWriter) create(f *folder) error {
	w.dirty.addDirs(f.dirs()...)
	return w.disk.makeFolder(f)
}

func (w *segmentWriter) remove(f *folder) error {
	w.dirty.addDirs(f.parent(), topicsDir)
	return w.disk.removeFolder(f)
}

func (w *segmentWriter) removeSegment(f *segmentFile) error {
	w.dirty.addDirs(f.folder.path())
	return w.disk.removeSegment(f)
}

func (w *segmentWriter) cut(end position) error {
	if err := w.flush(); err != nil || end.file == nil || end.file.gone() {
		return err
	}
	if err := w.truncate(end.file.blocks(), end.Size); err != nil {
		return err
	}
	return w.truncate(end.file.index(), end.entries*indexEntrySize)
}

// truncate leaves a missing or shorter file as it is, for Open to notice.
func (w *segmentWriter) truncate(key fileKey, size int64) error {
	w.dirty.addFile(key)
	return unlessMissing(w.disk.use(key, func(f File) error {
		have, err := f.Size()
		if err != nil || have <= size {
			return err
		}
		return f.Truncate(size)
	}))
}

// add writes a block and its index entry, by the next flush at the latest.
func (w *segmentWriter) add(e *entry) error {
	if e.after.file.gone() {
		return nil
	}
	if err := w.addBlock(e); err != nil {
		return err
	}
	return w.addIndex(e)
}

func (w *segmentWriter) addBlock(e *entry) error {
	return w.gather(&w.blocks, e.after.file.blocks(), e.after.Size-int64(len(e.block.buf)), e.block.buf)
}

func (w *segmentWriter) addIndex(e *entry) error {
	p := e.after
	if p.file.gone() || !p.atEntry() {
		return nil
	}
	return w.gather(&w.index, p.file.index(), (p.entries-1)*indexEntrySize, appendIndexEntry(nil, p))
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
		w.dirty.addDirs(key.folder.dirs()...)
	}
	if at > 0 {
		write := writeAt(data, at)
		if key.folder.unread.Load() && !key.isIndex {
			write = thenDropBehind(write, at, at+int64(len(data)))
		}
		if err := w.disk.use(key, write); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		// The file has vanished. Reads of what it held find zeros, which is damage.
		w.dirty.addDirs(key.folder.path())
	}
	return w.disk.create(key, writeAt(data, at))
}

// The page cache gives up a file's pages in steps of dropBytes, from one to dropSteps
// steps behind its writes. Pages that are not yet on the disk stay for a later step.
const (
	dropBytes = 1 << 20
	dropSteps = 16
)

// thenDropBehind has a write's new pages taken from those before it, which is cheaper
// than fresh memory and leaves the cache to the logs that are read.
func thenDropBehind(write func(File) error, from, to int64) func(File) error {
	return func(f File) error {
		err := write(f)
		if cached, ok := f.(pageCached); ok && to/dropBytes > max(from/dropBytes, 1) {
			cached.drop(max(from/dropBytes-dropSteps, 0)*dropBytes, (to/dropBytes-1)*dropBytes)
		}
		return err
	}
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
	slices.SortFunc(dirs, func(a, b string) int { return cmp.Or(depth(b)-depth(a), cmp.Compare(a, b)) })
	return slices.Compact(files), dirs
}

func depth(dir string) int {
	if dir == rootDir {
		return 0
	}
	return 1 + strings.Count(dir, "/")
}
