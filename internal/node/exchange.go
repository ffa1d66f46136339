package node

// Receive handles a packet from another broker.
func (n *Node) Receive(from int32, p *Packet) {
	if from == n.cfg.ID || n.life.draining || n.out.Err != nil {
		return
	}
	if p.heartbeat != nil {
		n.onHeartbeat(from, p.heartbeat)
	}
	l := n.links.get(from)
	if l == nil || l.boot == 0 || p.from != l.boot || p.to != n.dir.run().boot {
		return
	}
	l.flow.note(p)
	n.noteCopies(l, p)
	if p.heartbeat != nil {
		n.onHeard(l, p.heartbeat.heard)
	}
	if p.heartbeat != nil || !n.life.released || n.meta == nil {
		return
	}
	if m := n.dir.marks[from]; p.round > m.round {
		m.round = p.round
		n.noteMark(from, m)
	}
	if p.bulletin != nil {
		n.onBulletin(l, p.bulletin)
	}
	for _, req := range p.requests {
		n.onRequest(l, req)
	}
	for _, r := range p.replies {
		n.onReply(r)
	}
	for i := range p.messages {
		m := &p.messages[i]
		switch rep := n.replicas.get(m.ID); {
		case m.From.Broker != from:
		case rep == nil:
			n.disown(l, m) // or else the sender asks again, once the replica exists
		case m.Incarnation > rep.Incarnation():
			n.rejoin(rep, m.Incarnation)
		default:
			rep.Step(n.now, *m)
			n.touch(rep)
		}
	}
}

// packet returns the link's packet for this Flush.
func (l *link) packet() *Packet {
	if l.out == nil {
		l.out = &Packet{}
	}
	return l.out
}

// flushLinks sends each peer one packet, and a heartbeat if one is due.
func (n *Node) flushLinks() {
	beat := !n.now.Before(n.links.nextBeat)
	if beat {
		n.links.nextBeat = n.now.Add(heartbeatInterval)
	}
	if n.store.Synced() < n.dir.savedIn {
		return
	}
	for _, l := range n.links.all {
		if l.retired && !l.expel {
			l.owesBeat, l.out = false, nil
		} else if beat || l.owesBeat {
			l.answers = l.answers && !beat
			n.send(l, &Packet{heartbeat: n.heartbeatFor(l)})
			l.owesBeat, l.answers, l.expel = false, false, false
		}
		if beat && len(l.flow.calls) > 0 && l.session != 0 {
			l.packet() // which frees the room of any that were lost
		}
		if p := l.out; p != nil {
			l.out, p.sent = nil, l.flow.sent
			n.send(l, p)
		}
	}
}

func (n *Node) send(l *link, p *Packet) {
	p.from, p.to, p.round, p.stored = n.dir.run().boot, l.boot, n.disk.mark, l.flow.stored
	n.reportCopies(l, p)
	n.out.Sends = append(n.out.Sends, Send{To: l.id, Packet: p})
}
