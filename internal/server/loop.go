package server

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/peer"
)

// Packets that wait for the loop hold a budget. When it is spent, their
// connections are not read.
var budgetBytes = [...]int64{classUrgent: 8 << 20, classPeer: 128 << 20}

// packetOverhead is charged per packet, which bounds the number of tiny ones.
const packetOverhead = 512

// loop is the one goroutine that touches a node, and the doors to it. It is
// the kafkaapi.Broker and the peer.Handler.
type loop struct {
	inbox   *inbox
	budgets [len(budgetBytes)]*semaphore.Weighted
	image   atomic.Pointer[metadata.Image]
	// ended is cancelled once no input will be handled any more.
	ended context.Context
	end   context.CancelFunc

	// watchers belong to the loop's goroutine. Each is called after every
	// step until it returns true.
	watchers []func(*node.Node) bool
}

func newLoop() *loop {
	l := &loop{inbox: newInbox()}
	for c, bytes := range budgetBytes {
		l.budgets[c] = semaphore.NewWeighted(bytes)
	}
	l.image.Store(metadata.NewState().Image())
	l.ended, l.end = context.WithCancel(context.Background())
	return l
}

// Do queues fn for the loop, in call order. It reports false if the loop has ended.
func (l *loop) Do(fn func(*node.Node)) bool { return l.inbox.put(input{class: classClient, call: fn}) }

// Image returns the metadata as of the last step.
func (l *loop) Image() *metadata.Image { return l.image.Load() }

// Done is closed when the loop has ended.
func (l *loop) Done() <-chan struct{} { return l.ended.Done() }

func peerClass(urgent bool) class {
	if urgent {
		return classUrgent
	}
	return classPeer
}

// Receive parses a packet on its connection's goroutine, and queues it.
func (l *loop) Receive(from int32, encoded []byte, urgent bool) error {
	p, err := node.ParsePacket(encoded)
	if err != nil {
		return err
	}
	c := peerClass(urgent)
	bytes := min(int64(len(encoded))+packetOverhead, budgetBytes[c])
	// Once the loop has ended the packet is simply lost.
	if l.budgets[c].Acquire(l.ended, bytes) == nil {
		l.inbox.put(input{class: c, packet: p, from: from, bytes: bytes})
	}
	return nil
}

// Unreachable queues the news behind the peer's last packets.
func (l *loop) Unreachable(id int32, urgent bool) {
	l.inbox.put(input{class: peerClass(urgent), call: func(n *node.Node) { n.Unreachable(id) }})
}

func (l *loop) close() {
	l.inbox.close()
	l.end()
}

// run drives the node until it stops, fails, or abort is closed. The addresses
// in fixed win over the node's, which may date from an earlier start. No task
// is running when it returns.
func (l *loop) run(n *node.Node, links *peer.Links, fixed map[int32]string, abort <-chan struct{}) error {
	pool := newWorkers(func(t *node.Task) {
		t.Run()
		l.inbox.put(input{class: classUrgent, task: t})
	})
	defer pool.close()
	defer l.close()

	alarm := time.NewTimer(time.Hour)
	defer alarm.Stop()
	var alarmAt time.Time // zero while the alarm is not set
	var group []input
	for !isClosed(abort) {
		group = l.inbox.take(group)
		n.Advance(time.Now())
		for _, in := range group {
			l.handle(n, in)
		}
		clear(group)
		group = group[:0]

		effects := n.Flush()
		if effects.Err != nil {
			return effects.Err
		}
		l.image.Store(n.Image())
		if effects.Peers != nil {
			addrs := maps.Clone(effects.Peers)
			for id := range addrs {
				addrs[id] = cmp.Or(fixed[id], addrs[id])
			}
			links.SetPeers(addrs)
		}
		for _, s := range effects.Sends {
			links.Send(s.To, s.Packet)
		}
		if effects.Stopped {
			return nil
		}
		for _, t := range effects.Tasks {
			if t.Cheap {
				group = append(group, input{task: t})
			} else {
				pool.start(t)
			}
		}
		for _, in := range group {
			in.task.Run()
		}
		l.watchers = slices.DeleteFunc(l.watchers, func(done func(*node.Node) bool) bool { return done(n) })
		if len(group) > 0 {
			continue
		}

		// An alarm that is early costs one empty step, which is cheaper than moving it at every step.
		if wake := effects.Wake; !wake.IsZero() && (alarmAt.IsZero() || wake.Before(alarmAt)) {
			alarmAt = wake
			alarm.Reset(time.Until(wake))
		}
		select {
		case <-l.inbox.ready:
		case <-alarm.C:
			alarmAt = time.Time{}
		case <-abort:
		}
	}
	return nil
}

func (l *loop) handle(n *node.Node, in input) {
	switch {
	case in.task != nil:
		n.Finish(in.task)
	case in.packet != nil:
		n.Receive(in.from, in.packet)
		l.budgets[in.class].Release(in.bytes)
	default:
		in.call(n)
	}
}
