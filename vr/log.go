package vr

import (
	"cmp"
	"slices"
	"sort"
)

// Position names an entry. Two logs that hold the same position are equal up
// to it. Ops start at 1; the zero Position comes before every entry.
type Position struct {
	View uint32
	Op   uint64
}

// compare orders logs by their last positions: the greater is the better.
func (p Position) compare(q Position) int {
	return cmp.Or(cmp.Compare(p.View, q.View), cmp.Compare(p.Op, q.Op))
}

// Entry is one entry of the log. Its contents are the host's business.
type Entry interface {
	Position() Position
	// Size is what the entry counts against a download's window, in bytes.
	Size() int
	// Members is nil unless this is a Members entry.
	Members() *Members
}

// State is what a replica keeps on disk beside its log.
type State struct {
	Promise Promise
	// Plan is the highest Goal version that the replica has been given.
	Plan uint64
}

// Log is a replica's storage. No method may block or call back into the
// replica. Writes become durable in the order of the calls.
type Log interface {
	// Build makes a Members entry, or a View entry if members is nil.
	Build(at Position, members *Members) Entry
	Append(e Entry)
	// Cut removes the entries after op.
	Cut(op uint64)
	Save(s State)
	// Entries returns consecutive entries from an op, to be sent to a broker:
	// about maxBytes of them. If they must be read first, or the link has no
	// room, it returns none and the host calls Wake later.
	Entries(to int32, from uint64, maxBytes int) []Entry
	// Floor returns 0 if a download may begin at an op. Otherwise it returns a
	// committed op, no lower, up to which the log travels only as a snapshot.
	Floor(from uint64) uint64
}

// Base sums up the committed part of a log.
type Base struct {
	// Views holds the first position of each view, in order.
	Views []Position
	Last  Position
	// Members are those of the last Members entry, or else the founders. They
	// are nil for a replica that is not a founder and has seen no such entry.
	Members *Members
}

// Stamp stands for all that a replica had written at one moment.
type Stamp struct {
	saves, cuts uint64
	last        Position
}

// history is the shape of a log: which view wrote which ops.
type history struct {
	starts []Position
	last   Position
}

// run returns the index in starts of the view that holds op, or -1 for op 0.
func (h *history) run(op uint64) int {
	return sort.Search(len(h.starts), func(i int) bool { return h.starts[i].Op > op }) - 1
}

// at returns the position of an op that is in the log.
func (h *history) at(op uint64) Position {
	if op == 0 {
		return Position{}
	}
	return Position{View: h.starts[h.run(op)].View, Op: op}
}

func (h *history) has(p Position) bool { return p.Op <= h.last.Op && h.at(p.Op) == p }

func (h *history) append(p Position) {
	if p.Op != h.last.Op+1 || p.View < h.last.View {
		panic("vr: entry does not follow the log")
	}
	if h.last.Op == 0 || p.View > h.last.View {
		h.starts = append(h.starts, p)
	}
	h.last = p
}

func (h *history) cut(op uint64) {
	h.last = h.at(op)
	h.starts = h.starts[:h.run(op)+1]
}

// since returns where the views that hold op and all later ops begin.
func (h *history) since(op uint64) []Position {
	return slices.Clone(h.starts[max(h.run(op), 0):])
}

// end returns the last op of the i-th view.
func (h *history) end(i int) uint64 {
	if i+1 < len(h.starts) {
		return h.starts[i+1].Op - 1
	}
	return h.last.Op
}

// shared returns the last op that this log has in common with another, of
// which only the recent views may be known. A view has one primary, so the
// logs agree as far as both hold the latest view that both have.
func (h *history) shared(other history) uint64 {
	for i, start := range slices.Backward(other.starts) {
		if h.has(start) && start.Op > 0 {
			return min(other.end(i), h.end(h.run(start.Op)))
		}
	}
	return 0
}
