package consumergroup

import (
	"bytes"
	"cmp"
	"iter"
	"slices"
)

type topicID = [16]byte

// slot is a partition as the consumer protocol names it.
type slot struct {
	topic     topicID
	partition int32
}

func (s slot) compare(o slot) int {
	return cmp.Or(bytes.Compare(s.topic[:], o.topic[:]), cmp.Compare(s.partition, o.partition))
}

// assignment is a sorted set of partitions. It never changes once built.
type assignment []slot

func appendSlots(slots []slot, topic topicID, partitions []int32) []slot {
	for _, p := range partitions {
		slots = append(slots, slot{topic, p})
	}
	return slots
}

// newAssignment takes over slots.
func newAssignment(slots []slot) assignment {
	slices.SortFunc(slots, slot.compare)
	return slices.Compact(slots)
}

func (a assignment) has(s slot) bool {
	_, found := slices.BinarySearchFunc(a, s, slot.compare)
	return found
}

func (a assignment) overlaps(o assignment) bool { return slices.ContainsFunc(a, o.has) }

// split returns the partitions for which in holds, and the others.
func (a assignment) split(in func(slot) bool) (inside, outside assignment) {
	for _, s := range a {
		if in(s) {
			inside = append(inside, s)
		} else {
			outside = append(outside, s)
		}
	}
	return inside, outside
}

func (a assignment) byTopic() iter.Seq2[topicID, []int32] {
	return func(yield func(topicID, []int32) bool) {
		for rest := a; len(rest) > 0; {
			topic := rest[0].topic
			var partitions []int32
			for ; len(rest) > 0 && rest[0].topic == topic; rest = rest[1:] {
				partitions = append(partitions, rest[0].partition)
			}
			if !yield(topic, partitions) {
				return
			}
		}
	}
}
