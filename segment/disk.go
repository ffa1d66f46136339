package segment

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"
)

// disk is what the lanes share with readers and staged segments, which run on
// goroutines that the store knows nothing of.
type disk struct {
	*fileCache

	// tree is held to make or remove a name below topics/, so that nothing is
	// made in a place whose removal has begun.
	tree sync.Mutex

	// Linux reports a lost write to one sync only. So a sync outside the lanes
	// holds syncing until its failure is on record, and a checkpoint looks.
	syncing sync.RWMutex
	failure atomic.Pointer[error]

	written   atomic.Int64 // bytes since the free space was measured
	refused   atomic.Bool  // a write outside the lanes met a full disk
	exhausted atomic.Bool  // Store.Space is SpaceExhausted
}

// create is use, but makes the file if it is missing.
func (d *disk) create(key fileKey, fn func(File) error) error {
	h, err := d.acquireOrMake(key)
	if err != nil {
		return err
	}
	defer d.release(h)
	return fn(h.file)
}

func (d *disk) acquireOrMake(key fileKey) (*handle, error) {
	d.tree.Lock()
	defer d.tree.Unlock()
	return d.acquire(key, d.fs.Create)
}

// openAnew opens a file by its name, and so notices one that has vanished from
// under a cached handle.
func (d *disk) openAnew(key fileKey, uncached bool) (File, error) {
	if err := d.usable(key.segmentFile); err != nil {
		return nil, err
	}
	open := d.fs.Open
	if uncached {
		open = uncachedOpener(d.fs)
	}
	f, err := open(key.path())
	if key.gone() {
		if err == nil {
			_ = f.Close() // never used
		}
		return nil, ErrDeleted
	}
	if errors.Is(err, fs.ErrNotExist) {
		d.forget(key)
	}
	return f, err
}

// makeFolder may run once the log's creation is durable, as the deletion of any
// earlier incarnation then is.
func (d *disk) makeFolder(f *folder) error {
	d.tree.Lock()
	defer d.tree.Unlock()
	if f.removed.Load() {
		return ErrDeleted
	}
	if err := d.clear(f.previous); err != nil {
		return err
	}
	f.previous = nil
	for _, dir := range slices.Backward(f.dirs()[:3]) {
		if err := d.fs.Mkdir(dir); err != nil {
			return err
		}
	}
	return nil
}

func (d *disk) removeFolder(f *folder) error {
	d.tree.Lock()
	defer d.tree.Unlock()
	return d.clear(f)
}

func (d *disk) clear(f *folder) error {
	if f == nil || f.cleared {
		return nil
	}
	if err := d.clear(f.previous); err != nil {
		return err
	}
	f.removed.Store(true)
	d.forgetAll(func(key fileKey) bool { return key.folder == f })
	if err := removeTree(d.fs, f.path()); err != nil {
		return err
	}
	_ = d.fs.Remove(f.parent()) // fails while the topic has other logs here
	f.cleared, f.previous = true, nil
	return nil
}

// removeSegment does nothing the second time, when the name may be another's.
func (d *disk) removeSegment(f *segmentFile) error {
	d.tree.Lock()
	defer d.tree.Unlock()
	if f.cleared || f.folder.removed.Load() {
		return nil
	}
	f.removed.Store(true)
	for _, key := range [...]fileKey{f.blocks(), f.index()} {
		d.forget(key)
		if err := unlessMissing(d.fs.Remove(key.path())); err != nil {
			return err
		}
	}
	f.cleared = true
	return nil
}

// syncFile syncs a file from outside the checkpoint lane. A failure stops the store.
func (d *disk) syncFile(f File) error { return d.guard(f.Sync) }

// syncFolder is syncFile for the directories that lead to a log's files.
func (d *disk) syncFolder(f *folder) error {
	for _, dir := range f.dirs() {
		if err := d.guard(func() error { return unlessMissing(d.fs.SyncDir(dir)) }); err != nil {
			return err
		}
	}
	return nil
}

func (d *disk) guard(sync func() error) error {
	d.syncing.RLock()
	defer d.syncing.RUnlock()
	err := afterSync(sync())
	if err != nil {
		d.failure.CompareAndSwap(nil, &err)
	}
	return err
}

// failed returns the first failure of a sync outside the lanes.
func (d *disk) failed() error {
	if err := d.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// awaitSyncs is failed, once the syncs that are under way have ended.
func (d *disk) awaitSyncs() error {
	d.syncing.Lock()
	defer d.syncing.Unlock()
	return d.failed()
}

// outcome turns the error of a write outside the lanes into its caller's.
func (d *disk) outcome(f *segmentFile, err error) error {
	switch {
	case err == nil:
		return nil
	case f.gone():
		return ErrDeleted
	case isFull(err):
		d.refused.Store(true)
		return fmt.Errorf("%w: %w", ErrNoSpace, err)
	}
	return err
}
