package partition

import (
	"slices"
	"sort"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/vr"
)

// epochStart is where a view begins.
type epochStart struct {
	start  vr.Position
	offset int64
}

// epochs is only ever appended to, so a Reader may share it.
type epochs []epochStart

// at returns the view that wrote an offset, or that will.
func (es epochs) at(offset int64) int32 {
	i := sort.Search(len(es), func(i int) bool { return es[i].offset > offset })
	if i == 0 {
		return -1
	}
	return int32(es[i-1].start.View)
}

// wrote reports whether a committed op is of that view.
func (es epochs) wrote(p vr.Position) bool {
	i := sort.Search(len(es), func(i int) bool { return es[i].start.Op > p.Op })
	return i > 0 && es[i-1].start.View == p.View
}

// committed is a function of the committed log, the same on every replica. Only
// how many of the orders have been carried out may differ, and with that how much
// of the aborted index is left, and what a full disk has dropped ahead of them.
type committed struct {
	last       vr.Position
	start, end int64
	appendTime int64
	epochs     epochs
	members    *vr.Members
	producers  producers
	keys       keys
	orders     []order // still to be carried out
	cleaned    cleaned
	// trimmedAlone is the op through which a full disk has made this replica drop segments, until
	// a Trim covers it. As primary it could not otherwise tell that its peers still hold them.
	trimmedAlone uint64
}

func (c *committed) apply(e *entry, maxProducers int) {
	if e.Op != c.last.Op+1 || e.BaseOffset != c.end {
		panic("partition: a committed block does not follow the one before")
	}
	if len(c.epochs) == 0 || e.View != c.last.View {
		c.epochs = append(c.epochs, epochStart{start: e.Position(), offset: e.BaseOffset})
	}
	c.last, c.end, c.appendTime = e.Position(), e.EndOffset(), e.AppendTime
	if e.members != nil {
		c.members = e.members
	}
	if o := e.order; o != nil {
		if c.start = max(c.start, o.start); o.through > 0 {
			c.orders = append(c.orders, *o)
		}
		if !o.compact && o.through >= c.trimmedAlone {
			c.trimmedAlone = 0
		}
	}
	c.producers.apply(e, maxProducers)
	c.keys.apply(e)
}

func (c *committed) base() vr.Base {
	base := vr.Base{Last: c.last, Members: c.members}
	for _, e := range c.epochs {
		base.Views = append(base.Views, e.start)
	}
	return base
}

func (c *committed) encode() []byte {
	version := byte(keysVersion)
	if c.trimmedAlone > 0 {
		version = trimmedAloneVersion
	} else if c.keys.len() == 0 {
		version = c.producers.version()
	}
	w := newRecord(version)
	writePosition(w, c.last)
	w.Int(c.start)
	w.Int(c.end)
	w.Int(c.appendTime)
	wire.WriteList(w, c.epochs, func(w *wire.Writer, e epochStart) {
		writePosition(w, e.start)
		w.Int(e.offset)
	})
	writeMembers(w, c.members)
	wire.WriteList(w, c.orders, writeOrder)
	writeCleaned(w, c.cleaned)
	if c.producers.write(w, version); version >= keysVersion {
		c.keys.write(w)
	}
	if version >= trimmedAloneVersion {
		w.Uint(c.trimmedAlone)
	}
	return slices.Clip(w.Buf)
}

func (c *committed) decode(buf []byte) error {
	r, version := openRecord(buf, trimmedAloneVersion)
	*c = committed{
		last: readPosition(r), start: r.Int(), end: r.Int(), appendTime: r.Int(),
		epochs:  wire.ReadList(r, func(r *wire.Reader) epochStart { return epochStart{start: readPosition(r), offset: r.Int()} }),
		members: readMembers(r), orders: wire.ReadList(r, readOrder), cleaned: readCleaned(r),
	}
	if c.producers.read(r, version); version >= keysVersion {
		c.keys.read(r)
	}
	if version >= trimmedAloneVersion {
		c.trimmedAlone = r.Uint()
	}
	return r.Close()
}
