package txn

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
	"pgregory.net/rapid"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// world is producers of both protocols, partitions and a coordinator, on a
// network that delays, reorders, repeats and loses.
type world struct {
	*host
	rand     *rand.Rand
	network  []func()
	clients  []*client
	txns     []*transaction
	calls    []*call
	leaders  map[leaderKey]*leader
	lastConn uint64
}

// transaction is what a client believes to be one.
type transaction struct {
	id     string
	writes []*write
	// commitAsked is set when the client sends its commit, and commitAcked or
	// commitRefused when it learns the outcome.
	commitAsked, commitAcked, commitRefused bool
}

type write struct {
	to                        Partition
	stored, marked, committed bool
}

type leaderKey struct {
	partition  Partition
	producerID int64
}

// leader is what a partition knows of one producer id.
type leader struct {
	epoch   int16
	open    []*write
	since   int64
	markers int
}

func (w *world) leader(p Partition, producerID int64) *leader {
	key := leaderKey{p, producerID}
	if w.leaders[key] == nil {
		w.leaders[key] = &leader{}
	}
	return w.leaders[key]
}

func (w *world) chance(percent int) bool { return w.rand.IntN(100) < percent }

func (w *world) send(deliver func()) { w.network = append(w.network, deliver) }

// sendTwice sometimes adds a copy, which goes to the slow end of the network.
func (w *world) sendTwice(deliver func()) {
	w.send(deliver)
	if w.chance(30) {
		w.network = slices.Insert(w.network, 0, deliver)
	}
}

// deliver favours the newest message, so that the old ones grow very late.
func (w *world) deliver() {
	if len(w.network) == 0 {
		return
	}
	i := len(w.network) - 1
	if w.chance(15) {
		i = w.rand.IntN(len(w.network))
	}
	message := w.network[i]
	w.network = slices.Delete(w.network, i, i+1)
	message()
}

func (w *world) reply(c *call, to func(*call)) {
	w.calls = append(w.calls, c)
	c.then = func() { w.send(func() { to(c) }) }
}

// sendMarkers lets markers outlive the coordinator that sent them.
func (w *world) sendMarkers() {
	view := w.opts.Epoch
	for _, m := range w.markers {
		w.sendTwice(func() {
			w.mark(m)
			w.send(func() {
				if w.opts.Epoch == view {
					m.done()
				}
			})
		})
	}
	w.markers = nil
}

func (w *world) mark(m marker) {
	l := w.leader(m.to, m.ProducerID)
	if m.decision <= l.since {
		return
	}
	for _, wr := range l.open {
		wr.marked, wr.committed = true, m.Commit
	}
	l.open, l.epoch = nil, max(l.epoch, m.ProducerEpoch)
	l.markers++
}

// produce is the partition's side of a write.
func (w *world) produce(v Verification, wr *write, done func(*call)) {
	l := w.leader(wr.to, v.ProducerID)
	answer := func(code protocol.ErrorCode) { w.send(func() { done(&call{code: code}) }) }
	store := func() {
		if !wr.stored {
			wr.stored, l.open, l.epoch = true, append(l.open, wr), v.ProducerEpoch
		}
		answer(success)
	}
	switch {
	case v.ProducerEpoch < l.epoch:
		answer(badEpoch)
	case wr.stored || len(l.open) > 0 && v.ProducerEpoch == l.epoch:
		store()
	default:
		markers := l.markers
		w.sendTwice(func() {
			w.reply(w.verify(v), func(c *call) {
				switch {
				case c.err != nil || l.markers != markers:
					answer(errcode.ConcurrentTransactions)
				case c.code != success:
					answer(c.code)
				default:
					if len(l.open) > 0 && l.epoch != v.ProducerEpoch {
						w.t.Fatalf("epoch %d was verified while epoch %d has a transaction open", v.ProducerEpoch, l.epoch)
					}
					l.since = max(l.since, c.since)
					store()
				}
			})
		})
	}
}

// client is one run of a producer. It goes on after another has taken its id.
type client struct {
	*world
	id       string
	version  int16
	producer producer
	conn     uint64
	// attempt numbers the requests, since only the latest one's reply counts.
	attempt int
	// retry repeats the present request, and giveUp abandons a write for an abort.
	retry, giveUp func()
}

func (w *world) startClient(id string, version int16) {
	c := &client{world: w, id: id, version: version, producer: noProducer}
	w.clients = append(w.clients, c)
	c.reconnect()
	c.init()
}

func (c *client) reconnect() {
	c.lastConn++
	c.conn = c.lastConn
}

// do makes attempts until one has a final answer.
func (c *client) do(attempt func(done func(*call)), then func(*call)) {
	var try func()
	c.giveUp, c.retry = nil, func() { c.reconnect(); try() }
	try = func() {
		c.attempt++
		mine := c.attempt
		attempt(func(got *call) {
			switch {
			case mine != c.attempt:
			case got.err != nil || got.code == errcode.ConcurrentTransactions:
				c.retry()
			default:
				c.attempt++
				c.retry, c.giveUp = nil, nil
				then(got)
			}
		})
	}
	try()
}

// ask sends a request to the coordinator. Those of KIP-890 may be repeated and
// reach a later coordinator. The older protocol is safe only without that.
func (c *client) ask(request func(conn uint64) *call, then func(*call)) {
	c.do(func(done func(*call)) {
		conn, view := c.conn, c.opts.Epoch
		if c.version == newer && c.producer != noProducer {
			c.sendTwice(func() { c.reply(request(conn), done) })
			return
		}
		c.send(func() {
			if c.opts.Epoch != view {
				done(&call{err: errClosed})
				return
			}
			c.reply(request(conn), done)
		})
	}, then)
}

func (c *client) init() {
	req := initRequest(c.id, c.producer)
	c.ask(func(conn uint64) *call { return c.sendInit(conn, req) }, func(got *call) {
		if got.code == success {
			c.producer = got.producer
			c.begin()
		}
	})
}

func (c *client) begin() {
	txn := &transaction{id: c.id}
	c.txns = append(c.txns, txn)
	c.write(txn, 1+c.rand.IntN(4))
}

func (c *client) write(txn *transaction, left int) {
	if left == 0 {
		c.end(txn, c.chance(70))
		return
	}
	wr := &write{to: []Partition{a0, a1, b0}[c.rand.IntN(3)]}
	txn.writes = append(txn.writes, wr)
	v := Verification{ID: c.id, ProducerID: c.producer.id, ProducerEpoch: c.producer.epoch, Partition: wr.to, Add: c.version == newer}
	// The older protocol needs a new epoch after a write of unknown fate.
	giveUp := c.init
	if c.version == newer {
		giveUp = func() { c.end(txn, abort) }
	}
	unlessRefused := func(next func()) func(*call) {
		return func(got *call) {
			if got.code != success {
				giveUp()
				return
			}
			next()
		}
	}
	produce := func() {
		c.do(func(done func(*call)) { c.sendTwice(func() { c.produce(v, wr, done) }) }, unlessRefused(func() { c.write(txn, left-1) }))
		c.giveUp = giveUp
	}
	if v.Add {
		produce()
		return
	}
	req := addRequest(c.id, c.producer, wr.to)
	c.ask(func(conn uint64) *call { return c.sendAdd(conn, req) }, unlessRefused(produce))
}

func (c *client) end(txn *transaction, commit bool) {
	txn.commitAsked = commit
	req := &kmsg.EndTxnRequest{Version: c.version, TransactionalID: c.id, ProducerID: c.producer.id, ProducerEpoch: c.producer.epoch, Commit: commit}
	c.ask(func(conn uint64) *call { return c.sendEnd(conn, req) }, func(got *call) {
		txn.commitAcked, txn.commitRefused = commit && got.code == success, commit && got.code == badState
		if got.code != success {
			c.init()
			return
		}
		if c.version == newer {
			c.producer = got.producer
		}
		c.begin()
	})
}

// disturb does one thing at random.
func (w *world) disturb() {
	c := w.clients[len(w.clients)-1-w.rand.IntN(min(4, len(w.clients)))]
	switch n := w.rand.IntN(1000); {
	case n < 700:
		w.deliver()
	case n < 930:
		w.Commit()
	case n < 960 && c.retry != nil:
		c.retry()
	case n < 965 && c.giveUp != nil:
		c.giveUp()
	case n < 975:
	case n < 983:
		// Some of the records in flight survive, without their replies.
		w.Committed += w.rand.IntN(len(w.Records) - w.Committed + 1)
		w.failover()
	case n < 988 && len(w.network) > 0:
		w.network = w.network[1:]
	case n < 994:
		w.Advance(time.Duration(w.rand.Int64N(int64(timeout))))
	case n < 997:
		w.startClient(c.id, older+int16(w.rand.IntN(2)))
	default:
		w.slowIDs = !w.slowIDs
	}
	if len(w.fetches) > 0 && w.chance(10) {
		done := w.fetches[0]
		w.fetches, w.nextID = w.fetches[1:], w.nextID+1
		done(w.nextID-1, nil)
	}
	w.sendMarkers()
}

// calm stops the clients, and lets all that is under way arrive or time out.
func (w *world) calm() {
	for _, c := range w.clients {
		c.attempt++
	}
	// The network may have lost markers, which a real host sends again.
	w.slowIDs = false
	w.failover()
	for range 2 {
		for w.Commit(); len(w.network)+len(w.markers) > 0; w.Commit() {
			w.sendMarkers()
			w.deliver()
		}
		w.Advance(timeout)
	}
}

// verdict checks a transaction, and reports whether it committed.
func (txn *transaction) verdict(t failer) bool {
	committed := slices.ContainsFunc(txn.writes, func(wr *write) bool { return wr.committed })
	for _, wr := range txn.writes {
		switch {
		case wr.stored && !wr.marked:
			t.Fatalf("a transaction of %s hangs in %v", txn.id, wr.to)
		case wr.committed != committed:
			t.Fatalf("a transaction of %s committed, but not in %v", txn.id, wr.to)
		}
	}
	if committed && (!txn.commitAsked || txn.commitRefused) || !committed && txn.commitAcked {
		t.Fatalf("committed is %v for %+v", committed, *txn)
	}
	return committed
}

func TestEachTransactionHasOneOutcome(t *testing.T) {
	commits := 0
	rapid.Check(t, func(t *rapid.T) {
		// One id is about to run out of epochs.
		worn := stored(empty, producer{7, lastClientEpoch - rapid.Int16Range(0, 8).Draw(t, "epochs left")}, none)
		w := &world{
			host: newHost(t, worn), leaders: map[leaderKey]*leader{},
			rand: rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)),
		}
		for _, id := range []string{app, "other"} {
			w.startClient(id, rapid.Int16Range(older, newer).Draw(t, "EndTxn version"))
		}
		for range 3000 {
			w.disturb()
		}
		w.calm()

		for _, txn := range w.txns {
			if txn.verdict(t) {
				commits++
			}
		}
		for _, c := range w.calls {
			equal(t, "answered", c.answered, true)
		}
		for id, e := range w.state.entries {
			equal(t, id+" is idle", e.idle(), true)
		}
		w.requireReplayMatches()
	})
	if commits == 0 {
		t.Fatal("no transaction committed")
	}
	t.Logf("%d transactions committed", commits)
}
