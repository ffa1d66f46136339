package consumergroup

import (
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// groupState is a group's state under Kafka's name for it.
type groupState string

const (
	stateEmpty      groupState = "Empty"
	statePreparing  groupState = "PreparingRebalance"
	stateCompleting groupState = "CompletingRebalance"
	stateStable     groupState = "Stable"
	stateDead       groupState = "Dead"
	// These two are the consumer protocol's.
	stateAssigning   groupState = "Assigning"
	stateReconciling groupState = "Reconciling"
)

// smallGroup is the size up to which each departure during a rebalance is stored.
// The record holds every member, so a larger group's exodus would write too much.
const smallGroup = 64

// classicGroup is a group of the classic protocol while it has members. It runs
// ahead of its record by the joins that wait.
type classicGroup struct {
	*Coordinator
	id           string
	state        groupState
	generation   int32
	protocolType string
	protocol     *string
	leader       *classicMember

	members   []*classicMember // in the order of joining
	byID      map[string]*classicMember
	instances map[string]*classicMember
	// invited holds the ids that have been given out and are yet to join.
	invited map[string]*alarm
	// offered counts, by protocol, the members that support it.
	offered map[string]int
	joined  int // members with a join that waits
	bytes   int // of all their metadata

	// deadline ends the join phase, and then the sync phase.
	deadline alarm
	// gathering holds back the first generation while members keep arriving.
	gathering alarm
}

type classicMember struct {
	id                     string
	instance               *string
	client                 Client
	sessionMs, rebalanceMs int32
	protocols              []kmsg.JoinGroupRequestProtocol
	assignment             []byte

	joining *waiting[*kmsg.JoinGroupResponse]
	syncing *waiting[*kmsg.SyncGroupResponse]
	// synced says that it has asked for this generation's assignment.
	synced  bool
	session alarm
}

// waiting is a request whose response is yet to be filled in.
type waiting[R any] struct {
	resp R
	done func(R, error)
}

func (w *waiting[R]) send(c *Coordinator) { reply(c, w.done, w.resp) }

func (m *classicMember) metadata(protocol *string) []byte {
	if i := slices.IndexFunc(m.protocols, func(p kmsg.JoinGroupRequestProtocol) bool { return p.Name == text(protocol) }); i >= 0 {
		return m.protocols[i].Metadata
	}
	return []byte{}
}

// loadClassic brings a group to life from its record, or as a new one.
func (c *Coordinator) loadClassic(id string) *classicGroup {
	g := c.newClassic(id)
	v := c.stored(id).classic
	if v == nil {
		return g
	}
	g.generation, g.protocolType, g.protocol = v.Generation, v.ProtocolType, v.Protocol
	for _, m := range v.Members {
		g.add(&classicMember{
			id: m.MemberID, instance: m.InstanceID, client: Client{ID: m.ClientID, Host: m.ClientHost},
			sessionMs: m.SessionTimeoutMillis, rebalanceMs: m.RebalanceTimeoutMillis, assignment: m.Assignment, synced: true,
			protocols: []kmsg.JoinGroupRequestProtocol{{Name: text(v.Protocol), Metadata: m.Subscription}},
		})
	}
	if len(g.members) > 0 {
		if g.state, g.leader = stateStable, g.byID[text(v.Leader)]; g.leader == nil {
			g.prepareRebalance("its coordinator changed during a rebalance")
		}
	}
	return g
}

func (c *Coordinator) newClassic(id string) *classicGroup {
	g := &classicGroup{
		Coordinator: c, id: id, state: stateEmpty,
		byID: map[string]*classicMember{}, instances: map[string]*classicMember{}, invited: map[string]*alarm{}, offered: map[string]int{},
	}
	c.classic[id] = g
	return g
}

// record returns the group as it is stored. Kafka's format has no field for the
// state, so a group in a rebalance is stored without a leader. Kafka does not store
// one at all, and its next coordinator reuses the generation and waits for members
// that have left.
func (g *classicGroup) record() protocol.Record {
	v := kmsg.GroupMetadataValue{
		Version: 3, ProtocolType: g.protocolType, Generation: g.generation, Protocol: g.protocol, CurrentStateTimestamp: g.host.Now().UnixMilli(),
	}
	if g.state == stateStable {
		v.Leader = &g.leader.id
	}
	for _, m := range g.members {
		if g.protocol != nil && m.supports(*g.protocol) {
			v.Members = append(v.Members, kmsg.GroupMetadataValueMember{
				MemberID: m.id, InstanceID: m.instance, ClientID: m.client.ID, ClientHost: m.client.Host,
				RebalanceTimeoutMillis: m.rebalanceMs, SessionTimeoutMillis: m.sessionMs, Subscription: m.metadata(g.protocol), Assignment: m.assignment,
			})
		}
	}
	return protocol.Record{Key: groupKey(keyClassicGroup, g.id), Value: v.AppendTo(nil)}
}

func (m *classicMember) supports(name string) bool { return offers(m.protocols, name) }

func offers(protocols []kmsg.JoinGroupRequestProtocol, name string) bool {
	return slices.ContainsFunc(protocols, func(p kmsg.JoinGroupRequestProtocol) bool { return p.Name == name })
}

func metadataBytes(protocols []kmsg.JoinGroupRequestProtocol) (n int) {
	for _, p := range protocols {
		n += len(p.Name) + len(p.Metadata)
	}
	return n
}

// count adds a member's protocols to the group's tallies, or with -1 takes them off.
func (g *classicGroup) count(m *classicMember, sign int) {
	g.bytes += sign * metadataBytes(m.protocols)
	for i, p := range m.protocols {
		if !offers(m.protocols[:i], p.Name) {
			if g.offered[p.Name] += sign; g.offered[p.Name] == 0 {
				delete(g.offered, p.Name)
			}
		}
	}
}

func (g *classicGroup) add(m *classicMember) {
	g.members, g.byID[m.id] = append(g.members, m), m
	if m.instance != nil {
		g.instances[*m.instance] = m
	}
	g.count(m, +1)
	g.heard(m)
}

// heard restarts a member's session. One that waits for the group cannot expire.
func (g *classicGroup) heard(m *classicMember) {
	m.session.set(g.Coordinator, millis(m.sessionMs), func() {
		if m.joining == nil && m.syncing == nil {
			g.remove("a member's session timed out", m)
		}
	})
}

// release answers whatever a member waits for with an error.
func (g *classicGroup) release(m *classicMember, code protocol.ErrorCode) {
	if w := m.joining; w != nil {
		m.joining, g.joined = nil, g.joined-1
		w.resp.ErrorCode, w.resp.MemberID = int16(code), m.id
		w.send(g.Coordinator)
	}
	if w := m.syncing; w != nil {
		m.syncing, w.resp.ErrorCode = nil, int16(code)
		w.send(g.Coordinator)
	}
}

func (g *classicGroup) drop(gone []*classicMember) {
	for _, m := range gone {
		g.release(m, errcode.UnknownMemberID)
		m.session.clear()
		g.count(m, -1)
		delete(g.byID, m.id)
		if m.instance != nil {
			delete(g.instances, *m.instance)
		}
		if g.leader == m {
			g.leader = nil
		}
	}
	g.members = slices.DeleteFunc(g.members, func(m *classicMember) bool { return g.byID[m.id] != m })
}

// remove takes members out of the group and rebalances the rest.
func (g *classicGroup) remove(reason string, gone ...*classicMember) {
	wasStable, generation := g.state == stateStable, g.generation
	g.drop(gone)
	g.prepareRebalance(reason)
	if g.generation == generation && (wasStable || len(g.members) <= smallGroup) {
		g.host.Append(g.record())
	}
}

// rebalanceTimeout is the longest that any member has asked for.
func (g *classicGroup) rebalanceTimeout() time.Duration {
	var longest int32
	for _, m := range g.members {
		longest = max(longest, m.rebalanceMs)
	}
	return millis(longest)
}

// retire forgets a group that has nothing left beyond its record.
func (g *classicGroup) retire() {
	if len(g.members)+len(g.invited) == 0 {
		g.dissolve(errcode.UnknownMemberID)
	}
}

// dissolve ends the group's life in this form, and leaves its records alone.
func (g *classicGroup) dissolve(code protocol.ErrorCode) {
	for _, m := range g.members {
		g.release(m, code)
		m.session.clear()
	}
	for _, a := range g.invited {
		a.clear()
	}
	g.deadline.clear()
	g.gathering.clear()
	delete(g.classic, g.id)
}

// member finds the member that a request claims to be from.
func (g *classicGroup) member(id string, instance *string) (*classicMember, protocol.ErrorCode) {
	if g == nil {
		return nil, errcode.UnknownMemberID
	}
	m := g.byID[id]
	if instance != nil {
		switch holder := g.instances[*instance]; {
		case holder == nil:
			return nil, errcode.UnknownMemberID
		case holder != m:
			return nil, errcode.FencedInstanceID
		}
	}
	if m == nil {
		return nil, errcode.UnknownMemberID
	}
	return m, protocol.None
}

// current is member for a request that also names a generation.
func (g *classicGroup) current(id string, instance *string, generation int32) (*classicMember, protocol.ErrorCode) {
	m, code := g.member(id, instance)
	if code == protocol.None && generation != g.generation {
		return nil, errcode.IllegalGeneration
	}
	return m, code
}
