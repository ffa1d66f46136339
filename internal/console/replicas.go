package console

import (
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/survey"
)

// quorumTimeout outlasts a primary's wait for a backup that has just fallen silent.
const quorumTimeout = 1500 * time.Millisecond

type (
	quorum       = kmsg.DescribeQuorumResponseTopicPartition
	quorumMember = kmsg.DescribeQuorumResponseTopicPartitionReplicaState
	// quorums lacks the partitions whose primary did not answer.
	quorums map[int32]*quorum
)

type replicaState string

const (
	statePrimary replicaState = "primary"
	stateInSync  replicaState = "in-sync"
	stateBehind  replicaState = "behind"  // a voter outside the in-sync replicas
	stateLearner replicaState = "learner" // copying the log, without a vote
	stateSilent  replicaState = "silent"  // its broker is up, but it did not answer its primary
	stateDown    replicaState = "down"
	stateWaiting replicaState = "waiting" // there is no primary
)

type replicaRow struct {
	Broker int32        `json:"broker"`
	State  replicaState `json:"state"`
	// Lag counts the committed offsets that it lacks.
	Lag int64 `json:"lag"`
}

// replicaRows judges by the primary's last announcement where q is nil.
func (o *outline) replicaRows(t *survey.Topic, p *partitionRow, q *quorum) []replicaRow {
	placement := t.Partitions[p.ID]
	var rows []replicaRow
	for _, broker := range append(placement.Brokers(), placement.Leaving...) {
		row := replicaRow{Broker: broker, Lag: unknown}
		learns := false
		if q != nil {
			// A wiped broker is listed twice for a while: its former self as a silent voter, and its new self as a learner.
			answered := func(m quorumMember) bool { return m.ReplicaID == broker && m.LogEndOffset >= 0 }
			members := slices.Concat(q.Observers, q.CurrentVoters)
			if i := slices.IndexFunc(members, answered); i >= 0 {
				row.Lag, learns = max(0, q.HighWatermark-members[i].LogEndOffset), i < len(q.Observers)
			}
		}
		switch {
		case broker == p.Primary:
			row.State = statePrimary
		case row.Lag == unknown && !o.up(broker):
			row.State = stateDown
		case p.Primary == unknown:
			row.State = stateWaiting
		case learns:
			row.State = stateLearner
		case row.Lag == unknown && q != nil:
			row.State = stateSilent
		case slices.Contains(t.Leaders[p.ID].InSync, broker):
			row.State = stateInSync
		default:
			row.State = stateBehind
		}
		rows = append(rows, row)
	}
	return rows
}

// quorumCache lets those who watch the same rows share the questions, which wake the partitions.
type quorumCache struct {
	mu      sync.Mutex
	entries map[string]*quorumEntry
}

type quorumEntry struct {
	shared[quorums]
	used time.Time
}

func (c *quorumCache) entry(key string) *quorumEntry {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entries[key]
	if e == nil {
		// Rows that nobody has watched lately make room.
		maps.DeleteFunc(c.entries, func(_ string, e *quorumEntry) bool { return time.Since(e.used) > 2*time.Second })
		if e = new(quorumEntry); c.entries == nil {
			c.entries = map[string]*quorumEntry{}
		}
		c.entries[key] = e
	}
	e.used = time.Now()
	return e
}

// quorumsOf asks the primaries of some rows how far their replicas have come.
func (r *request) quorumsOf(t *survey.Topic, rows []*partitionRow) quorums {
	// With the views in the key, no answer outlives its primary.
	key, led := fmt.Appendf(nil, "%x", t.ID), map[int32][]kmsg.DescribeQuorumRequestTopicPartition{}
	for _, p := range rows {
		if p.Primary != unknown {
			key = fmt.Appendf(key, " %d:%d", p.ID, p.View)
			led[p.Primary] = append(led[p.Primary], kmsg.DescribeQuorumRequestTopicPartition{Partition: p.ID})
		}
	}
	found, err := r.quorums.entry(string(key)).get(r.ctx, func(*quorums) (*quorums, time.Duration, error) {
		return new(r.askQuorums(t.Name, led)), rest(0, 1), nil
	})
	if err != nil {
		return nil
	}
	return *found
}

func (c *Console) askQuorums(topic string, led map[int32][]kmsg.DescribeQuorumRequestTopicPartition) quorums {
	ctx, cancel := context.WithTimeout(c.cluster.Alive, quorumTimeout)
	defer cancel()
	found := quorums{}
	var mu sync.Mutex
	var wg sync.WaitGroup
	for broker, partitions := range led {
		req := &kmsg.DescribeQuorumRequest{Version: 2, Topics: []kmsg.DescribeQuorumRequestTopic{{Topic: topic, Partitions: partitions}}}
		wg.Go(func() {
			// Without an answer the rows show what this broker knows.
			_ = c.cluster.Talk(ctx, broker, func(conn net.Conn) error {
				resp, err := survey.Ask[*kmsg.DescribeQuorumResponse](conn, req)
				if err != nil {
					return err
				}
				mu.Lock()
				defer mu.Unlock()
				for _, t := range resp.Topics {
					for _, q := range t.Partitions {
						if q.ErrorCode == 0 {
							found[q.Partition] = &q
						}
					}
				}
				return nil
			})
		})
	}
	wg.Wait()
	return found
}
