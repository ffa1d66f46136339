package cli

import (
	"context"
	"fmt"
	"strconv"

	"github.com/segmentio/kafka-go"
)

// alterWithReplicas makes the other changes first, so that new partitions get n
// replicas too, but only once the moves are known to be possible.
func (a *app) alterWithReplicas(ctx context.Context, c *cluster, alt *alteration, n int, o moveOptions) error {
	if err := o.check(); err != nil {
		return err
	}
	if alt.topic == metadataTopic {
		return usagef("the cluster chooses the replicas of %s itself", metadataTopic)
	}
	done := topicChange{alt.topic, "altered"}
	plan, err := alt.planReplicas(ctx, c, n)
	if err == nil && (alt.partitions > 0 || len(alt.configs) > 0) {
		if err = c.administer(ctx, done, alt.send); err == nil {
			plan, err = alt.planReplicas(ctx, c, n)
		}
	}
	if err != nil {
		return err
	}
	if n == 2 {
		a.warnOfTwoReplicas()
	}
	if err := a.move(ctx, c, plan, o); err != nil {
		return err
	}
	return report(a, done, done.print)
}

func (alt *alteration) planReplicas(ctx context.Context, c *cluster, n int) (*movePlan, error) {
	s, r, err := c.surveyForMoves(ctx)
	if err != nil {
		return nil, err
	}
	partitions, err := s.choose(alt.topic, nil)
	if err != nil {
		return nil, err
	}
	if int(alt.partitions) == len(partitions) {
		alt.partitions = 0 // as when an interrupted command is run again
	}
	least, err := c.minInSync(ctx, partitions)
	if err != nil {
		return nil, err
	}
	for _, config := range alt.configs {
		if config.Name == minInSyncConfig && config.ConfigOperation == kafka.ConfigOperationDelete {
			least[alt.topic] = 1
		} else if config.Name == minInSyncConfig {
			least[alt.topic], _ = strconv.Atoi(config.Value) // the cluster refuses what is no number
		}
	}
	if least[alt.topic] > n {
		return nil, fmt.Errorf("%s of topic %q is %d, which %s cannot meet: lower it too, with -c", minInSyncConfig, alt.topic, least[alt.topic], count(n, "replica"))
	}
	return s.planMoves(r, func(p surveyedPartition) int { return n * oneIf(p.topic == alt.topic) })
}
