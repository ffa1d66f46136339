package segment

import (
	"container/list"
	"errors"
	"sync"
)

var errClosed = errors.New("the store is closed")

// fileCache keeps the most recently used segment and index files open, for the
// apply lane and for readers. A file in use is never closed.
type fileCache struct {
	fs    FS
	limit int

	mu     sync.Mutex
	closed bool
	open   map[fileKey]*handle
	lru    list.List // of *handle, most recent first
}

type handle struct {
	key  fileKey
	file File
	refs int // its users, and one for the cache while it is listed
	elem *list.Element
}

func newFileCache(fsys FS, limit int) *fileCache {
	return &fileCache{fs: fsys, limit: limit, open: make(map[fileKey]*handle)}
}

// use calls fn with the open file, which must exist.
func (c *fileCache) use(key fileKey, fn func(File) error) error {
	h, err := c.acquire(key, c.fs.Open)
	if err != nil {
		return err
	}
	defer c.release(h)
	return fn(h.file)
}

func (c *fileCache) acquire(key fileKey, open func(string) (File, error)) (*handle, error) {
	c.mu.Lock()
	h, err := c.lookup(key)
	c.mu.Unlock()
	if h != nil || err != nil {
		return h, err
	}

	file, openErr := open(key.path())

	// The second look is what keeps incarnations apart: if the file is not
	// marked removed by now, the path still led to its own file.
	var evicted *handle
	c.mu.Lock()
	if h, err = c.lookup(key); h == nil && err == nil {
		if err = openErr; err == nil {
			h = &handle{key: key, file: file, refs: 2}
			h.elem, c.open[key], file = c.lru.PushFront(h), h, nil
			if len(c.open) > c.limit {
				evicted = c.unlist(c.lru.Back().Value.(*handle))
			}
		}
	}
	c.mu.Unlock()
	if openErr == nil && file != nil {
		_ = file.Close() // never used
	}
	c.release(evicted)
	return h, err
}

func (c *fileCache) lookup(key fileKey) (*handle, error) {
	if err := c.check(key.segmentFile); err != nil {
		return nil, err
	}
	h := c.open[key]
	if h != nil {
		h.refs++
		c.lru.MoveToFront(h.elem)
	}
	return h, nil
}

// unlist hands the cache's reference to the caller.
func (c *fileCache) unlist(h *handle) *handle {
	if h != nil {
		delete(c.open, h.key)
		c.lru.Remove(h.elem)
	}
	return h
}

func (c *fileCache) release(h *handle) {
	if h == nil {
		return
	}
	c.mu.Lock()
	h.refs--
	last := h.refs == 0
	c.mu.Unlock()
	if last {
		_ = h.file.Close() // the checkpoint's sync reports a failed write
	}
}

// forget drops a file that is about to be removed.
func (c *fileCache) forget(key fileKey) {
	c.mu.Lock()
	h := c.unlist(c.open[key])
	c.mu.Unlock()
	c.release(h)
}

// forgetAll drops the files that match, each as soon as its users are done.
func (c *fileCache) forgetAll(match func(fileKey) bool) {
	var handles []*handle
	c.mu.Lock()
	for e := c.lru.Front(); e != nil; {
		h := e.Value.(*handle)
		if e = e.Next(); match(h.key) {
			handles = append(handles, c.unlist(h))
		}
	}
	c.mu.Unlock()
	for _, h := range handles {
		c.release(h)
	}
}

// usable returns the error that a use of the file would begin with, if it is
// one that no I/O is needed for.
func (c *fileCache) usable(f *segmentFile) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.check(f)
}

func (c *fileCache) check(f *segmentFile) error {
	switch {
	case c.closed:
		return errClosed
	case f.gone():
		return ErrDeleted
	}
	return nil
}

func (c *fileCache) close() {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.forgetAll(func(fileKey) bool { return true })
}
