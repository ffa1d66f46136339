package memfs

import (
	"io/fs"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
)

// Kill ends the process: open handles die and faults that were armed are
// dropped. What was not synced stays readable, and stays unsynced.
func (f *FS) Kill() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.kill()
}

func (f *FS) kill() {
	f.process++
	f.handles, f.dieAt, f.failSync = 0, 0, false
}

// PowerCut is Kill, and then each unsynced sector, size and directory entry is
// kept or lost. Each cut draws one way to choose: none, all, those up to some
// moment, or each at random.
func (f *FS) PowerCut(rng *rand.Rand) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.kill()
	var keep func(stamp uint64) bool
	switch mode := rng.IntN(6); mode {
	case 0, 1:
		keep = func(uint64) bool { return mode == 1 }
	case 2:
		var moment uint64
		if stamps := f.root.unsyncedStamps(nil); len(stamps) > 0 {
			slices.Sort(stamps)
			moment = stamps[rng.IntN(len(stamps))]
		}
		keep = func(stamp uint64) bool { return stamp <= moment }
	default:
		odds := rng.Float64()
		keep = func(uint64) bool { return rng.Float64() < odds }
	}
	f.root.powerCut(keep)
}

func (n *node) unsyncedStamps(stamps []uint64) []uint64 {
	for _, s := range n.dirty {
		stamps = append(stamps, n.stamps[s])
	}
	if n.resized != 0 {
		stamps = append(stamps, n.resized)
	}
	for _, u := range n.unsynced {
		stamps = append(stamps, u.stamp)
	}
	for _, child := range n.entries {
		stamps = child.unsyncedStamps(stamps)
	}
	return stamps
}

func (n *node) powerCut(keep func(stamp uint64) bool) {
	if n.isDir() {
		for _, name := range slices.Sorted(maps.Keys(n.unsynced)) {
			if u := n.unsynced[name]; !keep(u.stamp) {
				n.put(name, u.old)
			}
		}
		clear(n.unsynced)
		for _, name := range n.names() {
			n.entries[name].powerCut(keep)
		}
		return
	}
	if n.resized == 0 && len(n.dirty) == 0 && !n.diverged {
		return
	}
	if n.resized != 0 && keep(n.resized) {
		n.disk.resize(n.cache.size)
	}
	n.writeBack(keep)
	n.cache, n.resized, n.diverged = n.disk.clone(), 0, false
}

// Clone returns a backup: what is readable now, all of it synced, on a disk
// without a limit.
func (f *FS) Clone() *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	return &FS{root: f.root.backup()}
}

func (n *node) backup() *node {
	if !n.isDir() {
		return &node{content: content{cache: n.cache.clone(), disk: n.cache.clone()}}
	}
	dir := newDir()
	for name, child := range n.entries {
		dir.entries[name] = child.backup()
	}
	return dir
}

// FailAfter lets n more mutating calls succeed. All later ones do nothing and
// return ErrDied, as if the process had died there, until PowerCut or Kill.
func (f *FS) FailAfter(n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.dieAt == 0 || f.steps < f.dieAt { // the dead stay dead
		f.dieAt = f.steps + max(n, 0) + 1
	}
}

// FailNextSync makes the next sync of a file return ErrSync. As on Linux, its
// dirty sectors then count as clean without being saved: they stay readable
// until a power cut, and a second sync succeeds without saving them.
func (f *FS) FailNextSync() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.failSync = true
}

// RemoveAll durably removes a file or a whole folder, if it exists, as an
// operator would. "." empties the file system.
func (f *FS) RemoveAll(name string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	dir, base, _, err := f.find(path.Clean(name))
	switch {
	case err != nil:
	case dir == nil:
		f.root = newDir()
	default:
		dir.put(base, nil)
		delete(dir.unsynced, base)
	}
}

// FlipBit inverts one bit of a file, counted from its start, both on the disk
// and in the page cache.
func (f *FS) FlipBit(name string, bit int64) error {
	return f.at("flip", name, false, func(_ *node, _ string, n *node) error {
		if err := expect(n, false); err != nil {
			return err
		}
		at := bit / 8
		if bit < 0 || at >= n.cache.size {
			return fs.ErrInvalid
		}
		for _, m := range [...]*image{&n.cache, &n.disk} {
			if at < m.size {
				var b [1]byte
				m.read(b[:], at)
				b[0] ^= 1 << (bit % 8)
				m.write(b[:], at)
			}
		}
		return nil
	})
}

// Overwrite puts bytes in a file, both on the disk and in the page cache, as a
// write meant for another place would. The file keeps its size: what does not
// fit is dropped.
func (f *FS) Overwrite(name string, at int64, data []byte) error {
	return f.at("overwrite", name, false, func(_ *node, _ string, n *node) error {
		if err := expect(n, false); err != nil {
			return err
		}
		if at < 0 {
			return fs.ErrInvalid
		}
		for _, m := range [...]*image{&n.cache, &n.disk} {
			if at < m.size {
				m.write(data[:min(int64(len(data)), m.size-at)], at)
			}
		}
		return nil
	})
}

// Files returns the paths of all files, sorted.
func (f *FS) Files() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	paths := f.root.files("", nil)
	slices.Sort(paths)
	return paths
}

func (n *node) files(prefix string, paths []string) []string {
	for base, child := range n.entries {
		if child.isDir() {
			paths = child.files(prefix+base+"/", paths)
		} else {
			paths = append(paths, prefix+base)
		}
	}
	return paths
}

// Steps returns how many mutating calls have been made, failed ones included.
func (f *FS) Steps() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.steps
}

// OpenFiles returns how many handles are open.
func (f *FS) OpenFiles() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.handles
}
