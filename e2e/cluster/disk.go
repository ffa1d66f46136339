package cluster

import "github.com/viewlog/viewlog/segment"

// unsyncedDisk is a directory whose syncs do nothing. Only a power cut could tell,
// and a test's brokers end with it. A real sync costs more than the rest of a small
// write, and behind another program's writes it can outlast a test's short timeouts.
type unsyncedDisk struct{ sizedFS }

// sizedFS keeps the method by which a broker measures its disk.
type sizedFS interface {
	segment.FS
	Capacity() (int64, error)
}

func newUnsyncedDisk(dir string) unsyncedDisk { return unsyncedDisk{segment.DirFS(dir).(sizedFS)} }

func (d unsyncedDisk) Open(name string) (segment.File, error) {
	return unsynced(d.sizedFS.Open(name))
}

func (d unsyncedDisk) Create(name string) (segment.File, error) {
	return unsynced(d.sizedFS.Create(name))
}

func (unsyncedDisk) SyncDir(string) error { return nil }

type unsyncedFile struct{ segment.File }

func unsynced(f segment.File, err error) (segment.File, error) {
	if err != nil {
		return nil, err
	}
	return unsyncedFile{f}, nil
}

func (unsyncedFile) Sync() error { return nil }
