//go:build unix

package e2e

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/cluster"
)

// A groupKind is a client and the way in which it takes part in a group.
type groupKind string

const (
	groupKafkaGo     groupKind = "kafka-go"
	groupEager       groupKind = "eager"
	groupCooperative groupKind = "cooperative"
	// groupEither also offers range, since classic members need an assignor in common.
	groupEither groupKind = "cooperative-or-range"
	group848    groupKind = "kip-848"
)

const groupHeartbeat = 50 * time.Millisecond

func (k groupKind) options() []kgo.Opt {
	return map[groupKind][]kgo.Opt{
		groupEager:       {kgo.Balancers(kgo.RangeBalancer())},
		groupCooperative: {kgo.Balancers(kgo.CooperativeStickyBalancer())},
		groupEither:      {kgo.Balancers(kgo.CooperativeStickyBalancer(), kgo.RangeBalancer())},
		// Heartbeats redial a dead coordinator until the metadata no longer lists it, and
		// a member without partitions refreshes that only when it is this old.
		group848: {kgo.ServerSideBalancer(), kgo.MetadataMaxAge(10 * groupHeartbeat)},
	}[k]
}

// A groupMember is a real consumer that processes records and then commits them.
type groupMember struct {
	name   string
	kind   groupKind
	host   *cluster.Host
	killed atomic.Bool
	// generation is franz-go's generation or member epoch.
	generation func() int
	// leave returns once the client has closed. It may be called again.
	leave func()

	mu        sync.Mutex
	owned     map[int32]int // the history's clock at each partition's assignment
	revoked   int
	processed int
	errs      []error
}

// kill gives the client no chance to say anything more.
func (m *groupMember) kill() {
	m.host.Kill()
	m.killed.Store(true)
	m.leave()
}

func (m *groupMember) locked(fn func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	fn()
}

func (m *groupMember) partitions() (owned []int32) {
	m.locked(func() { owned = slices.Sorted(maps.Keys(m.owned)) })
	return owned
}

func (m *groupMember) revocations() (n int) {
	m.locked(func() { n = m.revoked })
	return n
}

func (m *groupMember) records() (n int) {
	m.locked(func() { n = m.processed })
	return n
}

func (m *groupMember) wasTold(target error) (told bool) {
	m.locked(func() { told = errors.Is(errors.Join(m.errs...), target) })
	return told
}

// takeDialError reports whether the member has lost its session for want of a connection,
// since the last call.
func (m *groupMember) takeDialError() (lost bool) {
	m.locked(func() {
		session, ended := errors.AsType[*kgo.ErrGroupSession](errors.Join(m.errs...))
		lost, m.errs = ended && errors.Is(session.Err, syscall.ECONNREFUSED), nil
	})
	return lost
}

// join starts a member. The options are for franz-go.
func (g *groupRun) join(kind groupKind, opts ...kgo.Opt) *groupMember {
	g.joined++
	m := &groupMember{name: fmt.Sprint(kind, "-", g.joined), kind: kind, host: cluster.NewTCPHost(), owned: map[int32]int{}}
	if kind == groupKafkaGo {
		g.runReader(m)
	} else {
		g.runKgo(m, opts)
	}
	g.t.Cleanup(m.kill)
	return m
}

func (g *groupRun) runKgo(m *groupMember, opts []kgo.Opt) {
	ctx, cancel := context.WithCancel(context.Background())
	revoke := func(_ context.Context, _ *kgo.Client, gone map[string][]int32) {
		m.locked(func() {
			for _, p := range gone[sourceTopic] {
				delete(m.owned, p)
				m.revoked++
			}
		})
	}
	client := eagerClient(g.t, g.addrs, slices.Concat(m.kind.options(), opts, []kgo.Opt{
		kgo.WithContext(ctx), kgo.ClientID(m.name), kgo.Dialer(m.host.Dial), kgo.AlwaysRetryEOF(),
		kgo.ConsumerGroup(g.name), kgo.ConsumeTopics(sourceTopic), kgo.FetchMaxWait(100 * time.Millisecond),
		kgo.SessionTimeout(g.session), kgo.RebalanceTimeout(g.session), kgo.HeartbeatInterval(groupHeartbeat),
		kgo.DisableAutoCommit(), kgo.BlockRebalanceOnPoll(), kgo.OnPartitionsRevoked(revoke), kgo.OnPartitionsLost(revoke),
		kgo.OnPartitionsAssigned(func(_ context.Context, _ *kgo.Client, given map[string][]int32) {
			m.locked(func() {
				for _, p := range given[sourceTopic] {
					m.owned[p] = g.history.now()
				}
			})
		}),
	})...)
	m.generation = func() int {
		_, generation := client.GroupMetadata()
		return int(generation)
	}
	polling, stop := context.WithCancel(ctx)
	var wg sync.WaitGroup
	wg.Go(func() {
		for ; polling.Err() == nil; client.AllowRebalance() {
			fetches, next := client.PollFetches(polling), map[int32]int64{}
			m.locked(func() {
				fetches.EachError(func(_ string, _ int32, err error) { m.errs = append(m.errs, err) })
				for r := range fetches.RecordsAll() {
					g.history.deliver(m.name, logPlace{r.Partition, r.Offset}, m.owned[r.Partition])
					next[r.Partition] = r.Offset + 1
					m.processed++
				}
			})
			if len(next) > 0 {
				g.history.commit(next, false, func() error { return client.CommitRecords(polling, fetches.Records()...) })
			}
		}
	})
	m.leave = sync.OnceFunc(func() {
		if m.killed.Load() {
			cancel() // or it would go on trying to leave
		}
		stop()
		wg.Wait()
		client.CloseAllowingRebalance()
		cancel()
	})
}

func (g *groupRun) runReader(m *groupMember) {
	// A Reader tells of its generations only in its log.
	var joined, assigned int
	reader := kafka.NewReader(kafka.ReaderConfig{
		Brokers: g.addrs, GroupID: g.name, Topic: sourceTopic, Dialer: &kafka.Dialer{ClientID: m.name, DialFunc: m.host.Dial},
		// A Reader spins while a heartbeat and a commit overlap, so its heartbeats are fewer.
		SessionTimeout: g.session, RebalanceTimeout: g.session, HeartbeatInterval: 6 * groupHeartbeat, JoinGroupBackoff: groupHeartbeat,
		MaxWait: 200 * time.Millisecond, ReadBackoffMin: 10 * time.Millisecond, ReadBackoffMax: 100 * time.Millisecond,
		Logger: kafka.LoggerFunc(func(format string, _ ...any) {
			m.locked(func() {
				if strings.HasPrefix(format, "Joined group") {
					joined = g.history.now()
				} else if strings.HasPrefix(format, "subscribed to topics") {
					assigned = joined
				}
			})
		}),
	})
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() {
		for ctx.Err() == nil {
			// The message may be of the generation in which the call began.
			var since int
			m.locked(func() { since = assigned })
			msg, err := reader.FetchMessage(ctx)
			if err != nil {
				continue
			}
			place := logPlace{int32(msg.Partition), msg.Offset}
			g.history.deliver(m.name, place, since)
			m.locked(func() { m.processed++ })
			g.history.commit(map[int32]int64{place.partition: place.offset + 1}, true, func() error { return reader.CommitMessages(ctx, msg) })
		}
	})
	m.leave = sync.OnceFunc(func() {
		_ = reader.Close()
		cancel()
		wg.Wait()
	})
}
