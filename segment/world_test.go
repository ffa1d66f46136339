package segment_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

type savedView struct {
	reader   *segment.Reader
	life     *life
	front    *front
	segments []modelSegment
}

// world drives a store and a model by the same choices, running each task at
// some later time.
type world struct {
	t    failer
	pick func(n int) int
	fs   *memfs.FS
	opts segment.Options
	now  time.Time

	store   *segment.Store
	logs    [modelLogs]*segment.Log
	staged  [modelLogs]*staging
	started []segment.Task
	ran     []segment.Task
	views   []savedView

	model
	history map[uint64]model // as each round that may be the last leaves it
	synced  uint64
	serial  int
	fronts  []*front // by number
	harmed  bool     // a mend was cut short, so its bit may be flipped in the cache or only on the disk
	fills   bool     // the disk may be filled
	did     map[string]int
}

func newWorld(t failer, pick func(int) int) *world {
	w := &world{t: t, pick: pick, fs: memfs.New(), opts: tiny(), now: epoch, history: map[uint64]model{0: {}}, did: map[string]int{}}
	w.opts.BypassBytes = 300 // some appends do, and some do not
	w.opts.Snapshot = func(id segment.LogID) []byte {
		n := 2*int(id.Topic[0]) + int(id.Partition)
		return snapshotOf(w.model.logs[n].front, w.logs[n].Committed())
	}
	return w
}

func snapshotOf(f *front, op uint64) []byte { return fmt.Appendf(nil, "%d@%d", f.number, op) }

func (w *world) unique() []byte {
	w.serial++
	return fmt.Appendf(nil, "value %d", w.serial)
}

// failed accepts only the faults that the test has armed.
func (w *world) failed(err error) bool {
	w.t.Helper()
	if err != nil && !errors.Is(err, memfs.ErrDied) && !errors.Is(err, memfs.ErrSync) {
		w.t.Fatalf("unexpected error: %v", err)
	}
	return err != nil
}

// open recovers, and requires exactly the state after some round that was
// started and is not older than the last one known durable.
func (w *world) open() bool {
	s, err := segment.Open(w.fs, w.opts)
	if w.fills && errors.Is(err, segment.ErrNoSpace) {
		w.fs.SetCapacity(0)
		s, err = segment.Open(w.fs, w.opts)
	}
	if w.failed(err) {
		return false
	}
	m, ok := w.history[s.Synced()]
	if !ok || s.Synced() < w.synced || s.Pending() != s.Synced()+1 {
		w.t.Fatalf("recovered to round %d (pending %d), but round %d was durable", s.Synced(), s.Pending(), w.synced)
	}
	if !bytes.Equal(s.Meta(), m.meta) {
		w.t.Fatalf("meta is %q, want %q", s.Meta(), m.meta)
	}
	for _, err := range s.Damage() {
		if !w.harmed {
			w.t.Fatalf("a crash is reported as damage: %v", err)
		}
	}
	w.store, w.model, w.synced = s, m, s.Synced()
	w.logs, w.staged, w.started, w.ran, w.views = [modelLogs]*segment.Log{}, [modelLogs]*staging{}, nil, nil, nil
	logs := s.Logs()
	for n := range w.model.logs {
		want := &w.model.logs[n]
		if want.life == nil {
			continue
		}
		if len(logs) == 0 || logs[0].ID() != logID(n) {
			w.t.Fatalf("log %d is missing", n)
		}
		w.logs[n], logs = logs[0], logs[1:]
		if !w.checkRecovered(w.logs[n], want) {
			return false
		}
	}
	if len(logs) > 0 {
		w.t.Fatalf("log %v should not exist", logs[0].ID())
	}
	w.history = map[uint64]model{w.synced: w.model}
	w.checkFiles()
	return true
}

func (w *world) checkRecovered(l *segment.Log, want *modelLog) bool {
	if l.TopicName() != want.life.name || !bytes.Equal(l.State(), want.state) {
		w.t.Fatalf("log %v is %q with state %q, want %q with %q", l.ID(), l.TopicName(), l.State(), want.life.name, want.state)
	}
	if l.Committed() < want.hint || l.Committed() > want.life.committed {
		w.t.Fatalf("log %v has commit %d, want %d to %d", l.ID(), l.Committed(), want.hint, want.life.committed)
	}
	// The snapshot says which trims and replacements must have been saved with it.
	data, op := l.Snapshot()
	front := want.front.origin
	if data != nil || op != 0 {
		var number int
		_, err := fmt.Sscanf(string(data), "%d@", &number)
		must(w.t, err)
		front = w.fronts[number]
	}
	if op > l.Committed() || data != nil && !bytes.Equal(data, snapshotOf(front, op)) || front.origin != want.front.origin || front.number < want.saved.number {
		w.t.Fatalf("log %v has snapshot %q at op %d, with commit %d; want front %d or later", l.ID(), data, op, l.Committed(), want.saved.number)
	}
	want.front, want.saved = front, front
	want.hint, want.life.committed, want.life.deleted = l.Committed(), l.Committed(), false
	if w.harmed {
		w.fs.SetCapacity(0)
		if _, err := heal(w.t, l, blocksOf(want.view())); w.failed(err) {
			return false
		}
	}
	requireBlocks(w.t, l, blocksOf(want.view()))
	w.checkLog(l, want)
	return true
}

func (w *world) checkLog(l *segment.Log, want *modelLog) {
	view := want.view()
	var size int64
	var active segment.Segment
	for i, s := range view {
		active = s.describe()
		if size += active.Size; i < l.ClosedSegments() && (l.Segment(i) != active || active.LastOp >= l.Committed()) {
			w.t.Fatalf("log %v with commit %d has closed segment %+v, want %+v", l.ID(), l.Committed(), l.Segment(i), active)
		}
	}
	if l.Size() != size || l.Active() != active || l.Floor() != want.floor() {
		w.t.Fatalf("log %v has %d bytes, floor %d and active segment %+v; want %d, %d and %+v", l.ID(), l.Size(), l.Floor(), l.Active(), size, want.floor(), active)
	}
	blocks := blocksOf(view)
	tail, _ := l.Recent(l.Committed()+1, 1<<30)
	if !sameBlocks(tail, blocks[len(blocks)-int(l.Last()-l.Committed()):]) {
		w.t.Fatalf("log %v has %d uncommitted blocks in memory, want %d", l.ID(), len(tail), l.Last()-l.Committed())
	}
}

// checkFiles requires that no segment file is left over.
func (w *world) checkFiles() {
	want := 0
	for n, l := range w.logs {
		if l != nil {
			want += len(w.model.logs[n].view())
		}
	}
	if files := filesEnding(w.fs, ".seg"); len(files) != want {
		w.t.Fatalf("want %d segment files, have %q", want, files)
	}
}

// step does one thing, and reports false once the store has failed.
func (w *world) step() bool {
	switch n := w.pick(52); {
	case n < 15:
		w.write(w.pick(modelLogs))
	case n < 24:
		w.poll()
	case n < 42:
		return w.advanceTask()
	case n < 44:
		w.read(w.pick(modelLogs))
	case n < 51:
		return w.clean(w.pick(modelLogs))
	case w.fills && w.pick(3) == 0:
		w.fs.SetCapacity(0)
	case w.fills:
		w.fs.SetCapacity(w.fs.Used() + int64(w.pick(2)*w.pick(3000)))
	}
	return true
}

func (w *world) write(n int) {
	l, m := w.logs[n], &w.model.logs[n]
	action := w.pick(47)
	switch {
	case l == nil:
		*m = modelLog{state: w.unique(), life: &life{name: fmt.Sprint("topic", n/2, w.pick(2))}}
		w.begin(m, nil)
		w.logs[n] = w.store.Create(logID(n), m.life.name, m.state)
		m.life.round = w.store.Pending()
	case action < 22:
		for range 1 + w.pick(4) {
			h := segment.Header{Op: l.Last() + 1, BaseOffset: l.Active().EndOffset, Count: int32(w.pick(4)), Roll: w.pick(3) == 0}
			b := w.block(l.ID(), h)
			m.add(b)
			l.Append(b)
		}
	case action < 35:
		m.life.committed += uint64(w.pick(int(l.Last()-l.Committed()) + 1))
		l.Commit(m.life.committed)
	case action < 42:
		op := l.Committed() + uint64(w.pick(int(l.Last()-l.Committed())+1))
		m.segments = cutTo(m.segments, op)
		l.Cut(op)
		w.did["cut"]++
	case action < 44:
		m.state = w.unique()
		l.SetState(m.state)
	case action < 46:
		w.meta = w.unique()
		w.store.SetMeta(w.meta)
	default:
		w.store.Delete(l)
		m.life.deleted = true
		w.logs[n], *m = nil, modelLog{}
		w.did["delete"]++
	}
}

// block completes a header that has its op and offsets.
func (w *world) block(id segment.LogID, h segment.Header) segment.Block {
	h.Kind, h.MaxTimestamp, h.AppendTime = segment.KindView, -1, int64(w.serial)
	if h.Count > 0 {
		h.Kind, h.MaxTimestamp = segment.KindRecords, int64(h.Op)+int64(w.pick(10))
	}
	size := w.pick(400)
	if size == 399 {
		size = 40 << 10 // larger than a journal file
	}
	notes := w.unique()
	return segment.Pack(segment.PackOptions{Notes: notes, Compress: size%5 == 1}, bytes.Repeat(notes[len(notes)-1:], size)).Seal(id, h)
}

func (w *world) poll() {
	w.now = w.now.Add([]time.Duration{0, 0, 0, time.Millisecond, 20 * time.Millisecond, 20 * time.Second}[w.pick(6)])
	w.pollNow()
}

func (w *world) pollNow() {
	round := w.store.Pending()
	tasks, _ := w.store.Tasks(w.now)
	w.started = append(w.started, tasks...)
	if w.store.Pending() == round {
		return
	}
	for n, l := range w.logs {
		if l != nil {
			w.model.logs[n].hint = l.Committed()
		}
	}
	w.history[round] = w.model
}

// advanceTask runs or finishes any one task.
func (w *world) advanceTask() bool {
	if len(w.started)+len(w.ran) == 0 {
		return true
	}
	i := w.pick(len(w.started) + len(w.ran))
	if i < len(w.started) {
		w.started[i].Run()
		w.ran = append(w.ran, w.started[i])
		w.started = slices.Delete(w.started, i, i+1)
		return true
	}
	i -= len(w.started)
	err := w.store.Finish(w.ran[i])
	w.ran = slices.Delete(w.ran, i, i+1)
	w.synced = w.store.Synced()
	w.did[w.store.Space().String()]++
	return !w.failed(err)
}

// drain shuts down cleanly, and reports false if the store fails first.
func (w *world) drain() bool {
	for n := range w.staged {
		w.discard(n)
	}
	w.store.Drain()
	for w.pollNow(); !w.store.Idle(); w.pollNow() {
		if len(w.started)+len(w.ran) == 0 {
			w.t.Fatalf("the store is not idle and has no task")
		}
		if !w.advanceTask() {
			return false
		}
	}
	if w.store.Space() != segment.SpaceExhausted { // or else it may have given up
		for n, l := range w.logs {
			if m := &w.model.logs[n]; l != nil {
				m.hint, m.saved = l.Committed(), m.front
			}
		}
		w.history[w.synced] = w.model
		w.checkFiles()
	}
	must(w.t, w.store.Close())
	if n := w.fs.OpenFiles(); n != 0 {
		w.t.Fatalf("%d files are open after Close", n)
	}
	return true
}

// read checks a new view, and an old one that later writes must not have changed.
func (w *world) read(n int) {
	if l, m := w.logs[n], &w.model.logs[n]; l != nil {
		w.checkLog(l, m)
		through := uint64(w.pick(int(l.Last()) + 1))
		w.views = append(w.views, savedView{l.Reader(through), m.life, m.front, cutTo(m.view(), through)})
		w.checkView(w.views[len(w.views)-1])
	}
	if len(w.views) > 0 {
		w.checkView(w.views[w.pick(len(w.views))])
	}
}

func (w *world) checkView(v savedView) {
	blocks, at, limit := blocksOf(v.segments), w.pick(3), 1+w.pick(6)
	if len(blocks) > 0 {
		at += w.pick(2 * int(blocks[len(blocks)-1].Op))
	}
	stale := v.life.deleted || !slices.ContainsFunc(w.model.logs[:], func(m modelLog) bool { return m.front == v.front })
	check := func(by string, wanted func(segment.Block) bool, got []segment.Block, err error) {
		var want []segment.Block
		if i := slices.IndexFunc(blocks, wanted); i >= 0 {
			want = blocks[i:min(i+limit, len(blocks))]
		}
		if stale && errors.Is(err, segment.ErrDeleted) {
			want, err = want[:min(len(got), len(want))], nil
		}
		if err != nil || !sameBlocks(got, want) {
			w.t.Fatalf("scan from %s %d: %d blocks, error %v; want %d blocks", by, at, len(got), err, len(want))
		}
	}
	got, err := collect(v.reader.FromOp, uint64(at), limit)
	check("op", func(b segment.Block) bool { return b.Op >= uint64(at) }, got, err)
	got, err = collect(v.reader.FromOffset, int64(at), limit)
	check("offset", func(b segment.Block) bool { return b.BaseOffset+int64(b.Count) > int64(at) }, got, err)
	got, err = collect(v.reader.FromTime, int64(at), limit)
	check("time", func(b segment.Block) bool { return b.MaxTimestamp >= int64(at) }, got, err)

	highest := int64(-1)
	for _, b := range blocks {
		highest = max(highest, b.MaxTimestamp)
	}
	if got := v.reader.MaxTimestamp(); got != highest && !stale {
		w.t.Fatalf("MaxTimestamp is %d, want %d", got, highest)
	}
	if got := v.reader.Segments(); !stale && !slices.EqualFunc(got, v.segments, func(a segment.Segment, b modelSegment) bool { return a == b.describe() }) {
		w.t.Fatalf("the view has segments %+v, which are not the model's %d", got, len(v.segments))
	}
}
