//go:build !linux && !darwin && !windows

package segment

import (
	"errors"
	"os"
)

func syncData(f *os.File) error                       { return f.Sync() }
func uncached(f osFile) File                          { return f }
func allocate(osFile, int64) error                    { return errors.ErrUnsupported }
func diskBytes(string) (total, free int64, err error) { return 0, 0, errors.ErrUnsupported }
