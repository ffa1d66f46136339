package node

import (
	"slices"
	"time"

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
}

// Fetched answers a FetchPart.
type Fetched struct {
	Err                    error
	StartOffset, EndOffset int64
	// Reader is nil if there is nothing to read.
	Reader *partition.Reader
}

// fetch is a long poll.
type fetch struct {
	parts    []FetchPart
	minBytes int
	done     func([]Fetched)

	confirming int
	// confirmed holds, for a part beyond the end of its log, how the majority's
	// confirmation of that end turned out.
	confirmed map[int]error
	watching  []*replica
	timer     *timer
	expired   bool
	finished  bool
}

// Fetch calls done once the partitions have minBytes of committed batches after
// their offsets, one of them has an error, or maxWait has passed. Calling
// cancel, on the loop, ends the wait.
func (n *Node) Fetch(parts []FetchPart, minBytes int, maxWait time.Duration, done func([]Fetched)) (cancel func()) {
	f := &fetch{parts: parts, minBytes: minBytes, done: done, expired: maxWait <= 0}
	expire := func() {
		f.expired = true
		n.checkFetch(f)
	}
	// A deposed primary's end is stale, and a client that hears "out of range"
	// throws away its position. So that answer needs a majority's word.
	f.confirming = 1
	for i, p := range parts {
		if rep, _, err := n.leading(p.ID, p.LeaderEpoch); err == nil && p.Offset > rep.Status().EndOffset {
			f.confirming++
			rep.Confirm(n.now, func(err error) {
				if f.confirmed == nil {
					f.confirmed = make(map[int]error)
				}
				f.confirmed[i] = err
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
	for _, p := range parts {
		if rep := n.replicas.get(p.ID); rep != nil {
			rep.watchers, f.watching = append(rep.watchers, f), append(f.watching, rep)
		}
	}
	return expire
}

func (n *Node) wakeFetches(rep *replica) {
	// Taking the list away spares each fetch that ends a search through it.
	watchers := rep.watchers
	rep.watchers = nil
	for _, f := range watchers {
		n.checkFetch(f)
	}
	rep.watchers = append(slices.DeleteFunc(watchers, func(f *fetch) bool { return f.finished }), rep.watchers...)
}

// locate returns the replica that serves a part, or the part's error.
func (n *Node) locate(f *fetch, i int) (*replica, partition.Status, error) {
	p := f.parts[i]
	rep, _, err := n.leading(p.ID, p.LeaderEpoch)
	if err != nil {
		return nil, partition.Status{}, err
	}
	s := rep.Status()
	if p.Offset >= s.StartOffset && p.Offset <= s.EndOffset {
		return rep, s, nil
	}
	if p.Offset > s.EndOffset {
		if err, asked := f.confirmed[i]; !asked || err != nil {
			return nil, s, protocol.Errorf(protocol.NotLeaderOrFollower, "broker %d cannot confirm that it leads %s", n.cfg.ID, rep)
		}
	}
	return nil, s, protocol.Errorf(protocol.OffsetOutOfRange, "offset %d is outside %s, which holds %d to %d", p.Offset, rep, s.StartOffset, s.EndOffset)
}

func (n *Node) checkFetch(f *fetch) {
	if f.finished || f.confirming > 0 {
		return
	}
	ready, available := f.expired || f.minBytes <= 0, 0
	for i := 0; i < len(f.parts) && !ready; i++ {
		rep, _, err := n.locate(f, i)
		if err == nil {
			available += rep.HasBytes(f.parts[i].Offset, max(min(f.parts[i].MaxBytes, f.minBytes), 1))
		}
		ready = err != nil || available >= f.minBytes
	}
	if !ready {
		return
	}

	f.finished = true
	n.timers.stop(f.timer)
	for _, rep := range f.watching {
		rep.watchers = slices.DeleteFunc(rep.watchers, func(o *fetch) bool { return o == f })
	}
	results := make([]Fetched, len(f.parts))
	for i, p := range f.parts {
		rep, s, err := n.locate(f, i)
		if err != nil {
			results[i] = Fetched{Err: err, StartOffset: -1, EndOffset: -1}
			continue
		}
		results[i] = Fetched{StartOffset: s.StartOffset, EndOffset: s.EndOffset}
		if p.Offset < s.EndOffset {
			results[i].Reader = rep.Reader(p.Offset, p.MaxBytes)
		}
	}
	f.done(results)
}
