package node

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/vr"
)

const (
	// aheadLimit is how long a backup takes an offset beyond its end for one that it
	// has yet to reach. After that the primary must judge it.
	aheadLimit = time.Second
	// sendBackPause keeps a consumer from racing between a backup and a primary
	// that disagree, as they do for a moment when their link breaks or returns.
	sendBackPause = 100 * time.Millisecond
)

// Redirect is the Err of a Fetched that is no failure: the consumer should read that
// partition from another broker (KIP-392).
type Redirect struct{ Broker int32 }

func (r Redirect) Error() string { return fmt.Sprintf("read from broker %d", r.Broker) }

// backupReads is what a backup knows of the consumers in its rack.
type backupReads struct {
	// ahead is an offset beyond the log's end that was first asked for at aheadSince.
	ahead      int64
	aheadSince time.Time
}

// nearer returns a Redirect to an in-sync backup in the consumer's rack, if the primary
// is in another and there is one.
func (n *Node) nearer(rep *replica, p *FetchPart) error {
	if p.Rack == "" || p.Rack == n.cfg.Rack {
		return nil
	}
	var near []int32
	for _, id := range rep.post.inSync {
		b, _ := n.image.Broker(id)
		link := n.linkState(id)
		listens := slices.ContainsFunc(b.Endpoints, func(e metadata.Endpoint) bool { return e.Listener == p.Listener })
		if b.Rack == p.Rack && listens && id != n.cfg.ID && link.Session != 0 && !link.Stopping && !link.Full {
			near = append(near, id)
		}
	}
	if len(near) == 0 {
		return nil
	}
	return Redirect{near[int(p.ID.Partition)%len(near)]}
}

// servesReads reports whether a replica is a backup that can expect every commit soon.
func (n *Node) servesReads(rep *replica, s *partition.Status) bool {
	if s.Role != vr.Backup || s.NeedsSnapshot || n.life.stopping || n.linkState(n.cfg.ID).Full {
		return false
	}
	l := n.primary(rep.id)
	return l != nil && l.view == s.Promise.View && slices.Contains(l.inSync, n.cfg.ID)
}

// locateNear is locate for a consumer in this broker's rack, where the broker does
// not lead. rep may be nil.
//
// Some clients stay with a backup whatever error it gives, for as long as the
// metadata does not change. So one that cannot serve names the primary instead.
func (n *Node) locateNear(rep *replica, p *FetchPart, notLeader error) (*replica, partition.Status, error) {
	back := notLeader
	if l := n.leaders.get(p.ID); l != nil && l.broker != n.cfg.ID && (p.LeaderEpoch < 0 || p.LeaderEpoch == int32(l.view)) {
		back = Redirect{l.broker}
	}
	if rep == nil {
		return nil, partition.Status{}, back
	}
	s, reads := rep.Status(), &rep.reads
	switch {
	case !n.servesReads(rep, &s):
		return nil, s, back
	case p.Offset < s.StartOffset:
		return nil, s, outOfRange(rep, p.Offset, &s)
	case p.Offset <= s.EndOffset:
		rep.NoteReader(n.now)
		return rep, s, nil
	case reads.ahead <= s.EndOffset || n.now.Sub(reads.aheadSince) > 10*aheadLimit:
		reads.ahead, reads.aheadSince = p.Offset, n.now
	case p.Offset >= reads.ahead && n.now.Sub(reads.aheadSince) >= aheadLimit:
		return nil, s, back
	}
	return nil, s, protocol.Errorf(errcode.OffsetNotAvailable, "broker %d has %s up to offset %d so far, not %d", n.cfg.ID, rep, s.EndOffset, p.Offset)
}

// holdsBack reports whether an error sends the consumer back to the primary, and it is
// too early for that.
func (n *Node) holdsBack(f *fetch, s *partition.Status, err error) bool {
	left := sendBackPause - n.now.Sub(f.began)
	if _, redirect := errors.AsType[Redirect](err); !redirect || s.Serving || left <= 0 {
		return false
	}
	if f.pause == nil {
		f.pause = n.after(left, func() { n.checkFetch(f) })
	}
	return true
}

// settleReads wakes the fetches at a backup that has ceased to serve them.
func (n *Node) settleReads(rep *replica, s *partition.Status) {
	switch {
	case len(rep.watchers) == 0 || s.Serving:
	case n.servesReads(rep, s):
		rep.NoteReader(n.now)
	default:
		n.wakeFetches(rep)
	}
}
