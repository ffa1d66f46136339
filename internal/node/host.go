package node

import (
	"time"

	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// Send implements partition.Host.
func (rep *replica) Send(m partition.Message) {
	l := rep.node.links.get(m.To.Broker)
	p := l.packet()
	p.messages = append(p.messages, m)
	l.flow.sent += uint64(m.BlockBytes())
}

// Link implements partition.Host.
func (rep *replica) Link(broker int32) vr.Link { return rep.node.linkState(broker) }

// Reaches implements partition.Host.
func (rep *replica) Reaches(a, b int32) bool { return rep.node.reaches(a, b) }

// Space implements partition.Host.
func (rep *replica) Space(broker int32) segment.Space { return rep.node.space(broker) }

// Go implements partition.Host.
func (rep *replica) Go(t partition.Task) {
	rep.node.start(&Task{Cheap: t.Cheap, run: t.Run, done: func() {
		t.Done()
		rep.node.touch(rep)
	}})
}

// Wrote implements partition.Host.
func (rep *replica) Wrote() {
	if !rep.wrote {
		rep.wrote = true
		rep.node.disk.wrote = append(rep.node.disk.wrote, rep)
	}
}

// Now implements coord.Host.
func (rep *replica) Now() time.Time { return rep.node.now }

// Wake implements coord.Host.
func (rep *replica) Wake() { rep.node.touch(rep) }
