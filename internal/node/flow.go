package node

import "slices"

// linkWindow bounds the bytes of blocks and of forwarded batches that are on their way
// to one peer's disk, over all partitions. It bounds the memory of both brokers.
const linkWindow = 32 << 20

// flow paces the blocks on a link. The counts only grow, and each packet
// repeats them, so a lost packet frees its room when the next one arrives.
type flow struct {
	sent, taken      uint64 // to the peer, and of those on its disk
	received, stored uint64 // from the peer, and of those on this disk
	reserved         int    // being read from the segments
	waiting          []*replica
	calls            []*call // that wait too, and take turns with the replicas
	callsTurn        bool
	copies           copyFlow
}

func (f *flow) note(p *Packet) {
	f.received = max(f.received, p.sent)
	f.taken = max(f.taken, min(p.stored, f.sent))
}

func (f *flow) room() bool { return f.sent-f.taken+uint64(f.reserved) < linkWindow }

// Room implements partition.Host.
func (rep *replica) Room(broker int32) bool {
	l := rep.node.links.get(broker)
	if l == nil || l.session == 0 {
		return false
	}
	if l.flow.room() {
		return true
	}
	if !slices.Contains(rep.awaitsRoom, broker) {
		rep.awaitsRoom = append(rep.awaitsRoom, broker)
		l.flow.waiting = append(l.flow.waiting, rep)
	}
	return false
}

// Reserve implements partition.Host.
func (rep *replica) Reserve(broker int32, bytes int) {
	rep.node.links.get(broker).flow.reserved += bytes
}

func (c *call) waitFor(l *link) {
	if c.sentTo = -1; c.heldBy != l {
		c.stopWaiting()
		c.heldBy, l.flow.calls = l, append(l.flow.calls, c)
	}
}

func (c *call) stopWaiting() {
	if l := c.heldBy; l != nil {
		c.heldBy, l.flow.calls = nil, slices.DeleteFunc(l.flow.calls, func(other *call) bool { return other == c })
	}
}

// offerRoom wakes the replica or call that has waited longest for a link with room, and
// reports whether there was one.
func (n *Node) offerRoom() bool {
	for _, l := range n.links.all {
		f := &l.flow
		if len(f.waiting)+len(f.calls) == 0 || !f.room() {
			continue
		}
		if f.callsTurn = len(f.waiting) == 0 || len(f.calls) > 0 && !f.callsTurn; f.callsTurn {
			c := f.calls[0]
			c.heldBy, f.calls[0], f.calls = nil, nil, f.calls[1:]
			n.calls.due = append(n.calls.due, c)
			return true
		}
		rep := f.waiting[0]
		f.waiting[0], f.waiting = nil, f.waiting[1:]
		rep.awaitsRoom = slices.DeleteFunc(rep.awaitsRoom, func(b int32) bool { return b == l.id })
		n.touch(rep)
		return true
	}
	return false
}
