package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// shownProblems bounds the text report. JSON has them all.
	shownProblems = 20
	// waitingNoteInterval spaces out the notes of --exit-when-healthy.
	waitingNoteInterval = 5 * time.Second
)

type health struct {
	Healthy    bool           `json:"healthy"`
	ClusterID  string         `json:"cluster_id"`
	Brokers    []brokerHealth `json:"brokers"`
	Topics     int            `json:"topics"`
	Partitions int            `json:"partitions"`
	// InternalPartitions are those of groups and transactions, which Topics and Partitions leave out.
	InternalPartitions int       `json:"internal_partitions"`
	Problems           []problem `json:"problems"`
}

type brokerHealth struct {
	ID      int32  `json:"id"`
	Address string `json:"address"`
	Up      bool   `json:"up"`
}

// A problem concerns a broker, a partition, or a partition's replica on a broker.
type problem struct {
	Topic     string `json:"topic,omitempty"`
	Partition *int32 `json:"partition,omitempty"`
	Broker    *int32 `json:"broker,omitempty"`
	Message   string `json:"message"`
}

func (p problem) String() string {
	if p.Partition == nil {
		return p.Message
	}
	return fmt.Sprintf("%s/%d: %s", p.Topic, *p.Partition, p.Message)
}

func (a *app) healthCommand() *cobra.Command {
	var wait bool
	var maxWait time.Duration
	cmd := &cobra.Command{
		Use: "health", Short: "Check that every broker is up and every replica is a caught-up voter",
		Long: "Check that every broker is up and every replica is a caught-up voter.\n" +
			"Each primary questions its replicas for this very check. The exit code is 0 only if the cluster is healthy.",
		Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
	}
	f := cmd.Flags()
	f.BoolVar(&wait, "exit-when-healthy", false, "keep checking until the cluster is healthy, or no broker has answered for --timeout")
	f.DurationVar(&maxWait, "max-wait", 0, "with --exit-when-healthy, fail after this `DURATION` (default: no limit)")
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		if f.Changed("max-wait") && (!wait || maxWait <= 0) {
			return usagef("--max-wait needs --exit-when-healthy and a duration above zero")
		}
		check := c.checkHealth
		if wait {
			check = func(ctx context.Context) (*health, error) { return a.awaitHealth(ctx, c, maxWait) }
		}
		h, err := check(ctx)
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		if err := report(a, h, h.print); err != nil || h.Healthy {
			return err
		}
		return fmt.Errorf("the cluster is not healthy: %s", h.summary())
	})
	return cmd
}

func (a *app) awaitHealth(ctx context.Context, c *cluster, maxWait time.Duration) (*health, error) {
	began := time.Now()
	answered, nextNote := began, began.Add(time.Second)
	for {
		asked := time.Now()
		h, err := c.checkHealth(ctx)
		now := time.Now()
		if err == nil {
			answered = now
		}
		if err == nil && h.Healthy || isFinal(err) || now.Sub(answered) >= c.timeout || maxWait > 0 && now.Sub(began) >= maxWait {
			return h, err
		}
		if now.After(nextNote) {
			nextNote = now.Add(waitingNoteInterval)
			if err != nil {
				a.notef("waiting: %v", err)
			} else {
				a.notef("waiting: %s", h.summary())
			}
		}
		// A check wakes every partition, so a large cluster gets time to recover between them.
		if !pause(ctx, min(max(retryDelay, 2*now.Sub(asked)), 2*time.Second)) {
			return nil, errInterrupted
		}
	}
}

// checkHealth fails only if no broker answers, or the user may not ask.
func (c *cluster) checkHealth(ctx context.Context) (*health, error) {
	if err := c.requireOverview(ctx); err != nil {
		return nil, err
	}
	roll, err := askAny(ctx, c, c.describeCluster)
	if err != nil {
		return nil, err
	}
	h := &health{ClusterID: roll.ClusterID, Problems: []problem{}}
	l := &layout{brokers: map[int32]string{}}
	for _, b := range roll.Brokers {
		if !b.IsFenced {
			l.brokers[b.NodeID] = hostPort(b.Host, b.Port)
		}
	}

	// Any other broker may have old or partial metadata, and so overlook a topic
	// or a broker. The lists come from the one that a majority confirms as primary.
	meta := partitionLayout{partitionID: metadataID, leader: roll.ControllerID}
	q := c.quorums(ctx, l, []partitionLayout{meta})[meta.partitionID]
	if isDenial(q.err) {
		return nil, q.err
	}
	var topics *layout
	if q.err == nil {
		var current *kmsg.DescribeClusterResponse
		if current, q.err = c.describeCluster(ctx, l.brokers[meta.leader]); q.err == nil {
			roll = current
			topics, q.err = c.layoutAt(ctx, l.brokers[meta.leader], nil, false)
		}
	}
	up := h.checkBrokers(ctx, c, roll)
	h.checkPartition(meta, q)
	if topics != nil {
		topics.brokers = up
		h.checkTopics(ctx, c, topics)
	}
	h.Healthy = len(h.Problems) == 0
	return h, nil
}

// checkBrokers returns the addresses of those that are up. The cluster's word
// can be a second old, so each must also answer for itself.
func (h *health) checkBrokers(ctx context.Context, c *cluster, roll *kmsg.DescribeClusterResponse) map[int32]string {
	troubles := make([]error, len(roll.Brokers))
	full := make([]bool, len(roll.Brokers))
	var wg sync.WaitGroup
	for i, b := range roll.Brokers {
		addr := hostPort(b.Host, b.Port)
		h.Brokers = append(h.Brokers, brokerHealth{ID: b.NodeID, Address: addr})
		if b.IsFenced {
			troubles[i] = errors.New("the cluster does not hear it")
			continue
		}
		wg.Go(func() {
			own, err := c.describeCluster(ctx, addr)
			if err == nil && own.ClusterID != roll.ClusterID {
				err = fmt.Errorf("%s belongs to cluster %s", addr, own.ClusterID)
			}
			troubles[i], full[i] = err, err == nil && c.diskFull(ctx, addr)
		})
	}
	wg.Wait()
	up := map[int32]string{}
	for i, err := range troubles {
		b := &h.Brokers[i]
		if b.Up = err == nil; b.Up {
			up[b.ID] = b.Address
		} else {
			h.Problems = append(h.Problems, problem{Broker: &b.ID, Message: fmt.Sprintf("broker %d is down (%v)", b.ID, err)})
		}
		if full[i] {
			h.Problems = append(h.Problems, problem{Broker: &b.ID, Message: fmt.Sprintf("the disk of broker %d is full", b.ID)})
		}
	}
	return up
}

// diagnose says what is wrong with a cluster that answers, or else returns hint.
func (c *cluster) diagnose(ctx context.Context, hint string) string {
	ctx, cancel := context.WithTimeout(ctx, c.patience())
	defer cancel()
	if h, err := c.checkHealth(ctx); err == nil && !h.Healthy && ctx.Err() == nil {
		return h.summary() + "; " + hint
	}
	return hint
}

func (h *health) checkTopics(ctx context.Context, c *cluster, l *layout) {
	var partitions []partitionLayout
	for _, t := range l.topics {
		if err := brokerError(t.code, nil); err != nil {
			h.Problems = append(h.Problems, problem{Topic: t.name, Message: fmt.Sprintf("topic %s: %v", t.name, err)})
		}
		partitions = append(partitions, t.partitions...)
		if t.internal {
			h.InternalPartitions += len(t.partitions)
		} else {
			h.Topics, h.Partitions = h.Topics+1, h.Partitions+len(t.partitions)
		}
	}
	quorums := c.quorums(ctx, l, partitions)
	for _, p := range partitions {
		h.checkPartition(p, quorums[p.partitionID])
	}
}

var stateProblems = map[replicaState]string{
	stateBehind:  "has not been caught up for over ten seconds",
	stateLearner: "is copying the log and cannot vote yet",
	stateSilent:  "does not answer as a voter",
}

// checkPartition does not use Metadata's in-sync replicas: those can name a
// broker that was wiped a moment ago. The metadata partition has no assignment
// in Metadata, so its primary lists every broker that should vote as a voter.
func (h *health) checkPartition(p partitionLayout, q outcome[quorum]) {
	found := problem{Topic: p.topic, Partition: &p.index}
	if q.err == nil && len(q.value.CurrentVoters) == 0 {
		q.err = errors.New("no voters")
	}
	if q.err != nil {
		found.Message = q.err.Error()
		h.Problems = append(h.Problems, found)
		return
	}
	brokers := slices.Clone(p.replicas)
	for _, voter := range q.value.CurrentVoters {
		brokers = append(brokers, voter.ReplicaID)
	}
	slices.Sort(brokers)
	for _, broker := range slices.Compact(brokers) {
		if state := stateOf(q.value, broker); state != stateInSync {
			found.Broker, found.Message = &broker, fmt.Sprintf("the replica on broker %d %s", broker, stateProblems[state])
			h.Problems = append(h.Problems, found)
		}
	}
}

func (h *health) summary() string {
	if more := len(h.Problems) - 1; more > 0 {
		return fmt.Sprintf("%s, and %s", h.Problems[0], count(more, "more problem"))
	}
	return h.Problems[0].String()
}

func (h *health) print(t *table) {
	t.row("Healthy", yesOrNo[h.Healthy])
	t.row("Cluster", h.ClusterID)
	checked := count(h.Partitions, "partition") + " of " + count(h.Topics, "topic")
	if h.InternalPartitions > 0 {
		checked += ", and " + count(h.InternalPartitions, "internal partition")
	}
	t.row("Checked", checked)
	t.row()
	t.row("BROKER", "ADDRESS", "UP")
	for _, b := range h.Brokers {
		t.row(strconv.Itoa(int(b.ID)), b.Address, yesOrNo[b.Up])
	}
	if !h.Healthy {
		t.row()
		t.row("PROBLEM")
	}
	printProblems(t, h.Problems)
}

func printProblems(t *table, problems []problem) {
	for i, p := range problems {
		if i == shownProblems {
			t.row(fmt.Sprintf("and %d more; --format json lists all", len(problems)-i))
			break
		}
		t.row(p.String())
	}
}
