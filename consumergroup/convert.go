package consumergroup

import (
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// openConsumer returns a consumer group for its first member of that protocol: a
// new one, an empty one, or a classic one with its members and what they own.
func (c *Coordinator) openConsumer(id string) (*consumerGroup, *protocol.Error) {
	var records []protocol.Record
	var epoch int32
	if old := c.stored(id).classic; old != nil {
		records, epoch = append(records, tombstone(groupKey(keyClassicGroup, id))), old.Generation
	}
	if g := c.classic[id]; g != nil {
		members, err := g.asConsumers()
		if err != nil {
			return nil, err
		}
		records = append(records, members...)
		defer g.dissolve(errcode.RebalanceInProgress)
	}
	if c.stored(id).consumer == nil {
		c.host.Append(append(records, groupEpochRecord(id, epoch, 0), targetEpochRecord(id, epoch))...)
	}
	return c.loadConsumer(id), nil
}

// asConsumers returns the records of the group's members as those of a consumer group.
func (g *classicGroup) asConsumers() (records []protocol.Record, _ *protocol.Error) {
	refuse := func(why string) ([]protocol.Record, *protocol.Error) {
		return nil, protocol.Errorf(errcode.GroupIDNotFound, "classic group %.80q cannot become a consumer group while it has members: %s", g.id, why)
	}
	if len(g.members) >= g.opts.MaxMembers {
		return nil, protocol.Errorf(errcode.GroupMaxSizeReached, "the group has %d members, which is group-max-members", len(g.members))
	}
	taken, assigned := map[slot]bool{}, make([]assignment, len(g.members))
	for i, m := range g.members {
		subscription, ok := parseSubscription(m.protocols[0].Metadata)
		given, readable := parseAssignment(m.assignment)
		switch {
		case !ok || g.protocolType != consumerProtocol || !readable:
			return refuse("they are not consumers")
		case len(given.UserData) > 0:
			return refuse("their assignor passes data of its own")
		case !g.claimed(subscription).given:
			return nil, g.ownsUnknownTopic(m)
		}
		var slots []slot
		for _, t := range given.Topics {
			if topic, ok := g.topics.ByName(t.Topic); ok {
				slots = appendSlots(slots, topic.ID, t.Partitions)
			} else if len(t.Partitions) > 0 {
				return nil, g.ownsUnknownTopic(m)
			}
		}
		assigned[i] = newAssignment(slots)
		for _, s := range assigned[i] {
			if taken[s] {
				return refuse("their assignor gives a partition to several of them")
			}
			taken[s] = true
		}
	}
	for i, m := range g.members {
		subscription, _ := parseSubscription(m.protocols[0].Metadata)
		s := standing{epoch: g.generation, previousEpoch: g.generation, assigned: assigned[i]}
		// Between the two rounds of a cooperative rebalance, a partition that moves is
		// assigned to nobody, and its last owner may still be reading it.
		_, s.revoking = g.claimed(subscription).partitions.split(func(p slot) bool { return taken[p] })
		for _, p := range s.revoking {
			s.phase, taken[p] = unrevoked, true
		}
		records = append(records, profileRecord(g.id, m.id, classicProfile(m, subscription)), targetRecord(g.id, m.id, s.assigned), standingRecord(g.id, m.id, s))
	}
	return records, nil
}

// ownsUnknownTopic puts a conversion off. This broker's metadata may lag, and the topic would then seem free once it arrived.
func (g *classicGroup) ownsUnknownTopic(m *classicMember) *protocol.Error {
	return protocol.Errorf(errcode.CoordinatorLoadInProgress,
		"classic group %.80q cannot become a consumer group yet: member %.80q owns partitions of a topic that is deleted, or not yet known here", g.id, m.id)
}

// downgrade turns a consumer group whose members are all classic into a classic
// group, which then rebalances. It reports false if they would not fit one.
func (g *consumerGroup) downgrade() bool {
	size := 0
	for _, p := range g.profiles {
		size += metadataBytes(p.protocols)
	}
	if size > maxGroupBytes {
		return false
	}
	classic := g.newClassic(g.id)
	classic.generation, classic.protocolType = g.epoch(), consumerProtocol
	var records []protocol.Record
	for _, id := range sortedKeys(g.profiles) {
		p := g.profiles[id]
		classic.add(&classicMember{
			id: id, instance: p.instance, client: p.client, sessionMs: p.sessionMs, rebalanceMs: p.rebalanceMs, protocols: p.protocols,
			assignment: g.classicAssignment(p, g.standings[id].assigned),
		})
		g.forget(id)
		records = append(records, memberTombstones(g.id, id)...)
	}
	classic.protocol = new(classic.selectProtocol())
	delete(g.Coordinator.consumer, g.id)
	g.host.Append(append(records, tombstone(groupKey(keyTargetEpoch, g.id)), tombstone(groupKey(keyGroupEpoch, g.id)), classic.record())...)
	classic.prepareRebalance("its last member of the consumer protocol left")
	return true
}
