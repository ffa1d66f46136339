package memfs

import (
	"io"
	"io/fs"
	"syscall"
)

// content is a file as the page cache and the disk hold it.
type content struct {
	cache, disk image
	stamps      []uint64 // by sector; 0 if it is clean
	dirty       []int64  // the sectors with a stamp
	resized     uint64   // the stamp of an unsynced change of size
	diverged    bool     // a failed sync has left clean sectors that the disk lacks
}

func (c *content) soil(f *FS, from, to int64) {
	for s := from / sectorSize; from < to && s*sectorSize < to; s++ {
		if more := s + 1 - int64(len(c.stamps)); more > 0 {
			c.stamps = append(c.stamps, make([]uint64, more)...)
		}
		if c.stamps[s] == 0 {
			c.dirty = append(c.dirty, s)
		}
		c.stamps[s] = f.tick()
	}
}

// writeBack saves the dirty sectors that keep picks, and marks all of them clean.
func (c *content) writeBack(keep func(stamp uint64) bool) {
	for _, s := range c.dirty {
		if n := min(sectorSize, c.disk.size-s*sectorSize); keep(c.stamps[s]) && n > 0 {
			c.disk.put(s, prefix(c.cache.sector(s), n), n)
		}
		c.stamps[s] = 0
	}
	c.dirty = c.dirty[:0]
}

// file is an open handle.
type file struct {
	fs      *FS
	name    string
	content *content
	process uint64
	closed  bool
}

func (h *file) do(op string, mutates bool, fn func(*content) error) error {
	h.fs.mu.Lock()
	defer h.fs.mu.Unlock()
	var err error
	if h.closed || h.process != h.fs.process {
		err = fs.ErrClosed
	} else if mutates {
		err = h.fs.step()
	}
	if err == nil {
		err = fn(h.content)
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: h.name, Err: err}
	}
	return nil
}

func (h *file) ReadAt(buf []byte, at int64) (n int, err error) {
	err = h.do("read", false, func(c *content) error {
		if at < 0 {
			return fs.ErrInvalid
		}
		n = int(max(min(int64(len(buf)), c.cache.size-at), 0))
		c.cache.read(buf[:n], at)
		return nil
	})
	if err == nil && n < len(buf) {
		err = io.EOF
	}
	return n, err
}

func (h *file) WriteAt(buf []byte, at int64) (n int, err error) {
	err = h.do("write", true, func(c *content) error {
		if at < 0 {
			return fs.ErrInvalid
		}
		// A disk that fills takes the first part of a write.
		var full error
		if grow := at + int64(len(buf)) - c.cache.size; grow > 0 {
			if lacking := grow - h.fs.room(); lacking > 0 {
				buf, full = buf[:max(int64(len(buf))-lacking, 0)], syscall.ENOSPC
			}
		}
		if len(buf) == 0 {
			return full
		}
		end := at + int64(len(buf))
		if end > c.cache.size {
			c.cache.size, c.resized = end, h.fs.tick()
		}
		n = len(buf)
		c.cache.write(buf, at)
		c.soil(h.fs, at, end)
		return full
	})
	return n, err
}

func (h *file) Truncate(size int64) error {
	return h.do("truncate", true, func(c *content) error { return c.resize(h.fs, size) })
}

func (h *file) Allocate(size int64) error {
	return h.do("allocate", true, func(c *content) error {
		if size <= c.cache.size {
			return nil
		}
		return c.resize(h.fs, size)
	})
}

func (c *content) resize(f *FS, size int64) error {
	if size < 0 {
		return fs.ErrInvalid
	}
	if size > c.cache.size && size-c.cache.size > f.room() {
		return syscall.ENOSPC
	}
	c.resized = f.tick()
	c.soil(f, size, c.cache.written)
	c.cache.resize(size)
	return nil
}

func (h *file) Sync() error {
	return h.do("sync", true, func(c *content) error {
		if h.fs.failSync {
			h.fs.failSync, c.diverged = false, true
			c.writeBack(func(uint64) bool { return false })
			return ErrSync
		}
		c.disk.resize(c.cache.size)
		c.resized = 0
		c.writeBack(func(uint64) bool { return true })
		return nil
	})
}

func (h *file) Size() (size int64, err error) {
	err = h.do("stat", false, func(c *content) error {
		size = c.cache.size
		return nil
	})
	return size, err
}

func (h *file) Close() error {
	return h.do("close", false, func(*content) error {
		h.closed = true
		h.fs.handles--
		return nil
	})
}
