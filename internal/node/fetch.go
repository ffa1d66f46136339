package node

import (
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// FetchPart is one partition of a fetch.
type FetchPart struct {
	ID     PartitionID
	Offset int64
	// LeaderEpoch is the one that the client believes in, or -1.
	LeaderEpoch int32
	MaxBytes    int
	// ReadCommitted ends the log at its stable offset, for the wait and the Reader.
	ReadCommitted bool
	// Rack, if set, is the consumer's, and Listener the one that it dials.
	Rack, Listener string
}

// readableEnd returns the offset below which the part may be given records.
func (p *FetchPart) readableEnd(s *partition.Status) int64 {
	if p.ReadCommitted {
		return s.StableOffset
	}
	return s.EndOffset
}

// Fetched answers a FetchPart. With an error, the offsets are -1.
type Fetched struct {
	ID                                   PartitionID
	Err                                  error
	StartOffset, StableOffset, EndOffset int64
	// Reader is nil if there is nothing to read.
	Reader *partition.Reader
}

// fetch is a long poll on the due parts of a session.
type fetch struct {
	session  *FetchSession
	minBytes int
	done     func([]Fetched)

	confirming int
	// confirmed holds, for a part beyond the end of its log, how the majority's
	// confirmation of that end turned out.
	confirmed map[*watch]error
	timer     *timer
	began     time.Time
	pause     *timer // set while the consumer waits to be sent back
	expired   bool
	finished  bool
}

// Fetch calls done once the partitions have minBytes of committed batches after
// their offsets, one of them has an error, or maxWait has passed. The results are
// in the order of the parts. Calling cancel, on the loop, ends the wait.
func (n *Node) Fetch(parts []FetchPart, minBytes int, maxWait time.Duration, done func([]Fetched)) (cancel func()) {
	s, watches := &FetchSession{closed: true, due: make([]*watch, len(parts))}, make([]watch, len(parts))
	for i, p := range parts {
		watches[i] = watch{FetchPart: p, session: s, due: true}
		s.due[i] = &watches[i]
	}
	return n.startFetch(s, minBytes, maxWait, done)
}

func (n *Node) startFetch(s *FetchSession, minBytes int, maxWait time.Duration, done func([]Fetched)) (cancel func()) {
	f := &fetch{session: s, minBytes: minBytes, done: done, began: n.now, expired: maxWait <= 0}
	s.waiting = f
	expire := func() {
		f.expired = true
		n.checkFetch(f)
	}
	// A deposed primary's end is stale, and a client that hears "out of range"
	// throws away its position. So that answer needs a majority's word.
	f.confirming = 1
	for _, w := range s.due {
		if rep, _, err := n.leading(w.ID, w.LeaderEpoch); err == nil && w.Offset > rep.Status().EndOffset {
			f.confirming++
			rep.Confirm(n.now, func(err error) {
				if f.confirmed == nil {
					f.confirmed = make(map[*watch]error)
				}
				f.confirmed[w] = err
				f.confirming--
				n.checkFetch(f)
			})
			n.touch(rep)
		}
	}
	f.confirming--
	if n.checkFetch(f); f.finished {
		return expire
	}
	f.timer = n.after(maxWait, expire)
	for _, w := range s.due {
		w.attach(n.replicas.get(w.ID))
	}
	return expire
}

// locate returns the replica that serves a part, or the part's error.
func (n *Node) locate(f *fetch, w *watch) (*replica, partition.Status, error) {
	rep, _, err := n.leading(w.ID, w.LeaderEpoch)
	if err != nil && w.Rack != "" && w.Rack == n.cfg.Rack && protocol.CodeOf(err) == protocol.NotLeaderOrFollower {
		return n.locateNear(rep, &w.FetchPart, err)
	} else if err != nil {
		return nil, partition.Status{}, err
	}
	s := rep.Status()
	if w.Offset >= s.StartOffset && w.Offset <= s.EndOffset {
		return rep, s, n.nearer(rep, &w.FetchPart)
	}
	if w.Offset > s.EndOffset {
		if err, asked := f.confirmed[w]; !asked || err != nil {
			return nil, s, protocol.Errorf(protocol.NotLeaderOrFollower, "broker %d cannot confirm that it leads %s", n.cfg.ID, rep)
		}
	}
	return nil, s, outOfRange(rep, w.Offset, &s)
}

func outOfRange(rep *replica, offset int64, s *partition.Status) error {
	return protocol.Errorf(errcode.OffsetOutOfRange, "offset %d is outside %s, which holds %d to %d", offset, rep, s.StartOffset, s.EndOffset)
}

func (n *Node) checkFetch(f *fetch) {
	if f.finished || f.confirming > 0 {
		return
	}
	ready, available := f.expired || f.minBytes <= 0, 0
	for i := 0; i < len(f.session.due) && !ready; i++ {
		w := f.session.due[i]
		rep, s, err := n.locate(f, w)
		if err == nil {
			available += rep.BytesBetween(w.Offset, w.readableEnd(&s), max(min(w.MaxBytes, f.minBytes), 1))
		}
		ready = err != nil && !n.holdsBack(f, &s, err) || available >= f.minBytes
	}
	if ready {
		n.finishFetch(f)
	}
}

func (n *Node) finishFetch(f *fetch) {
	s := f.session
	f.finished, s.waiting = true, nil
	n.timers.stop(f.timer)
	n.timers.stop(f.pause)
	results := make([]Fetched, len(s.due))
	var stillDue []*watch
	for i, w := range s.due {
		results[i] = n.fetched(f, w)
		if s.closed {
			w.attach(nil)
			continue
		}
		// An error and unread records are news again, without any change.
		if w.due = results[i].Err != nil || results[i].Reader != nil; w.due {
			stillDue = append(stillDue, w)
		}
		w.attach(n.replicas.get(w.ID))
	}
	s.due = stillDue
	f.done(results)
}

func (n *Node) fetched(f *fetch, w *watch) Fetched {
	rep, s, err := n.locate(f, w)
	if err != nil {
		return Fetched{ID: w.ID, Err: err, StartOffset: -1, StableOffset: -1, EndOffset: -1}
	}
	result := Fetched{ID: w.ID, StartOffset: s.StartOffset, StableOffset: s.StableOffset, EndOffset: s.EndOffset}
	if w.Offset < w.readableEnd(&s) {
		if result.Reader = rep.Reader(w.Offset, w.MaxBytes); w.ReadCommitted {
			result.Reader = result.Reader.Stable()
		}
	}
	return result
}
