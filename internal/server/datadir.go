package server

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/segment"
)

const (
	// lockName is the first file in a data directory, and so marks it as ours.
	lockName = "viewlog.lock"
	// devPrefix begins the folder of each broker of a --dev cluster.
	devPrefix = "dev-broker-"
)

var errLocked = errors.New("locked")

// contents is what a data directory holds.
type contents struct {
	marked     bool     // the lock file
	devBrokers int      // folders of a --dev cluster
	others     []string // anything else that counts
}

// inspect reads a directory, which need not exist, and refuses one that is not ours or is a later release's.
func inspect(dir string) (contents, error) {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return contents{}, dirError(dir, err)
	}
	// Opening the store reports any other failure, and checks again under the lock.
	if newer, ok := errors.AsType[*segment.VersionError](segment.CheckFormat(segment.DirFS(dir))); ok {
		return contents{}, fmt.Errorf("data directory %q is in format %d, which this release cannot read, and is left as it is: run the release that wrote it, or a newer one", dir, newer.Version)
	}
	var c contents
	for _, e := range entries {
		switch name := e.Name(); {
		case name == lockName:
			c.marked = true
		case name == "lost+found":
		case e.IsDir() && strings.HasPrefix(name, devPrefix):
			c.devBrokers++
		default:
			c.others = append(c.others, name)
		}
	}
	// A backup may have left the lock file out.
	restored := slices.Contains(c.others, "journal") && slices.Contains(c.others, "manifest.1")
	if len(c.others) > 0 && !c.marked && !restored {
		return c, fmt.Errorf("data directory %q is not empty (it holds %q) and is not a viewlog directory: use an empty one for --data-dir", dir, c.others[0])
	}
	return c, nil
}

func dirError(dir string, err error) error {
	var pathErr *fs.PathError
	if errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot use data directory %q: %w", dir, err)
}

// dirLock is an exclusive hold on a directory, which ends with the process at the latest.
type dirLock struct{ file *os.File }

// lockDir creates the directory if need be, and locks it.
func lockDir(dir string) (*dirLock, error) {
	if err := makeDir(dir); err != nil {
		return nil, dirError(dir, err)
	}
	file, err := os.OpenFile(filepath.Join(dir, lockName), os.O_RDWR|os.O_CREATE, 0o640)
	if err != nil {
		return nil, dirError(dir, err)
	}
	if err = lockFile(file); err == nil {
		// No other file may outlive the mark in a power cut.
		err = syncDir(dir)
	}
	if err != nil {
		_ = file.Close()
		if errors.Is(err, errLocked) {
			return nil, fmt.Errorf("data directory %q is in use by another broker: stop that one or choose another --data-dir", dir)
		}
		return nil, dirError(dir, err)
	}
	return &dirLock{file}, nil
}

// makeDir is a durable MkdirAll: synced data in a folder that a power cut takes away is lost all the same.
func makeDir(dir string) error {
	dir = filepath.Clean(dir)
	parent := filepath.Dir(dir)
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDir(parent); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o750); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncDir(parent)
}

func (l *dirLock) release() {
	if l != nil {
		unlockFile(l.file)
		_ = l.file.Close()
	}
}
