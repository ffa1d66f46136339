package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// sessionTimeout is how long a killed logctl keeps its partitions from the group.
	sessionTimeout    = 10 * time.Second
	heartbeatInterval = 500 * time.Millisecond
)

type rebalanceKind int

const (
	partitionsAssigned rebalanceKind = iota
	partitionsRevoked                // they may still be committed
	partitionsLost                   // another member may have them already
)

// A rebalance holds up the group until handled is closed.
type rebalance struct {
	kind       rebalanceKind
	partitions []int32
	handled    chan struct{}
}

// A membership is a place in a group. It reads no records: it tells its owner
// which partitions to read, and commits what its owner says.
type membership struct {
	cluster      *cluster
	group, topic string
	client       *kgo.Client
	abandon      context.CancelFunc
	rebalances   chan rebalance
	refusals     chan error
	leaving      chan struct{}
}

func (c *cluster) join(group, topic string) (m *membership, err error) {
	ctx, abandon := context.WithCancel(context.Background())
	m = &membership{
		cluster: c, group: group, topic: topic, abandon: abandon,
		rebalances: make(chan rebalance), refusals: make(chan error, 1), leaving: make(chan struct{}),
	}
	type offsets = map[string]map[int32]kgo.Offset
	m.client, err = c.newClient(c.known(),
		kgo.WithContext(ctx),
		kgo.AlwaysRetryEOF(),
		kgo.ConsumerGroup(group),
		kgo.ConsumeTopics(topic),
		kgo.DisableAutoCommit(),
		// With an eager assignor the first assignment is the whole share, which ':end' relies on.
		// The others are for joining the groups of other clients.
		kgo.Balancers(kgo.RangeBalancer(), kgo.RoundRobinBalancer(), kgo.StickyBalancer(), kgo.CooperativeStickyBalancer()),
		kgo.SessionTimeout(sessionTimeout),
		kgo.HeartbeatInterval(heartbeatInterval),
		kgo.OnPartitionsAssigned(m.announce(partitionsAssigned)),
		kgo.OnPartitionsRevoked(m.announce(partitionsRevoked)),
		kgo.OnPartitionsLost(m.announce(partitionsLost)),
		kgo.AdjustFetchOffsetsFn(func(context.Context, offsets) (offsets, error) { return offsets{}, nil }),
		kgo.WithHooks(m),
	)
	if err != nil {
		abandon()
	}
	return m, err
}

func (m *membership) announce(kind rebalanceKind) func(context.Context, *kgo.Client, map[string][]int32) {
	return func(_ context.Context, _ *kgo.Client, topics map[string][]int32) {
		r := rebalance{kind, topics[m.topic], make(chan struct{})}
		select {
		case m.rebalances <- r:
			<-r.handled
		case <-m.leaving:
		}
	}
}

// OnGroupManageError passes on the errors that joining again does not cure.
func (m *membership) OnGroupManageError(err error) {
	var refusal *kerr.Error
	if errors.As(err, &refusal) && !refusal.Retriable && !outOfStep(err) {
		select {
		case m.refusals <- fmt.Errorf("cannot join group %q: %w", m.group, refusal):
		default:
		}
	}
}

// outOfStep reports whether the group has rebalanced without this member, or is doing so.
func outOfStep(err error) bool {
	return errors.Is(err, kerr.UnknownMemberID) || errors.Is(err, kerr.IllegalGeneration) || errors.Is(err, kerr.RebalanceInProgress)
}

// commit outlasts an interrupt, since what is printed must be committed.
func (m *membership) commit(next map[int32]int64) error {
	offsets := map[int32]kgo.EpochOffset{}
	for index, offset := range next {
		offsets[index] = kgo.EpochOffset{Epoch: -1, Offset: offset}
	}
	ctx, cancel := context.WithTimeout(context.Background(), m.cluster.timeout)
	defer cancel()
	// The library would put the member's id into each offset's metadata, and from there into exports.
	ctx = kgo.PreCommitFnContext(ctx, func(req *kmsg.OffsetCommitRequest) error {
		for _, t := range req.Topics {
			for i := range t.Partitions {
				t.Partitions[i].Metadata = new("")
			}
		}
		return nil
	})
	return m.cluster.retry(ctx, func() (result error) {
		m.client.CommitOffsetsSync(ctx, map[string]map[int32]kgo.EpochOffset{m.topic: offsets},
			func(_ *kgo.Client, _ *kmsg.OffsetCommitRequest, resp *kmsg.OffsetCommitResponse, err error) {
				if err != nil {
					result = passingError{plainNetError(err)}
				} else {
					result = commitError(resp)
				}
			})
		return result
	})
}

// leave frees the member's partitions at once, rather than after its session.
func (m *membership) leave() error {
	close(m.leaving)
	ctx, cancel := context.WithTimeout(context.Background(), m.cluster.patience())
	defer cancel()
	err := m.client.LeaveGroupContext(ctx)
	m.abandon()
	m.client.Close()
	if outOfStep(err) {
		return nil
	}
	return plainNetError(err)
}
