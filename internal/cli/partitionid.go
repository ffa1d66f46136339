package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const metadataTopic = "__cluster_metadata"

var metadataID = partitionID{topic: metadataTopic}

type partitionID struct {
	topic string
	index int32
}

func (id partitionID) String() string { return fmt.Sprintf("%s/%d", id.topic, id.index) }

func (id partitionID) compare(other partitionID) int {
	return cmp.Or(cmp.Compare(id.topic, other.topic), cmp.Compare(id.index, other.index))
}

type topicPartitions struct {
	Topic      string  `json:"topic"`
	Partitions []int32 `json:"partitions"`
}

// byTopic groups partitions, of which each topic's must be together.
func byTopic(ids []partitionID) (topics []topicPartitions) {
	for i, id := range ids {
		if i == 0 || id.topic != ids[i-1].topic {
			topics = append(topics, topicPartitions{Topic: id.topic})
		}
		t := &topics[len(topics)-1]
		t.Partitions = append(t.Partitions, id.index)
	}
	return topics
}

func sortPartitions(topics []topicPartitions) []topicPartitions {
	for _, t := range topics {
		slices.Sort(t.Partitions)
	}
	slices.SortFunc(topics, func(a, b topicPartitions) int { return cmp.Compare(a.Topic, b.Topic) })
	return append([]topicPartitions{}, topics...)
}

// listPartitions gives "orders:0,1 payments:2".
func listPartitions(topics []topicPartitions) string {
	var words []string
	for _, t := range topics {
		var indexes []string
		for _, index := range t.Partitions {
			indexes = append(indexes, strconv.Itoa(int(index)))
		}
		words = append(words, t.Topic+":"+strings.Join(indexes, ","))
	}
	return orDash(strings.Join(words, " "))
}
