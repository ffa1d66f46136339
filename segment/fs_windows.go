package segment

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/windows"
)

// openFile shares the right to delete, which os.OpenFile does not, so that a
// slow reader cannot make the removal of a log fail.
func openFile(path string, create bool) (*os.File, error) {
	name, err := syscall.UTF16PtrFromString(path)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	mode := uint32(syscall.OPEN_EXISTING)
	if create {
		mode = syscall.OPEN_ALWAYS
	}
	const share = syscall.FILE_SHARE_READ | syscall.FILE_SHARE_WRITE | syscall.FILE_SHARE_DELETE
	h, err := syscall.CreateFile(name, syscall.GENERIC_READ|syscall.GENERIC_WRITE, share, nil, mode, syscall.FILE_ATTRIBUTE_NORMAL, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return os.NewFile(uintptr(h), path), nil
}

// syncDir only checks that the directory exists. NTFS logs changes to names in
// order, and flushes that log with the next file that is synced.
func syncDir(path string) error {
	_, err := os.Stat(path)
	return err
}

func isOverLimit(err error) bool {
	return errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL)
}

// syncData is FlushFileBuffers.
func syncData(f *os.File) error { return f.Sync() }

func uncached(f osFile) File { return f }

// allocate moves the end of the file, for which NTFS sets clusters aside.
func allocate(f osFile, size int64) error {
	have, err := f.Size()
	if err != nil || have >= size {
		return err
	}
	return f.Truncate(size)
}

func diskBytes(dir string) (total, free int64, err error) {
	name, err := windows.UTF16PtrFromString(dir)
	if err != nil {
		return 0, 0, err
	}
	var size, room uint64
	err = windows.GetDiskFreeSpaceEx(name, &room, &size, nil)
	return int64(size), int64(room), err
}
