package bench

import (
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// copyBelow is the size under which copying a body costs less than a buffer of its own in the system call.
const copyBelow = 2 << 10

// A part is one batch of a Produce request.
type part struct {
	batchID
	sequence int32
}

// A produceConn encodes Produce requests itself, since a library would copy the records.
type produceConn struct {
	*conn
	run             *run
	version         int16
	transactionalID *string

	scratch []byte
	cuts    []int // where bodies go between the bytes of out
	bodies  [][]byte
	frame   net.Buffers
	resp    kmsg.ProduceResponse
}

// newProduceConn goes no further than version 11 unless asked: 12 implies the newer protocol of transactions.
func (r *run) newProduceConn(c *conn, most int16, transactionalID *string) (*produceConn, error) {
	version, err := c.version(kmsg.Produce, 9, most)
	p := &produceConn{conn: c, run: r, version: version, transactionalID: transactionalID, resp: kmsg.ProduceResponse{Version: version}}
	if r.cfg.Keyed {
		p.scratch = make([]byte, r.pool.bodyBytes())
	}
	return p, err
}

func (c *produceConn) send(who identity, parts []part) error {
	const acksAll, noTags = -1, 0
	pool := c.run.pool
	out := c.appendHeader(c.out[:0], kmsg.Produce.Int16(), c.version, true)
	out = kbin.AppendCompactNullableString(out, c.transactionalID)
	out = kbin.AppendInt32(kbin.AppendInt16(out, acksAll), c.run.cluster.timeoutMillis())
	out = kbin.AppendCompactString(kbin.AppendCompactArrayLen(out, 1), c.run.cfg.Topic)
	out = kbin.AppendCompactArrayLen(out, len(parts))
	c.cuts, c.bodies = c.cuts[:0], c.bodies[:0]
	now := time.Now().UnixMilli()
	for _, p := range parts {
		body, sum := pool.body(p.batchID, c.scratch)
		out = kbin.AppendCompactArrayLen(kbin.AppendInt32(out, p.partition), headerBytes+len(body))
		out = pool.appendHeader(out, stamp{who.id, who.epoch, p.sequence, now, c.transactionalID != nil}, sum)
		if c.scratch != nil || len(body) < copyBelow {
			out = append(out, body...)
		} else {
			c.cuts, c.bodies = append(c.cuts, len(out)), append(c.bodies, body)
		}
		out = append(out, noTags)
	}
	c.out = append(out, noTags, noTags)

	c.frame = c.frame[:0]
	from := 0
	for i, cut := range c.cuts {
		c.frame, from = append(c.frame, c.out[from:cut], c.bodies[i]), cut
	}
	c.frame = append(c.frame, c.out[from:])
	return c.write(c.frame)
}

// receive succeeds if all the batches of the oldest unanswered request are stored.
func (c *produceConn) receive(batches int) error {
	if err := c.read(&c.resp); err != nil {
		return err
	}
	answered := 0
	for _, t := range c.resp.Topics {
		for _, p := range t.Partitions {
			err := c.run.cluster.partitionError(p.Partition, p.ErrorCode, p.ErrorMessage)
			switch answered++; {
			case err == nil, errors.Is(err, kerr.DuplicateSequenceNumber):
			case errors.Is(err, kerr.MessageTooLarge):
				return fmt.Errorf("%w: lower --batch-size, or give -c max.message.bytes=%d", err, headerBytes+c.run.pool.bodyBytes())
			case errors.Is(err, kerr.CorruptMessage):
				// Kafka calls this retriable, but the same bytes would be sent again.
				return fmt.Errorf("partition %d: %w", p.Partition, kerr.CorruptMessage)
			default:
				return err
			}
		}
	}
	if answered != batches {
		return fmt.Errorf("%s answers %d batches with %d results", c.socket.RemoteAddr(), batches, answered)
	}
	return nil
}
