package server

import (
	"cmp"
	"errors"

	"github.com/viewlog/viewlog/segment"
)

func (b *Broker) disk() segment.FS { return cmp.Or(b.cfg.FS, segment.DirFS(b.cfg.DataDir)) }

// measureDisk returns the size of the data's disk and the room on it, or -1 for
// what it cannot tell.
func (b *Broker) measureDisk() (total, usable int64) {
	total, totalErr := int64(-1), error(nil)
	if sized, ok := b.disk().(interface{ Capacity() (int64, error) }); ok {
		total, totalErr = sized.Capacity()
	}
	usable, err := b.disk().Free()
	if errors.Join(totalErr, err) != nil {
		return -1, -1
	}
	return total, usable
}
