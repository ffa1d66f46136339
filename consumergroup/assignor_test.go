package consumergroup

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func testTopics(sizes ...int32) (topics []Topic) {
	for i, size := range sizes {
		topics = append(topics, Topic{Name: fmt.Sprint("t", i), ID: topicID{byte(i)}, Partitions: size})
	}
	return topics
}

// checkCovers fails unless each subscribed partition has one owner, who subscribes.
func checkCovers(t *rapid.T, takers []taker, result []assignment) {
	owners, want := map[slot]int{}, map[slot]int{}
	for i, a := range result {
		for _, s := range a {
			equal(t, "its owner subscribes", slices.ContainsFunc(takers[i].topics, func(topic Topic) bool { return topic.ID == s.topic }), true)
			owners[s]++
		}
		for _, topic := range takers[i].topics {
			for p := range topic.Partitions {
				want[slot{topic.ID, p}] = 1
			}
		}
	}
	equal(t, "owners", owners, want)
}

func TestAssignorsCoverAnySubscriptions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		topics := testTopics(rapid.SliceOfN(rapid.Int32Range(1, 20), 1, 5).Draw(t, "sizes")...)
		var previous []assignment
		for range 3 {
			takers := make([]taker, rapid.IntRange(1, 8).Draw(t, "takers"))
			for i := range takers {
				takers[i].topics = slices.DeleteFunc(slices.Clone(topics), func(Topic) bool { return rapid.Bool().Draw(t, "skips") })
				if i < len(previous) {
					takers[i].had = previous[i]
				}
			}
			checkCovers(t, takers, assignRanges(takers))
			previous = assignUniformly(takers)
			checkCovers(t, takers, previous)
			for i, a := range previous {
				for j, other := range takers {
					canTake := func(s slot) bool { return slices.Contains(other.topics, topics[s.topic[0]]) }
					equal(t, "a move would even things out", len(a) > len(previous[j])+1 && slices.ContainsFunc(a, canTake), false)
				}
				takers[i].had = a
			}
			equal(t, "a second run", assignUniformly(takers), previous)
		}
	})
}

func TestUniformMovesOnlyWhatItMust(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		topics := testTopics(rapid.SliceOfN(rapid.Int32Range(1, 40), 1, 4).Draw(t, "sizes")...)
		takers := slices.Repeat([]taker{{topics: topics}}, rapid.IntRange(2, 10).Draw(t, "takers"))
		total := 0
		for i, a := range assignUniformly(takers) {
			takers[i].had, total = a, total+len(a)
		}
		taken := func(takers []taker) (n int) {
			for i, a := range assignUniformly(takers) {
				_, lost := takers[i].had.split(a.has)
				n += len(lost)
			}
			return n
		}
		equal(t, "taken from the others when one leaves", taken(takers[1:]), 0)
		equal(t, "taken from the others when one joins", taken(append(takers, taker{topics: topics})), total/(len(takers)+1))
	})
}

func TestRangesKeepEqualTopicsTogether(t *testing.T) {
	topics := testTopics(5, 5)
	var got []string
	for _, a := range assignRanges(slices.Repeat([]taker{{topics: topics}}, 3)) {
		for _, partitions := range a.byTopic() {
			got = append(got, fmt.Sprint(partitions))
		}
	}
	equal(t, "runs", got, []string{"[0 1]", "[0 1]", "[2 3]", "[2 3]", "[4]", "[4]"})
}

func BenchmarkUniformJoin(b *testing.B) {
	takers := slices.Repeat([]taker{{topics: testTopics(slices.Repeat([]int32{100}, 100)...)}}, 1000)
	for i, a := range assignUniformly(takers[:999]) {
		takers[i].had = a
	}
	for b.Loop() {
		assignUniformly(takers)
	}
}
