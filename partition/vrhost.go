package partition

import (
	"errors"
	"slices"
	"time"

	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// readRetry is how long a download waits after its blocks could not be read.
const readRetry = time.Second

// vrNetwork is a Replica in the role of vr.Network.
type vrNetwork Replica

func (n *vrNetwork) Link(broker int32) vr.Link { return n.opts.Host.Link(broker) }
func (n *vrNetwork) Reaches(a, b int32) bool   { return n.opts.Host.Reaches(a, b) }

func (n *vrNetwork) Send(m vr.Message) {
	out := Message{Message: m, startOffset: n.committed.start}
	if m.Kind == vr.PrepareOk {
		out.endOffset, out.awaited = n.committed.end, n.now.Before(n.readUntil)
		if m.Last.Op > n.committed.last.Op {
			out.endOffset = n.tail[m.Last.Op-n.committed.last.Op-1].EndOffset()
		}
		out.endOffset = max(out.endOffset, (*Replica)(n).copiedOffset())
	}
	if len(m.Entries) > 0 && (*Replica)(n).throttlesDownload(m.To.Broker) {
		n.opts.Throttle.Sent(m.To.Broker, out.BlockBytes())
	}
	(*Replica)(n).send(out)
}

// vrLog is a Replica in the role of vr.Log.
type vrLog Replica

// nextHeader returns the header of a block without records at the log's end.
// Append times never fall, whatever the primaries' clocks do.
func (r *Replica) nextHeader(at vr.Position) segment.Header {
	h := segment.Header{View: at.View, Op: at.Op, BaseOffset: r.committed.end, AppendTime: r.committed.appendTime, MaxTimestamp: -1}
	if n := len(r.tail); n > 0 {
		h.BaseOffset, h.AppendTime = r.tail[n-1].EndOffset(), r.tail[n-1].AppendTime
	}
	h.AppendTime = max(h.AppendTime, r.now.UnixMilli())
	return h
}

func (l *vrLog) Build(at vr.Position, members *vr.Members) vr.Entry {
	h := (*Replica)(l).nextHeader(at)
	h.Kind = segment.KindView
	var payload []byte
	if members != nil {
		w := newRecord(firstVersion)
		writeMembers(w, members)
		h.Kind, payload = segment.KindMembers, w.Buf
	}
	return &entry{Block: segment.Pack(segment.PackOptions{}, payload).Seal(l.log.ID(), h), members: members}
}

func (l *vrLog) Append(e vr.Entry) {
	block := e.(*entry)
	l.tail = append(l.tail, block)
	l.log.Append(block.Block)
	l.opts.Host.Wrote()
}

func (l *vrLog) Cut(op uint64) {
	l.tail = slices.Delete(l.tail, int(op-l.committed.last.Op), len(l.tail))
	l.log.Cut(op)
	l.opts.Host.Wrote()
}

func (l *vrLog) Save(s vr.State) {
	l.identity.state = s
	(*Replica)(l).saveIdentity()
}

// backlogRead fetches blocks from the segments for a replica that is behind.
// Only committed blocks leave memory, so what it reads cannot have been cut.
type backlogRead struct {
	to      int32
	from    uint64
	done    bool
	entries []vr.Entry
	retryAt time.Time // set if the read failed
	refused bool      // it begins with records that the broker has no room for
}

// snapshotChunks is the size, in chunks, above which an empty replica takes a
// snapshot, which unlike a download is paced.
const snapshotChunks = 16

func (l *vrLog) Floor(from uint64) uint64 {
	if floor := l.log.Floor(); from <= floor {
		return floor
	}
	if from == 1 && l.committed.last.Op > 0 && l.log.Size() > snapshotChunks*int64((*Replica)(l).chunkBytes()) {
		return 1
	}
	return 0
}

func (l *vrLog) Entries(to int32, from uint64, maxBytes int) []vr.Entry {
	r := (*Replica)(l)
	for _, read := range l.reads {
		if read.to != to {
			continue
		}
		if !read.done || !read.retryAt.IsZero() || read.refused && read.from == from && !r.takesRecords(to) {
			return nil
		}
		if read.from == from && !read.refused {
			return read.entries
		}
	}
	if r.throttlesDownload(to) {
		if maxBytes = min(maxBytes, l.opts.Throttle.Allowance(to)); maxBytes <= 0 {
			return nil
		}
	}
	if !l.opts.Host.Room(to) {
		return nil
	}
	blocks, ok := l.log.Recent(from, maxBytes)
	if !ok {
		r.readBacklog(to, from, maxBytes)
		return nil
	}
	return r.fitting(to, outgoing(blocks))
}

// outgoing wraps blocks that are only to be encoded.
func outgoing(blocks []segment.Block) []vr.Entry {
	entries := make([]vr.Entry, len(blocks))
	for i, b := range blocks {
		entries[i] = &entry{Block: b}
	}
	return entries
}

func (r *Replica) readBacklog(to int32, from uint64, maxBytes int) {
	read := &backlogRead{to: to, from: from}
	r.reads = append(slices.DeleteFunc(r.reads, func(old *backlogRead) bool { return old.to == to }), read)
	reserved := int(min(int64(maxBytes), r.log.Size()))
	r.opts.Host.Reserve(to, reserved)
	through := r.committed.last.Op
	r.readBlocks(r.logReader(through), from, through, maxBytes, func(blocks []segment.Block, err error) {
		r.opts.Host.Reserve(to, -reserved)
		read.done, read.entries = true, r.fitting(to, outgoing(blocks))
		if read.refused = len(read.entries) == 0 && len(blocks) > 0; len(blocks) == 0 {
			read.retryAt = r.now.Add(readRetry)
		}
		if _, damaged := errors.AsType[*segment.DamageError](err); err != nil && !damaged && !errors.Is(err, segment.ErrDeleted) {
			r.opts.Logger.Error("cannot read blocks for a replica", "partition", r.String(), "broker", to, "op", from, "error", err)
		}
	})
}

// dropFinishedReads forgets reads once vr has had its chance to send them.
func (r *Replica) dropFinishedReads() {
	r.reads = slices.DeleteFunc(r.reads, func(read *backlogRead) bool {
		return read.done && !r.now.Before(read.retryAt) && (!read.refused || r.takesRecords(read.to))
	})
}
