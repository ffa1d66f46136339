package consumergroup

import (
	"bytes"
	"slices"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// consumerGroup is a group of the consumer protocol while it has members. All that
// matters is in its records; the rest here is timers, and indexes of those records.
type consumerGroup struct {
	*Coordinator
	*storedGroup
	id string

	timers    map[string]*memberTimers
	instances map[string]string // instance id to member id
	// owners holds each partition that a member has been given and not yet given up.
	owners map[slot]string
	// modern counts the members that speak the consumer protocol itself.
	modern int
	// bytes sums up the sizes of the profiles.
	bytes int

	subscriptions subscriptions
}

type memberTimers struct {
	session alarm
	// step bounds what the group waits for: a revocation, or a classic member's
	// next join or sync.
	step alarm
	// reported is what a member of the consumer protocol last said that it owns, in its epoch of that time.
	reported report
}

// loadConsumer brings to life a group whose epoch is stored.
func (c *Coordinator) loadConsumer(id string) *consumerGroup {
	g := &consumerGroup{
		Coordinator: c, storedGroup: c.state.groups[id], id: id,
		timers: map[string]*memberTimers{}, instances: map[string]string{}, owners: map[slot]string{},
	}
	c.consumer[id] = g
	for _, member := range sortedKeys(g.profiles) {
		g.index(member, g.profiles[member])
		g.own(member, g.standings[member])
		g.heard(member)
		g.watchRevocation(member)
	}
	return g
}

func (g *consumerGroup) epoch() int32 { return g.storedGroup.consumer.epoch }

func (g *storedGroup) assignmentEpoch() int32 {
	if g.targetEpoch == nil {
		return 0
	}
	return *g.targetEpoch
}

func (g *storedGroup) consumerState() groupState {
	if len(g.profiles) == 0 {
		return stateEmpty
	}
	if g.consumer.epoch > g.assignmentEpoch() {
		return stateAssigning
	}
	for _, s := range g.standings {
		if s.phase != settled || s.epoch != g.assignmentEpoch() {
			return stateReconciling
		}
	}
	return stateStable
}

func (g *consumerGroup) index(member string, p *profile) {
	if g.timers[member] == nil {
		g.timers[member] = &memberTimers{}
	}
	g.bytes += p.size()
	if p.instance != nil {
		g.instances[*p.instance] = member
	}
	if !p.classic() {
		g.modern++
	}
}

func (g *consumerGroup) unindex(p *profile) {
	g.bytes -= p.size()
	if p.instance != nil {
		delete(g.instances, *p.instance)
	}
	if !p.classic() {
		g.modern--
	}
}

func (g *consumerGroup) own(member string, s standing) {
	for _, p := range slices.Concat(s.assigned, s.revoking) {
		if owner, taken := g.owners[p]; taken && owner != member {
			panic("consumergroup: a partition has two owners")
		}
		g.owners[p] = member
	}
}

func (g *consumerGroup) disown(s standing) {
	for _, p := range slices.Concat(s.assigned, s.revoking) {
		delete(g.owners, p)
	}
}

// fits reports whether the group has room for a member's new profile in place of the
// old one, which is nil for a new member. The group is nil before it has members.
func (g *consumerGroup) fits(old, p *profile) bool {
	return g == nil || p.size() <= old.size() || g.bytes-old.size()+p.size() <= maxGroupBytes
}

// profileOf returns the profile that a member would replace: its own, or that of its instance.
func (g *consumerGroup) profileOf(member string, instance *string) *profile {
	if g == nil {
		return nil
	}
	if holder, held := g.instances[text(instance)]; held && instance != nil {
		member = holder
	}
	return g.profiles[member]
}

// setProfile stores what a member says of itself, if that is news, and reports
// whether it calls for a new assignment.
func (g *consumerGroup) setProfile(member string, p *profile) (reassign bool) {
	old, record := g.profiles[member], profileRecord(g.id, member, p)
	if old != nil {
		if bytes.Equal(record.Value, profileRecord(g.id, member, old).Value) {
			return false
		}
		g.unindex(old)
	}
	g.host.Append(record)
	g.index(member, p)
	return old == nil || !slices.Equal(old.topics, p.topics) || old.regex != p.regex || text(old.assignor) != text(p.assignor) || old.viewer() != p.viewer()
}

func (g *consumerGroup) setStanding(member string, s standing) {
	g.disown(g.standings[member])
	g.host.Append(standingRecord(g.id, member, s))
	g.own(member, s)
}

// heard restarts a member's session.
func (g *consumerGroup) heard(member string) {
	timeout := g.opts.SessionTimeout
	if p := g.profiles[member]; p.classic() {
		timeout = millis(p.sessionMs)
	}
	g.timers[member].session.set(g.Coordinator, timeout, func() { g.fence(member, "a member's session timed out") })
}

// expect gives a member its rebalance timeout for its next step.
func (g *consumerGroup) expect(member, reason string) {
	g.timers[member].step.set(g.Coordinator, millis(g.profiles[member].rebalanceMs), func() { g.fence(member, reason) })
}

func (g *consumerGroup) watchRevocation(member string) {
	if g.standings[member].phase == unrevoked {
		g.expect(member, "a member did not give up its partitions in time")
	} else {
		g.timers[member].step.clear()
	}
}

func (g *consumerGroup) fence(member, reason string) {
	g.drop(member)
	g.shrunk(reason)
}

func memberTombstones(group, member string) []protocol.Record {
	return []protocol.Record{
		tombstone(memberKey(keyStanding, group, member)), tombstone(memberKey(keyTarget, group, member)), tombstone(memberKey(keyProfile, group, member)),
	}
}

// forget takes a member out of the indexes, before its records go.
func (g *consumerGroup) forget(member string) {
	g.timers[member].session.clear()
	g.timers[member].step.clear()
	delete(g.timers, member)
	g.unindex(g.profiles[member])
	g.disown(g.standings[member])
}

// drop removes a member. The caller follows it with shrunk.
func (g *consumerGroup) drop(member string) {
	g.forget(member)
	g.host.Append(memberTombstones(g.id, member)...)
}

// shrunk begins the epoch without the members that were dropped. The group may end
// its life in this form.
func (g *consumerGroup) shrunk(reason string) {
	if len(g.profiles) > 0 && g.modern == 0 && g.downgrade() {
		return
	}
	if len(g.profiles) == 0 {
		g.advance(true, reason)
		delete(g.Coordinator.consumer, g.id)
		return
	}
	// The next heartbeat computes the assignment, once for all who go meanwhile.
	g.beginEpoch(g.storedGroup.consumer.topicsHash, reason)
}

// succeed gives a static member's place and partitions to its next incarnation.
func (g *consumerGroup) succeed(old, member string) {
	p, target, s := g.profiles[old], g.targets[old], g.standings[old]
	// The last incarnation has stopped, so what it was giving up is free.
	s = standing{assigned: s.assigned}
	g.forget(old)
	g.host.Append(append(memberTombstones(g.id, old), profileRecord(g.id, member, p), targetRecord(g.id, member, target), standingRecord(g.id, member, s))...)
	g.index(member, p)
	g.own(member, s)
}

// checkMember refuses a request that does not come from a member.
func (g *consumerGroup) checkMember(member string, instance *string) *protocol.Error {
	if g != nil && instance != nil {
		switch holder, ok := g.instances[*instance]; {
		case !ok:
			return protocol.Errorf(errcode.UnknownMemberID, "the group has no member with instance id %.80q", *instance)
		case holder != member:
			return protocol.Errorf(errcode.FencedInstanceID, "instance id %.80q now belongs to member %.80q", *instance, holder)
		}
	}
	if g == nil || g.profiles[member] == nil {
		return protocol.Errorf(errcode.UnknownMemberID, "the group has no member %.80q", member)
	}
	return nil
}

// dropConsumerRecords removes what is left of a consumer group without members.
func (c *Coordinator) dropConsumerRecords(id string) {
	if c.stored(id).consumer != nil {
		c.host.Append(tombstone(groupKey(keyTargetEpoch, id)), tombstone(groupKey(keyGroupEpoch, id)))
	}
}
