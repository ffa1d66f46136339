package node

import (
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// heartbeat says that a broker lives, and what state it is in.
type heartbeat struct {
	clock   int64
	echo    echo
	answers bool
	cluster [16]byte // zero until the sender has joined one
	addr    string

	starting, stalled, stopping, ready, drained bool
	space                                       segment.Space
	// reaches lists the brokers that the sender has a session with.
	reaches []int32
	// self is how far the sender's directory has come, and yours how far it has
	// seen the receiver's come.
	self, yours mark
	// announced counts the sender's announcements, and heard the receiver's
	// that the sender has.
	announced, heard uint64

	// goal is the metadata partition's. Its lists are sent only to a broker that has an older one.
	goal vr.Goal
	// expels is the receiver's directory, if that has been decommissioned.
	expels uint64

	// A broker that is not ready is told how to take part.
	founding founding
	addrs    []peerAddr
}

// echo names a heartbeat.
type echo struct {
	boot  uint64
	clock int64
}

type peerAddr struct {
	id   int32
	addr string
}

func (n *Node) heartbeatFor(l *link) *heartbeat {
	d := &n.dir
	n.links.clock = max(n.links.clock+1, int64(n.now.Sub(n.links.started)))
	hb := &heartbeat{
		clock: n.links.clock, echo: l.echo, answers: l.answers, cluster: d.founding.cluster, addr: n.cfg.PeerAddr,
		starting: !n.life.released, stalled: n.disk.stalled, stopping: n.life.stopping, ready: n.life.ready, space: n.disk.space,
		self:  mark{directory: d.id, born: d.born, start: d.run().start, boot: d.run().boot, round: n.disk.mark},
		yours: d.marks[l.id], announced: n.leaders.announced, heard: l.news.heard,
		drained: n.life.drained, goal: n.metadataGoal(),
	}
	if hb.goal.Version <= l.last.goal.Version {
		hb.goal = vr.Goal{Version: hb.goal.Version}
	}
	if l.expel {
		hb.expels = l.last.self.directory
	}
	for _, other := range n.links.all {
		if other.session != 0 {
			hb.reaches = append(hb.reaches, other.id)
		}
		if !l.last.ready && other.addr != "" {
			hb.addrs = append(hb.addrs, peerAddr{other.id, other.addr})
		}
	}
	if l.last.cluster == [16]byte{} {
		hb.founding = d.founding
	}
	return hb
}

func (n *Node) onHeartbeat(from int32, hb *heartbeat) {
	if n.dir.formed() && hb.cluster != [16]byte{} && hb.cluster != n.dir.founding.cluster {
		n.refuse(from, hb)
		return
	}
	l := n.learnAddr(from, "", 0)
	if hb.expels == n.dir.id {
		n.expelled()
	}
	if n.image.Roster().Expels(from, hb.self.directory) {
		// A new directory may be using the link.
		if !l.alive {
			n.retire(l)
			l.last.self, l.expel, l.owesBeat = hb.self, true, true
		}
		return
	}
	l.retired = false
	known := hb.self.boot == l.boot
	if known && hb.clock <= l.last.clock {
		return
	}
	l.echo = echo{boot: hb.self.boot, clock: hb.clock}
	// The check comes before the answer, which lets the peer forget the mark.
	if n.dir.wentBack(hb.yours) {
		n.renew("a peer has seen this broker's directory in a later state", hb.yours.born)
	}

	fresh := hb.echo.boot == n.dir.run().boot && hb.echo.clock > l.fence && hb.echo.clock <= n.links.clock
	if !known && !fresh {
		if l.addr == "" {
			n.learnAddr(from, hb.addr, addrHearsay)
		}
		l.answer(hb)
		return
	}
	if !known {
		n.adopt(l, hb.self.boot)
	}
	changed := hb.stalled != l.last.stalled || hb.stopping != l.last.stopping || hb.space != l.last.space || hb.drained != l.last.drained
	l.last, l.foreign = *hb, false
	n.learnAddr(from, hb.addr, addrOwnWord)
	n.noteMark(from, mergeMarks(n.dir.marks[from], hb.self))
	if fresh {
		l.answered = max(l.answered, hb.echo.clock)
	}

	switch {
	case l.alive:
	case fresh && n.now.Before(n.links.expiry(l)):
		l.alive, l.refused, l.owesBeat, l.answers = true, false, true, false
	default:
		l.answer(hb)
		return
	}
	if !n.dir.formed() && len(hb.founding.voters) > 0 {
		n.join(hb.founding)
	}
	if len(hb.goal.Voters) > 0 {
		n.raiseMetadataGoal(hb.goal)
	}
	for _, a := range hb.addrs {
		n.learnAddr(a.id, a.addr, addrHearsay)
	}
	n.updateSession(l)
	if changed {
		n.touchAll()
	}
}

// answer owes a heartbeat in return, so that a link comes up in two round trips.
func (l *link) answer(hb *heartbeat) {
	if !hb.answers && !l.owesBeat {
		l.owesBeat, l.answers = true, true
	}
}

// adopt starts afresh with a new run of a peer.
func (n *Node) adopt(l *link, boot uint64) {
	l.alive = false
	n.updateSession(l)
	l.boot, l.fence, l.out = boot, n.links.clock, nil
	l.flow = flow{reserved: l.flow.reserved, waiting: l.flow.waiting, calls: l.flow.calls}
	l.news = news{}
}

func mergeMarks(known, heard mark) mark {
	if known.boot == heard.boot {
		heard.round = max(heard.round, known.round)
	}
	return heard
}

func (n *Node) refuse(from int32, hb *heartbeat) {
	if l := n.links.get(from); l != nil && !l.foreign && !l.alive {
		l.foreign = true
		n.logger.Error("refused a broker of another cluster: check its --peers, or give it an empty directory",
			"broker", from, "its_cluster", metadata.FormatID(hb.cluster), "cluster", metadata.FormatID(n.dir.founding.cluster))
	}
}

func writeHeartbeat(w *wire.Writer, hb *heartbeat) {
	w.Int(hb.clock)
	w.Fixed(hb.echo.boot)
	w.Int(hb.echo.clock)
	w.Bool(hb.answers)
	w.ID(hb.cluster)
	w.Text(hb.addr)
	w.Bool(hb.starting)
	w.Bool(hb.stalled)
	w.Bool(hb.stopping)
	w.Bool(hb.ready)
	w.Byte(byte(hb.space))
	wire.WriteList(w, hb.reaches, (*wire.Writer).Int32)
	writeMark(w, hb.self)
	writeMark(w, hb.yours)
	w.Uint(hb.announced)
	w.Uint(hb.heard)
	w.Bool(hb.drained)
	writeGoal(w, hb.goal)
	w.Fixed(hb.expels)
	writeFounding(w, hb.founding)
	wire.WriteList(w, hb.addrs, func(w *wire.Writer, a peerAddr) {
		w.Int32(a.id)
		w.Text(a.addr)
	})
}

func readHeartbeat(r *wire.Reader) *heartbeat {
	return &heartbeat{
		clock: r.Int(), echo: echo{boot: r.Fixed(), clock: r.Int()}, answers: r.Bool(), cluster: r.ID(), addr: r.Text(),
		starting: r.Bool(), stalled: r.Bool(), stopping: r.Bool(), ready: r.Bool(), space: segment.Space(r.Byte()),
		reaches: wire.ReadList(r, (*wire.Reader).Int32), self: readMark(r), yours: readMark(r),
		announced: r.Uint(), heard: r.Uint(), drained: r.Bool(), goal: readGoal(r), expels: r.Fixed(), founding: readFounding(r),
		addrs: wire.ReadList(r, func(r *wire.Reader) peerAddr { return peerAddr{id: r.Int32(), addr: r.Text()} }),
	}
}
