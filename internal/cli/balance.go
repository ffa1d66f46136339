package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

func (a *app) balanceCommand() *cobra.Command {
	var o moveOptions
	cmd := &cobra.Command{
		Use: "balance", Short: "Even out replicas and preferred primaries over the brokers", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
		Long: `Even out replicas and preferred primaries over the brokers. Without --execute it only shows the moves.

The aims, the earlier winning: each partition in as many racks as possible, the brokers within
one replica of each other, each topic spread evenly, and few bytes copied.`,
	}
	o.registerWithPreview(cmd)
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		if err := o.check(); err != nil {
			return err
		}
		s, r, err := c.surveyForMoves(ctx)
		if err != nil {
			return err
		}
		r.balance = true
		for _, b := range s.brokers {
			if b.Duty == ownapi.Leaving {
				r.vacate(b.ID)
			} else if !b.Up {
				return fmt.Errorf("broker %d is down: start it, or run 'logctl broker decommission %d'", b.ID, b.ID)
			}
		}
		plan, err := s.planMoves(r, func(p surveyedPartition) int { return len(p.goal()) })
		if err != nil {
			return withRemedy(err)
		}
		if o.execute {
			// Those that stay may be led by another than their preferred primary too.
			defer a.returnPrimaries(ctx, c, s.misled(func(int32) bool { return true }))
		}
		return a.previewOrMove(ctx, c, plan, o)
	})
	return cmd
}

// misled returns the partitions whose preferred primary is one of some brokers, and does not lead.
func (s *survey) misled(among func(broker int32) bool) (ids []partitionID) {
	for _, p := range s.partitions {
		if goal := p.goal(); len(goal) > 0 && among(goal[0]) && !p.ledBy(goal[0]) {
			ids = append(ids, p.partitionID)
		}
	}
	return ids
}
