package node

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/wire"
)

// bulletinRetry is how long announcements go unconfirmed before they are sent
// again.
const bulletinRetry = 500 * time.Millisecond

// announcement says that its sender leads a partition, or no longer does.
type announcement struct {
	id      PartitionID
	view    uint32
	leading bool
	inSync  []int32
	// incarnation ranks before the view.
	incarnation uint64
}

// post is a replica's latest announcement.
type post struct {
	announcement
	number uint64 // 0 if it has never led
}

// bulletin holds a broker's posts that are numbered in (after, through].
type bulletin struct {
	after, through uint64
	items          []announcement
}

// news is a link's progress with announcements, in both directions.
type news struct {
	heard           uint64 // of the peer's
	sent, confirmed uint64 // of this broker's
	waitingSince    time.Time
}

// updatePost announces a change in a replica's leadership or in its in-sync
// replicas, and reports whether the leadership changed.
func (n *Node) updatePost(rep *replica, leading bool, view uint32) bool {
	old := rep.post
	next := announcement{id: rep.id, view: old.view, inSync: old.inSync, incarnation: old.incarnation}
	if leading {
		inSync := rep.InSync(make([]int32, 0, 8))
		if old.leading && old.view == view && slices.Equal(inSync, old.inSync) {
			return false
		}
		next.view, next.leading, next.inSync, next.incarnation = view, true, slices.Clone(inSync), rep.Incarnation()
	} else if !old.leading {
		return false
	}

	ls := &n.leaders
	if old.number <= ls.flushed {
		ls.fresh = append(ls.fresh, rep)
	}
	ls.announced++
	rep.post = post{announcement: next, number: ls.announced}
	n.noteLeader(n.cfg.ID, n.dir.run().boot, next)
	if leading && old.leading && old.view == view {
		return false
	}
	if leading {
		rep.ledSince = n.now
		n.logger.Debug("leading", "partition", rep.Replica, "view", view)
	}
	return true
}

// announce sends each peer the posts that it has not been sent.
func (n *Node) announce() {
	ls := &n.leaders
	for _, l := range n.links.all {
		if l.session == 0 || l.news.sent == ls.announced {
			continue
		}
		candidates := n.replicas.all
		if l.news.sent == ls.flushed {
			candidates = ls.fresh
		}
		b := &bulletin{after: l.news.sent, through: ls.announced}
		for _, rep := range candidates {
			if rep.post.number > b.after {
				b.items = append(b.items, rep.post.announcement)
			}
		}
		if l.news.sent == l.news.confirmed {
			l.news.waitingSince = n.now
		}
		l.packet().bulletin, l.news.sent = b, b.through
	}
	ls.flushed, ls.fresh = ls.announced, nil
}

func (n *Node) onBulletin(l *link, b *bulletin) {
	if b.after > l.news.heard || b.through <= l.news.heard {
		return
	}
	l.news.heard = b.through
	for _, a := range b.items {
		// Commands go to this primary from now on, and its replies count offsets in its own log.
		if a.id == MetadataID && a.incarnation > n.metadataIncarnation() {
			n.rejoin(n.replicas.get(MetadataID), a.incarnation)
		}
		n.noteLeader(l.id, l.boot, a)
	}
}

// onHeard takes a peer's count of this broker's announcements.
func (n *Node) onHeard(l *link, heard uint64) {
	switch {
	case heard > l.news.confirmed && heard <= n.leaders.announced:
		l.news.confirmed, l.news.sent, l.news.waitingSince = heard, max(heard, l.news.sent), n.now
	case n.now.Sub(l.news.waitingSince) >= bulletinRetry:
		l.news.sent = l.news.confirmed
	}
}

func writeBulletin(w *wire.Writer, b *bulletin) {
	w.Uint(b.after)
	w.Uint(b.through)
	wire.WriteList(w, b.items, func(w *wire.Writer, a announcement) {
		writePartitionID(w, a.id)
		w.Uint(uint64(a.view))
		w.Bool(a.leading)
		wire.WriteList(w, a.inSync, (*wire.Writer).Int32)
		w.Uint(a.incarnation)
	})
}

func readBulletin(r *wire.Reader) *bulletin {
	return &bulletin{after: r.Uint(), through: r.Uint(), items: wire.ReadList(r, func(r *wire.Reader) announcement {
		return announcement{
			id: readPartitionID(r), view: r.Uint32(), leading: r.Bool(),
			inSync: wire.ReadList(r, (*wire.Reader).Int32), incarnation: r.Uint(),
		}
	})}
}
