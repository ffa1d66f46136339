package kafkaapi

import (
	"errors"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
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

func (c *conn) fetch(req *kmsg.FetchRequest) (kmsg.Response, error) {
	reply := fetchReply{FetchResponse: req.ResponseKind().(*kmsg.FetchResponse)}
	session, code := c.sessions.checkOut(req, c.identity.Load().principal)
	if code != protocol.None {
		reply.ErrorCode = int16(code)
		return reply, nil
	}
	defer func() {
		c.sessions.checkIn(session, c.uptime())
		c.releaseSessions()
	}()

	session.interrupted = true // until it is known to be otherwise
	limit := c.limit(metadata.FetchRate, c.serving)
	if limit.Rate > 0 {
		// A second's worth at a time keeps the pauses short.
		req.MaxBytes = int32(min(float64(req.MaxBytes), limit.Rate))
	}
	var results []fetchResult
	var err error
	if maxWait := min(time.Duration(max(0, req.MaxWaitMillis))*time.Millisecond, c.opts.IdleTimeout); session.onLoop != nil && len(session.parts) > 0 {
		results, err = c.pollSession(req, session, maxWait)
	} else {
		results, err = c.poll(req, session.takePending(), maxWait)
	}
	if err == nil {
		err = c.readRecords(req, results)
	}
	if err != nil {
		return nil, err
	}

	reply.SessionID = session.id
	incremental := isIncremental(req)
	var last *fetchPart
	size := 0
	for i := range results {
		part := results[i].part
		if news := session.remember(&results[i]); incremental && !news {
			continue
		}
		if last == nil || last.topic != part.topic {
			reply.Topics = append(reply.Topics, kmsg.FetchResponseTopic{Topic: part.topic.name, TopicID: part.topic.id})
		}
		last, size = part, size+totalSize(results[i].records)
		t := &reply.Topics[len(reply.Topics)-1]
		t.Partitions = append(t.Partitions, reply.partition(req, &results[i]))
	}
	session.interrupted, reply.ThrottleMillis = false, c.charge(limit, size)
	return reply, c.hintConsumer(reply.FetchResponse)
}

// partition returns a partition's entry, and notes the records that go with it.
func (f *fetchReply) partition(req *kmsg.FetchRequest, r *fetchResult) kmsg.FetchResponseTopicPartition {
	p := kmsg.NewFetchResponseTopicPartition()
	p.Partition, p.HighWatermark = r.part.partition, -1
	p.RecordBatches = []byte{} // librdkafka cannot read null here
	if redirect, ok := errors.AsType[node.Redirect](r.Err); ok {
		p.PreferredReadReplica = redirect.Broker
		return p
	}
	switch code := protocol.CodeOf(r.Err); {
	case code == errcode.KafkaStorageError && req.Version < 6:
		p.ErrorCode = int16(protocol.NotLeaderOrFollower) // the retriable code that those versions know
		return p
	case code == errcode.UnknownTopicOrPartition, code == errcode.UnknownTopicID, code == errcode.TopicAuthorizationFailed:
		p.ErrorCode, p.AbortedTransactions = int16(code), []kmsg.FetchResponseTopicPartitionAbortedTransaction{}
		return p
	case code != protocol.None:
		p.ErrorCode = int16(code)
		return p
	}
	p.HighWatermark, p.LastStableOffset, p.LogStartOffset = r.EndOffset, r.StableOffset, r.StartOffset
	if p.AbortedTransactions = r.aborted; r.aborted == nil && req.IsolationLevel == readCommitted {
		p.AbortedTransactions = []kmsg.FetchResponseTopicPartitionAbortedTransaction{}
	}
	if len(r.records) > 0 {
		p.RecordBatches = placeholder
		f.records = append(f.records, r.records)
	}
	return p
}
