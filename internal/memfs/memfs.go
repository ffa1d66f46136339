// Package memfs is a segment.FS in memory that knows what was synced, for tests
// and the simulator.
//
// Every file and directory has two forms: what a process reads, and what the
// disk holds. A sync copies the first to the second, and a power cut keeps an
// arbitrary part of the difference. The same calls and the same generator give
// the same result.
package memfs

import (
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/viewlog/viewlog/segment"
)

var (
	// ErrDied is returned by mutating calls once FailAfter has struck.
	ErrDied = errors.New("memfs: the process has died")
	// ErrSync is returned by the sync that FailNextSync picks.
	ErrSync = errors.New("memfs: input/output error")

	errNotEmpty = errors.New("directory not empty")
	errKind     = errors.New("a file where a directory is needed, or the reverse")
)

// FS is a file system. It is safe for concurrent use.
type FS struct {
	mu      sync.Mutex
	root    *node
	clock   uint64 // stamps unsynced changes in the order they were made
	process uint64 // handles of earlier processes are dead
	handles int
	steps   int

	capacity int64 // 0 if unlimited

	dieAt    int // the first step that fails; 0 if none
	failSync bool
}

var _ segment.FS = (*FS)(nil)

// node is a directory if entries is not nil, and otherwise a file.
type node struct {
	entries  map[string]*node
	unsynced map[string]undo

	content
}

// undo is what the disk holds under a name that has changed.
type undo struct {
	old   *node
	stamp uint64
}

func newDir() *node { return &node{entries: map[string]*node{}, unsynced: map[string]undo{}} }

func (n *node) isDir() bool { return n.entries != nil }

func (n *node) names() []string { return slices.Sorted(maps.Keys(n.entries)) }

// put changes an entry as a process sees it; nil removes it.
func (n *node) put(name string, child *node) {
	if child == nil {
		delete(n.entries, name)
	} else {
		n.entries[name] = child
	}
}

// New returns an empty file system.
func New() *FS { return &FS{root: newDir()} }

func (f *FS) tick() uint64 {
	f.clock++
	return f.clock
}

func (f *FS) link(dir *node, name string, child *node) {
	u, ok := dir.unsynced[name]
	if !ok {
		u.old = dir.entries[name]
	}
	u.stamp = f.tick()
	dir.unsynced[name] = u
	dir.put(name, child)
}

// step counts a mutating call.
func (f *FS) step() error {
	f.steps++
	if f.dieAt > 0 && f.steps >= f.dieAt {
		return ErrDied
	}
	return nil
}

// find returns the directory that holds name, and the node there, which may be nil.
func (f *FS) find(name string) (dir *node, base string, n *node, err error) {
	if !fs.ValidPath(name) {
		return nil, "", nil, fs.ErrInvalid
	}
	if name == "." {
		return nil, "", f.root, nil
	}
	n = f.root
	for base = range strings.SplitSeq(name, "/") {
		if n == nil {
			return nil, "", nil, fs.ErrNotExist
		}
		if !n.isDir() {
			return nil, "", nil, errKind
		}
		dir, n = n, n.entries[base]
	}
	return dir, base, n, nil
}

// at runs one call on a name, under the lock.
func (f *FS) at(op, name string, mutates bool, fn func(dir *node, base string, n *node) error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	dir, base, n, err := f.find(name)
	if mutates {
		if died := f.step(); died != nil {
			err = died
		}
	}
	if err == nil {
		err = fn(dir, base, n)
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: name, Err: err}
	}
	return nil
}

func expect(n *node, dir bool) error {
	if n == nil {
		return fs.ErrNotExist
	}
	if n.isDir() != dir {
		return errKind
	}
	return nil
}

// Open opens an existing file.
func (f *FS) Open(name string) (segment.File, error) { return f.open(name, false) }

// Create opens a file, and makes it if it is missing.
func (f *FS) Create(name string) (segment.File, error) { return f.open(name, true) }

func (f *FS) open(name string, create bool) (h segment.File, err error) {
	err = f.at("open", name, create, func(dir *node, base string, n *node) error {
		if n == nil && create {
			if f.room() == 0 {
				return syscall.ENOSPC
			}
			n = &node{}
			f.link(dir, base, n)
		}
		if err := expect(n, false); err != nil {
			return err
		}
		f.handles++
		h = &file{fs: f, name: name, content: &n.content, process: f.process}
		return nil
	})
	return h, err
}

// Mkdir makes a directory unless it exists.
func (f *FS) Mkdir(name string) error {
	return f.at("mkdir", name, true, func(dir *node, base string, n *node) error {
		if n != nil {
			return expect(n, true)
		}
		if f.room() == 0 {
			return syscall.ENOSPC
		}
		f.link(dir, base, newDir())
		return nil
	})
}

// Remove removes a file or an empty directory.
func (f *FS) Remove(name string) error {
	return f.at("remove", name, true, func(dir *node, base string, n *node) error {
		switch {
		case n == nil:
			return fs.ErrNotExist
		case dir == nil || len(n.entries) > 0:
			return errNotEmpty
		}
		f.link(dir, base, nil)
		return nil
	})
}

// Rename moves a file within its directory. A power cut treats the two names
// independently, which is harsher than any real file system.
func (f *FS) Rename(from, to string) error {
	return f.at("rename", from, true, func(dir *node, base string, n *node) error {
		if err := expect(n, false); err != nil {
			return err
		}
		if !fs.ValidPath(to) || path.Dir(from) != path.Dir(to) {
			return fs.ErrInvalid
		}
		if old := dir.entries[path.Base(to)]; old != nil && old.isDir() {
			return errKind
		}
		if from != to {
			f.link(dir, path.Base(to), n)
			f.link(dir, base, nil)
		}
		return nil
	})
}

// ReadDir lists a directory, sorted by name.
func (f *FS) ReadDir(name string) (entries []segment.DirEntry, err error) {
	err = f.at("readdir", name, false, func(_ *node, _ string, n *node) error {
		if err := expect(n, true); err != nil {
			return err
		}
		for _, name := range n.names() {
			child := n.entries[name]
			entries = append(entries, segment.DirEntry{Name: name, Dir: child.isDir(), Size: child.cache.size})
		}
		return nil
	})
	return entries, err
}

// SyncDir makes a directory's entries durable, and nothing below them.
func (f *FS) SyncDir(name string) error {
	return f.at("syncdir", name, true, func(_ *node, _ string, n *node) error {
		if err := expect(n, true); err != nil {
			return err
		}
		clear(n.unsynced)
		return nil
	})
}
