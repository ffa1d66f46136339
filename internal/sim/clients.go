package sim

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// client is the part that all of a partition's clients have in common: it talks
// to the broker that it last heard named as the leader, right or wrong.
type client struct {
	w      *world
	topic  *topic
	group  *group
	leader *broker
}

func (w *world) startClients(t *topic, g *group) {
	newClient := func() client { return w.newClient(t, g) }
	idempotent := &producer{client: newClient(), idempotent: true, id: -1}
	plain := &producer{client: newClient(), id: -1}
	reader := &consumer{client: newClient()}
	prober := newClient()
	retrier := &forwarder{client: newClient()}
	for i, step := range []func(){idempotent.step, plain.step, reader.step, prober.probe, prober.trim, retrier.step} {
		w.every(w.mix.writeEvery*time.Duration(1+i), func() bool {
			if !t.deleted && !w.clientsOff {
				step()
			}
			return !t.deleted && !w.clientsOff
		})
	}
}

// findLeader asks some broker's metadata.
func (c *client) findLeader() {
	c.w.input(pick(c.w.rng, c.w.brokers...).proc, func(n *node.Node) {
		if t := n.Image().TopicByID(c.topic.id); t != nil {
			if leader := n.Leadership(t)[c.group.id.Partition].Leader; leader > 0 {
				c.leader = c.w.broker(leader)
			}
		}
	})
}

// call sends a request to the leader. The request calls reply with what to do
// when the answer arrives; if it is slow to come, timeout is called as well.
func (c *client) call(request func(n *node.Node, reply func(arrive func())), timeout func()) {
	w, p, answered := c.w, c.leader.proc, false
	wait := clientTimeout
	if p == nil {
		wait = w.mix.latency
	}
	w.after(wait, func() {
		if !answered {
			c.findLeader()
			timeout()
		}
	})
	w.after(w.about(w.mix.latency), func() {
		w.input(p, func(n *node.Node) {
			replied := false
			request(n, func(arrive func()) {
				if replied {
					w.failf("%s: broker %d answered one request twice", c.group.name, p.id)
				}
				if replied = true; len(w.calm) == 0 && w.chance(w.mix.loss/10) {
					return
				}
				w.after(w.about(w.mix.latency), func() {
					answered = true
					arrive()
				})
			})
		})
	})
}

// retriable fails the run unless err is one that a client may see and survive.
func (c *client) retriable(err error, others ...protocol.ErrorCode) {
	expected := append(others, protocol.NotLeaderOrFollower, errcode.UnknownTopicOrPartition, errcode.RequestTimedOut)
	if !slices.Contains(expected, protocol.CodeOf(err)) {
		c.w.failf("%s: a client got %v", c.group.name, err)
	}
	c.findLeader()
}

// producer keeps up to five batches in flight, and sends each until it is stored.
type producer struct {
	client
	idempotent bool
	id         int64
	sequence   int32
	pending    []*pendingBatch
	// known is set after the first acknowledgement. Before it a partition takes
	// any sequence, so only one batch may be in flight.
	known bool
}

type pendingBatch struct {
	records  []protocol.Record
	batch    protocol.Batch
	inFlight bool
	offset   int64 // -1 until acknowledged
}

func (p *producer) step() {
	w := p.w
	if p.idempotent && p.id < 0 {
		w.input(pick(w.rng, w.brokers...).proc, func(n *node.Node) {
			n.NewProducerID(clientTimeout, func(id int64, err error) {
				if err == nil && p.id < 0 {
					p.id = id
				}
			})
		})
		return
	}
	for len(p.pending) > 0 && p.pending[0].offset >= 0 {
		p.pending = p.pending[1:]
	}
	for burst := 1 + w.rng.IntN(3); burst > 0 && (len(p.pending) == 0 || p.known && len(p.pending) < 5); burst-- {
		p.pending = append(p.pending, p.newBatch())
	}
	for _, b := range p.pending {
		if !b.inFlight && b.offset < 0 {
			p.send(b)
		}
	}
}

func (p *producer) newBatch() *pendingBatch {
	w := p.w
	b := &pendingBatch{offset: -1}
	for i := range 1 + w.rng.Int32N(3) {
		b.records = append(b.records, p.newRecord(fmt.Sprintf("%d/%d", p.id, p.sequence+i)))
	}
	b.batch = protocol.BuildBatch(b.records, protocol.BatchOptions{Idempotent: p.idempotent, ProducerID: p.id, BaseSequence: p.sequence})
	p.sequence += int32(len(b.records))
	return b
}

func (c *client) newRecord(label string) protocol.Record {
	w := c.w
	value := label + strings.Repeat(".", pick(w.rng, 0, 0, 40, 300))
	// Rare keys keep their last value, or their tombstone, for a long time.
	r := protocol.Record{Timestamp: w.clock(c.leader).UnixMilli(), Key: []byte{'a' + byte(w.rng.IntN(pick(w.rng, 4, 4, 26)))}, Value: []byte(value)}
	if c.group.policy.compact && w.chance(0.2) {
		r.Value = nil
	}
	return r
}

func (w *world) checkAcknowledged(g *group, stored node.Produced, records []protocol.Record) {
	w.record(binary.BigEndian.AppendUint64(nil, uint64(stored.BaseOffset)))
	for i, r := range records {
		w.checkRecord(g, "acknowledged", stored.BaseOffset+int64(i), r)
	}
	g.history.acked = max(g.history.acked, stored.BaseOffset+int64(len(records)))
}

func (p *producer) send(b *pendingBatch) {
	w, g, sentAt := p.w, p.group, p.w.now
	b.inFlight = true
	p.call(func(n *node.Node, reply func(func())) {
		n.Produce(g.id, b.batch, -1, func(stored node.Produced, err error) {
			reply(func() {
				if b.inFlight = false; err != nil {
					p.retriable(err, errcode.OutOfOrderSequenceNumber, errcode.KafkaStorageError)
					return
				}
				w.checkAcknowledged(g, stored, b.records)
				if b.offset < 0 {
					w.counts["records acknowledged"] += len(b.records)
				}
				b.offset, p.known, g.lastWrite = stored.BaseOffset, true, max(g.lastWrite, sentAt)
			})
		})
	}, func() { b.inFlight = false })
}

// consumer reads the log in order, and now and then starts again. Half of its
// fetches are at read_committed.
type consumer struct {
	client
	offset int64
	busy   bool
}

func (c *consumer) step() {
	w, g := c.w, c.group
	if c.busy {
		return
	}
	if w.chance(0.05) {
		c.offset = w.rng.Int64N(g.history.acked + 1)
	}
	c.busy = true
	part := node.FetchPart{ID: g.id, Offset: c.offset, LeaderEpoch: -1, MaxBytes: pick(w.rng, 1, 1000, 1<<20), ReadCommitted: w.chance(0.5)}
	c.call(func(n *node.Node, reply func(func())) {
		n.Fetch([]node.FetchPart{part}, 1, 300*time.Millisecond, func(fetched []node.Fetched) {
			reply(func() {
				c.busy = false
				switch f := fetched[0]; {
				case protocol.CodeOf(f.Err) == errcode.OffsetOutOfRange && part.Offset < g.history.start:
					c.offset = g.history.start
				case f.Err != nil:
					c.retriable(f.Err)
				case f.Reader != nil:
					c.read(part, f.Reader)
				}
			})
		})
	}, func() { c.busy = false })
}

func (c *consumer) read(part node.FetchPart, reader *partition.Reader) {
	w, g := c.w, c.group
	// The read may fail: its process may have ended, or its files moved or rotted.
	batches, err := reader.Batches(part.Offset, part.MaxBytes, true)
	if err != nil {
		w.input(c.leader.proc, func(n *node.Node) { n.Repair(g.id, err, clientTimeout, func(error) {}) })
		return
	}
	for _, buf := range batches {
		w.record(buf)
	}
	c.offset = w.checkBatches(g, part.Offset, batches, func(protocol.Record) { w.counts["records fetched"]++ })
	if part.ReadCommitted {
		w.checkReadCommitted(g, reader, part.Offset, c.offset, batches)
	}
	g.history.acked = max(g.history.acked, c.offset)
}

// trim now and then deletes the records before some offset.
func (c *client) trim() {
	w, g := c.w, c.group
	if !g.policy.trimmed || !w.chance(0.2) {
		return
	}
	before := w.rng.Int64N(g.history.acked + 1)
	g.history.asked = max(g.history.asked, before)
	c.call(func(n *node.Node, reply func(func())) {
		n.DeleteRecords(g.id, before, func(start int64, err error) {
			reply(func() {
				if err != nil {
					c.retriable(err)
				} else if start < before || start > g.history.start {
					w.failf("%s: deleting before %d gave the start %d, while %d is committed", g.name, before, start, g.history.start)
				}
			})
		})
	}, func() {})
}

// probe asks for the latest offset, which must cover all that any client had
// been told before. It stays with a deposed primary for as long as that answers.
func (c *client) probe() {
	w, g := c.w, c.group
	c.call(func(n *node.Node, reply func(func())) {
		atLeast := g.history.acked
		n.Bounds(g.id, -1, func(r *partition.Reader, err error) {
			reply(func() {
				if err != nil {
					c.retriable(err)
				} else if w.counts["confirmed reads"]++; r.EndOffset() < atLeast {
					w.failf("%s: the latest offset was given as %d, after a client had been told of %d", g.name, r.EndOffset(), atLeast)
				}
			})
		})
	}, func() {})
}
