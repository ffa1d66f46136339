package segment

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"
)

// FS is the file system under a Store. Names are slash-separated and relative
// to the data directory, which is ".". A missing name gives an error that
// matches fs.ErrNotExist, and a full disk one that matches syscall.ENOSPC. An FS
// and its files are safe for concurrent use.
//
// Nothing is durable by itself: a file's bytes and size need File.Sync, and a
// name that was created, renamed or removed needs SyncDir on its directory.
type FS interface {
	// Open opens an existing file for reading and writing.
	Open(name string) (File, error)
	// Create is Open, but makes the file if it is missing. It never truncates.
	Create(name string) (File, error)
	// Mkdir makes a directory in an existing one, unless it is already there.
	Mkdir(name string) error
	// Remove removes an empty directory or a file, whose handles stay usable.
	Remove(name string) error
	// Rename atomically replaces a file with another from the same directory.
	Rename(from, to string) error
	// ReadDir lists a directory, sorted by name.
	ReadDir(name string) ([]DirEntry, error)
	// SyncDir makes a directory's entries durable.
	SyncDir(name string) error
	// Free returns how many more bytes the disk will take.
	Free() (int64, error)
}

// fastFS is what DirFS can do beyond FS.
type fastFS interface {
	// syncAll syncs files, or directories, many at a time and in any order.
	// Missing ones are passed over.
	syncAll(names []string, dirs bool) error
	// openUncached opens a file for reads and writes that go past the page cache.
	openUncached(name string) (File, error)
}

func uncachedOpener(fsys FS) func(name string) (File, error) {
	if fast, ok := fsys.(fastFS); ok {
		return fast.openUncached
	}
	return fsys.Open
}

// File is an open file.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Size() (int64, error)
	Truncate(size int64) error
	// Allocate makes the file at least that large, and sets disk space aside
	// for it, so that writes within that size need no more.
	Allocate(size int64) error
	// Sync makes the file's bytes and size durable, whichever handle wrote them.
	Sync() error
}

// DirEntry is one name in a directory.
type DirEntry struct {
	Name string
	Dir  bool
	Size int64 // of a file
}

// DirFS returns the operating system's files below dir, which must exist.
func DirFS(dir string) FS { return dirFS(dir) }

type dirFS string

func (d dirFS) path(name string) string { return filepath.Join(string(d), filepath.FromSlash(name)) }

func (d dirFS) Open(name string) (File, error)   { return d.open(name, false) }
func (d dirFS) Create(name string) (File, error) { return d.open(name, true) }
func (d dirFS) Rename(from, to string) error     { return os.Rename(d.path(from), d.path(to)) }
func (d dirFS) SyncDir(name string) error        { return syncDir(d.path(name)) }

func (d dirFS) Free() (int64, error) {
	_, free, err := diskBytes(string(d))
	return free, err
}

// Capacity returns the size of the disk.
func (d dirFS) Capacity() (int64, error) {
	total, _, err := diskBytes(string(d))
	return total, err
}

// concurrentSyncs lets the file system serve many syncs with one commit of its
// own journal and one flush of the device. syncfs would do that too, but it
// waits for other programs' writes, and does not say reliably what failed.
const concurrentSyncs = 64

func (d dirFS) syncAll(names []string, dirs bool) error {
	var group errgroup.Group
	group.SetLimit(concurrentSyncs)
	for _, name := range names {
		group.Go(func() error { return syncName(d, name, dirs) })
	}
	return group.Wait()
}

func syncName(fsys FS, name string, dir bool) error {
	if dir {
		return afterSync(unlessMissing(fsys.SyncDir(name)))
	}
	return afterSync(unlessMissing(withFile(fsys.Open, name, File.Sync)))
}

func (d dirFS) openUncached(name string) (File, error) {
	f, err := d.Open(name)
	if err != nil {
		return nil, err
	}
	return uncached(f.(osFile)), nil
}

func (d dirFS) open(name string, create bool) (File, error) {
	f, err := openFile(d.path(name), create)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

func (d dirFS) Mkdir(name string) error {
	if err := os.Mkdir(d.path(name), 0o750); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

func (d dirFS) Remove(name string) error {
	// A link to a directory counts as that directory, so it stays while in use.
	if _, err := os.Readlink(d.path(name)); err == nil {
		if entries, _ := os.ReadDir(d.path(name)); len(entries) > 0 {
			return &fs.PathError{Op: "remove", Path: d.path(name), Err: fs.ErrExist}
		}
	}
	return os.Remove(d.path(name))
}

func (d dirFS) ReadDir(name string) ([]DirEntry, error) {
	found, err := os.ReadDir(d.path(name))
	if err != nil {
		return nil, err
	}
	entries := make([]DirEntry, 0, len(found))
	for _, e := range found {
		if e.IsDir() {
			entries = append(entries, DirEntry{Name: e.Name(), Dir: true})
			continue
		}
		// Stat follows links, so a folder may live on another disk.
		info, err := os.Stat(filepath.Join(d.path(name), e.Name()))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, err
		}
		entries = append(entries, DirEntry{Name: e.Name(), Dir: info.IsDir(), Size: info.Size()})
	}
	return entries, nil
}

type osFile struct{ *os.File }

func (f osFile) Sync() error { return syncData(f.File) }

// pageCached is a File that takes hints about the page cache. They do not wait, and leave
// any failure for the next sync to report.
type pageCached interface {
	// writeBack sends changed pages to the disk; with a length of 0, to the file's end.
	writeBack(at, n int64)
	// drop gives up the pages that are on the disk.
	drop(from, to int64)
}

func startWriteBack(f File) {
	if cached, ok := f.(pageCached); ok {
		cached.writeBack(0, 0)
	}
}

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (f osFile) Allocate(size int64) error {
	if err := allocate(f, size); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	at, err := f.Size()
	zeros := make([]byte, 1<<20)
	for ; err == nil && at < size; at += int64(len(zeros)) {
		_, err = f.WriteAt(zeros[:min(size-at, int64(len(zeros)))], at)
	}
	return err
}
