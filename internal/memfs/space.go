package memfs

import "cmp"

// unlimited is the room on a disk without a capacity.
const unlimited = 1 << 50

// SetCapacity limits the sum of the files' sizes; 0 lifts the limit. A call that
// would pass it fails with syscall.ENOSPC, a write after storing what fits. On a
// disk with no room at all, so does making a file or a directory. The limit may
// be below Used, and it outlasts Kill and PowerCut.
func (f *FS) SetCapacity(bytes int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.capacity = bytes
}

// Used returns the sum of the files' sizes.
func (f *FS) Used() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.root.used()
}

// Free returns how many more bytes fit.
func (f *FS) Free() (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.room(), nil
}

// Capacity returns the size of the disk.
func (f *FS) Capacity() (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return cmp.Or(f.capacity, unlimited), nil
}

func (f *FS) room() int64 {
	if f.capacity == 0 {
		return unlimited
	}
	return max(f.capacity-f.root.used(), 0)
}

func (n *node) used() int64 {
	size := n.cache.size
	for _, child := range n.entries {
		size += child.used()
	}
	return size
}
