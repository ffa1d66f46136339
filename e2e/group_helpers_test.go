//go:build unix

package e2e

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

const (
	groupShortSession = 1500 * time.Millisecond
	// groupLongSession does not pass in a test, so no member is dropped for being slow.
	groupLongSession = 10 * time.Minute
)

// groupCluster starts three brokers with sourceTopic. They run on the real clock,
// since the clients hold mutexes while they wait, which stops a fake one.
func groupCluster(t *testing.T, session time.Duration) *cluster.Cluster {
	t.Helper()
	c := cluster.Start(t, cluster.Options{Brokers: 3, Coordinators: cluster.Coordinators{GroupSessionTimeout: session, GroupHeartbeatInterval: groupHeartbeat}})
	c.CreateTopic(sourceTopic, sourcePartitions, 3)
	return c
}

// groupProducer returns a function that stores n records in each partition of sourceTopic.
func groupProducer(t *testing.T, addrs []string) func(n int) {
	client := eagerClient(t, addrs, kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.AlwaysRetryEOF(), kgo.ProducerLinger(0))
	return func(n int) {
		// The test's own context ends before the cleanup that stops a trickle.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), procs.Patience)
		defer cancel()
		var records []*kgo.Record
		for i := range n * sourcePartitions {
			records = append(records, &kgo.Record{Partition: int32(i % sourcePartitions), Value: []byte("record")})
		}
		if err := client.ProduceSync(ctx, records...).FirstErr(); err != nil {
			t.Errorf("produce: %v", err)
		}
	}
}

// groupTrickle produces in the background. stop returns how many records each partition has.
func groupTrickle(t *testing.T, addrs []string) (stop func() int) {
	produce, quit, total := groupProducer(t, addrs), make(chan struct{}), make(chan int)
	go func() {
		for n := 1; ; n++ {
			produce(1)
			select {
			case <-quit:
				total <- n
				return
			case <-time.After(50 * time.Millisecond):
			}
		}
	}()
	stop = sync.OnceValue(func() int {
		close(quit)
		return <-total
	})
	t.Cleanup(func() { stop() })
	return stop
}

// A groupRun is one group that reads sourceTopic.
type groupRun struct {
	t       *testing.T
	name    string
	addrs   []string
	session time.Duration
	brokers []*kgo.Broker // by id, from 1
	history groupHistory
	joined  int
}

func newGroupRun(t *testing.T, addrs []string, name string, session time.Duration) *groupRun {
	return &groupRun{
		t: t, name: name, addrs: addrs, session: session,
		brokers: eagerClient(t, addrs).SeedBrokers(), history: groupHistory{delivered: map[logPlace]int{}},
	}
}

// A groupView is a group as its coordinator describes it.
type groupView struct {
	protocol, state string
	epoch           int32             // of the consumer protocol
	members         map[string]string // ids by client id
}

// view is empty if there is no answer.
func (g *groupRun) view() groupView {
	ctx, broker, v := patientContext(g.t), g.brokers[g.coordinator()-1], groupView{members: map[string]string{}}
	if resp, err := (&kmsg.ConsumerGroupDescribeRequest{Groups: []string{g.name}}).RequestWith(ctx, broker); err == nil && resp.Groups[0].ErrorCode == 0 {
		v.protocol, v.state, v.epoch = "consumer", resp.Groups[0].State, resp.Groups[0].Epoch
		for _, m := range resp.Groups[0].Members {
			v.members[m.ClientID] = m.MemberID
		}
	} else if resp, err := (&kmsg.DescribeGroupsRequest{Groups: []string{g.name}}).RequestWith(ctx, broker); err == nil && resp.Groups[0].ErrorCode == 0 {
		v.protocol, v.state = "classic", resp.Groups[0].State
		for _, m := range resp.Groups[0].Members {
			v.members[m.ClientID] = m.MemberID
		}
	}
	return v
}

func (g *groupRun) await(what string, holds func() bool) {
	g.t.Helper()
	held := false
	defer func() {
		if !held {
			g.t.Logf("group %s is %+v", g.name, g.view())
		}
	}()
	awaitCondition(g.t, fmt.Sprintf("in group %s %s", g.name, what), 20*time.Millisecond, func() bool {
		if _, fault := g.history.progress(); fault != "" {
			g.t.Fatalf("group %s: %s", g.name, fault)
		}
		held = holds()
		return held
	})
}

// awaitStable waits until the group is stable with just these members, and each has
// processed a further record.
func (g *groupRun) awaitStable(members ...*groupMember) (v groupView) {
	g.t.Helper()
	var names []string
	for _, m := range members {
		names = append(names, m.name)
	}
	slices.Sort(names)
	g.await(fmt.Sprint("the members are ", names), func() bool {
		v = g.view()
		return v.state == "Stable" && slices.Equal(slices.Sorted(maps.Keys(v.members)), names)
	})
	for _, m := range members {
		before := m.records()
		g.await(m.name+" processes a record", func() bool { return m.records() > before })
	}
	return v
}

// awaitShared is awaitStable for franz-go's members, which also know all their partitions.
func (g *groupRun) awaitShared(members ...*groupMember) groupView {
	g.t.Helper()
	g.await("the partitions are shared evenly", func() bool {
		return !slices.ContainsFunc(members, func(m *groupMember) bool { return len(m.partitions()) != sourcePartitions/len(members) })
	})
	return g.awaitStable(members...)
}

// awaitProcessed waits for the first n records of each partition, which are all there are.
func (g *groupRun) awaitProcessed(n int) {
	g.t.Helper()
	g.await("every record is processed", func() bool {
		records, _ := g.history.progress()
		return records == n*sourcePartitions
	})
}

// offsets returns the committed offsets that there are, by partition.
func (g *groupRun) offsets() map[int32]int64 {
	g.t.Helper()
	offsets := map[int32]int64{}
	g.await("the coordinator tells the offsets", func() bool {
		req := &kmsg.OffsetFetchRequest{Groups: []kmsg.OffsetFetchRequestGroup{{Group: g.name, MemberEpoch: -1}}}
		resp, err := req.RequestWith(patientContext(g.t), g.brokers[g.coordinator()-1])
		if err != nil || resp.Groups[0].ErrorCode != 0 {
			return false
		}
		for _, t := range resp.Groups[0].Topics {
			for _, p := range t.Partitions {
				offsets[p.Partition] = p.Offset
			}
		}
		return true
	})
	return offsets
}

// coordinator asks anew each time: franz-go's admin requests stick to one that has died.
func (g *groupRun) coordinator() int32 {
	g.t.Helper()
	return findGroupCoordinator(g.t, g.brokers, g.name)
}

func findGroupCoordinator(t testing.TB, brokers []*kgo.Broker, group string) (id int32) {
	t.Helper()
	awaitCondition(t, group+" has a coordinator", 20*time.Millisecond, func() bool {
		return slices.ContainsFunc(brokers, func(b *kgo.Broker) bool {
			resp, err := groupFindRequest(group).RequestWith(patientContext(t), b)
			if err == nil {
				id = resp.Coordinators[0].NodeID
			}
			return id > 0
		})
	})
	return id
}
