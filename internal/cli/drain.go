package cli

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

type dutyChange struct {
	Broker int32  `json:"broker"`
	Duty   string `json:"duty"`
	// StillLeads lists the partitions that no other replica can lead.
	StillLeads []topicPartitions `json:"still_leads,omitempty"`
}

func (d dutyChange) print(t *table) { t.row(fmt.Sprintf("broker %d is %s", d.Broker, d.Duty)) }

func (a *app) drainCommand() *cobra.Command {
	return a.brokerCommand("drain", "Hand a broker's primaries to others",
		"It keeps its replicas, and stays drained through restarts, until 'logctl broker undrain'.",
		func(ctx context.Context, c *cluster, id int32) error {
			_, b, err := c.surveyAbout(ctx, id)
			if err != nil {
				return err
			}
			// A leaving broker is drained already, and a change of duty would cancel its decommission.
			if b.Duty != ownapi.Leaving {
				b.Duty = ownapi.Drained
				if err := c.setDuty(ctx, id, b.Duty); err != nil {
					return err
				}
			}
			kept, err := a.awaitDrained(ctx, c, id)
			if err != nil {
				return err
			}
			done := dutyChange{id, dutyNames[b.Duty], byTopic(kept)}
			if len(kept) > 0 {
				a.notef("warning: it still leads %s, since no other replica can", listPartitions(done.StillLeads))
			}
			return report(a, done, done.print)
		})
}

// awaitDrained returns the partitions that the broker has to keep leading.
func (a *app) awaitDrained(ctx context.Context, c *cluster, id int32) ([]partitionID, error) {
	var bar progress
	defer func() { bar.clear() }()
	for fewest, progressed := -1, time.Now(); ; {
		s, err := c.survey(ctx)
		if err != nil {
			return nil, err
		}
		var kept []partitionID
		var left []string
		for _, p := range s.all() {
			switch {
			case !p.ledBy(id):
			case slices.ContainsFunc(s.brokers, func(b surveyedBroker) bool {
				return b.ID != id && b.Duty == ownapi.Active && slices.Contains(p.inSync(), b.ID)
			}):
				left = append(left, p.String())
			default:
				kept = append(kept, p.partitionID)
			}
		}
		if fewest < 0 {
			fewest, bar = len(left), a.newCountProgress(len(left), "handing over")
		}
		for ; fewest > len(left); fewest, progressed = fewest-1, time.Now() {
			bar.step()
		}
		switch {
		case len(left) == 0:
			return kept, nil
		case time.Since(progressed) > c.timeout:
			return nil, fmt.Errorf("broker %d is marked as drained, but still leads %s: see 'logctl cluster health'", id, listSome(left))
		case !pause(ctx, retryDelay):
			return nil, errInterrupted
		}
	}
}

func (a *app) undrainCommand() *cobra.Command {
	return a.brokerCommand("undrain", "Let a broker lead again",
		"This also cancels a decommission, though replicas that have moved stay where they are.",
		func(ctx context.Context, c *cluster, id int32) error {
			s, b, err := c.surveyAbout(ctx, id)
			if err == nil {
				err = c.setDuty(ctx, id, ownapi.Active)
			}
			if err != nil {
				return err
			}
			if b.Up {
				a.returnPrimaries(ctx, c, s.misled(func(broker int32) bool { return broker == id }))
			}
			if b.Duty == ownapi.Leaving {
				a.notef("The decommission is cancelled. 'logctl cluster balance' gives the broker replicas again.")
			}
			done := dutyChange{Broker: id, Duty: dutyNames[ownapi.Active]}
			return report(a, done, done.print)
		})
}
