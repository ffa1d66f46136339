package segment_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/segment"
)

const modelLogs = 4

type model struct {
	meta []byte
	logs [modelLogs]modelLog // life is nil where there is no log
}

// modelLog is what a log should hold. Copies of it share nothing that changes,
// except life.
type modelLog struct {
	life     *life
	state    []byte
	segments []modelSegment // as appended or installed
	front    *front
	hint     uint64 // the commit that is certain to be saved
	saved    *front // likewise
}

// life is what stays the same, or only rises, from a Create to its Delete.
type life struct {
	name      string
	round     uint64 // that creates it
	committed uint64
	deleted   bool
}

// front is the sum of a log's trims and replacements. It is apart from the rest
// because it does not become durable with a round.
type front struct {
	number   int
	origin   *front // the empty one that Create or Install began with
	through  uint64
	segments []modelSegment
}

type modelSegment struct {
	first, generation uint64
	blocks            []segment.Block
}

func (s modelSegment) last() uint64 { return s.blocks[len(s.blocks)-1].Op }

// describe follows docs/storage.md, without the package's help.
func (s modelSegment) describe() segment.Segment {
	d := segment.Segment{FirstOp: s.first, LastOp: s.last(), Generation: s.generation, BaseOffset: s.blocks[0].BaseOffset, MaxTimestamp: -1}
	for _, b := range s.blocks {
		d.Digest = (d.Digest + uint64(binary.LittleEndian.Uint32(b.Bytes())) + 1) * 0x9e3779b97f4a7c15
		d.Size += int64(len(b.Bytes()))
		d.EndOffset, d.MaxTimestamp = b.BaseOffset+int64(b.Count), max(d.MaxTimestamp, b.MaxTimestamp)
		if b.Kind == segment.KindRecords {
			if d.LastAppend = b.AppendTime; d.FirstAppend == 0 {
				d.FirstAppend = b.AppendTime
			}
		}
	}
	return d
}

func blocksOf(segments []modelSegment) []segment.Block {
	n := 0
	for _, s := range segments {
		n += len(s.blocks)
	}
	blocks := make([]segment.Block, 0, n)
	for _, s := range segments {
		blocks = append(blocks, s.blocks...)
	}
	return blocks
}

func cutTo(segments []modelSegment, op uint64) (kept []modelSegment) {
	for _, s := range segments {
		if i := slices.IndexFunc(s.blocks, func(b segment.Block) bool { return b.Op > op }); i >= 0 {
			s.blocks = s.blocks[:i]
		}
		if len(s.blocks) > 0 {
			kept = append(kept, s)
		}
	}
	return kept
}

func after(segments []modelSegment, op uint64) []modelSegment {
	return slices.DeleteFunc(slices.Clone(segments), func(s modelSegment) bool { return s.last() <= op })
}

func (m *modelLog) view() []modelSegment {
	return slices.Concat(m.front.segments, after(m.segments, m.front.through))
}

func (m *modelLog) floor() uint64 {
	view := m.view()
	if i := slices.IndexFunc(view, func(s modelSegment) bool { return s.generation == 0 }); i >= 0 {
		return view[i].first - 1
	}
	return 0
}

func (m *modelLog) add(b segment.Block) {
	if m.segments = slices.Clone(m.segments); b.Roll || len(m.segments) == 0 {
		m.segments = append(m.segments, modelSegment{first: b.Op})
	}
	s := &m.segments[len(m.segments)-1]
	s.blocks = slices.Concat(s.blocks, []segment.Block{b})
}

// begin gives the log new segments, with nothing trimmed.
func (w *world) begin(m *modelLog, segments []modelSegment) {
	f := &front{number: len(w.fronts)}
	f.origin, w.fronts = f, append(w.fronts, f)
	m.segments, m.front, m.saved = segments, f, f
}

func (w *world) replaceFront(m *modelLog, through uint64, with []modelSegment) {
	m.front = &front{len(w.fronts), m.front.origin, max(through, m.front.through), slices.Concat(with, after(m.front.segments, through))}
	w.fronts = append(w.fronts, m.front)
}

// staging is staged segments that wait for a later step to use or discard them.
type staging struct {
	log      *segment.Log
	front    *front
	install  bool
	segments []modelSegment
	files    []*segment.Staged
}

// clean takes one step of retention, compaction, a snapshot or a repair.
func (w *world) clean(n int) bool {
	l, m := w.logs[n], &w.model.logs[n]
	if w.staged[n] != nil {
		w.useStaged(n)
		return true
	}
	if l == nil || m.life.round > w.synced {
		return true
	}
	switch action := w.pick(10); {
	case action == 0:
		return w.stage(n, true, w.snapshot(l))
	case action < 4:
		return w.harmAndMend(n)
	case l.ClosedSegments() == 0:
	case action < 6:
		through := l.Segment(w.pick(l.ClosedSegments())).LastOp
		l.Trim(through)
		w.replaceFront(m, through, nil)
		w.did["trim"]++
	default:
		i := w.pick(l.ClosedSegments())
		from, to := l.Segment(w.pick(i+1)), l.Segment(i)
		return w.stage(n, false, w.compacted(l.ID(), from.FirstOp, to.LastOp, from.BaseOffset, to.EndOffset))
	}
	return true
}

// compacted makes up segments that span those ops and offsets.
func (w *world) compacted(id segment.LogID, first, last uint64, offset, end int64) (segments []modelSegment) {
	s := modelSegment{first: first, generation: uint64(w.serial)}
	for op := first; op <= last; op++ {
		count := end - offset
		if op < last {
			if w.pick(2) == 0 {
				continue
			}
			count = min(count, int64(w.pick(5)))
		}
		s.blocks = append(s.blocks, w.block(id, segment.Header{Generation: uint32(s.generation), Op: op, BaseOffset: offset, Count: int32(count)}))
		if offset += count; op == last || w.pick(4) == 0 {
			segments, s = append(segments, s), modelSegment{first: op + 1, generation: s.generation}
		}
	}
	return segments
}

// snapshot makes up another replica's log.
func (w *world) snapshot(l *segment.Log) []modelSegment {
	first := l.Committed() + 1 + uint64(w.pick(4))
	var peer modelLog
	for op := range uint64(1 + w.pick(4)) {
		peer.add(w.block(l.ID(), segment.Header{Op: first + op, BaseOffset: 9 + int64(op), Count: 1, Roll: w.pick(3) == 0}))
	}
	if from := 1 + uint64(w.pick(int(first))); from < first {
		return append(w.compacted(l.ID(), from, first-1, 2, 9), peer.segments...)
	}
	return peer.segments
}

func (w *world) stage(n int, install bool, segments []modelSegment) bool {
	st := &staging{log: w.logs[n], front: w.model.logs[n].front, install: install, segments: segments}
	w.staged[n] = st
	for _, s := range segments {
		file := st.log.Stage(s.first, s.generation)
		st.files = append(st.files, file)
		half := w.pick(len(s.blocks) + 1)
		err := errors.Join(file.Append(s.blocks[:half]...), file.Append(s.blocks[half:]...), file.Sync())
		if w.fills && errors.Is(err, segment.ErrNoSpace) {
			w.discard(n)
			return true
		} else if w.failed(err) {
			return false
		}
		if file.Segment() != s.describe() {
			w.t.Fatalf("staged %+v, want %+v", file.Segment(), s.describe())
		}
	}
	return true
}

func (w *world) useStaged(n int) {
	st, m := w.staged[n], &w.model.logs[n]
	last := st.segments[len(st.segments)-1].last()
	switch {
	case st.front != m.front || w.pick(6) == 0 || st.install && last <= st.log.Committed():
		w.discard(n)
	case st.install:
		w.begin(m, st.segments)
		st.log.Install(st.files, snapshotOf(m.front, last))
		m.life.committed, m.hint = last, last
		w.did["install"]++
	default:
		st.log.Replace(last, st.files)
		w.replaceFront(m, last, st.segments)
		w.did["replace"]++
	}
	w.staged[n] = nil
}

func (w *world) discard(n int) {
	if st := w.staged[n]; st != nil {
		for _, file := range st.files {
			st.log.Discard(file)
		}
		w.staged[n] = nil
		w.did["discard"]++
	}
}

// harmAndMend flips a bit in a closed segment whose commit is durable.
func (w *world) harmAndMend(n int) bool {
	l, m, durable := w.logs[n], &w.model.logs[n], w.history[w.synced].logs[n]
	if l.ClosedSegments() == 0 || durable.life != m.life || durable.front.origin != m.front.origin {
		return true
	}
	s := m.view()[w.pick(1+w.pick(l.ClosedSegments()))]
	if s.last() > durable.hint {
		return true
	}
	stem := fmt.Sprintf("/%v/%020d", l.ID(), s.first)
	for _, name := range filesEnding(w.fs, ".seg") {
		if !strings.Contains(name, stem) {
			continue
		}
		if data := readFile(w.t, w.fs, name); int64(len(data)) != s.describe().Size || !bytes.HasSuffix(data, s.blocks[len(s.blocks)-1].Bytes()) {
			continue
		}
		must(w.t, w.fs.FlipBit(name, int64(w.pick(8*int(s.describe().Size)))))
		mends, err := heal(w.t, l, blocksOf(m.view()))
		if w.failed(err) {
			w.harmed = true
			return false
		}
		if mends != 1 {
			w.t.Fatalf("one flipped bit in %s took %d mends", name, mends)
		}
		w.did["mend"]++
	}
	return true
}
