package segment

import (
	"io/fs"
	"os"
	"syscall"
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
