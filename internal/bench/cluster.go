package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// retryDelay is short, so that the pause after a failure is the cluster's and not the client's.
const retryDelay = 2 * time.Millisecond

// A cluster answers the questions about one topic that are not part of the load.
type cluster struct {
	cfg *Config

	mu    sync.Mutex
	addrs []string
	turn  int // moves on at each failure
}

func newCluster(cfg *Config) *cluster { return &cluster{cfg: cfg, addrs: slices.Clone(cfg.Brokers)} }

// retry repeats try while it gives a passingError, until progress has stood still for the timeout.
func (c *cluster) retry(ctx context.Context, progress *atomic.Int64, try func() error) error {
	if progress == nil {
		progress = new(atomic.Int64)
	}
	for since, seen := time.Now(), progress.Load(); ; {
		err := try()
		if now := progress.Load(); now != seen {
			since, seen = time.Now(), now
		}
		if !errors.As(err, new(passingError)) {
			return err
		}
		if time.Since(since) > c.cfg.Timeout {
			// The cause is cut off from the chain, so that no outer loop tries again.
			return errors.New("no progress for " + c.cfg.Timeout.String() + ": " + err.Error())
		}
		// A long outage is not made longer by a flood of questions.
		select {
		case <-time.After(retryDelay + time.Since(since)/100):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (c *cluster) at(ctx context.Context, addr string, use func(*conn) error) error {
	conn, err := dial(ctx, addr, c.cfg)
	if err != nil {
		return err
	}
	defer conn.close()
	return use(conn)
}

// atAny uses the broker that answered last, and after a failure the next.
func (c *cluster) atAny(ctx context.Context, use func(*conn) error) error {
	c.mu.Lock()
	turn := c.turn
	addr := c.addrs[turn%len(c.addrs)]
	c.mu.Unlock()
	err := c.at(ctx, addr, use)
	if err != nil {
		c.mu.Lock()
		c.turn = max(c.turn, turn+1)
		c.mu.Unlock()
	}
	return err
}

func address(host string, port int32) string { return net.JoinHostPort(host, strconv.Itoa(int(port))) }

// leaders returns the address of each partition's leader.
func (c *cluster) leaders(ctx context.Context) (leaders []string, err error) {
	err = c.atAny(ctx, func(conn *conn) error {
		resp, err := call[*kmsg.MetadataResponse](conn, &kmsg.MetadataRequest{Topics: []kmsg.MetadataRequestTopic{{Topic: &c.cfg.Topic}}}, 4, 12)
		if err != nil {
			return err
		}
		brokers := map[int32]string{}
		c.mu.Lock()
		for _, b := range resp.Brokers {
			if brokers[b.NodeID] = address(b.Host, b.Port); !slices.Contains(c.addrs, brokers[b.NodeID]) {
				c.addrs = append(c.addrs, brokers[b.NodeID])
			}
		}
		c.mu.Unlock()
		for _, t := range resp.Topics {
			if err := replyError(t.ErrorCode, nil); err != nil {
				return fmt.Errorf("topic %q: %w", c.cfg.Topic, err)
			}
			leaders = make([]string, len(t.Partitions))
			for _, p := range t.Partitions {
				if p.Partition >= 0 && int(p.Partition) < len(leaders) {
					leaders[p.Partition] = brokers[p.Leader]
				}
			}
		}
		if i := slices.Index(leaders, ""); i >= 0 || len(leaders) < max(1, int(c.cfg.Partitions)) {
			return passingError{fmt.Errorf("topic %q has a partition without a leader", c.cfg.Topic)}
		}
		return nil
	})
	return leaders, err
}

// byLeader returns the partitions that each address leads.
func (c *cluster) byLeader(ctx context.Context) (map[string][]int32, error) {
	leaders, err := c.leaders(ctx)
	if err != nil {
		return nil, err
	}
	led := map[string][]int32{}
	for index, addr := range leaders[:c.cfg.Partitions] {
		led[addr] = append(led[addr], int32(index))
	}
	return led, nil
}

// Leader returns the address of the broker that leads a partition of a run's topic.
func Leader(ctx context.Context, cfg Config, partition int32) (addr string, err error) {
	c := newCluster(&cfg)
	err = c.retry(ctx, nil, func() error {
		leaders, err := c.leaders(ctx)
		if err == nil {
			addr = leaders[partition]
		}
		return err
	})
	return addr, err
}

func (c *cluster) timeoutMillis() int32 { return int32(min(c.cfg.Timeout, time.Hour).Milliseconds()) }

// ends returns each partition's high watermark.
func (c *cluster) ends(ctx context.Context) ([]int64, error) {
	ends := make([]int64, c.cfg.Partitions)
	return ends, c.retry(ctx, nil, func() error {
		led, err := c.byLeader(ctx)
		for addr, partitions := range led {
			if err := c.at(ctx, addr, func(conn *conn) error { return c.listEnds(conn, partitions, ends) }); err != nil {
				return err
			}
		}
		return err
	})
}

func (c *cluster) listEnds(conn *conn, partitions []int32, ends []int64) error {
	topic := kmsg.ListOffsetsRequestTopic{Topic: c.cfg.Topic}
	for _, index := range partitions {
		topic.Partitions = append(topic.Partitions, kmsg.ListOffsetsRequestTopicPartition{Partition: index, CurrentLeaderEpoch: -1, Timestamp: -1})
	}
	resp, err := call[*kmsg.ListOffsetsResponse](conn, &kmsg.ListOffsetsRequest{ReplicaID: -1, Topics: []kmsg.ListOffsetsRequestTopic{topic}}, 2, 7)
	if err != nil {
		return err
	}
	for _, t := range resp.Topics {
		for _, p := range t.Partitions {
			if err := c.partitionError(p.Partition, p.ErrorCode, nil); err != nil {
				return err
			}
			ends[p.Partition] = p.Offset
		}
	}
	return nil
}

// partitionError also keeps a partition that was not asked about from being used as an index.
func (c *cluster) partitionError(index int32, code int16, message *string) error {
	if index < 0 || index >= c.cfg.Partitions {
		return fmt.Errorf("a broker answers about partition %d, which the topic does not have", index)
	}
	if code != 0 {
		return fmt.Errorf("partition %d: %w", index, replyError(code, message))
	}
	return nil
}
