//go:build linux

package chaos

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
)

func (d *draw) wipe() fault {
	return fault{fmt.Sprint("wipe ", d.victim), func() func() {
		release := d.keepDown(d.victim)
		d.must(os.RemoveAll(d.Dir(d.victim)))
		return release
	}}
}

// flipBits damages each kind of file, whether or not its broker runs.
func (d *draw) flipBits() fault {
	random := rand.New(rand.NewPCG(d.random.Uint64(), 0))
	// With both manifests damaged a broker rightly refuses to start.
	manifest := fmt.Sprint("manifest.", 1+d.victim%2)
	return fault{fmt.Sprint("flip bits of ", d.victim), func() func() {
		for _, pattern := range []string{manifest, "journal/*.jnl", "topics/*/*/*.idx", "topics/*/*/*.seg", "topics/*/*/*.seg", "topics/__*/*/*.seg"} {
			paths, err := filepath.Glob(filepath.Join(d.Dir(d.victim), pattern))
			if d.must(err); len(paths) == 0 {
				continue
			}
			path := pick(random, paths...)
			at, err := flipBit(path, random)
			if d.story.Printf("flip in %s at %d: %v", path, at, err); !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, io.EOF) {
				d.must(err)
			}
		}
		return nil
	}}
}

// flipBit keeps away from the zeros that fill most of a journal file. It returns io.EOF if there is nothing else.
func flipBit(path string, random *rand.Rand) (at int64, err error) {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	near := make([]byte, 16)
	for try := int64(0); try < 2000 && info.Size() > 0; try++ {
		// What is in use begins at the start, so later tries come closer to that.
		at = random.Int64N(max(1, info.Size()>>(try/200)))
		if n, _ := f.ReadAt(near, at); len(bytes.Trim(near[:n], "\x00")) > 0 {
			_, err = f.WriteAt([]byte{near[0] ^ 1<<random.IntN(8)}, at)
			return at, err
		}
	}
	return 0, io.EOF
}

// fillDisks has another program take all the free space of some brokers, or of all.
func (d *draw) fillDisks() fault {
	ids, _ := d.some(pick(d.random, 1, 1, 2, len(d.IDs())))
	return fault{fmt.Sprint("fill ", ids), func() func() {
		var filled []string
		for _, id := range ids {
			// A wiped broker that has yet to make its files rightly refuses to start on a full disk.
			if reserve, err := os.Stat(filepath.Join(d.Dir(id), "reserve")); err == nil && reserve.Size() > 0 {
				filled = append(filled, filepath.Join(d.disks[id], "ballast"))
				d.must(fill(filled[len(filled)-1]))
			}
		}
		return func() {
			for _, ballast := range filled {
				d.must(os.Remove(ballast))
			}
		}
	}}
}

func fill(path string) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	var disk syscall.Statfs_t
	// The broker may take some between the two calls.
	for err = syscall.ENOSPC; errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EINTR); {
		if err = syscall.Statfs(path, &disk); err == nil && disk.Bavail > 0 {
			err = syscall.Fallocate(int(f.Fd()), 0, 0, int64(disk.Bavail)*int64(disk.Bsize)) //nolint:unconvert // 32 bits on some systems
		}
	}
	return errors.Join(err, f.Close())
}
