package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kmsg"
)

func (a *app) aclCommand() *cobra.Command {
	return noun("acl", "Say what users may do", a.aclAddCommand(), a.aclListCommand(), a.aclRemoveCommand())
}

func (a *app) reportACLs(acls []acl) error {
	slices.SortFunc(acls, acl.compare)
	return report(a, append([]acl{}, acls...), func(t *table) {
		t.row("PRINCIPAL", "PERMISSION", "OPERATION", "RESOURCE", "NAME", "PATTERN", "HOST")
		for _, r := range acls {
			t.row(r.Principal, word(r.Permission), word(r.Operation), word(r.Resource), r.Name, word(r.Pattern), r.Host)
		}
	})
}

func (a *app) aclAddCommand() *cobra.Command {
	var flags aclFlags
	cmd := &cobra.Command{
		Use: "add", Short: "Add ACLs, and list them", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
		Example: "  logctl acl add --principal shop --producer --topic orders\n" +
			"  logctl acl add --principal billing --consumer --topic orders --group billing\n" +
			"  logctl acl add --principal '*' --deny --operation delete --topic audit. --prefixed",
	}
	flags.register(a, cmd)
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		acls, err := flags.acls()
		if err != nil {
			return err
		}
		req := kmsg.NewPtrCreateACLsRequest()
		for _, r := range acls {
			req.Creations = append(req.Creations, kmsg.CreateACLsRequestCreation{
				ResourceType: r.Resource, ResourceName: r.Name, ResourcePatternType: r.Pattern,
				Principal: r.Principal, Host: r.Host, Operation: r.Operation, PermissionType: r.Permission,
			})
		}
		_, err = administer(ctx, c, req, func(resp *kmsg.CreateACLsResponse) (first error) {
			var added int
			for _, result := range resp.Results {
				if result.ErrorCode == 0 {
					added++
				}
				first = cmp.Or(first, replyError(result.ErrorCode, result.ErrorMessage))
			}
			if added > 0 && added < len(acls) {
				return fmt.Errorf("only %d of %s were added: %w", added, count(len(acls), "ACL"), first)
			}
			return first
		})
		if err != nil {
			return err
		}
		return a.reportACLs(acls)
	})
	return cmd
}

func (a *app) aclListCommand() *cobra.Command {
	var subjects aclSubjects
	cmd := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the ACLs, or those that apply to some principals or resources",
		Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
	}
	subjects.register(a, cmd)
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		principals, resources, err := subjects.resolve()
		if err != nil {
			return err
		}
		acls, err := c.acls(ctx)
		if err != nil {
			return err
		}
		return a.reportACLs(slices.DeleteFunc(acls, func(r acl) bool {
			return len(principals) > 0 && !slices.Contains(principals, r.Principal) && r.Principal != "User:"+everyone ||
				len(resources) > 0 && !slices.ContainsFunc(resources, r.covers)
		}))
	})
	return cmd
}

func (a acl) covers(r resource) bool {
	if a.Pattern == kmsg.ACLResourcePatternTypePrefixed {
		return a.Resource == r.kind && strings.HasPrefix(r.name, a.Name)
	}
	return a.Resource == r.kind && (a.Name == r.name || a.Name == everyone)
}

func (c *cluster) acls(ctx context.Context) (acls []acl, err error) {
	req := &kmsg.DescribeACLsRequest{
		ResourceType: kmsg.ACLResourceTypeAny, ResourcePatternType: kmsg.ACLResourcePatternTypeAny,
		Operation: kmsg.ACLOperationAny, PermissionType: kmsg.ACLPermissionTypeAny,
	}
	resp, err := administer(ctx, c, req, func(resp *kmsg.DescribeACLsResponse) error { return replyError(resp.ErrorCode, resp.ErrorMessage) })
	if err != nil {
		return nil, err
	}
	for _, r := range resp.Resources {
		for _, e := range r.ACLs {
			acls = append(acls, acl{e.Principal, e.PermissionType, e.Operation, r.ResourceType, r.ResourceName, r.ResourcePatternType, e.Host})
		}
	}
	return acls, nil
}

func (a *app) aclRemoveCommand() *cobra.Command {
	var flags aclFlags
	var all bool
	cmd := &cobra.Command{
		Use: "remove", Short: "Remove the ACLs that 'acl add' makes of the same flags, and list them", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
		Example: "  logctl acl remove --principal shop --producer --topic orders\n  logctl acl remove --principal shop --all",
	}
	flags.register(a, cmd)
	cmd.Flags().BoolVar(&all, "all", false, "remove every ACL of the principals")
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		filters, err := flags.exactFilters()
		if all {
			filters, err = flags.principalFilters(cmd.Flags().Changed("host"))
		}
		if err != nil {
			return err
		}
		removed, err := c.removeACLs(ctx, filters)
		if err != nil {
			return err
		}
		return a.reportACLs(removed)
	})
	return cmd
}

func (a *aclFlags) exactFilters() (filters []kmsg.DeleteACLsRequestFilter, err error) {
	acls, err := a.acls()
	for _, r := range acls {
		filters = append(filters, kmsg.DeleteACLsRequestFilter{
			ResourceType: r.Resource, ResourceName: &r.Name, ResourcePatternType: r.Pattern,
			Principal: &r.Principal, Host: &r.Host, Operation: r.Operation, PermissionType: r.Permission,
		})
	}
	return filters, err
}

func (a *aclFlags) principalFilters(hostGiven bool) (filters []kmsg.DeleteACLsRequestFilter, err error) {
	principals, resources, err := a.resolve()
	if err == nil && (len(principals) == 0 || len(resources)+len(a.operations) > 0 || a.producer || a.consumer || a.prefixed || a.deny || hostGiven) {
		err = usagef("--all goes with --principal and nothing else")
	}
	for _, principal := range principals {
		filters = append(filters, kmsg.DeleteACLsRequestFilter{
			ResourceType: kmsg.ACLResourceTypeAny, ResourcePatternType: kmsg.ACLResourcePatternTypeAny,
			Principal: &principal, Operation: kmsg.ACLOperationAny, PermissionType: kmsg.ACLPermissionTypeAny,
		})
	}
	return filters, err
}

// removeACLs fails if nothing matches, since whoever mistypes a name must not think a right gone.
func (c *cluster) removeACLs(ctx context.Context, filters []kmsg.DeleteACLsRequestFilter) (removed []acl, err error) {
	_, err = administer(ctx, c, &kmsg.DeleteACLsRequest{Filters: filters}, func(resp *kmsg.DeleteACLsResponse) (first error) {
		for _, result := range resp.Results {
			first = cmp.Or(first, replyError(result.ErrorCode, result.ErrorMessage))
			for _, m := range result.MatchingACLs {
				if first = cmp.Or(first, replyError(m.ErrorCode, m.ErrorMessage)); m.ErrorCode == 0 {
					removed = append(removed, acl{m.Principal, m.PermissionType, m.Operation, m.ResourceType, m.ResourceName, m.ResourcePatternType, m.Host})
				}
			}
		}
		return first
	})
	if err == nil && len(removed) == 0 {
		return nil, errors.New("there is no such ACL: see 'logctl acl list'")
	}
	slices.SortFunc(removed, acl.compare)
	return slices.Compact(removed), err
}
