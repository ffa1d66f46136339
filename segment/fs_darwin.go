package segment

import (
	"os"

	"golang.org/x/sys/unix"
)

// syncData is F_FULLFSYNC.
func syncData(f *os.File) error { return f.Sync() }

func uncached(f osFile) File {
	_, _ = unix.FcntlInt(f.Fd(), unix.F_NOCACHE, 1) // without it, reads are merely cached
	return f
}

func allocate(f osFile, size int64) error {
	have, err := f.Size()
	if err != nil || have >= size {
		return err
	}
	more := unix.Fstore_t{Flags: unix.F_ALLOCATEALL, Posmode: unix.F_PEOFPOSMODE, Length: size - have}
	if err := unix.FcntlFstore(f.Fd(), unix.F_PREALLOCATE, &more); err != nil {
		return &os.PathError{Op: "preallocate", Path: f.Name(), Err: err}
	}
	return f.Truncate(size)
}

func diskBytes(dir string) (total, free int64, err error) {
	var st unix.Statfs_t
	err = unix.Statfs(dir, &st)
	return int64(st.Blocks) * int64(st.Bsize), int64(st.Bavail) * int64(st.Bsize), err
}
