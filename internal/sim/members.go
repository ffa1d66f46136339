package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/consumergroup"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

// dialect is how a member takes part in its group.
type dialect string

const (
	eager       dialect = "eager"
	cooperative dialect = "cooperative"
	kip848      dialect = "KIP-848"
)

type memberStep int

const (
	stepJoin memberStep = iota
	stepSync
	stepHeartbeat
)

const (
	// rebalanceMs lets a join be answered within clientTimeout.
	rebalanceMs = 900
	// The coordinator encodes an assignment in the version of the subscription, so
	// another version marks those that come from a leader.
	subscriptionVersion, leaderVersion = 2, 1
)

// member is one process of a consumer.
type member struct {
	client
	flock    *flock
	dialect  dialect
	instance *string

	id         string
	generation int32
	next       memberStep
	owned      share
	// told is the last assignment under KIP-848, and reported says that the
	// coordinator knows what is owned.
	told     share
	reported bool
	plan     []kmsg.SyncGroupRequestGroupAssignment
	synced   bool // at least once

	busy, dead   bool
	stalledUntil time.Duration
}

func (m *member) String() string {
	return fmt.Sprintf("{%s %q, generation %d, step %d, owns %#x, dead %v}", m.dialect, m.id, m.generation, m.next, m.owned, m.dead)
}

func (w *world) startFlock() {
	c := w.coordinated
	f := &flock{
		w: w, log: w.coordinatorClient(c.offsetsTopic, flockName).group, topics: c.data, members: make([]*member, 2+w.rng.IntN(2)),
		seats: map[string]*seat{}, unseated: map[string]*seat{}, generations: map[int32]map[string]share{},
	}
	c.flock = f
	for i, t := range f.topics {
		f.all |= (1<<len(t.partitions) - 1) << (8 * i)
	}
	for i := range f.members {
		f.startMember(i, pick(w.rng, w.mix.dialects...))
		w.whileClientsRun(300*time.Millisecond, func() {
			// A process that only seems dead lives on beside its successor.
			if f.members[i].dead || w.storming() && w.chance(0.02) {
				f.startMember(i, pick(w.rng, w.mix.dialects...))
			}
		})
	}
}

func (f *flock) startMember(place int, d dialect) {
	w := f.w
	m := &member{client: w.coordinatorClient(w.coordinated.offsetsTopic, flockName), flock: f, dialect: d}
	if w.chance(w.mix.static) {
		m.instance = new(fmt.Sprint("instance", place))
	}
	if f.started++; m.dialect == kip848 {
		m.id = fmt.Sprint("member", f.started)
	}
	f.members[place] = m
	w.every(60*time.Millisecond, func() bool {
		if !w.storming() && f.members[place] != m || w.clientsOff {
			m.die()
		}
		if !m.dead && !m.busy && (w.now >= m.stalledUntil || !w.storming()) {
			m.step()
		}
		return !m.dead
	})
}

func (m *member) die() {
	m.dead = true
	m.keep(0)
}

// keep lets go of all other partitions.
func (m *member) keep(s share) {
	if m.owned&^s != 0 {
		m.owned, m.reported = m.owned&s, false
	}
	if seat := m.flock.seats[m.id]; seat != nil {
		seat.holds &= m.owned
	}
}

func (m *member) step() {
	w := m.w
	if w.storming() && w.chance(0.04) {
		m.misbehave()
		return
	}
	if m.generation > 0 && w.chance(0.3) {
		m.commitOffsets(flockName, m.identity(), m.owned)
	}
	switch {
	case m.dialect == kip848:
		m.consumerHeartbeat()
	case m.next == stepJoin:
		m.join()
	case m.next == stepSync:
		m.sync()
	default:
		m.heartbeat()
	}
}

func (m *member) identity() committer { return committer{m.id, m.instance, m.generation} }

// misbehave stalls, dies or leaves.
func (m *member) misbehave() {
	switch m.w.rng.IntN(4) {
	case 0:
		m.stalledUntil = m.w.now + m.w.aWhile()
		return
	case 1:
		m.die()
		return
	}
	m.die()
	m.try(func(n *node.Node, a *attempt) {
		n.Group(flockName, func(c *consumergroup.Coordinator, err error) {
			switch {
			case err != nil:
				a.reply(func() {})
			case m.dialect == kip848:
				req := &kmsg.ConsumerGroupHeartbeatRequest{Version: 1, Group: flockName, MemberID: m.id, InstanceID: m.instance, MemberEpoch: -1}
				if m.instance != nil {
					req.MemberEpoch = -2
				}
				c.ConsumerGroupHeartbeat(consumergroup.Client{}, req, func(*kmsg.ConsumerGroupHeartbeatResponse, error) { a.reply(func() {}) })
			default:
				req := &kmsg.LeaveGroupRequest{Version: 5, Group: flockName, Members: []kmsg.LeaveGroupRequestMember{{MemberID: m.id, InstanceID: m.instance}}}
				c.LeaveGroup(req, func(*kmsg.LeaveGroupResponse, error) { a.reply(func() {}) })
			}
		})
	}, func() {})
}

// ask sends the member's one request in flight. The request calls answer with its
// code and with what to do on success, which it may check while it is awaited.
func (m *member) ask(request func(c *consumergroup.Coordinator, awaited func() bool, answer func(protocol.ErrorCode, func()))) {
	m.busy = true
	m.keep(m.owned)
	mayBeLate := m.dialect == kip848 && m.reported
	m.try(func(n *node.Node, a *attempt) {
		awaited := func() bool { return !a.abandoned && !m.dead }
		answer := func(code protocol.ErrorCode, succeed func()) {
			a.reply(func() {
				if m.busy = false; m.dead {
					return
				}
				if code == protocol.None || code == errcode.MemberIDRequired {
					succeed()
				} else {
					m.refused(code)
				}
				m.w.logf("group: %v after %v", m, code)
			})
		}
		n.Group(flockName, func(c *consumergroup.Coordinator, err error) {
			// Neither protocol can tell an old report of what a member owns from a new
			// one, so requests that may hold one end with their connections.
			if err != nil {
				answer(protocol.CodeOf(err), nil)
			} else if !a.abandoned || mayBeLate {
				request(c, awaited, answer)
			}
		})
	}, func() { m.busy, m.reported = false, false })
}

func (m *member) refused(code protocol.ErrorCode) {
	m.reported = false
	switch {
	case m.lostCoordinator(code), code == errcode.UnreleasedInstanceID:
	case code == errcode.RebalanceInProgress:
		m.next = stepJoin
	case code == errcode.FencedInstanceID:
		m.w.counts["static members fenced"]++
		m.die()
	case slices.Contains([]protocol.ErrorCode{errcode.UnknownMemberID, errcode.IllegalGeneration, errcode.FencedMemberEpoch, errcode.GroupIDNotFound}, code):
		m.w.counts["members expelled"]++
		m.keep(0)
		if m.next, m.generation, m.told = stepJoin, 0, 0; code == errcode.UnknownMemberID && m.dialect != kip848 {
			m.id = ""
		}
	default:
		m.w.failf("group: %v got %v", m, code)
	}
}

func (m *member) subscription() (names []string) {
	for _, t := range m.flock.topics {
		names = append(names, t.name)
	}
	return names
}

func (m *member) join() {
	if m.dialect == eager {
		m.keep(0)
	}
	subscription := kmsg.ConsumerMemberMetadata{Version: subscriptionVersion, Topics: m.subscription(), Generation: m.generation}
	m.flock.eachTopic(m.owned, func(t *topic, partitions []int32) {
		subscription.OwnedPartitions = append(subscription.OwnedPartitions, kmsg.ConsumerMemberMetadataOwnedPartition{Topic: t.name, Partitions: partitions})
	})
	req := &kmsg.JoinGroupRequest{
		Version: 9, Group: flockName, MemberID: m.id, InstanceID: m.instance, RebalanceTimeoutMillis: rebalanceMs,
		SessionTimeoutMillis: int32(m.w.mix.node.Coordinators.Groups.SessionTimeout.Milliseconds()),
		ProtocolType:         "consumer", Protocols: []kmsg.JoinGroupRequestProtocol{{Name: "spread", Metadata: subscription.AppendTo(nil)}},
	}
	m.ask(func(c *consumergroup.Coordinator, _ func() bool, answer func(protocol.ErrorCode, func())) {
		c.JoinGroup(consumergroup.Client{ID: "c"}, req, func(resp *kmsg.JoinGroupResponse, err error) {
			answer(codeOf(err, func() int16 { return resp.ErrorCode }), func() {
				if m.id = resp.MemberID; resp.ErrorCode == 0 {
					m.generation, m.next, m.plan = resp.Generation, stepSync, m.flock.spread(resp.Members)
				}
			})
		})
	})
}

// spread is the leader's assignor. It gives out no partition that another member
// still claims. Its turn depends on the members, so that any change moves partitions.
func (f *flock) spread(members []kmsg.JoinGroupResponseMember) (plan []kmsg.SyncGroupRequestGroupAssignment) {
	members = slices.SortedFunc(slices.Values(members), func(a, b kmsg.JoinGroupResponseMember) int { return strings.Compare(a.MemberID, b.MemberID) })
	given, claimed := make([]share, len(members)), make([]share, len(members))
	for i, m := range members {
		claimed[i] = f.readClaim(m.ProtocolMetadata)
	}
	for rest, turn := f.all, 0; rest != 0 && len(members) > 0; rest, turn = rest&(rest-1), turn+1 {
		given[turn%len(members)] |= rest & -rest
	}
	for i, m := range members {
		for j := range members {
			if j != i {
				given[i] &^= claimed[j]
			}
		}
		a := kmsg.ConsumerMemberAssignment{Version: leaderVersion}
		f.eachTopic(given[i], func(t *topic, partitions []int32) {
			a.Topics = append(a.Topics, kmsg.ConsumerMemberAssignmentTopic{Topic: t.name, Partitions: partitions})
		})
		plan = append(plan, kmsg.SyncGroupRequestGroupAssignment{MemberID: m.MemberID, MemberAssignment: a.AppendTo(nil)})
	}
	return plan
}

func (m *member) sync() {
	f := m.flock
	req := &kmsg.SyncGroupRequest{Version: 5, Group: flockName, MemberID: m.id, InstanceID: m.instance, Generation: m.generation, GroupAssignment: m.plan}
	m.ask(func(c *consumergroup.Coordinator, awaited func() bool, answer func(protocol.ErrorCode, func())) {
		c.SyncGroup(req, func(resp *kmsg.SyncGroupResponse, err error) {
			code := codeOf(err, func() int16 { return resp.ErrorCode })
			var given share
			if code == protocol.None && awaited() {
				var version int16
				if given, version = f.readAssignment(resp.MemberAssignment); version == leaderVersion {
					f.checkGeneration(m, req.Generation, given)
				}
				f.checkGrant(m.id, given)
			}
			answer(code, func() {
				// What a member gives up is handed out in another round. A static one
				// cannot know whether its predecessor owed the group such a round.
				if m.next = stepHeartbeat; m.owned&^given != 0 || m.instance != nil && !m.synced {
					m.next = stepJoin
				}
				if m.owned&^given != 0 {
					m.revokeSlowly()
				}
				m.owned, m.synced = given, true
			})
		})
	})
}

// revokeSlowly may hold up a cooperative rebalance between its rounds, and have the
// group upgraded meanwhile. The member's seat holds its partitions until its next request.
func (m *member) revokeSlowly() {
	w, f := m.w, m.flock
	if !w.storming() || !w.chance(0.7) {
		return
	}
	m.stalledUntil = w.now + w.about(300*time.Millisecond)
	if place := w.rng.IntN(len(f.members)); f.members[place] != m && slices.Contains(w.mix.dialects, kip848) {
		f.startMember(place, kip848)
	}
}

func (m *member) heartbeat() {
	req := &kmsg.HeartbeatRequest{Version: 4, Group: flockName, MemberID: m.id, InstanceID: m.instance, Generation: m.generation}
	m.ask(func(c *consumergroup.Coordinator, _ func() bool, answer func(protocol.ErrorCode, func())) {
		c.Heartbeat(req, func(resp *kmsg.HeartbeatResponse, err error) {
			answer(codeOf(err, func() int16 { return resp.ErrorCode }), func() {})
		})
	})
}

func (m *member) consumerHeartbeat() {
	f := m.flock
	// Giving up a partition takes the application a while.
	if m.w.chance(0.4) {
		m.keep(m.told)
	}
	req := &kmsg.ConsumerGroupHeartbeatRequest{Version: 1, Group: flockName, MemberID: m.id, InstanceID: m.instance, MemberEpoch: m.generation, RebalanceTimeoutMillis: -1}
	if !m.reported {
		req.RebalanceTimeoutMillis, req.SubscribedTopicNames, req.Topics = rebalanceMs, m.subscription(), []kmsg.ConsumerGroupHeartbeatRequestTopic{}
		f.eachTopic(m.owned, func(t *topic, partitions []int32) {
			req.Topics = append(req.Topics, kmsg.ConsumerGroupHeartbeatRequestTopic{TopicID: t.id, Partitions: partitions})
		})
	}
	m.ask(func(c *consumergroup.Coordinator, awaited func() bool, answer func(protocol.ErrorCode, func())) {
		checkTold := f.watchSeat(m.id)
		c.ConsumerGroupHeartbeat(consumergroup.Client{ID: "c"}, req, func(resp *kmsg.ConsumerGroupHeartbeatResponse, err error) {
			code, told := codeOf(err, func() int16 { return resp.ErrorCode }), m.told
			if code == protocol.None && resp.Assignment != nil && awaited() {
				told = 0
				for _, t := range resp.Assignment.Topics {
					told |= f.shareOf("", t.TopicID, t.Partitions)
				}
				f.checkGrant(m.id, told)
			}
			if code == protocol.None && awaited() {
				checkTold(told)
			}
			answer(code, func() {
				if told != m.told {
					m.w.counts["KIP-848 assignments"]++
				}
				m.generation, m.next, m.reported = resp.MemberEpoch, stepHeartbeat, told&^m.owned == 0
				m.told, m.owned = told, m.owned|told
			})
		})
	})
}
