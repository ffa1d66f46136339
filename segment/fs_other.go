//go:build !linux && !darwin && !windows

package segment

import (
	"errors"
	"os"
)

func syncData(f *os.File) error       { return f.Sync() }
func uncached(f osFile) File          { return f }
func allocate(osFile, int64) error    { return errors.ErrUnsupported }
func freeBytes(string) (int64, error) { return 0, errors.ErrUnsupported }
