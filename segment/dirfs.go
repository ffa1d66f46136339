package segment

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"
)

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
