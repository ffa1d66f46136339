package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
)

// maxDescribedPartitions is the size of a page, as in Kafka by default.
const maxDescribedPartitions = 2000

func scanDescribeTopicPartitions(s *scanner) {
	s.structs(s.string)
	s.skip(4)
	cursor := s.rest
	if s.skip(1); s.err == nil && cursor[0] != 0xff {
		s.string()
		s.skip(4)
		s.tags()
	}
}

// A topicPage is the part of a topic that one reply describes.
type topicPage struct {
	topicListing
	from, to int
}

func (c *conn) describeTopicPartitions(req *kmsg.DescribeTopicPartitionsRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*kmsg.DescribeTopicPartitionsResponse)
	pages, next := c.pageTopics(req)
	resp.NextCursor = next
	if err := c.reserve(maxDescribedPartitions * partitionInfoCost); err != nil {
		return nil, err
	}
	cluster, err := c.locate(len(pages), func(i int) *topicListing { return &pages[i].topicListing })
	if err != nil {
		return nil, err
	}
	for _, page := range pages {
		t := kmsg.NewDescribeTopicPartitionsResponseTopic()
		t.ErrorCode, t.Topic, t.IsInternal = int16(page.code), &page.ref.name, page.internal()
		if t.AuthorizedOperations = page.operations(c.guard()); page.topic != nil {
			t.TopicID = page.topic.ID
		}
		for i := page.from; i < page.to; i++ {
			p := page.partition(i, cluster)
			t.Partitions = append(t.Partitions, kmsg.DescribeTopicPartitionsResponseTopicPartition{
				Partition: p.Partition, LeaderID: p.Leader, LeaderEpoch: p.LeaderEpoch, Replicas: p.Replicas, ISR: p.ISR,
				OfflineReplicas: p.OfflineReplicas, EligibleLeaderReplicas: []int32{}, LastKnownELR: []int32{},
			})
		}
		resp.Topics = append(resp.Topics, t)
	}
	return resp, nil
}

// pageTopics returns the partitions from the request's cursor on, in the order of
// their topics' names, and where the next page begins if there is one.
func (c *conn) pageTopics(req *kmsg.DescribeTopicPartitionsRequest) (pages []topicPage, next *kmsg.DescribeTopicPartitionsResponseNextCursor) {
	topics := c.resolver()
	topics.freshen()
	var names []string
	for _, t := range req.Topics {
		names = append(names, t.Topic)
	}
	if len(names) == 0 {
		for _, t := range topics.visible() {
			names = append(names, t.Name)
		}
	}
	slices.Sort(names)
	names = slices.Compact(names)

	var cursor kmsg.DescribeTopicPartitionsRequestCursor
	if req.Cursor != nil {
		cursor = *req.Cursor
	}
	first, listed := slices.BinarySearch(names, cursor.Topic)
	if cursor.Partition < 0 || req.Cursor != nil && len(req.Topics) > 0 && !listed {
		for _, name := range names {
			pages = append(pages, topicPage{topicListing: topicListing{ref: topicRef{name: name}, code: errcode.InvalidRequest}})
		}
		return pages, nil
	}

	room := max(1, min(int(req.ResponsePartitionLimit), maxDescribedPartitions))
	for _, name := range names[first:] {
		if room == 0 {
			return pages, &kmsg.DescribeTopicPartitionsResponseNextCursor{Topic: name}
		}
		page := topicPage{topicListing: topicListing{ref: topicRef{name: name}}}
		if page.find(topics); page.topic != nil {
			if name == cursor.Topic {
				page.from = min(int(cursor.Partition), len(page.topic.Partitions))
			}
			page.to = min(page.from+room, len(page.topic.Partitions))
		}
		pages, room = append(pages, page), room-(page.to-page.from)
		if page.topic != nil && page.to < len(page.topic.Partitions) {
			return pages, &kmsg.DescribeTopicPartitionsResponseNextCursor{Topic: name, Partition: int32(page.to)}
		}
	}
	return pages, nil
}
