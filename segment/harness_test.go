package segment_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

// failer is what *testing.T and *rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

var epoch = time.Unix(1_700_000_000, 0)

func logID(n int) segment.LogID {
	return segment.LogID{Topic: [16]byte{0: byte(n / 2), 15: 7}, Partition: int32(n % 2)}
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("unexpected error: %v", err)
	}
}

func tiny() segment.Options {
	return segment.Options{JournalFileBytes: 16 << 10, CheckpointBytes: 24 << 10, ReserveBytes: 32 << 10, IndexBytes: 200, MaxOpenFiles: 3}
}

func open(t failer, fsys segment.FS, opts segment.Options) *segment.Store {
	t.Helper()
	s, err := segment.Open(fsys, opts)
	must(t, err)
	return s
}

// run does all the I/O that is due at that time.
func run(t failer, s *segment.Store, now time.Time) (wake time.Time) {
	t.Helper()
	for {
		tasks, wake := s.Tasks(now)
		if len(tasks) == 0 {
			return wake
		}
		for _, task := range tasks {
			task.Run()
			must(t, s.Finish(task))
		}
	}
}

// seal makes everything durable and seals the journal, without a checkpoint.
func seal(t failer, s *segment.Store) {
	t.Helper()
	run(t, s, run(t, s, epoch))
}

func shutDown(t failer, s *segment.Store) {
	t.Helper()
	s.Drain()
	run(t, s, epoch)
	if !s.Idle() {
		t.Fatalf("a drained store with no tasks is not idle")
	}
	must(t, s.Close())
}

// blockAt returns a block of two records, whose bytes depend on the op. Segments
// roll after every third, unless the blocks are very small or large.
func blockAt(id segment.LogID, op uint64, size int) segment.Block {
	payload := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(op), byte(op >> 8), byte(id.Partition)}).Read(payload)
	return segment.Pack(nil, payload, false).Seal(id, segment.Header{
		Kind: segment.KindRecords, View: 1, Op: op, BaseOffset: 2 * int64(op-1), Count: 2, MaxTimestamp: 10 * int64(op),
		AppendTime: 1000 + int64(op), Roll: op%3 == 1 && size > 100 && size < 1000,
	})
}

// fill appends and commits n blocks.
func fill(l *segment.Log, n, size int) (blocks []segment.Block) {
	for range n {
		blocks = append(blocks, blockAt(l.ID(), l.Last()+1, size))
		l.Append(blocks[len(blocks)-1])
	}
	l.Commit(l.Last())
	return blocks
}

func collect[K any](scan func(K, func(segment.Block) bool) error, from K, limit int) (blocks []segment.Block, err error) {
	err = scan(from, func(b segment.Block) bool {
		blocks = append(blocks, b)
		return len(blocks) != limit
	})
	return blocks, err
}

func sameBlocks(a, b []segment.Block) bool {
	return slices.EqualFunc(a, b, func(x, y segment.Block) bool { return x.Header == y.Header && bytes.Equal(x.Bytes(), y.Bytes()) })
}

func requireBlocks(t failer, l *segment.Log, want []segment.Block) {
	t.Helper()
	var got []segment.Block
	must(t, l.Replay(0, func(b segment.Block) error {
		got = append(got, b)
		return nil
	}))
	if l.Last() != uint64(len(want)) || !sameBlocks(got, want) {
		t.Fatalf("log %v ends at op %d and yields %d blocks, which are not the %d written", l.ID(), l.Last(), len(got), len(want))
	}
}

func readFile(t failer, fsys segment.FS, name string) []byte {
	t.Helper()
	f, err := fsys.Open(name)
	must(t, err)
	size, err := f.Size()
	must(t, err)
	data, err := io.ReadAll(io.NewSectionReader(f, 0, size))
	must(t, errors.Join(err, f.Close()))
	return data
}

func writeFile(t failer, fsys segment.FS, name string, data []byte) {
	t.Helper()
	f, err := fsys.Create(name)
	must(t, err)
	_, err = f.WriteAt(data, 0)
	must(t, errors.Join(err, f.Truncate(int64(len(data))), f.Sync(), f.Close()))
}

func filesEnding(fsys *memfs.FS, suffix string) []string {
	return slices.DeleteFunc(fsys.Files(), func(name string) bool { return !strings.HasSuffix(name, suffix) })
}

const modelLogs = 4

// modelLog is what a log should hold.
type modelLog struct {
	life   *life
	state  []byte
	blocks []segment.Block
	hint   uint64 // the commit that is certain to be saved
}

// life is what stays the same, or only rises, from a Create to its Delete.
type life struct {
	name      string
	number    int
	committed uint64
	deleted   bool
}

type model struct {
	meta []byte
	logs [modelLogs]modelLog // life is nil where there is no log
}

type savedView struct {
	reader *segment.Reader
	life   *life
	blocks []segment.Block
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
	touched [modelLogs]bool
	started []segment.Task
	ran     []segment.Task
	views   []savedView

	model
	history map[uint64]model // as each round that may be the last leaves it
	synced  uint64
	serial  int
	cuts    int
	deletes int
}

func newWorld(t failer, pick func(int) int) *world {
	w := &world{t: t, pick: pick, fs: memfs.New(), opts: tiny(), now: epoch, history: map[uint64]model{0: {}}}
	w.opts.Snapshot = func(id segment.LogID) []byte {
		n := 2*int(id.Topic[0]) + int(id.Partition)
		return snapshotOf(w.model.logs[n].life, w.logs[n].Committed())
	}
	return w
}

func snapshotOf(l *life, op uint64) []byte { return fmt.Appendf(nil, "%d@%d", l.number, op) }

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
		w.t.Fatalf("a crash is reported as damage: %v", err)
	}
	w.store, w.model, w.synced = s, m, s.Synced()
	w.logs, w.touched, w.started, w.ran, w.views = [modelLogs]*segment.Log{}, [modelLogs]bool{}, nil, nil, nil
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
		w.checkRecovered(w.logs[n], want)
	}
	if len(logs) > 0 {
		w.t.Fatalf("log %v should not exist", logs[0].ID())
	}
	w.history = map[uint64]model{w.synced: w.model}
	return true
}

func (w *world) checkRecovered(l *segment.Log, want *modelLog) {
	if l.TopicName() != want.life.name || !bytes.Equal(l.State(), want.state) {
		w.t.Fatalf("log %v is %q with state %q, want %q with %q", l.ID(), l.TopicName(), l.State(), want.life.name, want.state)
	}
	requireBlocks(w.t, l, want.blocks)
	if l.Committed() < want.hint || l.Committed() > want.life.committed {
		w.t.Fatalf("log %v has commit %d, want %d to %d", l.ID(), l.Committed(), want.hint, want.life.committed)
	}
	if data, op := l.Snapshot(); op > l.Committed() || (data != nil || op != 0) && !bytes.Equal(data, snapshotOf(want.life, op)) {
		w.t.Fatalf("log %v has snapshot %q at op %d, with commit %d", l.ID(), data, op, l.Committed())
	}
	want.hint, want.life.committed, want.life.deleted = l.Committed(), l.Committed(), false
	w.checkTail(l, want)
}

func (w *world) checkTail(l *segment.Log, want *modelLog) {
	var size int64
	for _, b := range want.blocks {
		size += int64(len(b.Bytes()))
	}
	tail, _ := l.Recent(l.Committed()+1, 1<<30)
	if l.Size() != size || !sameBlocks(tail, want.blocks[l.Committed():]) {
		w.t.Fatalf("log %v has %d bytes (want %d) and %d uncommitted blocks in memory (want %d)", l.ID(), l.Size(), size, len(tail), l.Last()-l.Committed())
	}
}

// step does one thing, and reports false once the store has failed.
func (w *world) step() bool {
	switch n := w.pick(20); {
	case n < 8:
		w.write(w.pick(modelLogs))
	case n < 12:
		w.poll()
	case n < 18:
		return w.advanceTask()
	default:
		w.read(w.pick(modelLogs))
	}
	return true
}

func (w *world) write(n int) {
	l, m := w.logs[n], &w.model.logs[n]
	action := w.pick(24)
	switch {
	case l == nil:
		*m = modelLog{state: w.unique(), life: &life{name: fmt.Sprint("topic", n/2, w.pick(2)), number: w.serial}}
		w.logs[n] = w.store.Create(logID(n), m.life.name, m.state)
	case action < 12:
		for range 1 + w.pick(4) {
			m.blocks = append(slices.Clip(m.blocks), w.nextBlock(l.ID(), m.blocks))
			l.Append(m.blocks[len(m.blocks)-1])
		}
	case action < 17:
		m.life.committed += uint64(w.pick(int(l.Last()-l.Committed()) + 1))
		l.Commit(m.life.committed)
		return
	case action < 21:
		m.blocks = m.blocks[:int(l.Committed())+w.pick(int(l.Last()-l.Committed())+1)]
		l.Cut(uint64(len(m.blocks)))
		w.cuts++
	case action < 22:
		m.state = w.unique()
		l.SetState(m.state)
	case action < 23:
		w.meta = w.unique()
		w.store.SetMeta(w.meta)
		return
	default:
		w.store.Delete(l)
		m.life.deleted = true
		w.logs[n], *m = nil, modelLog{}
		w.deletes++
	}
	w.touched[n] = true
}

func (w *world) nextBlock(id segment.LogID, before []segment.Block) segment.Block {
	h := segment.Header{Kind: segment.KindView, Op: uint64(len(before)) + 1, MaxTimestamp: -1}
	if len(before) > 0 {
		last := before[len(before)-1]
		h.BaseOffset = last.BaseOffset + int64(last.Count)
	}
	if h.Count = int32(w.pick(4)); h.Count > 0 {
		h.Kind, h.MaxTimestamp = segment.KindRecords, int64(len(before)+w.pick(10))
	}
	h.Roll = w.pick(4) == 0
	size := w.pick(400)
	if size == 399 {
		size = 40 << 10 // larger than a journal file
	}
	notes := w.unique()
	return segment.Pack(notes, bytes.Repeat(notes[len(notes)-1:], size), size%5 == 1).Seal(id, h)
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
		if l != nil && w.touched[n] {
			w.model.logs[n].hint = l.Committed()
		}
	}
	w.history[round], w.touched = w.model, [modelLogs]bool{}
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
	return !w.failed(err)
}

// drain shuts down cleanly, and reports false if the store fails first.
func (w *world) drain() bool {
	w.store.Drain()
	for w.pollNow(); !w.store.Idle(); w.pollNow() {
		if len(w.started)+len(w.ran) == 0 {
			w.t.Fatalf("the store is not idle and has no task")
		}
		if !w.advanceTask() {
			return false
		}
	}
	for n, l := range w.logs {
		if l != nil {
			w.model.logs[n].hint = l.Committed()
		}
	}
	w.history[w.synced] = w.model
	must(w.t, w.store.Close())
	if n := w.fs.OpenFiles(); n != 0 {
		w.t.Fatalf("%d files are open after Close", n)
	}
	return true
}

// read checks a new view, and an old one that later writes must not have changed.
func (w *world) read(n int) {
	if l, m := w.logs[n], &w.model.logs[n]; l != nil {
		w.checkTail(l, m)
		through := w.pick(len(m.blocks) + 1)
		w.views = append(w.views, savedView{l.Reader(uint64(through)), m.life, m.blocks[:through]})
		w.checkView(w.views[len(w.views)-1])
	}
	if len(w.views) > 0 {
		w.checkView(w.views[w.pick(len(w.views))])
	}
}

func (w *world) checkView(v savedView) {
	at, limit := w.pick(2*len(v.blocks)+3), 1+w.pick(6)
	check := func(by string, wanted func(segment.Block) bool, got []segment.Block, err error) {
		var want []segment.Block
		if i := slices.IndexFunc(v.blocks, wanted); i >= 0 {
			want = v.blocks[i:min(i+limit, len(v.blocks))]
		}
		if v.life.deleted && errors.Is(err, segment.ErrDeleted) {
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
	for _, b := range v.blocks {
		highest = max(highest, b.MaxTimestamp)
	}
	if got := v.reader.MaxTimestamp(); got != highest && !v.life.deleted {
		w.t.Fatalf("MaxTimestamp is %d, want %d", got, highest)
	}
}
