//go:build unix

package e2e

import (
	"flag"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

var (
	groupSeed   = flag.Uint64("group.seed", 1, "seed of the faults that groups meet")
	groupRounds = flag.Int("group.rounds", 2, "rounds of faults that groups meet")
)

// A groupCrowd is a group whose members come and go.
type groupCrowd struct {
	*groupRun
	kinds   []groupKind
	members []*groupMember
}

func (g *groupCrowd) grow() { g.members = append(g.members, g.join(g.kinds[g.joined%len(g.kinds)])) }

func (g *groupCrowd) pick(rng *rand.Rand) *groupMember {
	i := rng.IntN(len(g.members))
	m := g.members[i]
	g.members = slices.Delete(g.members, i, i+1)
	return m
}

func TestGroupsShareATopicThroughFaults(t *testing.T) {
	t.Parallel()
	t.Logf("replay the faults with -group.seed %d -group.rounds %d", *groupSeed, *groupRounds)
	rng, c := rand.New(rand.NewPCG(*groupSeed, 0)), groupCluster(t, groupShortSession)
	stop := groupTrickle(t, c.Addrs())
	var crowds []*groupCrowd
	for _, kinds := range [][]groupKind{
		{groupKafkaGo}, {groupEager}, {groupCooperative}, {group848},
		{groupKafkaGo, groupEager, groupEither, group848}, {groupCooperative, group848},
	} {
		name := ""
		for _, kind := range kinds {
			name += "+" + string(kind)
		}
		g := &groupCrowd{groupRun: newGroupRun(t, c.Addrs(), name[1:], groupShortSession), kinds: kinds}
		for range 4 {
			g.grow()
		}
		crowds = append(crowds, g)
	}
	each := func(fn func(*groupCrowd)) func() {
		return func() {
			for _, g := range crowds {
				fn(g)
			}
		}
	}
	// The coordinator's list shows that each join, leave and kill has had its effect.
	settle := each(func(g *groupCrowd) { g.awaitStable(g.members...) })
	settle()

	for range *groupRounds {
		var down int32
		faults := []func(){
			each((*groupCrowd).grow),
			each((*groupCrowd).grow),
			each(func(g *groupCrowd) { go g.pick(rng).leave() }),
			each(func(g *groupCrowd) { g.pick(rng).kill() }),
			func() {
				g := crowds[rng.IntN(len(crowds))]
				down = g.coordinator()
				c.Crash(down)
				g.await("another broker coordinates", func() bool { return g.coordinator() != down })
			},
		}
		for _, i := range rng.Perm(len(faults)) {
			faults[i]()
			// Records flow between faults, but a rebalance need not have ended.
			g := crowds[rng.IntN(len(crowds))]
			before, _ := g.history.progress()
			g.await("records are processed", func() bool {
				now, _ := g.history.progress()
				return now > before
			})
		}
		settle()
		c.Restart(down)
		c.WaitReady()
	}
	n := stop()
	each(func(g *groupCrowd) { g.awaitProcessed(n) })()
}

func TestGroupsResumeAfterAllBrokersCrash(t *testing.T) {
	t.Parallel()
	c := groupCluster(t, groupShortSession)
	groupsResume(t, c.Addrs(), func() {
		for _, id := range c.IDs() {
			c.Crash(id)
		}
		for _, id := range c.IDs() {
			c.Restart(id)
		}
		c.WaitReady()
	})
}

func TestGroupsResumeAfterAllProcessesAreKilled(t *testing.T) {
	if testing.Short() {
		t.Skip("builds and runs real brokers")
	}
	t.Parallel()
	c := procs.Start(t, 3, "--group-min-session-timeout", "1s", "--group-session-timeout", groupShortSession.String())
	c.Logctl(nil, "topic", "create", sourceTopic, "-p", "6", "-r", "3")
	groupsResume(t, c.Addrs(), func() {
		c.Kill(c.IDs()...)
		c.Restart(c.IDs()...)
		c.AwaitHealthy()
	})
}

func groupsResume(t *testing.T, addrs []string, killAll func()) {
	const before, after = 10, 5
	produce := groupProducer(t, addrs)
	produce(before)
	kinds := []groupKind{groupKafkaGo, groupEager, groupCooperative, group848}
	var runs []*groupRun
	var members []*groupMember
	for _, kind := range kinds {
		g := newGroupRun(t, addrs, string(kind), groupShortSession)
		runs, members = append(runs, g), append(members, g.join(kind))
	}
	want := map[int32]int64{}
	for p := range int32(sourcePartitions) {
		want[p] = before
	}
	for i, g := range runs {
		g.await("all is committed", func() bool { return maps.Equal(g.offsets(), want) })
		members[i].kill()
	}
	produce(after)

	killAll()

	for i, g := range runs {
		kafkaEqual(t, "offsets of "+g.name, g.offsets(), want)
		clear(g.history.delivered)
		g.join(kinds[i])
	}
	for _, g := range runs {
		g.await("the rest is processed", func() bool {
			g.history.mu.Lock()
			defer g.history.mu.Unlock()
			for place := range g.history.delivered {
				if place.offset < before {
					t.Fatalf("group %s is given %+v again", g.name, place)
				}
			}
			return len(g.history.delivered) == after*sourcePartitions
		})
	}
}
