package faultnet

import (
	"bytes"
	"context"
	"net"
	"sync"
	"time"
)

const (
	chunkBytes = 32 << 10
	// heldChunks is how much a direction takes in before its sender has to wait.
	heldChunks = 256
)

// A link is one connection. Its near end is the dialler's.
type link struct {
	network   *Network
	route     // guarded by the network's mutex
	near, far net.Conn
	ctx       context.Context
	close     context.CancelFunc

	dialler func(sent []byte) (Host, bool) // nil once it has told
	sent    []byte
}

type chunk struct {
	bytes []byte
	due   time.Time
}

func (l *link) run() {
	defer l.close()
	context.AfterFunc(l.ctx, func() { _, _ = l.near.Close(), l.far.Close() })
	out, back := make(chan chunk, heldChunks), make(chan chunk, heldChunks)
	var wg sync.WaitGroup
	wg.Go(func() { l.take(l.near, out) })
	wg.Go(func() { l.take(l.far, back) })
	wg.Go(func() { l.deliver(out, l.near, l.far) })
	wg.Go(func() { l.deliver(back, l.far, l.near) })
	wg.Wait()
}

// conditions returns those of the direction that begins at an end. The channel is nil unless it is cut.
func (l *link) conditions(source net.Conn) (delay time.Duration, healed <-chan struct{}) {
	n := l.network
	n.mu.Lock()
	defer n.mu.Unlock()
	way := l.route
	if source == l.far {
		way = route{way.to, way.from}
	}
	if n.cuts[way] > 0 {
		healed = n.healed
	}
	return n.delays[way], healed
}

func (l *link) take(source net.Conn, held chan<- chunk) {
	defer close(held)
	buf := make([]byte, chunkBytes)
	for {
		n, err := source.Read(buf)
		if err != nil {
			return
		}
		if source == l.near && l.dialler != nil {
			l.identify(buf[:n])
		}
		delay, _ := l.conditions(source)
		held <- chunk{bytes.Clone(buf[:n]), time.Now().Add(delay)}
	}
}

func (l *link) identify(more []byte) {
	l.sent = append(l.sent, more...)
	if host, ok := l.dialler(l.sent); ok {
		l.network.mu.Lock()
		defer l.network.mu.Unlock()
		l.from, l.dialler, l.sent = host, nil, nil
	}
}

func (l *link) deliver(held <-chan chunk, source, sink net.Conn) {
	for c := range held {
		if l.await(source, c.due) {
			_, _ = sink.Write(c.bytes) // the other direction carries the news of a failure
		}
	}
	l.await(source, time.Time{})
	if tcp, ok := sink.(*net.TCPConn); ok {
		_ = tcp.CloseWrite() // Close could discard what was just delivered
	} else {
		_ = sink.Close()
	}
}

// await waits for a time and then for the end of any cut, and reports whether the link is still open.
func (l *link) await(source net.Conn, due time.Time) bool {
	if wait := time.Until(due); wait > 0 {
		select {
		case <-time.After(wait):
		case <-l.ctx.Done():
		}
	}
	for _, healed := l.conditions(source); healed != nil && l.ctx.Err() == nil; _, healed = l.conditions(source) {
		select {
		case <-healed:
		case <-l.ctx.Done():
		}
	}
	return l.ctx.Err() == nil
}
