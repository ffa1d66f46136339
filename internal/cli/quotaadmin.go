package cli

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/bytesize"
)

// quotaKeys has Kafka's name for each flag.
var quotaKeys = map[string]string{"produce": "producer_byte_rate", "fetch": "consumer_byte_rate"}

// A quota has Kafka's words. In its entity, a null stands for the default.
type quota struct {
	Entity map[string]*string `json:"entity"`
	Values map[string]float64 `json:"values"`
}

func (q quota) part(kind string) string {
	switch name, has := q.Entity[kind]; {
	case !has:
		return "-"
	case name == nil:
		return "(default)"
	default:
		return *name
	}
}

func (q quota) cells() []string {
	cells := []string{q.part("user"), q.part("client-id")}
	rest := maps.Clone(q.Values)
	for _, key := range []string{quotaKeys["produce"], quotaKeys["fetch"]} {
		cell := "-"
		if rate, ok := rest[key]; ok {
			cell = byteSize(new(int64(min(rate, 1<<62)))) + "/s"
		}
		cells = append(cells, cell)
		delete(rest, key)
	}
	var others []string
	for _, kind := range slices.Sorted(maps.Keys(q.Entity)) {
		if kind != "user" && kind != "client-id" {
			others = append(others, kind+"="+q.part(kind))
		}
	}
	for _, key := range slices.Sorted(maps.Keys(rest)) {
		others = append(others, key+"="+strconv.FormatFloat(rest[key], 'f', -1, 64))
	}
	return append(cells, orDash(strings.Join(others, " ")))
}

func (a *app) quotaCommand() *cobra.Command {
	return noun("quota", "Limit the bytes per second of users and client ids", a.quotaSetCommand(), a.quotaListCommand(), a.quotaUnsetCommand())
}

// entityFlags say whose quota it is.
type entityFlags struct {
	user, clientID               string
	defaultUser, defaultClientID bool
}

func (e *entityFlags) register(a *app, cmd *cobra.Command) *pflag.FlagSet {
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&e.user, "for-user", "", "the quota of the user with this `NAME`")
	f.BoolVar(&e.defaultUser, "default-user", false, "the quota of each user who has no other")
	f.StringVar(&e.clientID, "client-id", "", "the quota of the clients with this `ID`")
	f.BoolVar(&e.defaultClientID, "default-client-id", false, "the quota of each client id that has no other")
	a.completeFlag(cmd, "for-user", userNames)
	return f
}

func (e *entityFlags) entity(f *pflag.FlagSet) (map[string]*string, error) {
	switch {
	case f.Changed("for-user") && e.user == "" || f.Changed("client-id") && e.clientID == "":
		return nil, usagef("--for-user and --client-id cannot be empty")
	case e.user != "" && e.defaultUser || e.clientID != "" && e.defaultClientID:
		return nil, usagef("give a name or the default, not both")
	}
	entity := map[string]*string{}
	add := func(kind, name string, isDefault bool) {
		if isDefault {
			entity[kind] = nil
		} else if name != "" {
			entity[kind] = &name
		}
	}
	add("user", strings.TrimPrefix(e.user, "User:"), e.defaultUser)
	add("client-id", e.clientID, e.defaultClientID)
	if len(entity) == 0 {
		return nil, usagef("missing --for-user, --default-user, --client-id or --default-client-id")
	}
	return entity, nil
}

func (a *app) quotaSetCommand() *cobra.Command {
	var whose entityFlags
	rates := map[string]*int64{"produce": new(int64), "fetch": new(int64)}
	cmd := &cobra.Command{
		Use: "set", Short: "Set quotas, which apply on each broker", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
		Example: "  logctl quota set --for-user shop --produce 10MiB\n  logctl quota set --default-user --produce 1MiB --fetch 5MiB",
	}
	f := whose.register(a, cmd)
	f.Var(bytesize.Flag(rates["produce"]), "produce", "`SIZE` per second that may be written")
	f.Var(bytesize.Flag(rates["fetch"]), "fetch", "`SIZE` per second that may be read")
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		entity, err := whose.entity(f)
		if err != nil {
			return err
		}
		var ops []kmsg.AlterClientQuotasRequestEntryOp
		for _, flag := range slices.Sorted(maps.Keys(rates)) {
			switch {
			case *rates[flag] > 0:
				ops = append(ops, kmsg.AlterClientQuotasRequestEntryOp{Key: quotaKeys[flag], Value: float64(*rates[flag])})
			case f.Changed(flag):
				return usagef("--%s must be above zero: see 'logctl quota unset'", flag)
			}
		}
		if len(ops) == 0 {
			return usagef("missing --produce or --fetch")
		}
		before, err := c.quotaOf(ctx, entity)
		if err != nil {
			return err
		}
		return a.alterQuota(ctx, c, before, ops)
	})
	return cmd
}

func (a *app) quotaUnsetCommand() *cobra.Command {
	var whose entityFlags
	cmd := &cobra.Command{Use: "unset", Short: "Remove quotas", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions}
	f := whose.register(a, cmd)
	produce := f.Bool("produce", false, "remove the quota on writing (default: all quotas)")
	fetch := f.Bool("fetch", false, "remove the quota on reading")
	cmd.RunE = a.run(func(ctx context.Context, c *cluster, _ []string) error {
		entity, err := whose.entity(f)
		if err != nil {
			return err
		}
		before, err := c.quotaOf(ctx, entity)
		if err != nil {
			return err
		}
		var ops []kmsg.AlterClientQuotasRequestEntryOp
		for _, key := range slices.Sorted(maps.Keys(before.Values)) {
			if !*produce && !*fetch || *produce && key == quotaKeys["produce"] || *fetch && key == quotaKeys["fetch"] {
				ops = append(ops, kmsg.AlterClientQuotasRequestEntryOp{Key: key, Remove: true})
			}
		}
		if len(ops) == 0 {
			return fmt.Errorf("there is no such quota for user %s and client id %s: see 'logctl quota list'", before.part("user"), before.part("client-id"))
		}
		return a.alterQuota(ctx, c, before, ops)
	})
	return cmd
}

// alterQuota reports what the entity has afterwards.
func (a *app) alterQuota(ctx context.Context, c *cluster, q quota, ops []kmsg.AlterClientQuotasRequestEntryOp) error {
	entry := kmsg.AlterClientQuotasRequestEntry{Ops: ops}
	for kind, name := range q.Entity {
		entry.Entity = append(entry.Entity, kmsg.AlterClientQuotasRequestEntryEntity{Type: kind, Name: name})
	}
	req := &kmsg.AlterClientQuotasRequest{Entries: []kmsg.AlterClientQuotasRequestEntry{entry}}
	_, err := administer(ctx, c, req, func(resp *kmsg.AlterClientQuotasResponse) error {
		result, err := only(resp.Entries)
		return cmp.Or(err, replyError(result.ErrorCode, result.ErrorMessage))
	})
	if err != nil {
		return err
	}
	for _, op := range ops {
		if q.Values[op.Key] = op.Value; op.Remove {
			delete(q.Values, op.Key)
		}
	}
	return report(a, q, func(t *table) { printQuotas(t, q) })
}

func printQuotas(t *table, quotas ...quota) {
	t.row("USER", "CLIENT ID", "PRODUCE", "FETCH", "OTHER")
	for _, q := range quotas {
		t.row(q.cells()...)
	}
}

func (c *cluster) quotaOf(ctx context.Context, entity map[string]*string) (quota, error) {
	req := &kmsg.DescribeClientQuotasRequest{Strict: true}
	for kind, name := range entity {
		component := kmsg.DescribeClientQuotasRequestComponent{EntityType: kind, MatchType: kmsg.QuotasMatchTypeExact, Match: name}
		if name == nil {
			component.MatchType = kmsg.QuotasMatchTypeDefault
		}
		req.Components = append(req.Components, component)
	}
	found, err := c.quotas(ctx, req)
	return append(found, quota{entity, map[string]float64{}})[0], err
}

func (c *cluster) quotas(ctx context.Context, req *kmsg.DescribeClientQuotasRequest) ([]quota, error) {
	resp, err := administer(ctx, c, req, func(resp *kmsg.DescribeClientQuotasResponse) error {
		return replyError(resp.ErrorCode, resp.ErrorMessage)
	})
	if err != nil {
		return nil, err
	}
	quotas := []quota{}
	for _, entry := range resp.Entries {
		q := quota{map[string]*string{}, map[string]float64{}}
		for _, part := range entry.Entity {
			q.Entity[part.Type] = part.Name
		}
		for _, v := range entry.Values {
			q.Values[v.Key] = v.Value
		}
		quotas = append(quotas, q)
	}
	slices.SortStableFunc(quotas, func(a, b quota) int {
		return cmp.Or(cmp.Compare(a.part("user"), b.part("user")), cmp.Compare(a.part("client-id"), b.part("client-id")))
	})
	return quotas, nil
}

func (a *app) quotaListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the quotas", Args: noArgs, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.run(func(ctx context.Context, c *cluster, _ []string) error {
			quotas, err := c.quotas(ctx, kmsg.NewPtrDescribeClientQuotasRequest())
			if err != nil {
				return err
			}
			return report(a, quotas, func(t *table) { printQuotas(t, quotas...) })
		}),
	}
}
