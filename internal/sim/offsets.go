package sim

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/consumergroup"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

// offsetLedger knows every commit of an offset. Each commits its own number, so a
// record or a fetched offset names the request that it came from.
type offsetLedger struct {
	commits []*offsetCommit
	// stored is in the order of the log.
	stored map[offsetKey][]*offsetCommit
}

type offsetKey struct {
	group, topic string
	partition    int32
}

type committer struct {
	member     string
	instance   *string
	generation int32
}

var anonymous = committer{generation: -1}

type offsetCommit struct {
	number  int64
	key     offsetKey
	by      committer
	txn     *transaction // or nil
	refused bool
	// at is its record's offset, or -1.
	at int64
}

func (w *world) newOffsetCommit(key offsetKey, by committer, txn *transaction) *offsetCommit {
	l := &w.coordinated.offsets
	c := &offsetCommit{number: int64(len(l.commits)), key: key, by: by, txn: txn, at: -1}
	l.commits = append(l.commits, c)
	return c
}

func (w *world) offsetCommitIn(r protocol.Record) *offsetCommit {
	var v kmsg.OffsetCommitValue
	w.mustDecode(v.ReadFrom(r.Value))
	return w.coordinated.offsets.commits[v.Offset]
}

// noteOffset checks an offset's record as it commits.
func (w *world) noteOffset(key offsetKey, r protocol.Record) {
	c, l := w.offsetCommitIn(r), &w.coordinated.offsets
	if c.key != key || c.refused || c.at >= 0 {
		w.failf("offset %d is stored for %v, but its commit is %+v", c.number, key, *c)
	}
	if s := w.coordinated.flock.seats[c.by.member]; c.by != anonymous && (s == nil || s.generation != c.by.generation) {
		w.failf("offset %d is stored for %s in generation %d, but the group has it as %+v", c.number, c.by.member, c.by.generation, s)
	}
	c.at, l.stored[key] = r.Offset, append(l.stored[key], c)
}

// checkCommitAnswer takes the code in a coordinator's response.
func (w *world) checkCommitAnswer(c *offsetCommit, code protocol.ErrorCode) {
	if c.refused = code != protocol.None; c.refused == (c.at >= 0) {
		w.failf("the commit of offset %d was answered with %v, but its place in the log is %d", c.number, code, c.at)
	}
	if c.refused {
		w.counts["offsets refused"]++
	} else {
		w.counts["offsets acknowledged"]++
	}
}

// startOffsetClients gives each coordinator a group without members, and readers.
func (w *world) startOffsetClients() {
	t, commitEvery := w.coordinated.offsetsTopic, 2*w.mix.writeEvery
	if w.mix.node.Window == 1 {
		// A log then takes one commit per round trip. These clients do not wait for
		// answers, so any more would queue without end.
		commitEvery = max(commitEvery, 5*(w.mix.latency+w.mix.diskLatency))
	}
	for _, g := range t.partitions {
		name, c := t.keyFor("tool", g), w.newClient(t, g)
		w.whileClientsRun(commitEvery, func() { c.commitOffsets(name, anonymous, 1) })
		w.startOffsetReader(name)
		w.whileClientsRun(15*time.Millisecond, func() { w.playOffRivals(name, g) })
	}
	w.startOffsetReader(flockName)
}

// playOffRivals commits at one and fetches at another of the brokers that believe
// they coordinate a group. There are two only for moments, which others seldom hit.
func (w *world) playOffRivals(name string, g *group) {
	var rivals []*broker
	for _, s := range g.replicas {
		if s != nil && s.proc.running() && s.status.Serving {
			rivals = append(rivals, s.proc.broker)
		}
	}
	for i := 0; i < len(rivals) && len(rivals) > 1; i++ {
		w.counts["requests to rival coordinators"]++
		c := client{w: w, topic: w.coordinated.offsetsTopic, group: g, leader: rivals[i]}
		if w.chance(0.3) {
			c.commitOffsets(name, anonymous, 1)
		} else {
			c.fetchOffsets(name)
		}
	}
}

func (c *client) commitOffsets(group string, by committer, partitions share) {
	w, sentAt := c.w, c.w.now
	req := &kmsg.OffsetCommitRequest{Version: 9, Group: group, MemberID: by.member, InstanceID: by.instance, Generation: by.generation}
	w.coordinated.flock.eachTopic(partitions, func(t *topic, partitions []int32) {
		entry := kmsg.OffsetCommitRequestTopic{Topic: t.name}
		for _, p := range partitions {
			entry.Partitions = append(entry.Partitions, kmsg.OffsetCommitRequestTopicPartition{Partition: p, Offset: w.newOffsetCommit(offsetKey{group, t.name, p}, by, nil).number})
		}
		req.Topics = append(req.Topics, entry)
	})
	if req.Topics == nil {
		return
	}
	c.try(func(n *node.Node, a *attempt) {
		done := func(resp *kmsg.OffsetCommitResponse, err error) {
			if err != nil {
				a.reply(func() { c.mustHaveLostCoordinator(err) })
				return
			}
			for i, t := range resp.Topics {
				for j, p := range t.Partitions {
					w.checkCommitAnswer(w.coordinated.offsets.commits[req.Topics[i].Partitions[j].Offset], protocol.ErrorCode(p.ErrorCode))
				}
			}
			a.reply(func() {
				if resp.Topics[0].Partitions[0].ErrorCode == 0 {
					c.group.lastWrite = max(c.group.lastWrite, sentAt)
				}
			})
		}
		n.Group(group, func(coordinator *consumergroup.Coordinator, err error) {
			if err != nil {
				done(nil, err)
			} else {
				coordinator.OffsetCommit(req, done)
			}
		})
	}, func() {})
}

func (c *client) mustHaveLostCoordinator(err error) {
	if !c.lostCoordinator(protocol.CodeOf(err)) {
		c.w.failf("%s: a client got %v", c.group.name, err)
	}
}

func (w *world) startOffsetReader(group string) {
	c := w.coordinatorClient(w.coordinated.offsetsTopic, group)
	w.whileClientsRun(2*w.mix.writeEvery, func() { c.fetchOffsets(group) })
}

func (c *client) fetchOffsets(group string) {
	w, f := c.w, c.w.coordinated.flock
	req := kmsg.OffsetFetchRequestGroup{Group: group, MemberEpoch: -1}
	f.eachTopic(f.all, func(t *topic, partitions []int32) {
		req.Topics = append(req.Topics, kmsg.OffsetFetchRequestGroupTopic{Topic: t.name, Partitions: partitions})
	})
	stable := w.chance(0.5)
	c.call(func(n *node.Node, reply func(func())) {
		earlier := map[offsetKey][]*offsetCommit{}
		for _, t := range req.Topics {
			for _, p := range t.Partitions {
				key := offsetKey{group, t.Topic, p}
				earlier[key] = w.earlierCommits(c.group, key, stable)
			}
		}
		done := func(resp kmsg.OffsetFetchResponseGroup, err error) {
			if err != nil {
				reply(func() { c.mustHaveLostCoordinator(err) })
				return
			}
			for _, t := range resp.Topics {
				for _, p := range t.Partitions {
					key := offsetKey{group, t.Topic, p.Partition}
					w.checkFetchedOffset(c.group, key, p, stable, earlier[key])
				}
			}
			reply(func() {})
		}
		n.Group(group, func(coordinator *consumergroup.Coordinator, err error) {
			if err != nil {
				done(kmsg.OffsetFetchResponseGroup{}, err)
			} else {
				coordinator.OffsetFetch(9, req, stable, done)
			}
		})
	}, func() {})
}

// earlierCommits returns what a fetch that begins now must take into account: the
// last commit that has taken effect, or all that are stored if it requires stable offsets.
func (w *world) earlierCommits(log *group, key offsetKey, stable bool) []*offsetCommit {
	stored := w.coordinated.offsets.stored[key]
	if stable {
		return stored
	}
	for i, c := range slices.Backward(stored) {
		if log.history.visible(c.at) {
			return stored[i : i+1]
		}
	}
	return nil
}

func (w *world) checkFetchedOffset(log *group, key offsetKey, got kmsg.OffsetFetchResponseGroupTopicPartition, stable bool, earlier []*offsetCommit) {
	w.record(binary.BigEndian.AppendUint64(nil, uint64(got.Offset)))
	switch code := protocol.ErrorCode(got.ErrorCode); {
	case stable && code == errcode.UnstableOffsetCommit:
		w.counts["unstable offsets withheld"]++
		return
	case code != protocol.None:
		w.failf("a fetch of %v got %v", key, code)
	}
	at := int64(-1)
	if got.Offset >= 0 {
		c := w.coordinated.offsets.commits[got.Offset]
		if at = c.at; c.key != key || at < 0 || !log.history.visible(at) {
			w.failf("a fetch of %v gave offset %d, which has not taken effect: %+v", key, got.Offset, *c)
		}
		w.counts["offsets fetched"]++
	}
	for _, c := range earlier {
		if log.history.visible(c.at) && at < c.at {
			w.failf("a fetch of %v gave offset %d, after offset %d had replaced it", key, got.Offset, c.number)
		}
		if s := log.history.origins[c.at].stretch; stable && s != nil && s.outcome == undecided {
			w.failf("a fetch of %v gave offset %d as stable, while offset %d awaits its marker", key, got.Offset, c.number)
		}
	}
}
