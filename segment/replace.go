package segment

import (
	"fmt"
	"slices"
)

// Active describes the last segment, through Last(). It is zero in an empty log.
func (l *Log) Active() Segment { return l.at(l.Last()).Segment }

// ClosedSegments returns how many segments are fit for Trim and Replace: those that a
// committed and applied block follows.
func (l *Log) ClosedSegments() int { return len(closedBefore(l.closed, l.settled.LastOp)) }

// Segment describes the i-th oldest segment, for i below ClosedSegments().
func (l *Log) Segment(i int) Segment { return l.closed[i].Segment }

// Floor returns the highest op that is trimmed or lies in a segment of a
// generation above 0. Later ops are as they were appended.
func (l *Log) Floor() uint64 { return l.floor }

// Trim drops the leading segments, up to the closed one whose LastOp is through.
// It becomes durable as Replace does.
func (l *Log) Trim(through uint64) { l.Replace(through, nil) }

// Replace puts synced Staged segments in the place of the leading ones, up to
// the closed one whose LastOp is through. They end at the same op and offset,
// but may begin later, or be none.
//
// New Readers see the change at once. A checkpoint saves it within about a
// second, along with what Options.Snapshot gives then, and only afterwards are
// the old files removed. A crash before that brings back the old segments with
// the old snapshot.
func (l *Log) Replace(through uint64, with []*Staged) {
	l.mustExist()
	old := closedBefore(l.closed[:l.ClosedSegments()], through+1)
	if len(old) == 0 || old[len(old)-1].LastOp != through {
		panic(fmt.Sprintf("segment: no closed segment of log %v ends at op %d", l.ID(), through))
	}
	segments := l.take(with)
	if n, end := len(segments), old[len(old)-1]; n > 0 && (segments[n-1].LastOp != through || segments[n-1].EndOffset != end.EndOffset) {
		panic(fmt.Sprintf("segment: in log %v, %+v cannot take the place of %+v", l.ID(), segments[n-1].Segment, end.Segment))
	}
	s := l.store
	s.retired = append(s.retired, retired{l, filesOf(old)})
	l.replaceFront(through, segments)
	l.front = max(l.front, through)
	l.markChanged()
	s.checkpointSoon()
}

// retired is files that a log no longer uses, though its saved form still does.
type retired struct {
	log   *Log
	files []*segmentFile
}

func filesOf(segments []position) []*segmentFile {
	files := make([]*segmentFile, len(segments))
	for i := range segments {
		files[i] = segments[i].file
	}
	return files
}

func (l *Log) replaceFront(through uint64, segments []position) {
	l.closed = slices.Concat(segments, l.closed[len(closedBefore(l.closed, through+1)):])
	l.recount()
}

// recount works out what follows from the list of segments.
func (l *Log) recount() {
	l.closedBytes, l.floor = totalSize(l.closed), 0
	var last uint64
	for _, p := range l.segmentsThrough(l.settled.LastOp) {
		if p.Generation > 0 {
			l.floor = p.LastOp
		} else if p.FirstOp != last+1 {
			l.floor = p.FirstOp - 1
		}
		last = p.LastOp
	}
}

// reset makes the log those segments, all of them committed and on disk.
func (l *Log) reset(segments []position) {
	l.closed, l.settled, l.recent, l.popped, l.front = nil, position{}, nil, 0, 0
	if n := len(segments); n > 0 {
		l.closed, l.settled = append(l.closed, segments[:n-1]...), segments[n-1]
	}
	l.committed, l.journaled = l.Last(), l.Last()
	l.recount()
}

// Install puts synced Staged segments, at least one, in the place of the whole
// log. They end at Committed() or above; Last and Committed become that op, Snapshot
// gives it with snapshot, and Append goes on in the last of them. State is kept.
//
// It is a write in the pending round, like Append. The old files are removed
// once that round is durable.
func (l *Log) Install(with []*Staged, snapshot []byte) {
	segments := l.take(with)
	if len(segments) == 0 || segments[len(segments)-1].LastOp < l.committed {
		panic(fmt.Sprintf("segment: the segments to install in log %v do not reach its commit %d", l.ID(), l.committed))
	}
	c := l.touch()
	c.dropped = append(c.dropped, filesOf(l.segmentsThrough(l.Last()))...)
	l.reset(segments)
	c.cut, c.installed = nil, &layout{l.committed, segments, slices.Clone(snapshot)}
	l.saved = encodeRecord(l, snapshot, l.committed)
}

// take makes staged segments the log's own.
func (l *Log) take(staged []*Staged) []position {
	segments := make([]position, len(staged))
	for i, s := range staged {
		if s.end.file.folder != l.folder || s.err != nil || !s.synced || s.end.Size == 0 || i > 0 && s.end.FirstOp <= segments[i-1].LastOp {
			panic(fmt.Sprintf("segment: log %v cannot take staged %+v: it is empty, out of order, another log's, not synced (%v) or spent (%v)",
				l.ID(), s.end.Segment, !s.synced, s.err))
		}
		segments[i], s.err = s.end, errTaken
	}
	return segments
}

// journalRetired has the pending round record the trims and replacements that
// no manifest holds yet. On a full disk a checkpoint cannot end before their
// files are gone, while the journal's space is set aside.
func (s *Store) journalRetired() {
	if c := s.checkpoint; c != nil {
		s.retired, c.retired = append(s.retired, c.retired...), nil
	}
	for _, r := range s.retired {
		if !r.log.deleted {
			c := r.log.touch()
			c.front, c.dropped = true, append(c.dropped, r.files...)
		}
	}
	s.retired = nil
}

// frontLayout describes all that Trim and Replace have done to the log.
func (l *Log) frontLayout() layout {
	front := layout{through: l.front, segments: closedBefore(l.closed, l.front+1)}
	if snapshot := l.store.opts.Snapshot; snapshot != nil {
		front.snapshot = snapshot(l.ID())
	}
	return front
}
