package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// A transactor commits one transaction after another, in the newest protocol that the cluster has turned on.
type transactor struct {
	*run
	identity
	name string
	next int32 // the first partition of the next transaction

	// implicit is the protocol of KIP-890: a write adds its partition, and each commit starts a new epoch.
	implicit    bool
	coordinator string
	leaders     []string
	conns       map[string]*produceConn

	// committed counts the batches in each partition, and inEpoch those of the current epoch.
	committed []int64
	inEpoch   map[int32]int64
}

func (r *run) newTransactor(ctx context.Context, index int) (*transactor, error) {
	t := &transactor{
		run: r, name: fmt.Sprint("logctl-bench-", r.cfg.Topic, "-", index), next: int32(index*r.cfg.TxnPartitions) % r.cfg.Partitions,
		conns: map[string]*produceConn{}, committed: make([]int64, r.cfg.Partitions), inEpoch: map[int32]int64{},
	}
	defer t.disconnect()
	err := t.step(ctx, func(coordinator *conn) (err error) {
		t.identity, err = initProducer(coordinator, &t.name)
		return err
	})
	return t, err
}

func (t *transactor) disconnect() {
	for _, c := range t.conns {
		c.close()
	}
	clear(t.conns)
	t.leaders = nil
}

func (t *transactor) locate(ctx context.Context) error {
	err := t.cluster.atAny(ctx, func(c *conn) error {
		t.implicit = slices.ContainsFunc(c.offers.FinalizedFeatures, func(f kmsg.ApiVersionsResponseFinalizedFeature) bool {
			return f.Name == "transaction.version" && f.MaxVersionLevel >= 2
		})
		resp, err := call[*kmsg.FindCoordinatorResponse](c, &kmsg.FindCoordinatorRequest{CoordinatorKey: t.name, CoordinatorType: 1}, 1, 3)
		if err != nil {
			return err
		}
		t.coordinator = address(resp.Host, resp.Port)
		return replyError(resp.ErrorCode, resp.ErrorMessage)
	})
	if err == nil {
		t.leaders, err = t.cluster.leaders(ctx)
	}
	return err
}

func (t *transactor) connect(ctx context.Context, addr string) (*produceConn, error) {
	if c := t.conns[addr]; c != nil {
		return c, nil
	}
	c, err := dial(ctx, addr, t.cfg)
	if err != nil {
		return nil, err
	}
	version := int16(11)
	if t.implicit {
		version = 12
	}
	t.conns[addr], err = t.newProduceConn(c, version, &t.name)
	return t.conns[addr], err
}

// step repeats one part of a transaction until it succeeds. Each part is safe to repeat.
func (t *transactor) step(ctx context.Context, try func(coordinator *conn) error) error {
	return t.cluster.retry(ctx, nil, func() (err error) {
		if t.leaders == nil {
			err = t.locate(ctx)
		}
		var coordinator *produceConn
		if err == nil {
			coordinator, err = t.connect(ctx, t.coordinator)
		}
		if err == nil {
			err = try(coordinator.conn)
		}
		if err != nil && !waitsForMarkers(err) {
			t.retries.Add(1)
			t.disconnect()
		}
		return err
	})
}

// waitsForMarkers reports whether the last transaction is still ending, which is no fault.
func waitsForMarkers(err error) bool { return errors.Is(err, kerr.ConcurrentTransactions) }

func (t *transactor) write(ctx context.Context) error {
	defer t.disconnect()
	for began := t.now(); began < t.window.end() && t.spend(t.cfg.TxnPartitions); began = t.now() {
		if err := t.transact(ctx); err != nil {
			return fmt.Errorf("transactional id %q: %w", t.name, err)
		}
		now := t.now()
		t.ackLatency.record(&t.window, began, now)
		t.acked.add(t.cfg.TxnPartitions, now)
	}
	t.settle()
	return nil
}

// settle hands in the counts of the current producer id.
func (t *transactor) settle() {
	for index, batches := range t.committed {
		t.acknowledge(t.id, int32(index), batches)
	}
	clear(t.committed)
}

func (t *transactor) transact(ctx context.Context) error {
	var partitions []int32
	var parts []part
	for range t.cfg.TxnPartitions {
		partitions = append(partitions, t.next)
		parts = append(parts, part{batchID{t.id, t.next, t.committed[t.next]}, t.pool.sequence(t.inEpoch[t.next])})
		t.next = (t.next + 1) % t.cfg.Partitions
	}
	if !t.implicit {
		if err := t.step(ctx, func(c *conn) error { return t.addPartitions(c, partitions) }); err != nil {
			return err
		}
	}
	err := t.step(ctx, func(*conn) (err error) {
		parts, err = t.store(ctx, parts)
		return err
	})
	next := t.identity
	if err == nil {
		err = t.step(ctx, func(c *conn) (err error) {
			next, err = t.commit(c)
			return err
		})
	}
	if err != nil {
		return err
	}
	for _, index := range partitions {
		t.committed[index]++
		t.inEpoch[index]++
	}
	if next.id != t.id {
		t.settle() // the old id's epochs are used up
	}
	if next != t.identity {
		clear(t.inEpoch)
	}
	t.identity = next
	return nil
}

func (t *transactor) addPartitions(c *conn, partitions []int32) error {
	resp, err := call[*kmsg.AddPartitionsToTxnResponse](c, &kmsg.AddPartitionsToTxnRequest{
		TransactionalID: t.name, ProducerID: t.id, ProducerEpoch: t.epoch,
		Topics: []kmsg.AddPartitionsToTxnRequestTopic{{Topic: t.cfg.Topic, Partitions: partitions}},
	}, 0, 3)
	if err != nil {
		return err
	}
	for _, topic := range resp.Topics {
		for _, p := range topic.Partitions {
			// This code only says that another partition has the cause.
			if p.ErrorCode != 0 && p.ErrorCode != kerr.OperationNotAttempted.Code {
				return t.cluster.partitionError(p.Partition, p.ErrorCode, nil)
			}
		}
	}
	return nil
}

// store writes to all leaders at once, and returns the batches that must be sent again.
func (t *transactor) store(ctx context.Context, parts []part) (unsure []part, failure error) {
	requests := map[*produceConn][]part{}
	for _, p := range parts {
		c, err := t.connect(ctx, t.leaders[p.partition])
		if err != nil {
			return parts, err
		}
		requests[c] = append(requests[c], p)
	}
	for c, request := range requests {
		if err := c.send(t.identity, request); err != nil {
			return parts, err
		}
	}
	for c, request := range requests {
		switch err := c.receive(len(request)); {
		case waitsForMarkers(err):
			unsure, failure = append(unsure, request...), err
		case err != nil:
			return parts, err
		}
	}
	return unsure, failure
}

// commit returns the identity for the next transaction.
func (t *transactor) commit(c *conn) (identity, error) {
	least, most := int16(0), int16(3)
	if t.implicit {
		least, most = 5, 5
	}
	resp, err := call[*kmsg.EndTxnResponse](c, &kmsg.EndTxnRequest{TransactionalID: t.name, ProducerID: t.id, ProducerEpoch: t.epoch, Commit: true}, least, most)
	if err == nil {
		err = replyError(resp.ErrorCode, nil)
	}
	if err != nil || !t.implicit {
		return t.identity, err
	}
	return identity{resp.ProducerID, resp.ProducerEpoch}, nil
}
