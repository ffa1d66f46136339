package peer

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	minBackoff = 5 * time.Millisecond
	maxBackoff = 250 * time.Millisecond
	// writeBytes ends a write early, so that a long queue is not held twice in memory.
	writeBytes = 4 << 20
	// packetOverhead is charged per queued packet, which bounds a queue of tiny ones.
	packetOverhead = 64
)

var (
	errOverflow = errors.New("the send queue overflowed")
	errStalled  = errors.New("the peer has stopped reading")
	errHungUp   = errors.New("the peer closed the connection")
)

// lane is one outgoing connection, with its queue and the goroutine that
// dials and writes.
type lane struct {
	links   *Links
	peer    *remote
	kind    kind
	wake    chan struct{} // the queue has packets
	redial  chan struct{} // cuts a backoff short
	suspect atomic.Bool   // a connection has closed since the last dial began

	mu      sync.Mutex
	queue   []Packet
	bytes   int
	largest int
	reset   context.CancelCauseFunc // ends the connection; nil without one
	waiters []chan struct{}         // of Drain
}

func newLane(l *Links, r *remote, k kind) *lane {
	return &lane{links: l, peer: r, kind: k, wake: make(chan struct{}, 1), redial: make(chan struct{}, 1)}
}

func (ln *lane) send(p Packet) {
	size := p.Size() + packetOverhead
	ln.mu.Lock()
	defer ln.mu.Unlock()
	ln.queue = append(ln.queue, p)
	ln.bytes += size
	ln.largest = max(ln.largest, size)
	// The largest packet is not counted, or one above the bound could never be sent.
	if ln.bytes-ln.largest > ln.links.opts.QueueBytes {
		ln.queue, ln.bytes, ln.largest = nil, 0, 0
		if ln.reset != nil {
			ln.reset(errOverflow)
		}
		return
	}
	signal(ln.wake)
}

// take swaps the queue for an empty one. The writer calls it between writes,
// so an empty queue means that everything is written.
func (ln *lane) take(empty []Packet) []Packet {
	ln.mu.Lock()
	defer ln.mu.Unlock()
	queue := ln.queue
	ln.queue, ln.bytes, ln.largest = empty, 0, 0
	if len(queue) == 0 {
		ln.releaseWaiters()
	}
	return queue
}

// disconnect drops the queue.
func (ln *lane) disconnect() {
	ln.mu.Lock()
	defer ln.mu.Unlock()
	ln.queue, ln.bytes, ln.largest, ln.reset = nil, 0, 0, nil
	ln.releaseWaiters()
}

func (ln *lane) releaseWaiters() {
	for _, w := range ln.waiters {
		close(w)
	}
	ln.waiters = nil
}

func (ln *lane) drained() <-chan struct{} {
	done := make(chan struct{})
	ln.mu.Lock()
	defer ln.mu.Unlock()
	if ln.reset == nil {
		close(done)
	} else {
		ln.waiters = append(ln.waiters, done)
		signal(ln.wake)
	}
	return done
}

// run keeps the lane connected until ctx ends.
func (ln *lane) run(ctx context.Context) {
	var backoff time.Duration
	for {
		suspect := ln.suspect.Swap(false)
		era := ln.links.currentEra()
		conn, err := ln.links.connect(ctx, ln.peer, ln.kind)
		if err == nil {
			began := time.Now()
			keep := context.AfterFunc(era, func() { _ = conn.Close() })
			if ln.kind == kindUrgent {
				ln.peer.trouble.noteHeartbeats(true)
			}
			err = ln.pump(ctx, conn)
			keep()
			ln.suspect.Store(true)
			// A connection that never lasts must not turn into a busy loop.
			if time.Since(began) >= maxBackoff {
				backoff = 0
			}
			backoff = min(backoff, 4*minBackoff)
			if errors.Is(err, errOverflow) || errors.Is(err, errStalled) {
				ln.links.log.warn("reset the connection to a peer", ln.peer.id, "error", err)
			}
		} else if ctx.Err() == nil {
			ln.failed(err, suspect)
		}
		ln.disconnect()
		if ln.kind == kindUrgent {
			ln.peer.trouble.noteHeartbeats(false)
		} else if era.Err() == nil && ln.peer.trouble.noteDataFailure(time.Now()) {
			ln.links.log.warn("data does not reach a peer that heartbeats do, so the link is taken down for a while: check the path's MTU and firewalls", ln.peer.id, "error", err)
		}
		if backoff > 0 {
			pause(ctx, backoff, ln.redial)
		}
		if ctx.Err() != nil {
			return
		}
		backoff = min(max(2*backoff, minBackoff), maxBackoff)
	}
}

func (ln *lane) failed(err error, suspect bool) {
	// A timeout proves nothing, as this broker may be the slow one; the lack
	// of heartbeats judges that case.
	if suspect && !isTimeout(err) {
		ln.links.opts.Handler.Unreachable(ln.peer.id, ln.kind == kindUrgent)
	}
	if isRefusal(err) {
		ln.links.log.warn("cannot link to a peer", ln.peer.id, "error", err)
	} else {
		ln.links.log.info("cannot reach a peer", ln.peer.id, "error", err)
	}
}

func isTimeout(err error) bool {
	var netErr net.Error
	return errors.As(err, &netErr) && netErr.Timeout()
}

// pump writes the queue to conn until the connection fails, and says why it did.
func (ln *lane) pump(ctx context.Context, conn net.Conn) error {
	ctx, reset := context.WithCancelCause(ctx)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	ln.mu.Lock()
	ln.reset = reset
	ln.mu.Unlock()

	// The peer sends nothing here, so a read returns only when the connection ends.
	var reader sync.WaitGroup
	defer reader.Wait()
	reader.Go(func() {
		_, _ = conn.Read(make([]byte, 1))
		reset(errHungUp)
	})

	var batch []Packet
	for ctx.Err() == nil {
		if batch = ln.take(batch[:0]); len(batch) == 0 {
			select {
			case <-ln.wake:
			case <-ctx.Done():
			}
		} else if err := ln.write(conn, batch); err != nil {
			reset(err)
		}
		clear(batch)
	}
	return context.Cause(ctx)
}

func (ln *lane) write(conn net.Conn, batch []Packet) error {
	out := outputs.Get().(*output)
	defer out.release()
	for i, p := range batch {
		if size, ok := out.addFrame(p.AppendTo); !ok {
			ln.links.log.warn("dropped a packet above the size limit", ln.peer.id, "bytes", size)
		}
		if len(out.buf) >= writeBytes || i == len(batch)-1 {
			if err := writeAll(conn, out.pieces(0, 0), ln.links.opts.StallTimeout); err != nil {
				return err
			}
			out.cut(0, 0)
		}
	}
	return nil
}

// writeAll fails on a peer that takes nothing, and not on one that is merely slow.
func writeAll(conn net.Conn, pieces net.Buffers, stall time.Duration) error {
	if secured, ok := conn.(*tlsConn); ok {
		return secured.writeAll(pieces, stall)
	}
	for len(pieces) > 0 {
		if err := conn.SetWriteDeadline(time.Now().Add(stall)); err != nil {
			return err
		}
		n, err := pieces.WriteTo(conn)
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		if n == 0 {
			return errStalled
		}
	}
	return nil
}
