package segment

import (
	"fmt"
	"slices"
	"sort"
)

// Log is one partition's blocks and a small state beside them. Its methods
// belong to the store's goroutine and, except for Replay, do no I/O. A write is
// durable once Store.Synced reaches what Store.Pending was when it was made.
type Log struct {
	store  *Store
	folder *folder
	state  []byte

	// Readers share the part of closed before settled, which no cut reaches.
	// Readers and rounds share all of recent, so a cut copies it.
	closed []position // the ends of all segments but the last
	recent []entry    // the blocks after settled
	popped int        // dead entries in front of recent that its array still holds

	settled      position // everything up to here is both applied and committed
	committed    uint64
	journaled    uint64 // the last op that a started round holds
	segmentBytes int64

	change  *change // its part of the pending round
	saved   []byte  // its record in the latest checkpoint
	changed bool    // it is in Store.changed
	deleted bool
}

// ID returns the id that the log was created with.
func (l *Log) ID() LogID { return l.folder.id }

// TopicName returns the name that the log was created with.
func (l *Log) TopicName() string { return l.folder.topic }

// Size returns the stored bytes of all its blocks.
func (l *Log) Size() int64 { return l.at(l.Last()).total }

// Last returns the last op. Ops start at 1.
func (l *Log) Last() uint64 { return l.settled.op + uint64(len(l.recent)) }

// Committed returns the highest op given to Commit. After Open it may be lower
// than it was.
func (l *Log) Committed() uint64 { return l.committed }

// State returns the owner's state, read-only. After Open, nil means that the
// log may have lost something it had synced; it stays nil until SetState.
func (l *Log) State() []byte { return l.state }

// SetState replaces the owner's state with a copy of b.
func (l *Log) SetState(b []byte) {
	l.touch().setState = true
	l.state = slices.Clone(b)
}

// SetSegmentBytes sets the size at which segments roll, until the store is
// closed. Zero means Options.SegmentBytes.
func (l *Log) SetSegmentBytes(n int64) { l.segmentBytes = n }

// Append adds a block of this log whose op is Last()+1.
func (l *Log) Append(b Block) {
	if h, _, err := parseHeader(l.ID().seed(), b.buf); err != nil || h != b.Header || b.Op != l.Last()+1 {
		panic(fmt.Sprintf("segment: log %v ends at op %d and cannot take block %+v (header check: %v)", l.ID(), l.Last(), b.Header, err))
	}
	l.touch()
	opts := &l.store.opts
	pl := l.at(l.Last()).place(len(b.buf), le.Uint32(b.buf), positiveOr(l.segmentBytes, opts.SegmentBytes), opts.IndexBytes)
	l.push(b, pl, l.store.pending)
}

func (l *Log) push(b Block, pl placement, round uint64) *entry {
	end := l.at(l.Last())
	if pl.roll && end.segment != 0 {
		l.closed = append(l.closed, end)
	}
	l.recent = append(l.recent, entry{b, end.next(b.Header, pl), round})
	return &l.recent[len(l.recent)-1]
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
	keep := op - l.settled.op
	if op < l.journaled {
		for _, e := range l.recent[keep : l.journaled-l.settled.op] {
			if e.placement().roll {
				c.dropped = append(c.dropped, e.after.segment)
			}
		}
		end := l.at(op)
		c.cut, l.journaled = &end, op
	}
	l.closed = closedBefore(l.closed, op)
	l.recent = append([]entry(nil), l.recent[:keep]...)
	l.popped = 0
}

// Commit promises that the ops up to op, at most Last(), will never be cut. It
// causes no I/O: the number is saved with the log's next write or checkpoint.
func (l *Log) Commit(op uint64) {
	if op > l.Last() {
		panic(fmt.Sprintf("segment: commit of op %d in log %v, which ends at %d", op, l.ID(), l.Last()))
	}
	if op > l.committed && !l.deleted {
		l.committed = op
		l.markChanged()
		l.settle()
	}
}

// Snapshot returns what Options.Snapshot gave at the log's latest checkpoint,
// and Committed() as it was then. Without one it returns nil and 0.
func (l *Log) Snapshot() (data []byte, op uint64) {
	if l.saved == nil {
		return nil, 0
	}
	rec, err := parseRecord(l.saved)
	if err != nil {
		panic(fmt.Sprintf("segment: log %v cannot read its own record: %v", l.ID(), err))
	}
	return rec.snapshot, rec.snapshotOp
}

// Replay calls fn on every block after that op, until fn fails. It blocks on
// I/O, so it is meant for start-up.
func (l *Log) Replay(after uint64, fn func(Block) error) error {
	var failure error
	err := l.Reader(l.Last()).FromOp(after+1, func(b Block) bool {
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
	if from <= l.settled.op || from > l.Last() {
		return nil, false
	}
	var blocks []Block
	for i := int(from - l.settled.op - 1); i < len(l.recent); i++ {
		b := l.recent[i].block
		if maxBytes -= len(b.buf); maxBytes < 0 && len(blocks) > 0 {
			break
		}
		blocks = append(blocks, b)
	}
	return blocks, true
}

// Reader returns a view of the ops up to through that later appends and cuts do
// not change.
func (l *Log) Reader(through uint64) *Reader {
	through = min(through, l.Last())
	return &Reader{
		files:   l.store.files,
		folder:  l.folder,
		closed:  closedBefore(l.closed, l.settled.op),
		settled: l.settled,
		recent:  l.recent[:max(through, l.settled.op)-l.settled.op],
		through: through,
	}
}

// at returns the position after an op between settled.op and Last().
func (l *Log) at(op uint64) position {
	if op == l.settled.op {
		return l.settled
	}
	return l.recent[op-l.settled.op-1].after
}

// closedBefore returns the segments that end before op.
func closedBefore(closed []position, op uint64) []position {
	return closed[:sort.Search(len(closed), func(i int) bool { return closed[i].op >= op })]
}

// settle lets go of the blocks that are both applied and committed.
func (l *Log) settle() {
	for len(l.recent) > 0 && l.settled.op < l.committed && l.recent[0].round <= l.store.applied {
		l.settled = l.recent[0].after
		l.recent = l.recent[1:]
		l.popped++
	}
	if l.popped > len(l.recent) {
		l.recent, l.popped = append([]entry(nil), l.recent...), 0
	}
}

// touch returns the log's part of the pending round.
func (l *Log) touch() *change {
	if l.deleted {
		panic(fmt.Sprintf("segment: write to deleted log %v", l.ID()))
	}
	if l.change == nil {
		l.change = &change{log: l, folder: l.folder}
		l.store.changes = append(l.store.changes, l.change)
		l.markChanged()
	}
	return l.change
}

func (l *Log) markChanged() {
	if !l.changed {
		l.changed = true
		l.store.changed = append(l.store.changed, l)
	}
}
