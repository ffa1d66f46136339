package bench

import (
	"context"
	"math"
	"math/rand/v2"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
	"golang.org/x/sync/errgroup"
)

const never = time.Duration(math.MaxInt64)

// A lane counts one producer's batches in one partition. After a failure, sent goes back to acked.
type lane struct{ acked, sent, issued int64 }

// A producer has a connection to each leader. Like the Java client's, each
// request has at most one batch for a partition, and several are in flight.
type producer struct {
	*run
	identity
	index int // among the run's producers, or -1 for the one that writes a batch to each partition first
	lanes []lane
}

// A flight is a request without an answer.
type flight struct {
	parts []part
	sent  time.Duration
}

func (r *run) newProducer(ctx context.Context, index int) (*producer, error) {
	p := &producer{run: r, index: index, lanes: make([]lane, r.cfg.Partitions)}
	return p, r.cluster.retry(ctx, nil, func() error {
		return r.cluster.atAny(ctx, func(c *conn) (err error) {
			p.identity, err = initProducer(c, nil)
			return err
		})
	})
}

func (p *producer) write(ctx context.Context) error {
	err := p.atLeaders(ctx, &p.acked.batches, p.pump)
	for index, l := range p.lanes {
		p.acknowledge(p.id, int32(index), l.acked)
	}
	return err
}

// pump writes to one leader until the run has no more for it.
func (p *producer) pump(ctx context.Context, base *conn, partitions []int32) error {
	c, err := p.newProduceConn(base, 11, nil)
	if err != nil {
		return err
	}
	for _, index := range partitions {
		p.lanes[index].sent = p.lanes[index].acked
	}
	// Producers that went through the partitions in step would hand the broker neatly grouped work.
	rand.Shuffle(len(partitions), func(i, j int) { partitions[i], partitions[j] = partitions[j], partitions[i] })
	free, flying := make(chan *flight, p.cfg.InFlight), make(chan *flight, p.cfg.InFlight)
	for range p.cfg.InFlight {
		free <- new(flight)
	}
	both, ctx := errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, base.close)()
	both.Go(func() error {
		defer close(flying)
		return p.sendAll(ctx, c, partitions, free, flying)
	})
	both.Go(func() error {
		for f := range flying {
			if err := c.receive(len(f.parts)); err != nil {
				return err
			}
			p.landed(f)
			free <- f
		}
		return nil
	})
	return both.Wait()
}

func (p *producer) sendAll(ctx context.Context, c *produceConn, partitions []int32, free <-chan *flight, flying chan<- *flight) error {
	var alarm *alarm
	if p.paced() {
		var err error
		if alarm, err = newAlarm(); err != nil {
			return err
		}
		defer alarm.close()
	}
	for turn := 0; ; {
		var f *flight
		select {
		case f = <-free:
		case <-ctx.Done():
			return ctx.Err()
		}
		for next := p.fill(f, partitions, &turn); len(f.parts) == 0; next = p.fill(f, partitions, &turn) {
			if next == never || ctx.Err() != nil {
				return ctx.Err()
			}
			// A short sleep notices the end of a slow run.
			if err := alarm.sleep(min(next-p.now(), 50*time.Millisecond)); err != nil {
				return err
			}
		}
		if err := c.send(p.identity, f.parts); err != nil {
			return err
		}
		flying <- f
	}
}

func (p *producer) paced() bool { return p.cfg.Rate > 0 && p.index >= 0 }

// fill puts the batches that may be sent now into a request. If there are none, it returns when the next is due.
func (p *producer) fill(f *flight, partitions []int32, turn *int) (next time.Duration) {
	f.parts, f.sent, next = f.parts[:0], p.now(), never
	room := max(1, p.cfg.RequestBytes/(headerBytes+p.pool.bodyBytes()))
	for range partitions {
		index := partitions[*turn]
		l := &p.lanes[index]
		*turn = (*turn + 1) % len(partitions)
		if l.sent == l.issued {
			due := f.sent
			if p.paced() {
				due = p.due(p.index, index, l.sent)
			}
			// What was due before the end is sent however late, or the worst latencies would go unrecorded.
			switch {
			case p.index < 0 && l.sent > 0, due >= p.window.end():
				continue
			case due > f.sent:
				next = min(next, due)
				continue
			case p.index >= 0 && !p.spend(1):
				continue
			}
			l.issued++
		}
		f.parts = append(f.parts, part{batchID{p.id, index, l.sent}, p.pool.sequence(l.sent)})
		if l.sent++; len(f.parts) == room {
			break
		}
	}
	return next
}

func (p *producer) landed(f *flight) {
	now := p.now()
	for _, b := range f.parts {
		p.lanes[b.partition].acked++
		if p.paced() {
			p.ackLatency.record(&p.window, p.due(p.index, b.partition, b.number), now)
		}
	}
	if !p.paced() {
		p.ackLatency.record(&p.window, f.sent, now)
	}
	p.acked.add(len(f.parts), now)
}

// An identity is a producer's id and epoch.
type identity struct {
	id    int64
	epoch int16
}

// initProducer takes nil for a producer without transactions.
func initProducer(conn *conn, transactionalID *string) (identity, error) {
	req := &kmsg.InitProducerIDRequest{TransactionalID: transactionalID, TransactionTimeoutMillis: 60_000, ProducerID: -1, ProducerEpoch: -1}
	resp, err := call[*kmsg.InitProducerIDResponse](conn, req, 0, 5)
	if err != nil {
		return identity{}, err
	}
	return identity{resp.ProducerID, resp.ProducerEpoch}, replyError(resp.ErrorCode, nil)
}
