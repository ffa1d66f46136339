package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

// verifyWorkers is how many partitions are read at once.
const verifyWorkers = 4

type verification struct {
	OK         bool                    `json:"ok"`
	Partitions []partitionVerification `json:"partitions"`
}

type partitionVerification struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	OK        bool   `json:"ok"`
	// ThroughOp is where the comparison ends.
	ThroughOp   int64                 `json:"through_op"`
	Replicas    []replicaVerification `json:"replicas"`
	Differences []string              `json:"differences"`
	// Uncompared counts the segments that some replica has yet to trim or compact.
	Uncompared int `json:"uncompared_segments"`
}

type replicaVerification struct {
	Broker   int32  `json:"broker"`
	Segments int    `json:"segments"`
	Bytes    int64  `json:"bytes"`
	Repaired int32  `json:"repaired"`
	Damaged  int32  `json:"damaged"`
	Error    string `json:"error,omitempty"`

	segments []ownapi.Segment
}

func (a *app) verifyCommand() *cobra.Command {
	var indexes []int32
	cmd := &cobra.Command{
		Use: "verify [TOPIC]", Short: "Have every replica check its blocks, and compare the replicas",
		Long: `Have every replica read and check all its blocks, repairing what it can, and compare the replicas.
Without a topic, all partitions are verified, the cluster's metadata included.

The exit code is 1 if replicas differ, damage remains, or a replica does not answer.`,
		Example: "  logctl partition verify orders -p 3",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			return topicOnly(cmd, args)
		},
		ValidArgsFunction: a.completeTopic(cobra.ShellCompDirectiveNoFileComp),
	}
	f := cmd.Flags()
	f.Int32SliceVarP(&indexes, "partition", "p", nil, "verify only partition `N`, or several with commas")
	f.Lookup("partition").DefValue = ""
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, args []string) error {
		switch {
		case slices.ContainsFunc(indexes, isNegative):
			return usagef("--partition must be 0 or more")
		case len(indexes) > 0 && len(args) == 0:
			return usagef("--partition needs a topic")
		}
		var l *layout
		var partitions []partitionLayout
		err := c.retry(ctx, func() (err error) {
			l, partitions, err = c.partitionsToVerify(ctx, args, indexes)
			return err
		})
		if err != nil {
			return err
		}
		result := a.verifyAll(ctx, c, l, partitions)
		if !result.OK {
			named := args
			if len(args) == 0 || args[0] == metadataTopic {
				named = nil
			}
			if after, err := c.layout(ctx, named, false); err == nil { // or else the failures stand
				result.forgetDeleted(l, after)
			}
		}
		if ctx.Err() != nil {
			return errInterrupted
		}
		if len(result.Partitions) == 0 {
			return fmt.Errorf("topic %q was deleted while it was being verified", args[0])
		}
		verified := len(result.Partitions)
		if err := report(a, result, result.text); err != nil || result.OK {
			return err
		}
		failed := slices.DeleteFunc(result.Partitions, func(p partitionVerification) bool { return p.OK })
		return fmt.Errorf("%d of %s did not pass", len(failed), count(verified, "partition"))
	})
	return cmd
}

func (c *cluster) partitionsToVerify(ctx context.Context, names []string, indexes []int32) (*layout, []partitionLayout, error) {
	if len(names) > 0 && names[0] != metadataTopic {
		l, topic, err := c.topic(ctx, names[0], false)
		if err != nil {
			return nil, nil, err
		}
		partitions, err := topic.choose(indexes)
		return l, partitions, err
	}
	if err := c.requireOverview(ctx); err != nil {
		return nil, nil, err
	}
	l, err := c.layout(ctx, nil, false)
	if err != nil {
		return nil, nil, err
	}
	// Every broker has a replica of the metadata partition. One that is down is not
	// listed as a broker, but shows among the replicas.
	brokers := slices.Collect(maps.Keys(l.brokers))
	var others []partitionLayout
	for _, t := range l.topics {
		others = append(others, t.partitions...)
		for _, p := range t.partitions {
			brokers = append(brokers, p.replicas...)
		}
	}
	slices.Sort(brokers)
	metadata := topicLayout{name: metadataTopic, partitions: []partitionLayout{{partitionID{metadataTopic, 0}, -1, slices.Compact(brokers)}}}
	partitions, err := metadata.choose(indexes)
	if len(names) == 0 {
		partitions = append(partitions, others...)
	}
	return l, partitions, err
}

func (a *app) verifyAll(ctx context.Context, c *cluster, l *layout, partitions []partitionLayout) verification {
	result := verification{OK: true, Partitions: make([]partitionVerification, len(partitions))}
	bar := a.newCountProgress(len(partitions), "verifying")
	defer bar.clear()
	jobs := make(chan int)
	var lost sync.Map
	var wg sync.WaitGroup
	for range verifyWorkers {
		wg.Go(func() {
			v := verifier{conns: map[int32]*verifyConn{}, lost: &lost}
			for id, addr := range l.brokers {
				v.conns[id] = &verifyConn{cluster: c, addr: addr}
				defer v.conns[id].close()
			}
			for i := range jobs {
				result.Partitions[i] = v.verify(ctx, partitions[i])
				bar.step()
			}
		})
	}
	for i := 0; i < len(partitions) && ctx.Err() == nil; i++ {
		jobs <- i
	}
	close(jobs)
	wg.Wait()
	for _, p := range result.Partitions {
		result.OK = result.OK && p.OK
	}
	return result
}

// forgetDeleted leaves out the topics that have been deleted between two layouts. Replicas are
// asked for by their topic's name, so theirs may have been missing, or those of another topic.
func (v *verification) forgetDeleted(before, after *layout) {
	now := map[string]topicLayout{}
	for _, t := range after.topics {
		now[t.name] = t
	}
	deleted := map[string]bool{}
	for _, was := range before.topics {
		t, listed := now[was.name]
		deleted[was.name] = !listed || t.code == kerr.UnknownTopicOrPartition.Code || t.code == 0 && t.id != was.id
	}
	v.Partitions = slices.DeleteFunc(v.Partitions, func(p partitionVerification) bool { return deleted[p.Topic] })
	v.OK = !slices.ContainsFunc(v.Partitions, func(p partitionVerification) bool { return !p.OK })
}

// A verifier verifies one partition at a time.
type verifier struct {
	conns map[int32]*verifyConn
	// lost holds the error of each broker that has failed to answer, so that a
	// frozen one costs one timeout and not one per partition.
	lost *sync.Map
}

// verify lets the first replica that answers, if possible the primary, say how
// far the others have to agree with it.
func (v verifier) verify(ctx context.Context, p partitionLayout) partitionVerification {
	result := partitionVerification{Topic: p.topic, Partition: p.index, Replicas: make([]replicaVerification, len(p.replicas))}
	first := max(0, slices.Index(p.replicas, p.leader))
	var wg sync.WaitGroup
	for n := range p.replicas {
		i := (first + n) % len(p.replicas)
		if through := result.ThroughOp; through == 0 {
			result.Replicas[i], result.ThroughOp = v.ask(ctx, p.partitionID, p.replicas[i], 0)
		} else {
			wg.Go(func() { result.Replicas[i], _ = v.ask(ctx, p.partitionID, p.replicas[i], through) })
		}
	}
	wg.Wait()
	result.Differences, result.Uncompared = compareReplicas(result.Replicas)
	result.OK = len(result.Differences) == 0 && !slices.ContainsFunc(result.Replicas, func(r replicaVerification) bool { return r.Error != "" || r.Damaged > 0 })
	return result
}

func (v verifier) ask(ctx context.Context, id partitionID, broker int32, through int64) (replicaVerification, int64) {
	r := replicaVerification{Broker: broker}
	resp, err := v.send(ctx, broker, &ownapi.VerifyRequest{Topic: id.topic, Partition: id.index, Through: through})
	if err == nil {
		err = brokerError(resp.ErrorCode, resp.ErrorMessage)
	}
	if err != nil {
		r.Error = err.Error()
		return r, 0
	}
	r.Segments, r.Repaired, r.Damaged, r.segments = len(resp.Segments), resp.Repaired, resp.Damaged, resp.Segments
	for _, s := range resp.Segments {
		r.Bytes += s.Size
	}
	return r, resp.Through
}

func (v verifier) send(ctx context.Context, broker int32, req *ownapi.VerifyRequest) (*ownapi.VerifyResponse, error) {
	conn := v.conns[broker]
	if conn == nil {
		return nil, errors.New("the broker is down")
	}
	if err, ok := v.lost.Load(broker); ok {
		return nil, err.(error)
	}
	reused := conn.socket != nil
	resp, err := conn.ask(ctx, req)
	if reused && errors.As(err, new(brokenError)) {
		resp, err = conn.ask(ctx, req) // brokers close connections that are idle for long
	}
	if err != nil {
		v.lost.Store(broker, err)
	}
	return resp, err
}

func (v verification) text(t *table) {
	t.row("TOPIC", "PARTITION", "BROKER", "SEGMENTS", "SIZE", "RESULT")
	var notes []string
	for _, p := range v.Partitions {
		for _, r := range p.Replicas {
			segments, size := fmt.Sprint(r.Segments), byteSize(&r.Bytes)
			if r.Error != "" {
				segments, size = "-", "-"
			}
			t.row(p.Topic, number(&p.Partition), number(&r.Broker), segments, size, r.verdict())
		}
		for _, difference := range p.Differences {
			notes = append(notes, fmt.Sprintf("%s partition %d DIFFERS: %s", p.Topic, p.Partition, difference))
		}
		if p.Uncompared > 0 {
			notes = append(notes, fmt.Sprintf("%s partition %d is being cleaned: %s checked, but not on every replica to compare", p.Topic, p.Partition, count(p.Uncompared, "segment")))
		}
	}
	if v.OK {
		notes = append(notes, count(len(v.Partitions), "partition")+" verified: the replicas agree and no damage remains")
	}
	if len(notes) > 0 {
		t.row()
	}
	for _, note := range notes {
		t.row(note)
	}
}

func (r replicaVerification) verdict() string {
	var words []string
	if r.Error != "" {
		words = append(words, "not checked: "+r.Error)
	}
	if r.Damaged > 0 {
		words = append(words, "DAMAGED in "+count(int(r.Damaged), "place"))
	}
	if r.Repaired > 0 {
		words = append(words, "repaired in "+count(int(r.Repaired), "place"))
	}
	if len(words) == 0 {
		return "intact"
	}
	return strings.Join(words, ", ")
}
