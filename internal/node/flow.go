package node

import "slices"

// linkWindow bounds the block bytes that are on their way to one peer's disk,
// over all partitions. It bounds the memory of both brokers.
const linkWindow = 32 << 20

// flow paces the blocks on a link. The counts only grow, and each packet
// repeats them, so a lost packet frees its room when the next one arrives.
type flow struct {
	sent, taken      uint64 // to the peer, and of those on its disk
	received, stored uint64 // from the peer, and of those on this disk
	reserved         int    // being read from the segments
	waiting          []*replica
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

// offerRoom wakes the replica that has waited longest for a link with room, and
// reports whether there was one.
func (n *Node) offerRoom() bool {
	for _, l := range n.links.all {
		if f := &l.flow; len(f.waiting) > 0 && f.room() {
			rep := f.waiting[0]
			f.waiting[0], f.waiting = nil, f.waiting[1:]
			rep.awaitsRoom = slices.DeleteFunc(rep.awaitsRoom, func(b int32) bool { return b == l.id })
			n.touch(rep)
			return true
		}
	}
	return false
}
