package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

// A moveOrder is what partition move is asked for.
type moveOrder struct {
	partitionScope
	to        []int32
	off, onto *int32
}

func (a *app) partitionMoveCommand() *cobra.Command {
	var order moveOrder
	var off, onto int32
	var cancel bool
	var o moveOptions
	cmd := &cobra.Command{
		Use: "move [TOPIC] (--to ID,ID... | --off ID | --onto ID | --cancel)", Short: "Move replicas to other brokers, or cancel moves",
		Long: `Move replicas to other brokers, while the partitions stay in use. Without --execute it only shows the moves.
Without a topic it covers all partitions. With none of --to, --off and --onto, it covers the moves that are under way.`,
		Example: "  logctl partition move orders -p 0 --to 4,2,3 --execute\n  logctl partition move --off 2 --onto 5 --rate 50MiB --execute\n  logctl partition move --cancel",
	}
	a.registerScope(cmd, &order.partitionScope)
	o.registerWithPreview(cmd)
	f := cmd.Flags()
	f.Int32SliceVar(&order.to, "to", nil, "the `IDS` of the brokers that are to hold the replicas, the preferred primary first")
	f.Lookup("to").DefValue = ""
	f.Int32Var(&off, "off", 0, "move the replicas that the broker `ID` holds")
	f.Int32Var(&onto, "onto", 0, "move a replica of each partition to the broker `ID`")
	f.BoolVar(&cancel, "cancel", false, "return moving partitions to the replicas that they had; needs no --execute")
	for _, flag := range []string{"to", "off", "onto"} {
		a.completeFlag(cmd, flag, brokerNames)
	}
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		if f.Changed("off") {
			order.off = &off
		}
		if f.Changed("onto") {
			order.onto = &onto
		}
		if err := cmp.Or(o.check(), order.check(cancel, f.Changed("rate"))); err != nil {
			return err
		}
		s, r, err := c.surveyForMoves(ctx)
		if err != nil {
			return err
		}
		chosen, err := s.choose(order.topic, order.indexes)
		if err != nil {
			return err
		}
		if cancel {
			return a.cancelMoves(ctx, c, chosen)
		}
		plan, err := order.plan(s, r)
		if err != nil {
			return withRemedy(err)
		}
		if len(order.to) == 2 {
			a.warnOfTwoReplicas()
		}
		return a.previewOrMove(ctx, c, plan, o)
	})
	return cmd
}

func (o moveOrder) check(cancel, rate bool) error {
	relative := o.off != nil || o.onto != nil
	switch {
	case o.topic == metadataTopic:
		return usagef("the cluster chooses the replicas of %s itself", metadataTopic)
	case cancel && (relative || rate || len(o.to) > 0):
		return usagef("--cancel goes with none of --to, --off, --onto and --rate")
	case len(o.to) > 0 && relative:
		return usagef("give either --to, or --off and --onto")
	case o.topic == "" && (len(o.to) > 0 || o.onto != nil && o.off == nil):
		return usagef("--to, and --onto without --off, need a topic")
	case len(slices.Compact(slices.Sorted(slices.Values(o.to)))) < len(o.to):
		return usagef("--to names a broker twice")
	case o.off != nil && o.onto != nil && *o.off == *o.onto:
		return usagef("--off and --onto name the same broker")
	}
	return nil
}

func (o moveOrder) plan(s *survey, r planRequest) (*movePlan, error) {
	if o.off != nil {
		if _, err := s.broker(*o.off); err != nil {
			return nil, err
		}
		r.vacate(*o.off)
	}
	if r.onto = o.onto; o.onto != nil {
		if err := s.checkTargets([]int32{*o.onto}); err != nil {
			return nil, err
		}
	}
	if o.off != nil || o.onto != nil {
		return s.planMoves(r, func(p surveyedPartition) int { return len(p.goal()) * oneIf(o.concerns(p)) })
	}
	goals := make([][]int32, len(s.partitions))
	for i, p := range s.partitions {
		if goals[i] = p.goal(); !o.includes(p.partitionID) {
			continue
		}
		if len(o.to) > 0 {
			goals[i] = o.to
		}
		if err := s.checkTargets(without(goals[i], p.replicas)); err != nil {
			return nil, err
		}
		r.holdings[i].want = len(goals[i])
	}
	return s.movesTo(r.holdings, goals)
}

// concerns leaves out a partition that is on both brokers, which has no move from one to the other.
func (o moveOrder) concerns(p surveyedPartition) bool {
	return o.includes(p.partitionID) &&
		(o.off == nil || slices.Contains(p.replicas, *o.off)) &&
		(o.onto == nil || !slices.Contains(without(p.replicas, p.adding), *o.onto))
}

// checkTargets requires brokers that can take replicas.
func (s *survey) checkTargets(ids []int32) error {
	for _, id := range ids {
		switch b, err := s.broker(id); {
		case err != nil:
			return err
		case b.Duty == ownapi.Leaving:
			return fmt.Errorf("broker %d is being decommissioned: 'logctl broker undrain %d' cancels that", id, id)
		case !b.Up:
			return fmt.Errorf("broker %d is down, and can take no replica", id)
		}
	}
	return nil
}

func (a *app) cancelMoves(ctx context.Context, c *cluster, partitions []surveyedPartition) error {
	goals, cancelled := map[partitionID][]int32{}, []partitionID{}
	for _, p := range partitions {
		if p.moving {
			goals[p.partitionID], cancelled = nil, append(cancelled, p.partitionID)
		}
	}
	if err := c.reassign(ctx, goals); err != nil {
		return err
	}
	result := struct {
		Cancelled []topicPartitions `json:"cancelled"`
	}{sortPartitions(byTopic(cancelled))}
	return report(a, result, func(t *table) {
		if len(cancelled) == 0 {
			t.row("nothing is moving")
		} else {
			t.row(fmt.Sprintf("cancelled %s: %s", count(len(cancelled), "move"), listPartitions(result.Cancelled)))
		}
	})
}

func (a *app) warnOfTwoReplicas() {
	a.notef("warning: two replicas tolerate no failure, since a write needs a majority, which is both; three tolerate one")
}
