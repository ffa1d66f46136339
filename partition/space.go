package partition

import (
	"errors"
	"slices"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// fullVoters returns the voters whose disks are full, and whether the others
// that can be reached are a majority.
func (r *Replica) fullVoters(members *vr.Members) (full []int32, enough bool) {
	roomy := 0
	for _, m := range members.Voters {
		if r.opts.Host.Space(m.Broker) != segment.SpaceOK {
			full = append(full, m.Broker)
		} else if r.opts.Host.Link(m.Broker).Session != 0 {
			roomy++
		}
	}
	return full, roomy > len(members.Voters)/2
}

// checkSpace refuses records that this disk or a majority has no room for. What
// is left on a full disk is kept for the blocks that can free it.
func (r *Replica) checkSpace(members *vr.Members) error {
	if r.opts.Essential {
		return nil
	}
	if full, enough := r.fullVoters(members); len(full) > 0 && (!enough || slices.Contains(full, r.opts.Broker)) {
		return protocol.Errorf(errcode.KafkaStorageError,
			"%s takes no records while the disks of brokers %v are full: delete topics, lower retention or add space, and writes resume", r, full)
	}
	return nil
}

// takesRecords reports whether a broker is to be sent records. A full disk is, only
// while the group cannot commit without it and its reserve lasts.
func (r *Replica) takesRecords(broker int32) bool {
	space := r.opts.Host.Space(broker)
	if space == segment.SpaceOK || r.opts.Essential {
		return true
	}
	_, enough := r.fullVoters(r.vr.Status().Members)
	return space == segment.SpaceLow && !enough
}

// fitting returns the leading entries that a broker has room for.
func (r *Replica) fitting(to int32, entries []vr.Entry) []vr.Entry {
	if r.takesRecords(to) {
		return entries
	}
	if i := slices.IndexFunc(entries, func(e vr.Entry) bool { return e.(*entry).Kind == segment.KindRecords }); i >= 0 {
		return entries[:i]
	}
	return entries
}

// makeRoom frees what the group has trimmed, on a full disk. The Trim blocks lie
// behind records that this replica is not sent, so it cannot wait for them.
func (r *Replica) makeRoom() {
	c := &r.committed
	if r.groupStart == 0 || r.opts.Host.Space(r.opts.Broker) == segment.SpaceOK || r.groupStart <= c.start && !r.vr.Status().NeedsSnapshot {
		return
	}
	r.trimAlone(r.groupStart)
	if r.canShed() && !r.shedding && !r.now.Before(r.shedAt) {
		r.shed()
	}
}

// trimAlone drops the closed segments below a committed start offset, without waiting for a Trim.
func (r *Replica) trimAlone(start int64) (trimmed bool) {
	c := &r.committed
	for r.log.ClosedSegments() > 0 && r.log.Segment(0).EndOffset <= start {
		r.cancelCompaction()
		c.start, c.trimmedAlone, trimmed = max(c.start, r.log.Segment(0).EndOffset), r.log.Segment(0).LastOp, true
		r.log.Trim(c.trimmedAlone)
	}
	return trimmed
}

// canShed reports whether the last segment is of no more use either: all of it is
// committed and trimmed, and a snapshot is going to take its place.
func (r *Replica) canShed() bool {
	c := &r.committed
	return !r.closed && len(r.tail) == 0 && c.end <= r.groupStart && r.log.Active().FirstOp < c.last.Op && r.vr.Status().NeedsSnapshot
}

// shed replaces the log by a copy of its last block. The replica keeps its place in
// the group's history, and so its vote.
func (r *Replica) shed() {
	op := r.committed.last.Op
	reader, staged := r.logReader(op), r.log.Stage(op, 0)
	r.shedding = true
	var err error
	r.opts.Host.Go(Task{
		Run: func() {
			var copyErr error
			readErr := reader.FromOp(op, func(b segment.Block) bool {
				copyErr = staged.Append(b)
				return false
			})
			err = errors.Join(readErr, copyErr, staged.Sync())
		},
		Done: func() {
			if r.shedding = false; err != nil || r.committed.last.Op != op || !r.canShed() {
				r.shedAt = r.now.Add(readRetry)
				r.log.Discard(staged)
				return
			}
			r.cancelCompaction()
			r.committed.start = r.committed.end
			r.log.Install([]*segment.Staged{staged}, r.Snapshot())
			r.opts.Host.Wrote()
		},
	})
}
