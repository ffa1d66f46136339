package node

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

// await waits until each of a run of a topic's partitions has had a primary.
type await struct {
	topic metadata.TopicID
	next  int // the partitions before this one have had theirs
	end   int
	timer *timer
	done  func(error)
}

// AwaitPrimaries calls done once this broker knows a primary for each of a
// topic's partitions.
func (n *Node) AwaitPrimaries(topic metadata.TopicID, timeout time.Duration, done func(error)) {
	n.await(&await{topic: topic, end: metadata.MaxPartitions, done: done}, timeout)
}

// AwaitPrimary calls done with a partition's primary, once this broker knows a live one.
func (n *Node) AwaitPrimary(id PartitionID, timeout time.Duration, done func(broker int32, err error)) {
	if l := n.primary(id); l != nil {
		done(l.broker, nil)
		return
	}
	n.await(&await{topic: id.Topic, next: int(id.Partition), end: int(id.Partition) + 1, done: func(err error) {
		broker := int32(-1)
		if l := n.primary(id); l != nil {
			broker = l.broker
		}
		done(broker, err)
	}}, timeout)
}

func (n *Node) await(a *await, timeout time.Duration) {
	a.timer = n.after(timeout, func() {
		n.leaders.awaits = slices.DeleteFunc(n.leaders.awaits, func(o *await) bool { return o == a })
		a.done(protocol.Errorf(errcode.RequestTimedOut, "partition %d has no leader yet", a.next))
	})
	n.leaders.awaits, n.leaders.changed = append(n.leaders.awaits, a), true
}

// leadersChanged moves on whatever waits for a primary or for the metadata.
func (n *Node) leadersChanged() {
	n.leaders.changed = false
	awaits := n.leaders.awaits
	n.leaders.awaits = nil
	for _, a := range awaits {
		t := n.image.TopicByID(a.topic)
		for t != nil && a.next < min(a.end, len(t.Partitions)) && n.primary(PartitionID{Topic: a.topic, Partition: int32(a.next)}) != nil {
			a.next++
		}
		switch {
		case t == nil:
			n.timers.stop(a.timer)
			a.done(protocol.Errorf(errcode.UnknownTopicOrPartition, "the topic does not exist"))
		case a.next >= min(a.end, len(t.Partitions)):
			n.timers.stop(a.timer)
			a.done(nil)
		default:
			n.leaders.awaits = append(n.leaders.awaits, a)
		}
	}
	n.advanceCalls()
}
