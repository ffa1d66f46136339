package server

import (
	"sync"

	"github.com/viewlog/viewlog/internal/node"
)

// input is one thing for the loop to do: exactly one of call, task and packet is set.
type input struct {
	call   func(*node.Node)
	task   *node.Task
	packet *node.Packet
	from   int32
	bytes  int64 // that the packet holds of its class's budget
	class  class
}

// class is a queue of the inbox. Inputs keep their order within a class.
type class int

const (
	classUrgent class = iota // heartbeats and finished tasks
	classPeer                // other packets
	classClient              // calls on behalf of clients
	classes
)

// A group takes every urgent input but only so much of the other classes,
// which bounds how long a heartbeat waits, and keeps a flood of produces from
// holding up the acknowledgements that would complete them.
const (
	groupInputs = 256
	groupBytes  = 8 << 20
)

// inbox holds what waits for the loop. Putting never blocks, so the loop's own
// callbacks may do it; each source bounds its own share.
type inbox struct {
	// ready holds a token whenever a queue is not empty.
	ready chan struct{}

	mu     sync.Mutex
	queues [classes]queue
	closed bool
}

type queue struct {
	inputs []input
	head   int
}

func newInbox() *inbox { return &inbox{ready: make(chan struct{}, 1)} }

func (b *inbox) put(in input) bool {
	b.mu.Lock()
	if b.closed {
		b.mu.Unlock()
		return false
	}
	q := &b.queues[in.class]
	q.inputs = append(q.inputs, in)
	b.mu.Unlock()
	b.signal()
	return true
}

func (b *inbox) signal() {
	select {
	case b.ready <- struct{}{}:
	default:
	}
}

// take appends the next group to group.
func (b *inbox) take(group []input) []input {
	b.mu.Lock()
	defer b.mu.Unlock()
	for c := range classes {
		q := &b.queues[c]
		var bytes int64
		for n := 0; q.head < len(q.inputs); n++ {
			if c != classUrgent && (n >= groupInputs || bytes >= groupBytes) {
				b.signal()
				break
			}
			bytes += q.inputs[q.head].bytes
			group = append(group, q.inputs[q.head])
			q.inputs[q.head] = input{}
			q.head++
		}
		if 2*q.head >= len(q.inputs) {
			left := copy(q.inputs, q.inputs[q.head:])
			clear(q.inputs[left:])
			q.inputs, q.head = q.inputs[:left], 0
		}
	}
	return group
}

func (b *inbox) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed, b.queues = true, [classes]queue{}
}
