package segment

import (
	"bytes"
	"errors"

	"github.com/viewlog/viewlog/internal/wire"
)

// A frame is one round in the journal, a whole number of pages long:
//
//	label | directory | payloads | zeros | directory | label
const (
	pageSize       = 4096
	labelSize      = 48
	journalMagic   = "VLJN"
	journalVersion = 1
	// bypassVersion is that of a frame whose directory ends with the items that bypass it.
	bypassVersion = 2
)

func wholePages(n int64) int64 { return (n + pageSize - 1) / pageSize * pageSize }

// label opens and closes a frame, so either end is enough to find the rest.
type label struct {
	version uint32
	files   uint32 // how many journal files exist, the next one to be used included
	salt    uint64
	round   uint64
	size    int64 // of the whole frame
	dirSize uint32
	dirCRC  uint32
}

func (l label) put(buf []byte) {
	copy(buf[4:], journalMagic)
	le.PutUint32(buf[8:], l.version)
	le.PutUint32(buf[12:], l.files)
	le.PutUint64(buf[16:], l.salt)
	le.PutUint64(buf[24:], l.round)
	le.PutUint64(buf[32:], uint64(l.size))
	le.PutUint32(buf[40:], l.dirSize)
	le.PutUint32(buf[44:], l.dirCRC)
	le.PutUint32(buf, checksum(0, buf[4:labelSize]))
}

func parseLabel(buf []byte) (label, bool) {
	if len(buf) < labelSize || string(buf[4:8]) != journalMagic || le.Uint32(buf) != checksum(0, buf[4:labelSize]) {
		return label{}, false
	}
	return label{
		version: le.Uint32(buf[8:]),
		files:   le.Uint32(buf[12:]),
		salt:    le.Uint64(buf[16:]),
		round:   le.Uint64(buf[24:]),
		size:    int64(le.Uint64(buf[32:])),
		dirSize: le.Uint32(buf[40:]),
		dirCRC:  le.Uint32(buf[44:]),
	}, true
}

// overhead is the size of one label and one directory.
func (l label) overhead() int64 { return labelSize + int64(l.dirSize) }

// What a directory's item does to its log, in this order.
const (
	itemRemove = 1 << iota
	itemCreate
	itemState
	itemInstall
	itemCut
	itemFront
	itemAll = 1<<iota - 1
)

// directory is the decoded list of what a round does.
type directory struct {
	setMeta bool
	meta    []byte
	items   []item
}

// item is a change as the journal holds it. What its blocks hold beyond their
// heads lies in the frame, in the order of the directory.
type item struct {
	id     LogID
	flags  uint64
	topic  string
	state  []byte
	after  uint64 // the op that the blocks follow; with itemCut, the log is cut to it
	commit uint64
	blocks []placement
	bypass bool // what its blocks hold is in their segments alone

	installed, front layout
}

// layout is a run of staged segments that takes the place of a log up to some
// op, and the owner's snapshot that goes with the result.
type layout struct {
	through  uint64
	segments []position
	snapshot []byte
}

func writeLayout(w *wire.Writer, l layout) {
	w.Uint(l.through)
	wire.WriteList(w, l.segments, writePosition)
	writeOptional(w, l.snapshot)
}

func readLayout(r *wire.Reader) layout {
	l := layout{r.Uint(), readSegments(r), readOptional(r)}
	if n := len(l.segments); n > 0 && l.segments[n-1].LastOp != l.through {
		r.Fail(wire.ErrMalformed)
	}
	return l
}

func writeID(w *wire.Writer, id LogID) {
	w.ID(id.Topic)
	w.Int32(id.Partition)
}

func readID(r *wire.Reader) LogID { return LogID{r.ID(), r.Int32()} }

// writeItem runs as the round starts, while c.log is still as the round leaves it.
func writeItem(w *wire.Writer, c *change) {
	writeID(w, c.folder.id)
	if c.remove {
		w.Uint(itemRemove)
		return
	}
	w.Uint(flag(c.create, itemCreate) | flag(c.setState, itemState) | flag(c.installed != nil, itemInstall) |
		flag(c.cut != nil, itemCut) | flag(c.front, itemFront))
	if c.create {
		w.Text(c.folder.topic)
	}
	if c.setState {
		writeOptional(w, c.log.State())
	}
	if c.installed != nil {
		writeLayout(w, *c.installed)
	}
	w.Uint(c.log.Last() - uint64(len(c.entries)))
	w.Uint(c.log.committed)
	writePlacements(w, c.entries)
	if c.front {
		writeLayout(w, c.log.frontLayout())
	}
}

func readItem(r *wire.Reader) item {
	it := item{id: readID(r), flags: r.Uint()}
	if it.flags == itemRemove {
		return it
	}
	if it.flags > itemAll || it.flags&itemRemove != 0 {
		r.Fail(wire.ErrMalformed)
	}
	if it.flags&itemCreate != 0 {
		it.topic = r.Text()
	}
	if it.flags&itemState != 0 {
		it.state = readOptional(r)
	}
	if it.flags&itemInstall != 0 {
		if it.installed = readLayout(r); len(it.installed.segments) == 0 {
			r.Fail(wire.ErrMalformed)
		}
	}
	it.after, it.commit = r.Uint(), r.Uint()
	it.blocks = readPlacements(r, it.id, it.after)
	if it.flags&itemFront != 0 {
		it.front = readLayout(r)
	}
	return it
}

func encodeDirectory(setMeta bool, meta []byte, changes []*change) []byte {
	w := wire.Writer{Buf: make([]byte, 0, 8+160*len(changes))}
	w.Bool(setMeta)
	if setMeta {
		writeOptional(&w, meta)
	}
	wire.WriteList(&w, changes, writeItem)
	return w.Buf
}

func endDirectory(items []byte, bypassing []int) (directory []byte, version uint32) {
	if len(bypassing) == 0 {
		return items, journalVersion
	}
	w := wire.Writer{Buf: items}
	wire.WriteList(&w, bypassing, (*wire.Writer).Len)
	return w.Buf, bypassVersion
}

// parseDirectory returns nil unless buf is the directory that l describes. Its
// only error is a *VersionError.
func parseDirectory(l label, buf []byte) (*directory, error) {
	if checksum(0, buf) != l.dirCRC {
		return nil, nil
	}
	r := wire.NewReader(bytes.Clone(buf)) // the heads of blocks keep it
	d := &directory{setMeta: r.Bool()}
	if d.setMeta {
		d.meta = readOptional(r)
	}
	d.items = wire.ReadList(r, readItem)
	if l.version == bypassVersion {
		for _, i := range wire.ReadList(r, (*wire.Reader).Uint) {
			if i >= uint64(len(d.items)) {
				return nil, nil
			}
			d.items[i].bypass = true
		}
	}
	if version, ok := errors.AsType[*VersionError](r.Close()); ok {
		return nil, version
	}
	if r.Err() != nil || d.payloadBytes() > l.size-2*l.overhead() {
		d = nil
	}
	return d, nil
}

func (d *directory) payloadBytes() (n int64) {
	for _, it := range d.items {
		for i := 0; i < len(it.blocks) && !it.bypass; i++ {
			n += int64(it.blocks[i].rest())
		}
	}
	return n
}
