package sim

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/txn"
)

// transactor is one process of a transactional producer. Each of its steps ends by
// scheduling the next.
type transactor struct {
	client // of its coordinator
	id     *transactionalID
	kip890 bool
	dead   bool
	// replaced is set once a successor has started.
	replaced bool

	producer  int64
	epoch     int16
	sequences map[*group]int32
	leaders   map[*group]*client

	// conn numbers its connection to the coordinator. heardBy is the coordinator that
	// has last had a request of the older protocol, and heardOn the newest connection.
	conn, heardOn uint64
	heardBy       *txn.Coordinator
}

// round is a transaction as its producer runs it.
type round struct {
	*transaction
	*transactor
	began   time.Duration
	pending int // writes
	ending  bool
	// unsure says that a write may still be on its way, or has left a gap.
	unsure bool
}

func (w *world) startTransactors() {
	c := w.coordinated
	for i := range 1 + w.rng.IntN(3) {
		name := fmt.Sprint("pipeline", i)
		id := &transactionalID{name: name, log: w.coordinatorClient(c.transactionsTopic, name).group}
		c.txns.ids = append(c.txns.ids, id)
		current := w.startTransactor(id)
		w.whileClientsRun(200*time.Millisecond, func() {
			// Without a successor, only the timeout ends what the last process left open.
			if id.retired = id.retired || w.storming() && w.chance(0.01); id.retired {
				current.dead = true
			} else if current.dead || w.storming() && w.chance(0.05) {
				current.replaced = true
				current = w.startTransactor(id)
			}
		})
	}
	// A transaction needs other partitions too, so the bound on writes is kept by
	// ids that only take epochs.
	for _, g := range c.transactionsTopic.partitions {
		prober := &transactor{client: w.newClient(c.transactionsTopic, g), id: &transactionalID{name: c.transactionsTopic.keyFor("probe", g)}, producer: -1, epoch: -1}
		w.whileClientsRun(4*w.mix.writeEvery, func() {
			sentAt := w.now
			prober.askForEpoch(func(code protocol.ErrorCode, _ *kmsg.InitProducerIDResponse) {
				if code == protocol.None {
					g.lastWrite = max(g.lastWrite, sentAt)
				}
			})
		})
	}
}

func (w *world) startTransactor(id *transactionalID) *transactor {
	p := &transactor{
		client: w.coordinatorClient(w.coordinated.transactionsTopic, id.name), id: id, kip890: w.chance(w.mix.kip890),
		producer: -1, epoch: -1, leaders: map[*group]*client{},
	}
	p.soon(p.takeEpoch)
	return p
}

// later runs the process's next step, unless it has ended.
func (p *transactor) later(d time.Duration, step func()) {
	p.w.after(d, func() {
		if p.dead = p.dead || p.w.clientsOff || p.replaced && !p.w.storming(); !p.dead {
			step()
		}
	})
}

func (p *transactor) soon(step func()) { p.later(p.w.about(p.w.mix.writeEvery/4), step) }

func (p *transactor) retry(step func()) { p.later(p.w.about(40*time.Millisecond), step) }

// ask sends a request to the coordinator. done gets REQUEST_TIMED_OUT if it should be
// sent again. blind marks one that its epoch does not tie to its transaction.
func (p *transactor) ask(blind bool, request func(c *txn.Coordinator, conn uint64, answer func(protocol.ErrorCode)), done func(protocol.ErrorCode)) {
	conn, epoch := p.conn, p.epoch
	again := func() {
		p.conn++
		done(errcode.RequestTimedOut)
	}
	p.try(func(n *node.Node, a *attempt) {
		answer := func(code protocol.ErrorCode) {
			a.reply(func() {
				if p.lostCoordinator(code) || code == errcode.ConcurrentTransactions {
					again()
				} else {
					done(code)
				}
			})
		}
		n.Transaction(p.id.name, func(c *txn.Coordinator, err error) {
			switch {
			case err != nil:
				answer(protocol.CodeOf(err))
				return
			case !blind || epoch != p.epoch:
			case !a.abandoned:
				p.heardBy, p.heardOn = c, conn
			case c != p.heardBy || conn >= p.heardOn:
				// The older protocol has no defence against a late request to a
				// coordinator that has not heard from a newer connection.
				return
			default:
				p.w.counts["requests on superseded connections"]++
			}
			request(c, conn, answer)
		})
	}, again)
}

func (p *transactor) askForEpoch(done func(protocol.ErrorCode, *kmsg.InitProducerIDResponse)) {
	req := &kmsg.InitProducerIDRequest{
		Version: 5, TransactionalID: &p.id.name, ProducerID: p.producer, ProducerEpoch: p.epoch,
		TransactionTimeoutMillis: int32(p.w.mix.transactionTimeout.Milliseconds()),
	}
	var granted *kmsg.InitProducerIDResponse
	p.ask(false, func(c *txn.Coordinator, conn uint64, answer func(protocol.ErrorCode)) {
		c.InitProducerID(conn, req, func(resp *kmsg.InitProducerIDResponse, err error) {
			granted = resp
			answer(codeOf(err, func() int16 { return resp.ErrorCode }))
		})
	}, func(code protocol.ErrorCode) { done(code, granted) })
}

func (p *transactor) takeEpoch() {
	p.askForEpoch(func(code protocol.ErrorCode, resp *kmsg.InitProducerIDResponse) {
		switch code {
		case protocol.None:
			p.id.granted = max(p.id.granted, resp.ProducerEpoch)
			p.become(resp.ProducerID, resp.ProducerEpoch)
			p.soon(p.begin)
		case errcode.RequestTimedOut:
			p.retry(p.takeEpoch)
		case errcode.ProducerFenced:
			p.w.counts["producers fenced"]++
			p.dead = true
		default:
			p.w.failf("%s: InitProducerID got %v", p.id.name, code)
		}
	})
}

func (p *transactor) become(producer int64, epoch int16) {
	p.producer, p.epoch, p.sequences = producer, epoch, map[*group]int32{}
}

// begin writes to a few partitions at once, and perhaps commits an offset.
func (p *transactor) begin() {
	w, c := p.w, p.w.coordinated
	r := &round{transaction: &transaction{number: len(c.txns.all), id: p.id}, transactor: p, began: w.now}
	c.txns.all = append(c.txns.all, r.transaction)
	w.logf("%s begins transaction %d as %d in epoch %d, KIP-890 %v", p.id.name, r.number, p.producer, p.epoch, p.kip890)
	add := &kmsg.AddPartitionsToTxnRequest{Version: 3, TransactionalID: p.id.name, ProducerID: p.producer, ProducerEpoch: p.epoch}
	var writers []*client
	for range 1 + w.rng.IntN(3) {
		t := pick(w.rng, c.data...)
		if leader := p.leaderOf(t, pick(w.rng, t.partitions...)); !slices.Contains(writers, leader) {
			writers = append(writers, leader)
			add.Topics = append(add.Topics, kmsg.AddPartitionsToTxnRequestTopic{Topic: t.name, Partitions: []int32{leader.group.id.Partition}})
		}
	}
	r.add(func(c *txn.Coordinator, conn uint64, answer func(protocol.ErrorCode)) {
		c.AddPartitions(conn, add, func(resp *kmsg.AddPartitionsToTxnResponse, err error) {
			answer(codeOf(err, func() int16 { return resp.Topics[0].Partitions[0].ErrorCode }))
		})
	}, func() {
		r.pending = len(writers)
		for _, leader := range writers {
			r.write(leader, 1+w.rng.IntN(2))
		}
		if w.storming() && w.chance(0.15) {
			// The abort races the writes.
			p.later(w.about(2*(w.mix.latency+w.mix.diskLatency)), func() { r.end(false) })
		}
	})
}

func (p *transactor) leaderOf(t *topic, g *group) *client {
	if p.leaders[g] == nil {
		p.leaders[g] = new(p.w.newClient(t, g))
	}
	return p.leaders[g]
}

// add sends a request that only the older protocol needs.
func (r *round) add(request func(*txn.Coordinator, uint64, func(protocol.ErrorCode)), then func()) {
	if r.kip890 {
		then()
		return
	}
	r.ask(true, request, func(code protocol.ErrorCode) {
		switch code {
		case protocol.None:
			r.soon(then)
		case errcode.RequestTimedOut:
			r.retry(func() { r.add(request, then) })
		default:
			// An abort that has overtaken this request takes the process's next step.
			if !r.ending || code != errcode.ProducerFenced {
				r.recover(code, errcode.ProducerFenced)
			}
		}
	})
}

// recover takes a new epoch after a refusal by the coordinator.
func (r *round) recover(code protocol.ErrorCode, expected ...protocol.ErrorCode) {
	if !slices.Contains(expected, code) {
		r.w.failf("transaction %d got %v", r.number, code)
	}
	r.ending = true
	r.soon(r.takeEpoch)
}

// write sends some batches to a partition, each until it is stored.
func (r *round) write(leader *client, batches int) {
	w, g := r.w, leader.group
	records := make([]protocol.Record, 1+w.rng.IntN(2))
	for i := range records {
		records[i] = leader.newRecord(fmt.Sprintf("t%d/%d", r.number, r.sequences[g]+int32(i)))
		records[i].Headers = []protocol.RecordHeader{{Key: "transaction", Value: []byte(strconv.Itoa(r.number))}}
	}
	batch := protocol.BuildBatch(records, protocol.BatchOptions{Idempotent: true, Transactional: true, ProducerID: r.producer, ProducerEpoch: r.epoch, BaseSequence: r.sequences[g]})
	r.sequences[g] += int32(len(records))
	var send func()
	send = func() {
		if r.ending {
			return
		}
		leader.try(func(n *node.Node, a *attempt) {
			n.ProduceInTransaction(g.id, batch, -1, node.Transaction{ID: r.transaction.id.name, Add: r.kip890, Abortable: r.kip890}, func(stored node.Produced, err error) {
				a.reply(func() {
					if err == nil {
						w.checkAcknowledged(g, stored, records)
					}
					switch code := protocol.CodeOf(err); {
					case r.ending:
					case err == nil && batches > 1:
						r.write(leader, batches-1)
					case err == nil:
						r.written()
					case slices.Contains(endsTransaction, code):
						r.soon(func() { r.end(false) })
					default:
						leader.retriable(err, errcode.NotEnoughReplicas, errcode.KafkaStorageError)
						r.retry(send)
					}
				})
			})
		}, func() { r.retry(send) })
	}
	send()
}

// endsTransaction holds the codes by which a write learns that its transaction is over.
var endsTransaction = []protocol.ErrorCode{errcode.InvalidProducerEpoch, errcode.InvalidTxnState, errcode.TransactionAbortable}

func (r *round) written() {
	if r.pending--; r.pending > 0 {
		return
	}
	if r.w.chance(0.5) {
		r.finish()
		return
	}
	r.pending++
	offsets := r.w.coordinated.offsetsTopic
	leader := r.leaderOf(offsets, r.w.coordinated.flock.log)
	req := &kmsg.AddOffsetsToTxnRequest{Version: 3, TransactionalID: r.transaction.id.name, ProducerID: r.producer, ProducerEpoch: r.epoch, Group: flockName}
	r.add(func(c *txn.Coordinator, conn uint64, answer func(protocol.ErrorCode)) {
		c.AddOffsets(conn, req, txn.Partition{Topic: offsets.name, Partition: leader.group.id.Partition}, func(resp *kmsg.AddOffsetsToTxnResponse, err error) {
			answer(codeOf(err, func() int16 { return resp.ErrorCode }))
		})
	}, func() { r.commitOffset(leader) })
}

// commitOffset speaks for nobody, or for a member that may have lost its place.
func (r *round) commitOffset(leader *client) {
	if r.ending {
		return
	}
	w, f, by := r.w, r.w.coordinated.flock, anonymous
	if m := pick(w.rng, f.members...); m.generation > 0 && w.chance(0.5) {
		by = m.identity()
	}
	t := pick(w.rng, f.topics...)
	c := w.newOffsetCommit(offsetKey{flockName, t.name, pick(w.rng, t.partitions...).id.Partition}, by, r.transaction)
	req := &kmsg.TxnOffsetCommitRequest{
		Version: 3, TransactionalID: r.transaction.id.name, ProducerID: r.producer, ProducerEpoch: r.epoch,
		Group: flockName, MemberID: by.member, InstanceID: by.instance, Generation: by.generation,
		Topics: []kmsg.TxnOffsetCommitRequestTopic{{Topic: t.name, Partitions: []kmsg.TxnOffsetCommitRequestTopicPartition{{Partition: c.key.partition, Offset: c.number}}}},
	}
	if r.kip890 {
		req.Version = 5
	}
	again := func() { r.retry(func() { r.commitOffset(leader) }) }
	leader.try(func(n *node.Node, a *attempt) {
		n.CommitInTransaction(req, func(resp *kmsg.TxnOffsetCommitResponse, err error) {
			code := codeOf(err, func() int16 { return resp.Topics[0].Partitions[0].ErrorCode })
			if err == nil {
				w.checkCommitAnswer(c, code)
			}
			a.reply(func() {
				switch {
				case code == protocol.None:
					w.counts["offsets written in transactions"]++
					r.pending--
					r.finish()
				case leader.lostCoordinator(code):
					again()
				case err == nil || slices.Contains(endsTransaction, code):
					r.soon(func() { r.end(false) })
				default:
					w.failf("transaction %d got %v", r.number, err)
				}
			})
		})
	}, func() {
		r.unsure = true
		again()
	})
}

// finish ends a transaction whose writes are all stored, perhaps too late or never.
func (r *round) finish() {
	w := r.w
	end := func() { r.end(w.chance(0.75)) }
	switch {
	case !w.storming() || w.chance(0.92):
		r.soon(end)
	case w.chance(0.7):
		r.later(w.about(w.mix.transactionTimeout), end)
	default:
		r.dead = true
	}
}

func (r *round) end(commit bool) {
	if r.ending {
		return
	}
	w, id := r.w, r.transaction.id
	r.ending, r.askedCommit, r.unsure = true, commit, r.unsure || r.pending > 0
	if id.granted > r.epoch {
		w.counts["transactions ended by zombies"]++
		w.settle(r.transaction, aborted, "the epoch that a successor was given")
	}
	req := &kmsg.EndTxnRequest{Version: 4, TransactionalID: id.name, ProducerID: r.producer, ProducerEpoch: r.epoch, Commit: commit}
	if r.kip890 {
		req.Version = 5
	}
	r.sendEnd(req)
}

func (r *round) sendEnd(req *kmsg.EndTxnRequest) {
	w, id := r.w, r.transaction.id
	w.logf("%s ends transaction %d, commit %v", id.name, r.number, req.Commit)
	var ended *kmsg.EndTxnResponse
	r.ask(!r.kip890, func(c *txn.Coordinator, conn uint64, answer func(protocol.ErrorCode)) {
		c.EndTxn(conn, req, func(resp *kmsg.EndTxnResponse, err error) {
			ended = resp
			answer(codeOf(err, func() int16 { return resp.ErrorCode }))
		})
	}, func(code protocol.ErrorCode) {
		if code == errcode.RequestTimedOut {
			r.retry(func() { r.sendEnd(req) })
			return
		}
		if code != protocol.None {
			r.recover(code, errcode.ProducerFenced, errcode.InvalidTxnState)
			return
		}
		w.settle(r.transaction, verdictOf(req.Commit), "the answer to its producer")
		w.counts[fmt.Sprintf("transactions ended by EndTxn v%d", req.Version)]++
		if req.Commit {
			id.lastCommit = max(id.lastCommit, r.began)
		}
		if r.kip890 {
			r.become(ended.ProducerID, ended.ProducerEpoch)
		}
		if r.unsure && !r.kip890 {
			// Only a new epoch keeps such a write out of the next transaction.
			r.later(w.about(2*w.mix.writeEvery), r.takeEpoch)
		} else {
			r.soon(r.begin)
		}
	})
}
