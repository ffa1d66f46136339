package segment

import (
	"errors"
	"io"
)

const (
	indexEntrySize = 64
	indexVersion   = 1

	// A search reads single entries until this many are left, then all of them.
	indexBatch = 64
)

// indexSeed starts the checksum that ties an entry to one slot of one file.
func indexSeed(f *segmentFile, slot int64) uint32 {
	var place [24]byte
	le.PutUint64(place[0:], f.first)
	le.PutUint64(place[8:], f.tag)
	le.PutUint64(place[16:], uint64(slot))
	return checksum(f.folder.id.seed(), place[:])
}

// appendIndexEntry encodes a position that is atEntry.
func appendIndexEntry(buf []byte, p position) []byte {
	at := len(buf)
	buf = le.AppendUint32(le.AppendUint32(buf, 0), indexVersion)
	buf = le.AppendUint64(le.AppendUint64(buf, p.LastOp), p.Digest)
	for _, v := range [...]int64{p.Size, p.EndOffset, p.MaxTimestamp, p.FirstAppend, p.LastAppend} {
		buf = le.AppendUint64(buf, uint64(v))
	}
	le.PutUint32(buf[at:], checksum(indexSeed(p.file, p.entries-1), buf[at+4:]))
	return buf
}

// parseIndexEntry reports false unless buf holds that slot's entry, intact, of
// the segment that ends at end.
func parseIndexEntry(end position, slot int64, buf []byte) (position, bool, error) {
	if len(buf) < indexEntrySize || le.Uint32(buf) != checksum(indexSeed(end.file, slot), buf[4:indexEntrySize]) {
		return position{}, false, nil
	}
	if v := le.Uint32(buf[4:]); v != indexVersion {
		return position{}, false, &VersionError{Format: "index", Version: v}
	}
	p := end
	p.LastOp, p.Digest = le.Uint64(buf[8:]), le.Uint64(buf[16:])
	for i, v := range [...]*int64{&p.Size, &p.EndOffset, &p.MaxTimestamp, &p.FirstAppend, &p.LastAppend} {
		*v = int64(le.Uint64(buf[24+8*i:]))
	}
	p.indexed, p.entries = p.Size, slot+1
	return p, p.LastOp >= end.FirstOp && p.LastOp <= end.LastOp && p.Size > 0 && p.Size <= end.Size, nil
}

// readIndexEntry is parseIndexEntry on a file, which may be nil.
func readIndexEntry(f io.ReaderAt, end position, slot int64) (position, bool) {
	if f == nil {
		return position{}, false
	}
	// An entry that cannot be read or understood is as good as absent.
	buf, _ := readAt(f, make([]byte, indexEntrySize), slot*indexEntrySize)
	p, ok, _ := parseIndexEntry(end, slot, buf)
	return p, ok
}

// searchIndex returns the last position it can find that q skips, or else the
// segment's start. Only the first end.entries entries count: later ones may be
// about to be cut. Whatever cannot be read is taken to lie too far on, so the
// scan starts earlier.
func (r *Reader) searchIndex(end position, q query) (position, error) {
	start := end.start()
	if end.entries == 0 {
		return start, nil
	}
	key := end.file.index()
	err := r.disk.use(key, func(f File) error {
		buf := make([]byte, min(end.entries, indexBatch)*indexEntrySize)
		for low, high := int64(0), end.entries; low < high; {
			from, to := low, high
			if high-low > indexBatch {
				from = low + (high-low)/2
				to = from + 1
			}
			got, _ := readAt(f, buf[:(to-from)*indexEntrySize], from*indexEntrySize)
			found := false
			for n := int64(len(got)/indexEntrySize) - 1; n >= 0 && !found; n-- {
				p, ok, err := parseIndexEntry(end, from+n, got[n*indexEntrySize:])
				if err != nil {
					return err
				}
				if found = ok && q.skips(&p); found {
					start = p
				}
			}
			if found {
				low = to
			} else {
				high = from
			}
		}
		return nil
	})
	if version, ok := errors.AsType[*VersionError](err); ok {
		return start, &DamageError{File: key.path(), Log: r.folder.id, Err: version}
	}
	return start, nil
}
