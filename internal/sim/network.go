package sim

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/node"
)

// network knows which directions are cut, and until when.
type network struct {
	cutUntil [8][8]time.Duration
	scratch  []byte
	messages int // sent between replicas
	// What is sent at echoAt arrives twice, the second time late.
	echoAt time.Duration
	// With a rate, in bytes a second, bulk packets queue on each link.
	rate      int
	busyUntil [8][8]time.Duration
}

func (w *world) cut(from, to int32, d time.Duration) { w.net.cutUntil[from][to] = w.now + d }

func (w *world) cutBoth(a, b int32, d time.Duration) {
	w.cut(a, b, d)
	w.cut(b, a, d)
}

func (w *world) isCut(from, to int32) bool { return w.now < w.net.cutUntil[from][to] }

func (w *world) send(from *process, s node.Send) {
	w.checkSent(from, s.Packet)
	w.net.messages += len(s.Packet.Messages())
	w.net.scratch = s.Packet.AppendTo(w.net.scratch[:0], nil)
	w.record(w.net.scratch)
	to := w.broker(s.To)
	if to.proc == nil {
		w.refuse(to, from)
	}
	stormy := !w.calm[from.id] || !w.calm[to.id]
	if w.isCut(from.id, to.id) || stormy && w.chance(w.mix.loss) {
		return
	}
	encoded := slices.Clone(w.net.scratch)
	// A straggler may outlive both of the processes that it was between.
	deliver := func() {
		packet, err := node.ParsePacket(encoded)
		if err != nil {
			w.failf("broker %d sent a packet that does not parse: %v", from.id, err)
		}
		w.input(to.proc, func(n *node.Node) { n.Receive(from.id, packet) })
	}
	if w.now > 0 && w.now == w.net.echoAt {
		w.after(w.about(2*w.mix.writeEvery), deliver)
	}
	for again := true; again; again = stormy && w.chance(w.mix.repeat) {
		delay := w.mix.latency/2 + w.about(w.mix.latency/2)
		if busy := &w.net.busyUntil[from.id][to.id]; w.net.rate > 0 && !s.Packet.Urgent() {
			*busy = max(*busy, w.now) + time.Duration(len(encoded))*time.Second/time.Duration(w.net.rate)
			delay += *busy - w.now
		}
		if stormy && w.chance(w.mix.straggle) {
			delay += w.about(w.millis(20, 200, 2000))
		}
		w.after(delay, deliver)
	}
}

// refuse tells a process that a machine has nobody listening, if the refusal
// can get through.
func (w *world) refuse(dead *broker, dialler *process) {
	if dialler == nil || !dead.refuses || w.isCut(dead.id, dialler.id) || w.isCut(dialler.id, dead.id) {
		return
	}
	w.after(w.mix.latency+w.about(w.mix.latency), func() {
		w.input(dialler, func(n *node.Node) { n.Unreachable(dead.id) })
	})
}
