package peer

import (
	"bufio"
	"context"
	"errors"
	"net"
)

// serve reads packets from a connection that a peer dialled, once that has shown who it is.
func (l *Links) serve(socket net.Conn, leaveLobby func()) {
	hangUp := func() { _ = socket.Close() }
	defer hangUp()
	defer context.AfterFunc(l.ctx, hangUp)()

	era := l.currentEra()
	conn, h, err := answer(socket, l.opts.Trust(), l.opts.ID)
	leaveLobby()
	if err != nil {
		// A connection that says nothing is a port probe, and not worth a line.
		if isRefusal(err) {
			l.log.warn("refused a connection to the peer port", -1, "from", socket.RemoteAddr().String(), "error", err)
		}
		return
	}
	if era.Err() != nil {
		return
	}
	defer context.AfterFunc(era, hangUp)()
	if h.kind == kindClient && l.opts.Client != nil {
		l.opts.Client(conn)
	}
	if h.kind >= kindIdentify {
		return
	}
	r := l.arrive(h)
	if r == nil {
		return
	}
	defer l.depart(r, h.kind)

	in := bufio.NewReaderSize(conn, 16<<10)
	for {
		packet, err := readFrame(in, maxFrameBytes)
		if err != nil && !errors.Is(err, errBadFrame) {
			return
		}
		if err == nil {
			err = l.opts.Handler.Receive(h.from, packet, h.kind == kindUrgent)
		}
		if err != nil {
			if l.ctx.Err() == nil {
				l.log.warn("closed a connection after a bad packet", h.from, "error", err)
			}
			return
		}
	}
}

func (l *Links) arrive(h hello) *remote {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := l.remote(h.from)
	if r != nil {
		r.incoming++
		r.claimed = h.addr
		r.redial()
	}
	return r
}

func (l *Links) depart(r *remote, k kind) {
	// The peer's last packets may have been handled after it was reported
	// unreachable, and would then make it look alive: look again.
	r.lanes[k].suspect.Store(true)
	signal(r.lanes[k].redial)

	l.mu.Lock()
	defer l.mu.Unlock()
	r.incoming--
	l.dropIfUnused(r)
}
