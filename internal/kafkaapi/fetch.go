package kafkaapi

import (
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

const readCommitted = 1

func scanFetch(s *scanner) {
	if s.version < 15 {
		s.skip(4)
	}
	s.skip(4 + 4 + 4 + 1)
	s.since(7, 4+4)
	s.structs(func() {
		s.topic(13)
		s.structs(func() {
			s.skip(4 + 8 + 4)
			s.since(5, 8)
			s.since(9, 4)
			s.since(12, 4)
		})
	})
	if s.version >= 7 {
		s.structs(func() {
			s.topic(13)
			s.int32s()
		})
	}
	if s.version >= 11 {
		s.string()
	}
}

// A fetchResult is what one partition of a fetch comes to.
type fetchResult struct {
	id node.PartitionID
	node.Fetched
	records [][]byte
}

func (c *conn) fetch(req *kmsg.FetchRequest) (kmsg.Response, error) {
	reply := fetchReply{FetchResponse: req.ResponseKind().(*kmsg.FetchResponse)}
	session, code := c.sessions.checkOut(req)
	if code != protocol.None {
		reply.ErrorCode = int16(code)
		return reply, nil
	}
	defer func() { c.sessions.checkIn(session, c.uptime()) }()

	results, err := c.poll(req, session.parts, time.Duration(max(0, req.MaxWaitMillis))*time.Millisecond)
	if err == nil {
		err = c.readRecords(req, session.parts, results)
	}
	if err != nil {
		return nil, err
	}

	reply.SessionID = session.id
	incremental := isIncremental(req)
	var last *fetchPart
	for i, part := range session.parts {
		if news := part.remember(&results[i]); incremental && !news {
			continue
		}
		if last == nil || last.topic != part.topic {
			reply.Topics = append(reply.Topics, kmsg.FetchResponseTopic{Topic: part.topic.name, TopicID: part.topic.id})
		}
		last = part
		t := &reply.Topics[len(reply.Topics)-1]
		t.Partitions = append(t.Partitions, reply.partition(req, part.partition, &results[i]))
	}
	session.rotate()
	return reply, nil
}

// poll waits until the partitions have enough to read, or maxWait has passed.
func (c *conn) poll(req *kmsg.FetchRequest, parts []*fetchPart, maxWait time.Duration) ([]fetchResult, error) {
	results := make([]fetchResult, len(parts))
	asks := make([]node.FetchPart, 0, len(parts))
	topics := c.resolver()
	for i, part := range parts {
		r := &results[i]
		var topic *metadata.Topic
		topic, r.id, r.Err = topics.partition(part.topic, part.partition)
		// As in Kafka, the topic's config decides, not the batches themselves.
		if r.Err == nil && req.Version < 10 && topic.Settings.Recompress && topic.Settings.Codec == protocol.Zstd {
			r.Err = protocol.Errorf(protocol.UnsupportedCompressionType, "zstd needs version 10 or later of Fetch")
		}
		if r.Err != nil {
			maxWait = 0 // an error is news
			continue
		}
		asks = append(asks, node.FetchPart{ID: r.id, Offset: part.offset, LeaderEpoch: part.leaderEpoch, MaxBytes: part.maxBytes})
	}
	if len(asks) == 0 {
		return results, nil
	}

	select {
	case <-c.hurry: // meant for an earlier fetch
	default:
	}
	var cancel func() // belongs to the loop
	minBytes := int(req.MinBytes)
	over := c.beginVisit(func(v *visit) {
		v.expect()
		cancel = v.Fetch(asks, minBytes, maxWait, func(fetched []node.Fetched) {
			for i := range results {
				if results[i].Err == nil {
					results[i].Fetched, fetched = fetched[0], fetched[1:]
				}
			}
			v.done()
		})
	})
	select {
	case <-over:
		return results, nil
	case <-c.reading.Done():
	case <-c.hurry:
	case <-c.broker.Done():
	}
	c.broker.Do(func(*node.Node) {
		if !isOver(over) {
			cancel()
		}
	})
	return results, c.await(over)
}

// partition returns a partition's entry, and notes the records that go with it.
func (f *fetchReply) partition(req *kmsg.FetchRequest, partition int32, r *fetchResult) kmsg.FetchResponseTopicPartition {
	p := kmsg.NewFetchResponseTopicPartition()
	p.Partition, p.HighWatermark = partition, -1
	p.RecordBatches = []byte{} // librdkafka cannot read null here
	switch code := protocol.CodeOf(r.Err); {
	case code == protocol.KafkaStorageError && req.Version < 6:
		p.ErrorCode = int16(protocol.NotLeaderOrFollower) // the retriable code that those versions know
		return p
	case code != protocol.None:
		p.ErrorCode = int16(code)
		return p
	}
	p.HighWatermark, p.LastStableOffset, p.LogStartOffset = r.EndOffset, r.EndOffset, r.StartOffset
	if req.IsolationLevel == readCommitted {
		p.AbortedTransactions = []kmsg.FetchResponseTopicPartitionAbortedTransaction{}
	}
	if len(r.records) > 0 {
		p.RecordBatches = placeholder
		f.records = append(f.records, r.records)
	}
	return p
}
