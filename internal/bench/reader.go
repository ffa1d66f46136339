package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

// The sizes are the Java consumer's defaults. The wait is shorter, since it also delays the end of a run.
const (
	fetchBytes     = 50 << 20
	partitionBytes = 1 << 20
	fetchWait      = 100 * time.Millisecond
)

// readAll reads and checks the topic until it has reached the ends, which may be set meanwhile.
func (r *run) readAll(ctx context.Context) error {
	return r.atLeaders(ctx, &r.read.batches, r.readFrom)
}

// readFrom fetches from one leader, in a fetch session if the broker grants one.
func (r *run) readFrom(_ context.Context, c *conn, partitions []int32) error {
	req := kmsg.NewPtrFetchRequest()
	req.MinBytes, req.MaxBytes, req.MaxWaitMillis, req.SessionEpoch = 1, fetchBytes, int32(fetchWait.Milliseconds()), 0
	if r.cfg.Mode == Transactions {
		req.IsolationLevel = 1
	}
	defer func() { endSession(c, req.SessionID) }()
	var scratch []byte
	if r.cfg.Keyed {
		scratch = make([]byte, r.pool.bodyBytes())
	}
	topics := []kmsg.FetchRequestTopic{{Topic: r.cfg.Topic}}
	moved := slices.Clone(partitions)
	for progressed := time.Now(); ; {
		switch ends := r.ends.Load(); {
		case ends == nil:
			progressed = time.Now()
		case !slices.ContainsFunc(partitions, func(i int32) bool { return r.ledgers[i].next < (*ends)[i] }):
			return nil
		case time.Since(progressed) > r.cfg.Timeout:
			return fmt.Errorf("%s has sent no record for %v, although there are more", c.socket.RemoteAddr(), r.cfg.Timeout)
		}
		topics[0].Partitions = topics[0].Partitions[:0]
		for _, index := range moved {
			p := kmsg.NewFetchRequestTopicPartition()
			p.Partition, p.FetchOffset, p.PartitionMaxBytes = index, r.ledgers[index].next, partitionBytes
			topics[0].Partitions = append(topics[0].Partitions, p)
		}
		req.Topics = topics[:min(1, len(moved))]
		resp, err := call[*kmsg.FetchResponse](c, req, 7, 12)
		if err == nil {
			err = replyError(resp.ErrorCode, nil)
		}
		if err == nil {
			moved, err = r.checkFetch(resp, moved[:0], scratch)
		}
		if err != nil {
			return err
		}
		if len(moved) > 0 {
			progressed = time.Now()
		}
		if req.SessionID = resp.SessionID; req.SessionID != 0 {
			req.SessionEpoch++
		} else {
			// A full response serves the first partitions first, so they take turns.
			partitions = append(partitions[1:], partitions[0])
			moved = append(moved[:0], partitions...)
		}
	}
}

// endSession frees the broker's memory. If that fails, the session expires.
func endSession(c *conn, id int32) {
	if id != 0 && c.sent == c.received {
		req := kmsg.NewPtrFetchRequest()
		req.SessionID, req.SessionEpoch = id, -1
		_, _ = call[*kmsg.FetchResponse](c, req, 7, 12)
	}
}

// checkFetch appends the partitions that have moved on.
func (r *run) checkFetch(resp *kmsg.FetchResponse, moved []int32, scratch []byte) ([]int32, error) {
	now, batches := r.now(), 0
	defer func() { r.read.add(batches, now) }()
	for _, t := range resp.Topics {
		for i := range t.Partitions {
			p := &t.Partitions[i]
			if err := r.cluster.partitionError(p.Partition, p.ErrorCode, nil); err != nil {
				return nil, err
			}
			l := &r.ledgers[p.Partition]
			from := l.next
			// A response may end in part of a batch.
			for b, rest, err := protocol.NextBatch(p.RecordBatches); err == nil; b, rest, err = protocol.NextBatch(rest) {
				id, isData, err := l.check(r.pool, b, scratch)
				if errors.Is(err, errContent) && r.cfg.Mode == CatchUp {
					err = fmt.Errorf("%w, or --payload, --record-size, --batch-size or --keyed differs from the run that wrote them", err)
				}
				if err != nil {
					return nil, fmt.Errorf("partition %d is wrong at offset %d: %w", p.Partition, l.next, err)
				}
				if !isData {
					continue
				}
				batches++
				if producer, paced := r.pacedIndex[id.producer]; paced {
					r.endToEnd.record(&r.window, r.due(producer, id.partition, id.number), now)
				}
			}
			if l.next > from {
				moved = append(moved, p.Partition)
			}
		}
	}
	return moved, nil
}
