package cli

import (
	"context"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

var dutyNames = map[ownapi.Duty]string{ownapi.Active: "active", ownapi.Drained: "drained", ownapi.Leaving: "leaving"}

type brokerSummary struct {
	brokerHealth
	Rack      string `json:"rack"`
	Duty      string `json:"duty"`
	Voter     bool   `json:"metadata_voter"`
	Replicas  int    `json:"replicas"`
	Primaries int    `json:"primaries"`
	Size      *int64 `json:"size_bytes"`
	Free      *int64 `json:"free_bytes"`
}

func (a *app) brokerListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the brokers, up or not", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.run(func(ctx context.Context, c *cluster, _ []string) error {
			s, err := c.survey(ctx)
			if err != nil {
				return err
			}
			var list []brokerSummary
			sizes := c.disks(ctx, s.up())
			for _, b := range s.brokers {
				list = append(list, s.summarize(b, sizes))
			}
			return report(a, list, func(t *table) {
				t.row("BROKER", "ADDRESS", "RACK", "UP", "DUTY", "METADATA VOTER", "REPLICAS", "PRIMARIES", "SIZE", "FREE")
				for _, b := range list {
					t.row(number(&b.ID), orDash(b.Address), orDash(b.Rack), yesOrNo[b.Up], b.Duty, yesOrNo[b.Voter],
						strconv.Itoa(b.Replicas), strconv.Itoa(b.Primaries), byteSize(b.Size), byteSize(b.Free))
				}
			})
		}),
	}
}

func (s *survey) summarize(b surveyedBroker, sizes disks) brokerSummary {
	row := brokerSummary{brokerHealth: brokerHealth{b.ID, b.addr, b.Up}, Rack: b.Rack, Duty: dutyNames[b.Duty], Voter: slices.Contains(s.metadata.members(), b.ID)}
	for _, p := range s.partitions {
		row.Replicas += oneIf(slices.Contains(p.replicas, b.ID))
		row.Primaries += oneIf(p.ledBy(b.ID))
	}
	if d, ok := sizes[b.ID]; ok {
		row.Size = new(int64)
		for _, size := range d.sizes {
			*row.Size += size
		}
		if d.usable >= 0 {
			row.Free = &d.usable
		}
	}
	return row
}

func brokerNames(ctx context.Context, c *cluster, _ string) (names []string) {
	if roll, err := askAny(ctx, c, c.describeCluster); err == nil {
		for _, b := range roll.Brokers {
			names = append(names, number(&b.NodeID))
		}
	}
	return names
}

// brokerCommand returns a command whose one argument is a broker's id.
func (a *app) brokerCommand(verb, summary, long string, body func(ctx context.Context, c *cluster, id int32) error) *cobra.Command {
	return &cobra.Command{
		Use: verb + " ID", Short: summary, Long: summary + ".\n" + long, Args: oneArg("the broker's id"),
		ValidArgsFunction: a.completeArg(brokerNames, cobra.ShellCompDirectiveNoFileComp),
		RunE: a.run(func(ctx context.Context, c *cluster, args []string) error {
			id, err := strconv.ParseUint(args[0], 10, 31)
			if err != nil {
				return usagef("%q is not a broker's id: see 'logctl broker list'", args[0])
			}
			return body(ctx, c, int32(id))
		}),
	}
}

// surveyAbout fails unless the broker is registered.
func (c *cluster) surveyAbout(ctx context.Context, id int32) (*survey, surveyedBroker, error) {
	s, err := c.survey(ctx)
	if err != nil {
		return nil, surveyedBroker{}, err
	}
	b, err := s.broker(id)
	return s, b, err
}
