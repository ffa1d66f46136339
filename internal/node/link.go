package node

import (
	"cmp"
	"slices"
	"time"

	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

const (
	heartbeatInterval = 100 * time.Millisecond
	// silenceLimit is how old the last answered heartbeat may be.
	silenceLimit = time.Second
)

// links holds this broker's links, ordered by broker id.
type links struct {
	all      []*link
	started  time.Time
	clock    int64 // the last heartbeat's time since started, made unique
	sessions uint64
	nextBeat time.Time
}

// addrSource ranks the places where a peer's address is found.
type addrSource uint8

const (
	addrHearsay addrSource = iota + 1
	addrRegistered
	addrOwnWord
	addrConfigured
)

// link is this broker's half of its relation with another.
//
// Each heartbeat repeats the clock of the last one received, so an answer
// proves that both directions worked a moment ago. It also proves which run of
// the peer is the present one: packets of any other run are dropped.
type link struct {
	id         int32
	addr       string
	addrSource addrSource

	boot     uint64 // the peer's present run, or 0
	last     heartbeat
	echo     echo  // what to repeat to the peer
	answered int64 // the latest of this broker's clocks that the peer repeated
	fence    int64 // clocks up to here prove nothing: they predate a change
	alive    bool
	refused  bool

	// session is not 0 while replicas may use the link.
	session      uint64
	upAt, downAt time.Time
	owesBeat     bool
	answers      bool // the owed heartbeat answers one, and wants no answer
	foreign      bool // the peer was last heard from another cluster
	// retired says that the peer was decommissioned, and expel that it is to be told so.
	retired, expel bool

	flow flow
	news news
	out  *Packet
}

func (ls *links) find(id int32) (int, bool) {
	return slices.BinarySearchFunc(ls.all, id, func(l *link, id int32) int { return cmp.Compare(l.id, id) })
}

func (ls *links) get(id int32) *link {
	if i, ok := ls.find(id); ok {
		return ls.all[i]
	}
	return nil
}

func (ls *links) wake() time.Time {
	if len(ls.all) == 0 {
		return time.Time{}
	}
	wake := ls.nextBeat
	for _, l := range ls.all {
		if l.alive {
			wake = earliest(wake, ls.expiry(l))
		}
	}
	return wake
}

func (ls *links) expiry(l *link) time.Time {
	return ls.started.Add(time.Duration(l.answered) + silenceLimit)
}

// learnAddr notes where a broker is, and returns the link to it.
func (n *Node) learnAddr(id int32, addr string, source addrSource) *link {
	if id == n.cfg.ID {
		return nil
	}
	i, ok := n.links.find(id)
	if !ok {
		n.links.all = slices.Insert(n.links.all, i, &link{id: id, downAt: n.now, owesBeat: true})
	}
	l := n.links.all[i]
	// A registration outranks a peer's own word once that peer is gone.
	outranked := source < l.addrSource && (source != addrRegistered || l.addrSource != addrOwnWord || l.alive)
	if addr == "" || outranked || l.retired {
		return l
	}
	if l.addrSource = source; l.addr != addr {
		l.addr = addr
		n.publishAddrs()
	}
	return l
}

func (n *Node) publishAddrs() {
	n.out.Peers = make(map[int32]string)
	for _, l := range n.links.all {
		if l.addr != "" {
			n.out.Peers[l.id] = l.addr
		}
	}
}

// Unreachable reports that a peer's connection closed and could not be made
// again. That counts as its death at once.
func (n *Node) Unreachable(peer int32) {
	if l := n.links.get(peer); l != nil {
		l.refused = true
		if l.alive {
			l.alive, l.fence = false, n.links.clock
			n.updateSession(l)
		}
	}
}

// checkLinks notices silence and a stalled disk.
func (n *Node) checkLinks() {
	n.checkDisk()
	for _, l := range n.links.all {
		if l.alive && !n.now.Before(n.links.expiry(l)) {
			l.alive = false
		}
		n.updateSession(l)
	}
}

func (n *Node) updateSession(l *link) {
	up := l.alive && n.life.released && !l.last.starting && n.dir.formed() && l.last.cluster == n.dir.founding.cluster
	if up == (l.session != 0) {
		return
	}
	if up {
		n.links.sessions++
		l.session, l.upAt = n.links.sessions, n.now
		n.logger.Info("broker is up", "broker", l.id)
	} else {
		l.session, l.downAt = 0, n.now
		n.logger.Warn("broker is down", "broker", l.id)
	}
	n.linksChanged()
}

// linksChanged tells the peers and wakes the replicas: idle ones have no timer.
func (n *Node) linksChanged() {
	for _, l := range n.links.all {
		l.owesBeat, l.answers = true, false
	}
	n.touchAll()
	n.leaders.changed = true
}

// linkState is the vr.Link to a broker.
func (n *Node) linkState(broker int32) vr.Link {
	if broker == n.cfg.ID {
		return vr.Link{Session: 1, Stalled: n.disk.stalled, Stopping: n.life.stopping, Full: n.disk.space != segment.SpaceOK, Drained: n.life.drained}
	}
	if l := n.links.get(broker); l != nil && l.session != 0 {
		return vr.Link{Session: l.session, Stalled: l.last.stalled, Stopping: l.last.stopping, Full: l.last.space != segment.SpaceOK, Drained: l.last.drained}
	}
	return vr.Link{}
}

// space returns how full a broker's disk is, as far as is known.
func (n *Node) space(broker int32) segment.Space {
	if broker == n.cfg.ID {
		return n.disk.space
	}
	if l := n.links.get(broker); l != nil && l.session != 0 {
		return l.last.space
	}
	return segment.SpaceOK
}

// reaches reports whether broker a last said that it has a session with b.
func (n *Node) reaches(a, b int32) bool {
	if a == n.cfg.ID {
		return n.linkState(b).Session != 0
	}
	l := n.links.get(a)
	return l != nil && l.session != 0 && (b == n.cfg.ID || slices.Contains(l.last.reaches, b))
}

// up reports whether a broker is alive for this broker or for any of its peers.
// Clients may well reach one that this broker is cut off from.
func (n *Node) up(broker int32) bool {
	return n.reaches(n.cfg.ID, broker) || slices.ContainsFunc(n.links.all, func(l *link) bool { return n.reaches(l.id, broker) })
}
