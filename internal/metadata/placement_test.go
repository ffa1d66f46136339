package metadata

import (
	"fmt"
	"slices"
	"testing"

	"github.com/viewlog/viewlog/internal/errcode"
)

// tally counts, per broker, the partitions in which pick names it.
func tally(topics []*Topic, brokers int, pick func(ids []int32) []int32) []int {
	counts := make([]int, brokers)
	for _, topic := range topics {
		for _, p := range topic.Partitions {
			for _, id := range pick(p.Brokers()) {
				counts[id-1]++
			}
		}
	}
	return counts
}

func all(ids []int32) []int32 { return ids }

func first(ids []int32) []int32 { return ids[:1] }

func wantEven(t *testing.T, what string, counts []int, slack int) {
	t.Helper()
	if slices.Max(counts)-slices.Min(counts) > slack {
		t.Errorf("%s: %v differ by more than %d", what, counts, slack)
	}
}

func TestPlacementIsEven(t *testing.T) {
	for _, brokers := range []int{2, 3, 4, 5, 6, 7, 9} {
		for replicas := 1; replicas <= min(brokers, 4); replicas++ {
			for _, partitions := range []int{1, 2, 3, 6, 7, 420} {
				h := newHarness(t, brokers)
				for range 420 / partitions {
					h.must(h.topic("", partitions, replicas))
				}
				what := fmt.Sprintf("%d brokers, topics of %d x %d", brokers, partitions, replicas)
				topics := h.Image().Topics()
				wantEven(t, what+": primaries", tally(topics, brokers, first), 1)
				wantEven(t, what+": replicas", tally(topics, brokers, all), 2)
				wantEven(t, what+": one topic's primaries", tally(topics[:1], brokers, first), 1)
				if replicas == 1 {
					continue
				}
				for primary := range int32(brokers) {
					seconds := tally(topics, brokers, func(ids []int32) []int32 {
						if ids[0] != primary+1 {
							return nil
						}
						return ids[1:2]
					})
					wantEven(t, fmt.Sprintf("%s: seconds of broker %d", what, primary+1), slices.Delete(seconds, int(primary), int(primary)+1), 3)
				}
			}
		}
	}
}

func TestOneTopicThatDividesEvenlyIsExactlyEven(t *testing.T) {
	for brokers := 3; brokers <= 9; brokers++ {
		for rounds := 1; rounds <= 4; rounds++ {
			h := newHarness(t, brokers)
			topic := h.create(h.topic("", rounds*brokers, 3))
			wantEven(t, fmt.Sprintf("%d partitions on %d brokers", rounds*brokers, brokers), tally([]*Topic{topic}, brokers, all), 0)
		}
	}
}

func TestNewBrokerCatchesUpWithoutTakingAWholeTopic(t *testing.T) {
	h := newHarness(t, 3)
	h.must(h.topic("", 300, 3))
	h.must(RegisterBroker{Broker{ID: 4, Directory: 104}})
	wide := []*Topic{h.create(h.topic("", 40, 3))}
	wantEven(t, "primaries", tally(wide, 4, first), 0)
	wantEven(t, "replicas", tally(wide, 4, all), 2)
	equal(t, "a small topic's primary", h.create(h.topic("", 1, 3)).Partitions[0].Replicas[0].Broker, 4)
}

func TestAddedPartitionsEvenOutTheirTopic(t *testing.T) {
	h := newHarness(t, 4)
	id := h.create(h.assigned("", []int32{1}, []int32{1}, []int32{2})).ID
	h.must(CreatePartitions{Token: 1, Topic: id, Count: 8})
	wantEven(t, "primaries", tally(h.Image().Topics(), 4, first), 0)
}

func TestReplicasSpanRacks(t *testing.T) {
	for _, c := range []struct {
		racks []string
		want  int
	}{{[]string{"a", "a", "b", "b", "c", "c"}, 3}, {[]string{"a", "a", "a", "b", "c"}, 3}, {[]string{"a", "a", "b", "b"}, 2}} {
		h := newHarness(t, len(c.racks), c.racks...)
		topic := h.create(h.topic("", 60, 3))
		for i, p := range topic.Partitions {
			racks := map[string]bool{}
			for _, id := range p.Brokers() {
				racks[c.racks[id-1]] = true
			}
			if len(racks) != c.want {
				t.Fatalf("racks %v: partition %d is on %v", c.racks, i, p.Brokers())
			}
		}
		wantEven(t, "primaries", tally([]*Topic{topic}, len(c.racks), first), 0)
	}
}

func TestDownBrokerIsUsedOnlyWhenNeededAndLast(t *testing.T) {
	h := newHarness(t, 3)
	h.down = []int32{1}
	equal(t, "replicas", tally([]*Topic{h.create(h.topic("", 6, 2))}, 3, all), []int{0, 6, 6})
	for _, p := range h.create(h.topic("", 6, 3)).Partitions {
		equal(t, "the last replica", p.Replicas[2], Replica{1, 101})
	}
	h.down = []int32{1, 2, 3}
	h.mustFail(h.topic("", 1, 1), errcode.InvalidReplicationFactor)
}
