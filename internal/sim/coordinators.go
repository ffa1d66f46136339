package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

// coordinated is the workload of groups and transactions.
type coordinated struct {
	offsetsTopic, transactionsTopic *topic
	// data is the topics that the group reads and the transactions write.
	data    []*topic
	flock   *flock
	offsets offsetLedger
	txns    transactionLedger
}

// startCoordinated creates the coordinators' topics, and then starts their clients.
func (w *world) startCoordinated() {
	c := &coordinated{offsets: offsetLedger{stored: map[offsetKey][]*offsetCommit{}}}
	w.createInternal(metadata.OffsetsTopic, w.noteGroupRecord, func(t *topic) { c.offsetsTopic = t })
	w.createInternal(metadata.TransactionsTopic, w.noteTransactionRecord, func(t *topic) { c.transactionsTopic = t })
	w.every(50*time.Millisecond, func() bool {
		c.data = slices.DeleteFunc(slices.Clone(w.topics), func(t *topic) bool { return t.name != "main" && t.name != "side" })
		if c.offsetsTopic == nil || c.transactionsTopic == nil || len(c.data) == 0 {
			return true
		}
		w.coordinated = c
		w.startFlock()
		w.startOffsetClients()
		w.startTransactors()
		return false
	})
}

// createInternal creates a coordinators' topic that is compacted all the time.
func (w *world) createInternal(name string, onRecord func(protocol.Record), created func(*topic)) {
	var described *metadata.Topic
	w.every(100*time.Millisecond, func() bool {
		if described == nil {
			w.input(pick(w.rng, w.brokers...).proc, func(n *node.Node) {
				n.EnsureCoordinatorTopic(name, clientTimeout, func(err error) {
					if err == nil {
						described = n.Image().Topic(name)
					}
				})
			})
			return true
		}
		t := &topic{id: described.ID, name: name, partitionFor: described.PartitionFor}
		for p := range int32(len(described.Partitions)) {
			g := w.groups.get(node.PartitionID{Topic: t.id, Partition: p})
			g.name, g.policy, g.onRecord = fmt.Sprintf("%s-%d", name, p), policy{compact: true}, onRecord
			t.partitions = append(t.partitions, g)
		}
		w.submit(metadata.AlterConfigs{Topic: t.id, Changes: []metadata.ConfigChange{
			{Name: "delete.retention.ms", Value: pick(w.rng, "1", "1", "1000")},
			{Name: "min.cleanable.dirty.ratio", Value: pick(w.rng, "0.1", "0.5")},
			{Name: "segment.ms", Value: pick(w.rng, "700", "60000")},
		}}, func() {
			w.logf("created %s with %d partitions", name, len(t.partitions))
			w.topics = append(w.topics, t)
			created(t)
		})
		return false
	})
}

func (w *world) newClient(t *topic, g *group) client {
	return client{w: w, topic: t, group: g, leader: pick(w.rng, w.brokers...)}
}

// coordinatorClient returns a client of the coordinator of a group or a transactional id.
func (w *world) coordinatorClient(t *topic, key string) client {
	return w.newClient(t, t.partitions[t.partitionFor(key)])
}

// keyFor returns a group or a transactional id that a partition coordinates.
func (t *topic) keyFor(prefix string, g *group) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint(prefix, i); t.partitionFor(key) == g.id.Partition {
			return key
		}
	}
}

// whileClientsRun calls step at random intervals.
func (w *world) whileClientsRun(mean time.Duration, step func()) {
	w.every(mean, func() bool {
		if !w.clientsOff {
			step()
		}
		return !w.clientsOff
	})
}

// storming reports whether clients may still misbehave.
func (w *world) storming() bool { return len(w.calm) == 0 }

// attempt is one request on a connection, which its client closes if it gives up.
type attempt struct {
	abandoned bool
	reply     func(arrive func())
}

// try is call for a client that hears either the answer or giveUp, never both. In
// the storm it may give up early, and the request may arrive long after that.
func (c *client) try(request func(*node.Node, *attempt), giveUp func()) {
	w, a, over := c.w, &attempt{reply: func(func()) {}}, false
	abandon := func() {
		if !over {
			over, a.abandoned = true, true
			giveUp()
		}
	}
	if w.storming() && w.chance(w.mix.impatience) {
		w.after(w.about(w.millis(5, 50)), abandon)
		if p := c.leader.proc; w.chance(0.7) {
			w.after(w.about(w.millis(20, 100, 500)), func() {
				w.input(p, func(n *node.Node) {
					w.counts["late requests"]++
					request(n, a)
				})
			})
			return
		}
	}
	c.call(func(n *node.Node, reply func(func())) {
		a.reply = func(arrive func()) {
			reply(func() {
				if !over {
					over = true
					arrive()
				}
			})
		}
		request(n, a)
	}, abandon)
}

// codeOf returns a request's error, or else the code in its response.
func codeOf(err error, inResponse func() int16) protocol.ErrorCode {
	if err != nil {
		return protocol.CodeOf(err)
	}
	return protocol.ErrorCode(inResponse())
}

// lostCoordinator reports whether a code sends the client to look for its coordinator.
func (c *client) lostCoordinator(code protocol.ErrorCode) bool {
	c.w.record([]byte{byte(code)})
	lost := code == protocol.NotCoordinator || code == errcode.CoordinatorLoadInProgress || code == errcode.CoordinatorNotAvailable
	if lost {
		c.findLeader()
	}
	return lost
}

// unsettled says what the group and the transactions have yet to do since the
// faults stopped.
func (w *world) unsettled(since time.Duration) string {
	c := w.coordinated
	if !w.mix.coordinated {
		return ""
	}
	if c == nil {
		return "the coordinators' topics have not been created"
	}
	if what := c.flock.unconverged(); what != "" {
		return what
	}
	// A marker for a partition that is offline holds up its producer for good.
	if slices.ContainsFunc(w.liveGroups(), w.doomed) {
		return ""
	}
	for _, id := range c.txns.ids {
		if id.lastCommit <= since && !id.retired {
			return fmt.Sprintf("%s has committed nothing, and its log has %+v", id.name, id.logged)
		}
	}
	return ""
}
