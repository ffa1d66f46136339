package cli

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
)

type stopVerdict struct {
	Broker   int32     `json:"broker"`
	CanStop  bool      `json:"can_stop"`
	Problems []problem `json:"problems"`
}

func (a *app) canStopCommand() *cobra.Command {
	var maxWait time.Duration
	cmd := a.brokerCommand("can-stop", "Check that every partition would take writes without a broker",
		"It covers internal topics, the metadata group and min.insync.replicas. The exit code is 0 only if the broker can stop.",
		func(ctx context.Context, c *cluster, id int32) error {
			for began := time.Now(); ; {
				v, err := c.canStop(ctx, id)
				if err != nil {
					return err
				}
				if !v.CanStop && time.Since(began) < maxWait && pause(ctx, inspectInterval) {
					continue
				}
				if err := report(a, v, v.print); err != nil || v.CanStop {
					return err
				}
				return fmt.Errorf("broker %d cannot stop: %s would take no writes", id, count(len(v.Problems), "partition"))
			}
		})
	cmd.Flags().DurationVar(&maxWait, "max-wait", 0, "keep checking for this `DURATION` while the answer is no")
	return cmd
}

func (c *cluster) canStop(ctx context.Context, id int32) (*stopVerdict, error) {
	s, _, err := c.surveyAbout(ctx, id)
	if err != nil {
		return nil, err
	}
	least, err := c.minInSync(ctx, s.partitions)
	if err != nil {
		return nil, err
	}
	v := &stopVerdict{Broker: id, Problems: []problem{}}
	for _, p := range s.all() {
		if reason := p.needs(id, least[p.topic]); reason != "" {
			v.Problems = append(v.Problems, problem{Topic: p.topic, Partition: &p.index, Message: reason})
		}
	}
	v.CanStop = len(v.Problems) == 0
	return v, nil
}

// needs says why the partition cannot do without a broker, or nothing if it can.
func (p surveyedPartition) needs(id int32, minInSync int) string {
	others := without(p.inSync(), []int32{id})
	voters, goal := len(p.quorum.value.CurrentVoters), p.goal()
	switch {
	case !slices.Contains(p.members(), id):
	case p.offline():
		return fmt.Sprintf("it is offline already (%v)", p.quorum.err)
	case len(others) <= voters/2:
		return fmt.Sprintf("%d of its %s would be in sync, which is no majority", len(others), count(voters, "voter"))
	case len(others) < minInSync:
		return fmt.Sprintf("%s would be in sync, and min.insync.replicas is %d", count(len(others), "replica"), minInSync)
	case p.moving && slices.Contains(goal, id) && len(without(goal, others)) > (len(goal)-1)/2:
		return fmt.Sprintf("it is moving to %s, of which no majority would be in sync", listIDs(goal))
	}
	return ""
}

func (v *stopVerdict) print(t *table) {
	if v.CanStop {
		t.row(fmt.Sprintf("broker %d can stop", v.Broker))
	}
	printProblems(t, v.Problems)
}
