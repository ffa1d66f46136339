//go:build !windows

package segment

import (
	"errors"
	"os"
	"syscall"
)

func openFile(path string, create bool) (*os.File, error) {
	flag := os.O_RDWR
	if create {
		flag |= os.O_CREATE
	}
	return os.OpenFile(path, flag, 0o640)
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func isOverLimit(err error) bool { return errors.Is(err, syscall.EDQUOT) }
