package segment

import "io"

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
