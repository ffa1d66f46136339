package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

type decommission struct {
	Broker int32 `json:"broker"`
	Voter  bool  `json:"metadata_voter"`
	*movePlan

	// staying counts the other brokers that are not leaving.
	staying int
}

func (a *app) decommissionCommand() *cobra.Command {
	var o moveOptions
	cmd := a.brokerCommand("decommission", "Move a broker's replicas away and remove it, alive or dead",
		"Without --execute it only shows the moves. A live broker exits by itself at the end, and its directory cannot be used again.",
		func(ctx context.Context, c *cluster, id int32) error {
			if err := o.check(); err != nil {
				return err
			}
			d, err := c.planDecommission(ctx, id)
			if err != nil {
				return err
			}
			if d.staying == 2 {
				a.notef("warning: a cluster of two brokers tolerates no failure")
			}
			if !o.execute {
				defer a.notef("This is a preview: add --execute to decommission broker %d.", id)
			} else if err := a.decommission(ctx, c, d, o); err != nil {
				return err
			}
			return report(a, d, d.print)
		})
	o.registerWithPreview(cmd)
	return cmd
}

func (c *cluster) planDecommission(ctx context.Context, id int32) (*decommission, error) {
	s, r, err := c.surveyForMoves(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := s.broker(id); err != nil {
		return nil, err
	}
	r.vacate(id)
	if !slices.ContainsFunc(r.sites, func(s site) bool { return s.open }) {
		return nil, fmt.Errorf("broker %d cannot be decommissioned: no other broker is up and staying", id)
	}
	d := &decommission{Broker: id, Voter: slices.Contains(s.metadata.members(), id)}
	for _, b := range s.brokers {
		d.staying += oneIf(b.ID != id && b.Duty != ownapi.Leaving)
	}
	d.movePlan, err = s.planMoves(r, func(p surveyedPartition) int { return len(p.goal()) * oneIf(slices.Contains(p.replicas, id)) })
	if err != nil {
		return nil, fmt.Errorf("broker %d cannot be decommissioned: %w", id, withRemedy(err))
	}
	return d, nil
}

func (a *app) decommission(ctx context.Context, c *cluster, d *decommission, o moveOptions) error {
	if err := c.setDuty(ctx, d.Broker, ownapi.Leaving); err != nil {
		return err
	}
	// Until now the broker could be given replicas of new topics, so the plan is made again.
	final, err := c.planDecommission(ctx, d.Broker)
	if err != nil {
		return err
	}
	d.movePlan = final.movePlan
	if err := a.move(ctx, c, d.movePlan, o); err != nil {
		return err
	}
	if err := c.unregister(ctx, d.Broker); err != nil {
		return fmt.Errorf("the replicas of broker %d have moved, but it is still registered; run this again: %w", d.Broker, err)
	}
	return nil
}

// unregister repeats a refused request, since the broker's vote on the metadata takes a moment to pass on.
// It asks the others, because that broker exits rather than answer.
func (c *cluster) unregister(ctx context.Context, id int32) error {
	return c.command(ctx, func(source string) error {
		roll, err := c.describeCluster(ctx, source)
		if err != nil {
			return passingError{err}
		}
		err = errors.New("none is up")
		for _, b := range roll.Brokers {
			if addr := hostPort(b.Host, b.Port); b.NodeID != id && !b.IsFenced {
				var resp *kmsg.UnregisterBrokerResponse
				if resp, err = (&kmsg.UnregisterBrokerRequest{BrokerID: id}).RequestWith(ctx, c.broker(addr)); err != nil {
					continue
				}
				if resp.ErrorCode == 0 || resp.ErrorCode == kerr.BrokerIDNotRegistered.Code {
					return nil
				}
				return passingError{brokerError(resp.ErrorCode, resp.ErrorMessage)}
			}
		}
		return passingError{fmt.Errorf("no other broker answers (%w)", err)}
	})
}

func (d *decommission) print(t *table) {
	d.movePlan.print(t)
	switch {
	case d.Executed:
		t.row(fmt.Sprintf("decommissioned broker %d", d.Broker))
	case d.Voter:
		t.row(fmt.Sprintf("broker %d would stop voting on the metadata", d.Broker))
	}
}
