package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

var groupOnly = oneArg("the group's name")

type groupSummary struct {
	Name         string `json:"name"`
	State        string `json:"state"`
	Protocol     string `json:"protocol"`
	ProtocolType string `json:"protocol_type"`
	Coordinator  int32  `json:"coordinator"`
}

func (c *cluster) listGroups(ctx context.Context) ([]groupSummary, error) {
	groups, err := askCoordinators(ctx, c, func(at coordinator) (groups []groupSummary, err error) {
		resp, err := kmsg.NewPtrListGroupsRequest().RequestWith(ctx, at)
		if err != nil {
			return nil, err
		}
		for _, g := range resp.Groups {
			groups = append(groups, groupSummary{g.Group, g.GroupState, cmp.Or(g.GroupType, "classic"), g.ProtocolType, at.id})
		}
		return groups, replyError(resp.ErrorCode, nil)
	})
	// A group is listed twice while its coordinator changes.
	slices.SortStableFunc(groups, func(a, b groupSummary) int { return cmp.Compare(a.Name, b.Name) })
	return slices.CompactFunc(groups, func(a, b groupSummary) bool { return a.Name == b.Name }), err
}

func groupNames(ctx context.Context, c *cluster, _ string) (names []string) {
	groups, _ := c.listGroups(ctx)
	for _, g := range groups {
		names = append(names, g.Name)
	}
	return names
}

func (a *app) groupListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the groups", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.run(func(ctx context.Context, c *cluster, _ []string) error {
			groups, err := c.listGroups(ctx)
			if err != nil {
				return err
			}
			return report(a, groups, func(t *table) {
				t.row("NAME", "STATE", "PROTOCOL", "COORDINATOR")
				for _, g := range groups {
					t.row(g.Name, orDash(g.State), protocolName(g.Protocol, g.ProtocolType), number(&g.Coordinator))
				}
			})
		}),
	}
}

// protocolName adds the protocol type if the members are not consumers, as in "classic (connect)".
func protocolName(protocol, protocolType string) string {
	if protocolType == "" || protocolType == "consumer" || protocolType == protocol {
		return protocol
	}
	return protocol + " (" + protocolType + ")"
}

type groupDeletion struct {
	Group  string `json:"group"`
	Status string `json:"status"`
}

func (a *app) groupDeleteCommand() *cobra.Command {
	return &cobra.Command{
		Use: "delete GROUP", Short: "Delete a group without members, and its offsets", Args: groupOnly,
		ValidArgsFunction: a.completeArg(groupNames, cobra.ShellCompDirectiveNoFileComp),
		RunE: a.run(func(ctx context.Context, c *cluster, args []string) error {
			if err := c.deleteGroup(ctx, args[0]); err != nil {
				return err
			}
			return report(a, groupDeletion{args[0], "deleted"}, func(t *table) { t.row("deleted group " + args[0]) })
		}),
	}
}

func (c *cluster) deleteGroup(ctx context.Context, name string) error {
	unanswered := false
	return c.atCoordinator(ctx, groupNamed(name), func(at coordinator) error {
		req := kmsg.NewPtrDeleteGroupsRequest()
		req.Groups = []string{name}
		resp, err := req.RequestWith(ctx, at)
		if err != nil {
			unanswered = true
			return err
		}
		result, err := only(resp.Groups)
		switch {
		case result.ErrorCode == kerr.NonEmptyGroup.Code:
			return groupInUse(name, "members")
		case result.ErrorCode != kerr.GroupIDNotFound.Code:
			return cmp.Or(err, replyError(result.ErrorCode, nil))
		case unanswered:
			return nil // the request without an answer may have deleted it
		}
		return fmt.Errorf("group %q %w", name, errNoGroup)
	})
}
