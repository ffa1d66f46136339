package kafkaapi

import (
	"fmt"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

func scanProduce(s *scanner) {
	if s.version >= 3 {
		s.string()
	}
	s.skip(2 + 4)
	s.structs(func() {
		s.topic(13)
		s.structs(func() {
			s.skip(4)
			s.bytes()
		})
	})
}

// A produceCall is a Produce request between its start and its reply.
type produceCall struct {
	acks     int16
	deadline time.Time
	over     chan struct{}

	// The loop fills in resp, and the writer takes it, at the deadline at the latest.
	mu    sync.Mutex
	resp  *kmsg.ProduceResponse
	taken bool
}

// An appendJob is a checked batch on its way to the node.
type appendJob struct {
	id       node.PartitionID
	batch    protocol.Batch
	reply    *kmsg.ProduceResponseTopicPartition
	answered bool
}

// startProduce checks the batches and hands them to the node. It runs on the
// reader, which keeps a connection's batches in order. It releases the frame when
// nothing needs its bytes any more, which can be after a timeout.
func (c *conn) startProduce(r *request, req *kmsg.ProduceRequest) (*produceCall, error) {
	now := time.Now()
	p := &produceCall{
		acks:     req.Acks,
		deadline: now.Add(timeoutOf(req.TimeoutMillis)),
		over:     make(chan struct{}),
		resp:     req.ResponseKind().(*kmsg.ProduceResponse),
	}
	codecs := recompressor{Server: c.Server}
	p.resp.ThrottleMillis = c.charge(c.limit(metadata.ProduceRate, r), r.size)
	jobs := c.checkProduce(&r.guard, req, p.resp, now, &codecs)
	recompressed := c.memory.Decoded.Charge(codecs.made)
	finish := func() {
		recompressed.Release()
		r.releaseFrame()
		close(p.over)
	}
	if len(jobs) == 0 {
		finish()
		return p, nil
	}
	pending := len(jobs)
	wait := &waitingProduce{jobs: jobs, bytes: int64(r.size + codecs.made + len(jobs)*jobBytes), leaveBudget: func() {
		recompressed.Release()
		r.frameLease.Release()
	}}
	queued := c.broker.Do(func(n *node.Node) {
		c.beginWait(wait)
		for i := range jobs {
			job := &jobs[i]
			done := func(produced node.Produced, err error) {
				job.answered = true
				p.record(job.reply, produced, err)
				if pending--; pending == 0 {
					c.endWait(wait)
					finish()
				}
			}
			if c.refusesStuck() {
				if err := n.RefuseIfStuck(job.id, job.batch); err != nil {
					done(node.Produced{}, err)
					continue
				}
			}
			if job.batch.Transactional() {
				n.ProduceInTransaction(job.id, job.batch, p.acks, node.Transaction{ID: *req.TransactionID, Add: req.Version >= 12, Abortable: req.Version >= 11}, done)
			} else {
				n.Produce(job.id, job.batch, p.acks, done)
			}
		}
	})
	if !queued {
		finish()
		return nil, errStopped
	}
	return p, nil
}

// checkProduce lays out resp, and returns the batches that passed. Their
// entries say "timed out" until the node says otherwise.
func (c *conn) checkProduce(g *guard, req *kmsg.ProduceRequest, resp *kmsg.ProduceResponse, now time.Time, codecs *recompressor) []appendJob {
	var jobs []appendJob
	topics, refused := g.resolver(), checkProduceHeader(g, req)
	resp.Topics = make([]kmsg.ProduceResponseTopic, len(req.Topics))
	for i, t := range req.Topics {
		replies := make([]kmsg.ProduceResponseTopicPartition, len(t.Partitions))
		resp.Topics[i] = kmsg.ProduceResponseTopic{Topic: t.Topic, TopicID: t.TopicID, Partitions: replies}
		ref := topicRef{name: t.Topic, id: t.TopicID, byID: req.Version >= 13}
		for j, part := range t.Partitions {
			job := appendJob{reply: &replies[j]}
			job.reply.Default()
			job.reply.Partition, job.reply.BaseOffset = part.Partition, -1

			var topic *metadata.Topic
			err := refused
			if err == nil {
				topic, job.id, err = topics.partition(ref, part.Partition)
			}
			if err == nil && (i > 0 || j > 0) {
				err = c.checkPatience(req, now)
			}
			if err == nil {
				job.batch, err = c.checkBatch(req, topic, part.Records, now)
			}
			if err == nil {
				job.batch, err = codecs.apply(job.batch, &topic.Settings)
			}
			if err != nil {
				job.reply.ErrorCode, job.reply.ErrorMessage = statusOf(err)
				continue
			}
			job.reply.ErrorCode = int16(errcode.RequestTimedOut)
			jobs = append(jobs, job)
		}
	}
	return jobs
}

// checkPatience bounds the time for which small batches that expand a lot keep their
// request in memory and the cores busy.
func (c *conn) checkPatience(req *kmsg.ProduceRequest, began time.Time) error {
	if limit := max(adminTimeout(req.TimeoutMillis), time.Second); time.Since(began) > limit || c.alive.Err() != nil {
		return protocol.Errorf(errcode.RequestTimedOut, "checking the request's batches has taken more than %v: send this one again", limit)
	}
	return nil
}

func checkProduceHeader(g *guard, req *kmsg.ProduceRequest) error {
	switch {
	case req.Version < 3:
		// They are advertised only because librdkafka will not compress otherwise.
		return protocol.Errorf(errcode.UnsupportedVersion, "Produce needs version 3 or later")
	case req.Acks < -1 || req.Acks > 1:
		return protocol.Errorf(errcode.InvalidRequiredAcks, "acks is %d: use -1, 0 or 1", req.Acks)
	case req.TransactionID != nil:
		if err := g.check(onTransaction, *req.TransactionID); err != nil {
			return err
		}
	}
	return nil
}

func (c *conn) checkBatch(req *kmsg.ProduceRequest, topic *metadata.Topic, records []byte, now time.Time) (protocol.Batch, error) {
	if topic.Internal() {
		return nil, protocol.Errorf(errcode.InvalidTopic, "topic %s is internal: clients cannot write to it", topic.Name)
	}
	if b, _, err := protocol.NextBatch(records); err == nil && b.Codec() != protocol.Uncompressed {
		c.inflating <- struct{}{}
		defer func() { <-c.inflating }()
	}
	// To CheckBatch a limit of zero means the default.
	batch, err := protocol.CheckBatch(records, protocol.CheckOptions{
		MaxBytes:             max(1, topic.Settings.MaxMessageBytes),
		MaxDecompressedBytes: c.opts.MaxDecompressedBytes,
		RequireKeys:          topic.Settings.Compact,
		LogAppendTime:        topic.Settings.LogAppendTime,
		AllowZstd:            req.Version >= 7,
		Now:                  now.UnixMilli(),
		MaxBeforeMs:          max(1, topic.Settings.TimestampBeforeMaxMs),
		MaxAfterMs:           max(1, topic.Settings.TimestampAfterMaxMs),
	})
	switch {
	case err != nil:
	case batch.ProducerID() >= node.FirstOwnProducerID:
		// Such a batch could fence that producer, or make its next one look like a repeat.
		return nil, protocol.Errorf(protocol.InvalidRecord, "producer id %d is among those that brokers keep for themselves", batch.ProducerID())
	case batch.Transactional() && req.TransactionID == nil:
		return nil, protocol.Errorf(errcode.TransactionalIDAuthorizationFailed, "a transactional batch needs a transactional id")
	}
	return batch, err
}

func (p *produceCall) record(reply *kmsg.ProduceResponseTopicPartition, produced node.Produced, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.taken {
		return
	}
	reply.ErrorCode, reply.ErrorMessage = statusOf(err)
	if reply.ErrorCode == int16(errcode.KafkaStorageError) && p.resp.Version < 4 {
		reply.ErrorCode = int16(protocol.NotLeaderOrFollower) // the retriable code that this version knows
	}
	if err == nil {
		reply.BaseOffset, reply.LogAppendTime, reply.LogStartOffset = produced.BaseOffset, produced.LogAppendTime, produced.StartOffset
	}
}

func (p *produceCall) finished() bool { return isOver(p.over) }

// finishProduce waits for the commits, and returns the reply if there is one.
func (c *conn) finishProduce(p *produceCall) (kmsg.Response, error) {
	if !p.finished() {
		timer := time.NewTimer(time.Until(p.deadline))
		defer timer.Stop()
		select {
		case <-p.over:
		case <-timer.C:
		case <-c.broker.Done():
		case <-c.alive.Done():
			return nil, c.alive.Err()
		}
	}
	p.mu.Lock()
	p.taken = true
	p.mu.Unlock()
	if p.acks != 0 {
		return p.resp, c.hintProducer(p.resp)
	}
	for _, t := range p.resp.Topics {
		for _, part := range t.Partitions {
			if part.ErrorCode != 0 {
				// Closing is the only way to tell this client; it then asks for metadata.
				err := fmt.Errorf("a produce with acks=0 failed with %v", protocol.ErrorCode(part.ErrorCode))
				c.warnClosing(err)
				return nil, err
			}
		}
	}
	return nil, nil
}
