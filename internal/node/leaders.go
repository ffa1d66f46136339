package node

import (
	"cmp"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/vr"
)

// leaderGrace is how long the last known leader is still named. Some clients
// give up at once on a partition without one, but retry after a wrong one.
const leaderGrace = 5 * time.Second

// leaders is who is primary where, as announced. The highest view of the latest incarnation wins.
type leaders struct {
	known   map[metadata.TopicID]map[int32]*leader
	changed bool
	awaits  []*await

	announced uint64     // how many changes of its own this broker has announced
	flushed   uint64     // announced, at the last Flush
	fresh     []*replica // whose posts have changed since
}

type leader struct {
	broker int32
	boot   uint64 // the run that announced it; 0 if recalled from a promise
	view   uint32
	inSync []int32
	goneAt time.Time // zero unless it has stepped down

	incarnation uint64
}

// recall names the primary of a stored promise until something better is heard.
func (ls *leaders) recall(id PartitionID, p vr.Promise, now time.Time) {
	if p.Primary.Nonce != 0 {
		ls.set(id, &leader{broker: p.Primary.Broker, view: p.View, inSync: []int32{p.Primary.Broker}, goneAt: now})
	}
}

func (ls *leaders) get(id PartitionID) *leader { return ls.known[id.Topic][id.Partition] }

func (ls *leaders) set(id PartitionID, l *leader) {
	if ls.known[id.Topic] == nil {
		ls.known[id.Topic] = make(map[int32]*leader)
	}
	ls.known[id.Topic][id.Partition], ls.changed = l, true
}

func (n *Node) noteLeader(broker int32, boot uint64, a announcement) {
	old := n.leaders.get(a.id)
	if old != nil && old.boot != 0 && cmp.Or(cmp.Compare(old.incarnation, a.incarnation), cmp.Compare(old.view, a.view)) > 0 || n.image.Deleted(a.id.Topic) {
		return
	}
	l := &leader{broker: broker, boot: boot, view: a.view, inSync: a.inSync, incarnation: a.incarnation}
	if !a.leading {
		l.goneAt = n.now
	}
	n.leaders.set(a.id, l)
	if rep := n.replicas.get(a.id); rep != nil && broker != n.cfg.ID && len(rep.watchers) > 0 {
		n.touch(rep) // a backup may have left the in-sync replicas
	}
}

// goneSince returns when a leader was lost, or the zero time if it still leads.
func (n *Node) goneSince(l *leader) time.Time {
	if !l.goneAt.IsZero() || l.broker == n.cfg.ID {
		return l.goneAt
	}
	link := n.links.get(l.broker)
	if link.boot == l.boot && n.up(l.broker) {
		return time.Time{}
	}
	return link.downAt
}

// primary returns a partition's leader if it still leads.
func (n *Node) primary(id PartitionID) *leader {
	if l := n.leaders.get(id); l != nil && n.goneSince(l).IsZero() {
		return l
	}
	return nil
}

// Leadership is a partition's state in Kafka's terms.
type Leadership struct {
	// Leader is -1 if there is none. For the first five seconds of a view
	// change it is the last one known.
	Leader int32
	Epoch  int32
	InSync []int32
}

// Leadership reports on each partition of a topic.
func (n *Node) Leadership(t *metadata.Topic) []Leadership {
	list := make([]Leadership, len(t.Partitions))
	for i := range list {
		l := n.leaders.known[t.ID][int32(i)]
		if l == nil {
			list[i] = Leadership{Leader: -1, Epoch: -1}
			continue
		}
		list[i] = Leadership{Leader: l.broker, Epoch: int32(l.view), InSync: l.inSync}
		if gone := n.goneSince(l); !gone.IsZero() && n.now.Sub(gone) >= leaderGrace {
			list[i].Leader, list[i].InSync = -1, nil
		}
	}
	return list
}

// HasPrimary reports whether this broker knows a live primary of a partition. Unlike
// Leadership, it says no from the first moment of a view change.
func (n *Node) HasPrimary(id PartitionID) bool { return n.primary(id) != nil }
