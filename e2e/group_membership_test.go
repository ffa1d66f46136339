//go:build unix

package e2e

import (
	"maps"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/cluster"
)

// groupEachKind runs a test for each kind of member, while records arrive. At its end
// the group must have processed them all.
func groupEachKind(t *testing.T, kinds []groupKind, test func(*testing.T, *cluster.Cluster, *groupRun, groupKind)) {
	for _, kind := range kinds {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			c := groupCluster(t, groupLongSession)
			stop, g := groupTrickle(t, c.Addrs()), newGroupRun(t, c.Addrs(), "readers", groupLongSession)
			test(t, c, g, kind)
			g.awaitProcessed(stop())
		})
	}
}

// awaitCommits waits until the offset of every partition has moved on.
func (g *groupRun) awaitCommits() {
	g.t.Helper()
	var before map[int32]int64
	g.await("every partition has an offset", func() bool {
		before = g.offsets()
		return len(before) == sourcePartitions
	})
	g.await("every partition has a new offset", func() bool {
		now := g.offsets()
		maps.DeleteFunc(before, func(p int32, offset int64) bool { return now[p] > offset })
		return len(before) == 0
	})
}

// kafka-go is left out: it joins again after any failed heartbeat, and a leader's join
// is a rebalance.
func TestGroupDoesNotRebalanceWhenItsCoordinatorDies(t *testing.T) {
	t.Parallel()
	groupEachKind(t, []groupKind{groupEager, groupCooperative, group848}, func(t *testing.T, c *cluster.Cluster, g *groupRun, kind groupKind) {
		a, b := g.join(kind), g.join(kind)
		g.awaitShared(a, b)
		g.awaitCommits()
		state := func() (groupView, []int) {
			return g.awaitShared(a, b), []int{a.revocations(), b.revocations(), a.generation(), b.generation()}
		}
		for deaths, survived := 0, 0; survived < 2; deaths++ {
			if deaths == 10 {
				t.Fatalf("the members gave up on %d of %d deaths", deaths-survived, deaths)
			}
			view, counts := state()
			dead := g.coordinator()
			c.Crash(dead)
			g.awaitCommits()
			viewAfter, countsAfter := state()
			// franz-go ends its own session if it happens to pick the dead broker twice in
			// a row to ask for the coordinator. No broker has a part in that.
			if gaveUpA, gaveUpB := a.takeDialError(), b.takeDialError(); !gaveUpA && !gaveUpB {
				kafkaEqual(t, "the group", viewAfter, view)
				kafkaEqual(t, "revocations and generations", countsAfter, counts)
				survived++
			}
			c.Restart(dead)
			c.WaitReady()
		}
	})
}

// Such a member neither fetches nor commits, so only the metadata tells it of the death.
func TestGroupMemberWithoutPartitionsFindsTheNextCoordinator(t *testing.T) {
	t.Parallel()
	groupEachKind(t, []groupKind{group848}, func(t *testing.T, c *cluster.Cluster, g *groupRun, kind groupKind) {
		owner := g.join(kind)
		id := g.awaitShared(owner).members[owner.name]
		owner.kill()
		idle := g.join(kind)
		g.await("the newcomer has joined", func() bool { return idle.generation() > 0 })

		dead := g.coordinator()
		c.Crash(dead)
		g.await("another broker coordinates", func() bool { return g.coordinator() != dead })
		kafkaEqual(t, "the newcomer's partitions", len(idle.partitions()), 0)

		g.expel(id)
		g.awaitShared(idle)
	})
}

// expel leaves in the name of a member of the consumer protocol.
func (g *groupRun) expel(id string) {
	g.t.Helper()
	leave := groupEnterRequest(g.name, id, sourceTopic)
	leave.MemberEpoch = -1
	g.await("the member is gone", func() bool {
		resp, err := leave.RequestWith(patientContext(g.t), g.brokers[g.coordinator()-1])
		return err == nil && (resp.ErrorCode == 0 || resp.ErrorCode == kerr.UnknownMemberID.Code)
	})
}

func TestGroupNewcomerDoesNotStopTheOthers(t *testing.T) {
	t.Parallel()
	groupEachKind(t, []groupKind{group848}, func(t *testing.T, _ *cluster.Cluster, g *groupRun, kind groupKind) {
		a, b := g.join(kind), g.join(kind)
		g.awaitShared(a, b)
		had, revoked := a.partitions(), a.revocations()

		// While b is silent the rebalance cannot end. A classic group would stand still.
		id := g.view().members[b.name]
		b.kill()
		newcomer := g.join(kind)
		g.await("a has handed over a partition", func() bool { return newcomer.records() > 0 })
		before := a.records()
		g.await("a goes on", func() bool { return a.records() > before })
		kafkaEqual(t, "state", g.view().state, "Reconciling")
		kafkaEqual(t, "partitions taken from a", a.revocations()-revoked, 1)
		kafkaEqual(t, "partitions of both", slices.Sorted(slices.Values(append(a.partitions(), newcomer.partitions()...))), had)

		g.expel(id)
		g.awaitShared(a, newcomer)
	})
}

func TestGroupPatternPicksUpANewTopic(t *testing.T) {
	t.Parallel()
	c := groupCluster(t, groupLongSession)
	producer, ctx := eagerClient(t, c.Addrs()), patientContext(t)
	var consumers []*kgo.Client
	for _, kind := range []groupKind{groupEager, groupCooperative, group848} {
		consumers = append(consumers, eagerClient(t, c.Addrs(), append(kind.options(),
			kgo.ConsumerGroup(string(kind)), kgo.ConsumeRegex(), kgo.ConsumeTopics("^logs-.*"),
			kgo.MetadataMaxAge(2*groupHeartbeat), kgo.HeartbeatInterval(groupHeartbeat), kgo.FetchMaxWait(2*groupHeartbeat))...))
	}
	for _, topic := range []string{"logs-old", "logs-new"} {
		for _, name := range []string{"no-" + topic, topic} {
			c.CreateTopic(name, 1, 3)
			storageCheck(t, producer.ProduceSync(ctx, &kgo.Record{Topic: name}).FirstErr())
		}
		for _, consumer := range consumers {
			fetches := consumer.PollRecords(ctx, 1)
			storageCheck(t, fetches.Err())
			kafkaEqual(t, "topic", fetches.Records()[0].Topic, topic)
			storageCheck(t, consumer.CommitUncommittedOffsets(ctx))
		}
	}
}

func TestGroupStaticMemberRestartsWithoutARebalance(t *testing.T) {
	t.Parallel()
	groupEachKind(t, []groupKind{groupEager, groupCooperative, group848}, func(t *testing.T, _ *cluster.Cluster, g *groupRun, kind groupKind) {
		instances := []string{"a", "b"}
		members := []*groupMember{g.join(kind, kgo.InstanceID("a")), g.join(kind, kgo.InstanceID("b"))}
		g.awaitShared(members...)
		g.awaitCommits()
		// One of the two leads a classic group.
		for i, instance := range instances {
			old, other := members[i], members[1-i]
			had, generation, revoked := old.partitions(), other.generation(), other.revocations()
			old.leave()
			members[i] = g.join(kind, kgo.InstanceID(instance))
			g.awaitShared(members...)
			g.awaitCommits()
			kafkaEqual(t, "partitions", members[i].partitions(), had)
			kafkaEqual(t, "generations", []int{members[0].generation(), members[1].generation()}, []int{generation, generation})
			kafkaEqual(t, "revocations", other.revocations(), revoked)
		}
	})
}

func TestGroupFencesADuplicateStaticMember(t *testing.T) {
	t.Parallel()
	groupEachKind(t, []groupKind{groupEager, group848}, func(_ *testing.T, _ *cluster.Cluster, g *groupRun, kind groupKind) {
		first := g.join(kind, kgo.InstanceID("a"))
		g.awaitShared(first)
		second := g.join(kind, kgo.InstanceID("a"))
		// The classic protocol fences the earlier one, and the consumer protocol the later.
		if kind == group848 {
			g.await("the second is refused", func() bool { return second.wasTold(kerr.UnreleasedInstanceID) })
			second.kill()
			g.awaitShared(first)
			kafkaEqual(g.t, "the second's records and the first's revocations", second.records()+first.revocations(), 0)
			return
		}
		g.await("the first is fenced", func() bool { return first.wasTold(kerr.FencedInstanceID) })
		first.kill()
		g.awaitShared(second)
	})
}

func TestGroupMovesToTheNewProtocolAndBack(t *testing.T) {
	t.Parallel()
	groupEachKind(t, []groupKind{groupKafkaGo, groupEager, groupCooperative}, func(t *testing.T, _ *cluster.Cluster, g *groupRun, kind groupKind) {
		members := []*groupMember{g.join(kind), g.join(kind)}
		kafkaEqual(t, "protocol", g.awaitStable(members...).protocol, "classic")
		for step, next := range []groupKind{group848, group848, kind, kind} {
			members = append(members, g.join(next))
			kafkaEqual(t, "protocol", g.awaitStable(members...).protocol, "consumer")
			members[0].leave()
			members = members[1:]
			kafkaEqual(t, "the group is classic again", g.awaitStable(members...).protocol == "classic", step == 3)
		}
	})
}
