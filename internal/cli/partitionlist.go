package cli

import (
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

type partitionSummary struct {
	Topic           string  `json:"topic"`
	Partition       int32   `json:"partition"`
	Primary         *int32  `json:"primary"`
	Replicas        []int32 `json:"replicas"`
	InSync          []int32 `json:"in_sync"`
	Adding          []int32 `json:"adding,omitempty"`
	Removing        []int32 `json:"removing,omitempty"`
	Size            int64   `json:"size_bytes"`
	Offline         bool    `json:"offline"`
	UnderReplicated bool    `json:"under_replicated"`
	Moving          bool    `json:"moving"`
}

func (a *app) partitionListCommand() *cobra.Command {
	var scope partitionScope
	var offline, under, moving bool
	var broker int32
	cmd := &cobra.Command{
		Use: "list [TOPIC]", Aliases: []string{"ls"}, Short: "List partitions with their primaries and replicas",
		Long: "List partitions with their primaries and replicas, internal ones included.\n" +
			"Given several of --offline, --under-replicated and --moving, it lists those that match any.",
	}
	a.registerScope(cmd, &scope)
	f := cmd.Flags()
	f.BoolVar(&offline, "offline", false, "only those without a primary")
	f.BoolVar(&under, "under-replicated", false, "only those with a replica that is not a caught-up voter, apart from one being added")
	f.BoolVar(&moving, "moving", false, "only those whose replicas are moving")
	f.Int32Var(&broker, "on", 0, "only those with a replica on the broker `ID`")
	a.completeFlag(cmd, "on", brokerNames)
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		s, err := c.survey(ctx)
		if err == nil {
			_, err = s.choose(scope.topic, scope.indexes)
		}
		if err == nil && f.Changed("on") {
			_, err = s.broker(broker)
		}
		if err != nil {
			return err
		}
		if s.metadata.offline() {
			a.notef("warning: %s has no primary, so this list may be old, and shows no moves", metadataTopic)
		}
		sizes, list := c.disks(ctx, s.up()), []partitionSummary{}
		for _, p := range s.all() {
			matches := !offline && !under && !moving || offline && p.offline() || under && p.underReplicated() || moving && p.moving
			if !matches || !scope.includes(p.partitionID) || f.Changed("on") && !slices.Contains(p.members(), broker) {
				continue
			}
			row := partitionSummary{p.topic, p.index, nil, p.members(), p.inSync(), p.adding, p.removing, sizes.size(p.partitionID), p.offline(), p.underReplicated(), p.moving}
			if !row.Offline {
				row.Primary = &p.quorum.value.LeaderID
			}
			list = append(list, row)
		}
		return report(a, list, func(t *table) {
			t.row("TOPIC", "PARTITION", "PRIMARY", "REPLICAS", "IN SYNC", "SIZE", "STATE")
			for _, p := range list {
				t.row(p.Topic, number(&p.Partition), number(p.Primary), listIDs(p.Replicas), listIDs(p.InSync), byteSize(&p.Size), p.state())
			}
		})
	})
	return cmd
}

func (p partitionSummary) state() string {
	var words []string
	if p.Offline {
		words = append(words, "offline")
	} else if p.UnderReplicated {
		words = append(words, "under-replicated")
	}
	if p.Moving {
		words = append(words, "moving to "+listIDs(without(p.Replicas, p.Removing)))
	}
	if len(words) == 0 {
		return "ok"
	}
	return strings.Join(words, ", ")
}
