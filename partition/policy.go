package partition

import (
	"cmp"
	"slices"
	"time"

	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

const (
	defaultSegmentBytes     = 1 << 30
	defaultLeaveBehindAfter = 10 * time.Minute
	defaultCompactionKeys   = 1_000_000
)

// Settings are the topic's configs that a replica acts on, with Kafka's
// meanings. Only the primary's count: it writes what it decides into the log.
// Times are in milliseconds. The zero value keeps everything.
type Settings struct {
	// A segment rolls at this size (0 for 1 GiB) or age (0 for never).
	SegmentBytes, SegmentMs int64
	LogAppendTime           bool

	// Delete turns on retention, where -1 means no limit.
	Delete                      bool
	RetentionMs, RetentionBytes int64

	// Compact turns on compaction. A MaxCompactionLagMs of 0 means no limit.
	Compact                                bool
	MinDirtyRatio                          float64
	MinCompactionLagMs, MaxCompactionLagMs int64
	DeleteRetentionMs                      int64
}

// Configure applies the topic's settings from now on.
func (r *Replica) Configure(s Settings) {
	s.SegmentBytes = cmp.Or(s.SegmentBytes, defaultSegmentBytes)
	r.settings = s
}

func hasRecords(s segment.Segment) bool { return s.EndOffset > s.BaseOffset }

// newest returns the time by which a segment's age is judged.
func newest(s segment.Segment) int64 {
	if s.MaxTimestamp >= 0 {
		return s.MaxTimestamp
	}
	return s.LastAppend
}

// dueToRoll reports whether a block of the given size begins a new segment.
func (r *Replica) dueToRoll(size int) bool {
	active, s := r.log.Active(), r.settings
	age := r.now.UnixMilli() - active.FirstAppend
	// A log that holds nothing but claims must roll too, or it would never be trimmed.
	return (hasRecords(active) || active.FirstAppend != 0) && (active.Size+int64(size) > s.SegmentBytes || s.SegmentMs > 0 && age >= s.SegmentMs ||
		s.Compact && s.MaxCompactionLagMs > 0 && age >= s.MaxCompactionLagMs)
}

// Sweep lets a primary order the retention, compaction or expiry of keys that is due, and
// reports whether it did, in which case Settle must follow. Hosts call it now
// and then, on idle replicas too.
func (r *Replica) Sweep(now time.Time) bool {
	r.now = now
	ticked := r.sweepKeys()
	return r.sweepLog() || ticked
}

func (r *Replica) sweepLog() bool {
	trim, active := order{start: r.retainedFrom()}, r.log.Active()
	roll := r.dueToRoll(0) || hasRecords(active) && active.EndOffset <= trim.start
	if r.log.ClosedSegments() == 0 && !roll && trim.start == r.committed.start && r.committed.trimmedAlone == 0 {
		return false // as for most logs, most of the time
	}
	if s := r.vr.Status(); !r.serving(s) || !s.Writable || r.committed.last.Op < r.lead.orderOp {
		return false
	}
	floor := r.floor()
	if r.committed.trimmedAlone <= floor {
		trim.through = r.committed.trimmedAlone
	}
	for i := range r.log.ClosedSegments() {
		if closed := r.log.Segment(i); closed.EndOffset <= trim.start && closed.LastOp <= floor {
			trim.through = closed.LastOp
		} else {
			break
		}
	}
	// An order must name a segment's end that every replica has, whichever of the
	// earlier orders it has carried out. Those beyond them all qualify.
	pending := r.committed.orders
	if slices.ContainsFunc(pending, func(o order) bool { return o.through > trim.through || o.through == trim.through && !o.compact }) {
		trim.through = 0
	}
	if roll || trim.start > r.committed.start || trim.through > 0 {
		r.proposeOrder(trim, roll)
		return true
	}
	if o, due := r.compactionDue(floor); due && len(pending) == 0 {
		r.proposeOrder(o, false)
		return true
	}
	return false
}

// retainedFrom returns the start offset that retention calls for.
func (r *Replica) retainedFrom() int64 {
	start, s, size := r.committed.start, r.settings, r.log.Size()
	if !s.Delete {
		return start
	}
	expired := func(seg segment.Segment) bool {
		return seg.EndOffset <= start || s.RetentionMs >= 0 && r.now.UnixMilli()-newest(seg) > s.RetentionMs ||
			s.RetentionBytes >= 0 && size-seg.Size >= s.RetentionBytes
	}
	for i := range r.log.ClosedSegments() {
		closed := r.log.Segment(i)
		if !expired(closed) {
			return start
		}
		start, size = max(start, closed.EndOffset), size-closed.Size
	}
	if active := r.log.Active(); active.BaseOffset <= start && active.EndOffset <= r.committed.end && expired(active) {
		return max(start, active.EndOffset)
	}
	return start
}

// compactionDue returns the compaction that the segments up to floor call for.
func (r *Replica) compactionDue(floor uint64) (o order, due bool) {
	s, done, now := r.settings, &r.committed.cleaned, r.now.UnixMilli()
	if !s.Compact {
		return order{}, false
	}
	o = order{
		compact: true, start: r.committed.start, purgeBefore: done.horizon(now - s.DeleteRetentionMs),
		keys: int64(cmp.Or(r.opts.CompactionKeys, defaultCompactionKeys)), segmentBytes: s.SegmentBytes,
	}
	if s.Delete && s.RetentionMs >= 0 {
		// Old records that shared a segment with ever newer ones would never expire.
		o.segmentMs = max(s.RetentionMs/8, 1)
	}
	var clean, dirty int64
	for i := range r.log.ClosedSegments() {
		closed := r.log.Segment(i)
		isDirty := closed.EndOffset > done.offset || closed.Generation == 0 && !hasRecords(closed) // or holds only claims
		// Below the stable offset every record's fate is in the log before the order,
		// so replicas agree on it whenever they come to carry that out.
		if closed.LastOp > floor || closed.EndOffset > r.committed.stable() || isDirty && s.MinCompactionLagMs > 0 && now-newest(closed) < s.MinCompactionLagMs {
			break
		}
		o.through = closed.LastOp
		if !isDirty {
			clean += closed.Size
			continue
		}
		dirty += closed.Size
		// A dirty segment that has been rewritten is where a pass ran out of keys.
		due = due || closed.Generation > 0 || s.MaxCompactionLagMs > 0 && now-closed.FirstAppend >= s.MaxCompactionLagMs
	}
	due = due || dirty > 0 && float64(dirty) >= s.MinDirtyRatio*float64(clean+dirty) || done.tombstones && done.firstTombstone < o.purgeBefore
	// Tombstones may go only in a pass that rewrites all that is below them.
	return o, due && o.through >= max(r.log.Floor(), 1)
}

// standing is how far a member has come, and when it last came further.
type standing struct {
	synced uint64
	copied uint64 // the op at which it last got blocks for a snapshot
	at     time.Time
}

// noteCopying counts a snapshot's progress as the member's, however long it takes.
func (r *Replica) noteCopying(m vr.Member, from uint64) {
	if r.lead == nil {
		return
	}
	if st, known := r.lead.standings[m]; known && st.copied != from {
		r.lead.standings[m] = standing{synced: st.synced, copied: from, at: r.now}
	}
}

// floor returns the committed op up to which every member holds the log, apart
// from those left behind. They need a snapshot when they return.
func (r *Replica) floor() uint64 {
	l, floor := r.lead, r.committed.last.Op
	cramped := r.opts.Host.Space(r.opts.Broker) != segment.SpaceOK
	progress := r.progress()
	if l.standings == nil || len(l.standings) > len(progress) {
		l.standings = make(map[vr.Member]standing, len(progress)) // without former members
	}
	for _, p := range progress {
		st, known := l.standings[p.Member]
		if !known || p.Synced > st.synced || p.Reachable && p.Synced >= floor {
			st.synced, st.at = p.Synced, r.now
		}
		l.standings[p.Member] = st
		away := r.now.Sub(st.at) >= cmp.Or(r.opts.LeaveBehindAfter, defaultLeaveBehindAfter)
		if !away && !cramped && r.opts.Host.Space(p.Member.Broker) == segment.SpaceOK {
			floor = min(floor, p.Synced)
		}
	}
	return floor
}

func (r *Replica) proposeOrder(o order, roll bool) {
	h := r.nextHeader(vr.Position{View: r.lead.view, Op: r.log.Last() + 1})
	if h.Kind, h.Roll = segment.KindTrim, roll; o.compact {
		h.Kind = segment.KindCompact
	}
	o.op, r.lead.orderOp = h.Op, h.Op
	w := newRecord(firstVersion)
	writeOrder(w, o)
	r.vr.Propose(r.now, &entry{Block: segment.Pack(segment.PackOptions{}, w.Buf).Seal(r.log.ID(), h), order: &o})
}
