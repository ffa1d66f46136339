package segment

import (
	"fmt"
	"slices"
	"sort"

	"github.com/viewlog/viewlog/internal/wire"
)

// Log is one partition's blocks and a small state beside them. Its methods
// belong to the store's goroutine and, except for Replay, do no I/O. A write is
// durable once Store.Synced reaches what Store.Pending was when it was made.
type Log struct {
	store  *Store
	folder *folder
	state  ownerState

	// Readers share the part of closed before settled, which no cut reaches.
	// Readers and rounds share all of recent, so a cut copies it.
	closed []position // the ends of all segments but the last
	recent []entry    // the blocks after settled

	settled     position // everything up to here is both applied and committed
	closedBytes int64
	committed   uint64
	journaled   uint64 // the last op that a started round holds
	floor       uint64
	front       uint64 // the highest op that Trim or Replace has reached since Open or Install

	// reshapedIn is the latest round that did more to its files than append.
	reshapedIn uint64

	change  *change // its part of the pending round
	saved   []byte  // its record in the latest checkpoint
	popped  int32   // dead entries in front of recent that its array still holds
	changed bool    // it is in Store.changed
	moved   bool    // it is in Store.moved
	deleted bool
}

// ID returns the id that the log was created with.
func (l *Log) ID() LogID { return l.folder.id }

// TopicName returns the name that the log was created with.
func (l *Log) TopicName() string { return l.folder.topic }

// Size returns the stored bytes of all its blocks.
func (l *Log) Size() int64 { return l.closedBytes + l.Active().Size }

// Last returns the last op. Ops start at 1.
func (l *Log) Last() uint64 { return l.settled.LastOp + uint64(len(l.recent)) }

// Committed returns the highest op given to Commit. After Open it may be lower
// than it was.
func (l *Log) Committed() uint64 { return l.committed }

// Append adds a block of this log whose op is Last()+1. It begins a segment if
// its Roll is set or the log is empty.
func (l *Log) Append(b Block) {
	if !b.wholeIn(l.ID().seed()) || b.Op != l.Last()+1 {
		panic(fmt.Sprintf("segment: log %v ends at op %d and cannot take block %+v, or that is not a whole block of it", l.ID(), l.Last(), b.Header))
	}
	l.touch()
	l.push(l.follow(b, l.store.opts.IndexBytes), l.store.pending)
}

// follow returns the entry that b would be as the log's next block.
func (l *Log) follow(b Block, stride int64) entry {
	p := l.at(l.Last())
	if b.Roll || p.file == nil {
		file := &segmentFile{folder: l.folder, first: b.Op, stride: stride}
		p = position{Segment: Segment{BaseOffset: b.BaseOffset}, file: file}.start()
	}
	return entry{block: b, after: p.next(b)}
}

func (l *Log) push(e entry, round uint64) {
	if end := l.at(l.Last()); e.rolls() && end.file != nil {
		l.closed = append(l.closed, end)
		l.closedBytes += end.Size
	}
	e.round = round
	l.recent = append(l.recent, e)
}

// Cut keeps the ops up to op, which is at least Committed().
func (l *Log) Cut(op uint64) {
	if op < l.committed {
		panic(fmt.Sprintf("segment: cut of log %v to op %d, below its commit %d", l.ID(), op, l.committed))
	}
	c := l.touch()
	if op >= l.Last() {
		return
	}
	keep := op - l.settled.LastOp
	if op < l.journaled {
		for _, e := range l.recent[keep : l.journaled-l.settled.LastOp] {
			if e.rolls() {
				c.dropped = append(c.dropped, e.after.file)
			}
		}
		end := l.at(op)
		c.cut, l.journaled = &end, op
	}
	kept := closedBefore(l.closed, op)
	l.closedBytes -= totalSize(l.closed[len(kept):])
	l.closed = kept
	l.recent = append([]entry(nil), l.recent[:keep]...)
	l.popped = 0
}

// Commit promises that the ops up to op, at most Last(), will never be cut. It
// causes no I/O: the number is saved with the store's next round or checkpoint.
func (l *Log) Commit(op uint64) {
	if op > l.Last() {
		panic(fmt.Sprintf("segment: commit of op %d in log %v, which ends at %d", op, l.ID(), l.Last()))
	}
	if op <= l.committed || l.deleted {
		return
	}
	l.committed = op
	l.markChanged()
	if !l.moved {
		l.moved = true
		l.store.moved = append(l.store.moved, l)
	}
	l.settle()
}

// ExpectReads says whether what is appended is likely to be read, as it is at first. If
// not, it leaves the page cache soon after it has reached the disk.
func (l *Log) ExpectReads(likely bool) { l.folder.unread.Store(!likely) }

// Snapshot returns what Options.Snapshot gave at the log's latest checkpoint,
// or what Install was given since, and Committed() as it was then. Without one
// it returns nil and 0.
func (l *Log) Snapshot() (data []byte, op uint64) {
	if l.saved == nil {
		return nil, 0
	}
	rec := readRecordStart(wire.NewReader(l.saved))
	return rec.snapshot, rec.snapshotOp
}

// Replay calls fn on every block after that op, until fn fails. It blocks on
// I/O, so it is meant for start-up. A committed block of records whose payload
// alone is damaged comes as a hole; any other damage gives a *DamageError.
func (l *Log) Replay(after uint64, fn func(Block) error) error {
	var failure error
	err := l.Reader(l.Last()).scan(query{by: byOp, op: after + 1, holes: true}, func(b Block) bool {
		failure = fn(b)
		return failure == nil
	})
	if err != nil {
		return err
	}
	return failure
}

// Recent returns consecutive blocks starting at op from: at least one, and
// otherwise at most maxBytes. It reports false if that op is not in memory.
// The ops after Committed() always are.
func (l *Log) Recent(from uint64, maxBytes int) ([]Block, bool) {
	if from <= l.settled.LastOp || from > l.Last() {
		return nil, false
	}
	var blocks []Block
	for i := int(from - l.settled.LastOp - 1); i < len(l.recent); i++ {
		b := l.recent[i].block
		if maxBytes -= len(b.buf); maxBytes < 0 && len(blocks) > 0 {
			break
		}
		blocks = append(blocks, b)
	}
	return blocks, true
}

// Reader returns a view of the ops up to through that later writes do not change.
func (l *Log) Reader(through uint64) *Reader {
	through = min(through, l.Last())
	return &Reader{
		disk:    l.store.disk,
		folder:  l.folder,
		closed:  l.closed[:l.ClosedSegments()],
		settled: l.settled,
		recent:  l.recent[:max(through, l.settled.LastOp)-l.settled.LastOp],
		through: through,
	}
}

// at returns the position after an op between settled.LastOp and Last().
func (l *Log) at(op uint64) position {
	if op == l.settled.LastOp {
		return l.settled
	}
	return l.recent[op-l.settled.LastOp-1].after
}

// segmentsThrough lists the segments as they are after an op that at accepts.
func (l *Log) segmentsThrough(op uint64) []position {
	if op == 0 {
		return nil
	}
	return append(slices.Clip(closedBefore(l.closed, op)), l.at(op))
}

// closedBefore returns the segments that end before op.
func closedBefore(closed []position, op uint64) []position {
	return closed[:sort.Search(len(closed), func(i int) bool { return closed[i].LastOp >= op })]
}

func totalSize(segments []position) (size int64) {
	for i := range segments {
		size += segments[i].Size
	}
	return size
}

// settle lets go of the blocks that are both applied and committed.
func (l *Log) settle() {
	for len(l.recent) > 0 && l.settled.LastOp < l.committed && l.recent[0].round <= l.store.applied {
		l.settled = l.recent[0].after
		l.recent = l.recent[1:]
		l.popped++
	}
	if int(l.popped) > len(l.recent) {
		l.recent, l.popped = append([]entry(nil), l.recent...), 0
	}
}

// touch returns the log's part of the pending round.
func (l *Log) touch() *change {
	l.mustExist()
	if l.change == nil {
		l.change = &change{log: l, folder: l.folder}
		l.store.changes = append(l.store.changes, l.change)
		l.markChanged()
	}
	return l.change
}

func (l *Log) mustExist() {
	if l.deleted {
		panic(fmt.Sprintf("segment: write to deleted log %v", l.ID()))
	}
}

func (l *Log) markChanged() {
	if !l.changed {
		l.changed = true
		l.store.changed = append(l.store.changed, l)
	}
}
