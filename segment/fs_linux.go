package segment

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// call makes a system call on a file. An interrupted call has not failed, so
// repeating it is no retry.
func call(f *os.File, op string, fn func(fd int) error) error {
	conn, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var callErr error
	err = conn.Control(func(fd uintptr) {
		for callErr = fn(int(fd)); errors.Is(callErr, syscall.EINTR); {
			callErr = fn(int(fd))
		}
	})
	if callErr != nil {
		return &fs.PathError{Op: op, Path: f.Name(), Err: callErr}
	}
	return err
}

// syncData leaves out the file's times, which spares an overwritten file a
// commit of the file system's own journal.
func syncData(f *os.File) error { return call(f, "fdatasync", syscall.Fdatasync) }

func allocate(f osFile, size int64) error {
	return call(f.File, "fallocate", func(fd int) error { return syscall.Fallocate(fd, 0, 0, size) })
}

func diskBytes(dir string) (total, free int64, err error) {
	var st syscall.Statfs_t
	err = syscall.Statfs(dir, &st)
	if err == nil && st.Blocks == 0 {
		err = errors.ErrUnsupported // a file system that keeps no account
	}
	return int64(st.Blocks) * int64(st.Frsize), int64(st.Bavail) * int64(st.Frsize), err //nolint:unconvert // 32 bits on some systems
}

// directFile uses O_DIRECT, which neither trusts the page cache nor pushes
// out of it what consumers are reading.
type directFile struct{ osFile }

func uncached(f osFile) File {
	if setFlags(f, unix.O_DIRECT) != nil {
		return f
	}
	return directFile{f}
}

func setFlags(f osFile, flags int) error {
	return call(f.File, "fcntl", func(fd int) error {
		_, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags)
		return err
	})
}

// ReadAt reads whole pages into mapped memory, since O_DIRECT wants the place,
// the length and the buffer aligned.
func (f directFile) ReadAt(buf []byte, at int64) (int, error) {
	skip := at % pageSize
	pages, err := unix.Mmap(-1, 0, int(wholePages(skip+int64(len(buf))+1)), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return 0, err
	}
	defer func() { _ = unix.Munmap(pages) }() // fails only for what was never mapped
	var n int
	err = call(f.File, "read", func(fd int) (err error) {
		n, err = syscall.Pread(fd, pages[:wholePages(skip+int64(len(buf)))], at-skip)
		return err
	})
	if errors.Is(err, syscall.EINVAL) && setFlags(f.osFile, 0) == nil {
		return f.osFile.ReadAt(buf, at) // the file system wants another alignment
	} else if err != nil {
		return 0, err
	}
	if n = copy(buf, pages[min(skip, int64(n)):n]); n < len(buf) {
		return n, io.EOF
	}
	return n, nil
}

// WriteAt goes past the page cache if the place, the length and the buffer are aligned.
func (f directFile) WriteAt(buf []byte, at int64) (int, error) {
	n, err := f.File.WriteAt(buf, at)
	if errors.Is(err, syscall.EINVAL) && setFlags(f.osFile, 0) == nil {
		return f.osFile.WriteAt(buf, at) // the file system wants another alignment
	}
	return n, err
}

// writeBehindBytes is the stretch of a file that is sent to the disk once it is
// written to its end.
const writeBehindBytes = 256 << 10

// WriteAt starts the write-back of what it completes, without waiting. Left to
// the next checkpoint, those pages would hold up the journal's syncs all at once.
func (f osFile) WriteAt(buf []byte, at int64) (int, error) {
	n, err := f.File.WriteAt(buf, at)
	if from, to := at/writeBehindBytes, (at+int64(n))/writeBehindBytes; to > from {
		f.writeBack(from*writeBehindBytes, (to-from)*writeBehindBytes)
	}
	return n, err
}

func (f osFile) writeBack(at, n int64) {
	_ = call(f.File, "sync_file_range", func(fd int) error { return unix.SyncFileRange(fd, at, n, unix.SYNC_FILE_RANGE_WRITE) })
}

func (f osFile) drop(from, to int64) {
	_ = call(f.File, "fadvise", func(fd int) error { return unix.Fadvise(fd, from, to-from, unix.FADV_DONTNEED) })
}
