package segment

import "errors"

const (
	indexEntrySize = 40
	indexVersion   = 1

	// A search reads single entries until this many are left, then all of them.
	indexBatch = 100
)

// mark is a place between two blocks of a segment, where a scan can start. An
// index entry holds one.
type mark struct {
	op      uint64 // of the block before it
	at      int64  // the byte in the segment
	offset  int64  // where the offsets of all blocks before it end
	maxTime int64  // the highest timestamp of all blocks before it
}

func (p position) mark() mark { return mark{p.op, p.size, p.offset, p.maxTime} }

func (m mark) next(h Header, size int) mark {
	return mark{h.Op, m.at + int64(size), max(m.offset, h.endOffset()), max(m.maxTime, h.MaxTimestamp)}
}

func encodeIndexEntry(id LogID, p position) []byte {
	buf := make([]byte, indexEntrySize)
	le.PutUint32(buf[4:], indexVersion)
	le.PutUint64(buf[8:], p.op)
	le.PutUint64(buf[16:], uint64(p.size))
	le.PutUint64(buf[24:], uint64(p.offset))
	le.PutUint64(buf[32:], uint64(p.maxTime))
	le.PutUint32(buf, checksum(id.seed(), buf[4:]))
	return buf
}

// parseIndexEntry reports false unless buf holds an intact mark in the segment
// that ends at end.
func parseIndexEntry(seed uint32, end position, buf []byte) (mark, bool, error) {
	if len(buf) < indexEntrySize || le.Uint32(buf) != checksum(seed, buf[4:indexEntrySize]) {
		return mark{}, false, nil
	}
	if v := le.Uint32(buf[4:]); v != indexVersion {
		return mark{}, false, &VersionError{Format: "index", Version: v}
	}
	m := mark{le.Uint64(buf[8:]), int64(le.Uint64(buf[16:])), int64(le.Uint64(buf[24:])), int64(le.Uint64(buf[32:]))}
	return m, m.op >= end.segment && m.op <= end.op && m.at > 0 && m.at <= end.size, nil
}

// searchIndex returns the last mark it can find that q skips, or else start.
// Only the first end.entries entries count: later ones may be about to be cut.
// Whatever cannot be read is taken to lie too far on, so the scan starts earlier.
func (r *Reader) searchIndex(end position, start mark, q query) (mark, error) {
	if end.entries == 0 {
		return start, nil
	}
	seed := r.folder.id.seed()
	key := r.folder.index(end.segment)
	err := r.files.use(key, false, func(f File) error {
		buf := make([]byte, min(end.entries, indexBatch)*indexEntrySize)
		for low, high := int64(0), int64(end.entries); low < high; {
			from, to := low, high
			if high-low > indexBatch {
				from = low + (high-low)/2
				to = from + 1
			}
			got, err := readAt(f, buf[:(to-from)*indexEntrySize], from*indexEntrySize)
			if err != nil {
				return err
			}
			found := false
			for n := len(got) / indexEntrySize; n > 0 && !found; n-- {
				m, ok, err := parseIndexEntry(seed, end, got[(n-1)*indexEntrySize:])
				if err != nil {
					return err
				}
				if found = ok && q.skips(m); found {
					start = m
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
		return start, &DamageError{File: key.path(), Err: version}
	}
	return start, nil
}
