package peer

import (
	"bufio"
	"context"
	"errors"
	"net"
	"time"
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

// Listen accepts peers on the listener, in the background, until Close.
func (l *Links) Listen(listener net.Listener) {
	l.wg.Go(func() {
		<-l.ctx.Done()
		_ = listener.Close()
	})
	l.wg.Go(func() {
		strangers := newLobby()
		for {
			conn, err := listener.Accept()
			switch {
			case err == nil:
				leave := strangers.enter(conn)
				l.wg.Go(func() { l.serve(conn, leave) })
			case l.ctx.Err() != nil || errors.Is(err, net.ErrClosed):
				return
			default:
				// Running out of file descriptors passes.
				l.log.warn("cannot accept a peer", -1, "error", err)
				pause(l.ctx, 50*time.Millisecond, nil)
			}
		}
	})
}
