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
	"github.com/twmb/franz-go/pkg/kmsg"
)

// A topicDescription holds nil for whatever no broker could tell.
type topicDescription struct {
	Name       string                 `json:"name"`
	ID         string                 `json:"id"`
	Configs    map[string]string      `json:"configs"`
	Partitions []partitionDescription `json:"partitions"`
}

type partitionDescription struct {
	Partition int32                `json:"partition"`
	Primary   *int32               `json:"primary"`
	View      *int32               `json:"view"`
	Start     *int64               `json:"start_offset"`
	Stable    *int64               `json:"stable_offset"`
	End       *int64               `json:"end_offset"`
	Size      *int64               `json:"size_bytes"`
	Replicas  []replicaDescription `json:"replicas"`
	Error     string               `json:"error,omitempty"`
}

type replicaDescription struct {
	Broker int32        `json:"broker"`
	State  replicaState `json:"state"`
	Lag    *int64       `json:"lag"`
	Size   *int64       `json:"size_bytes"`
}

func (a *app) topicDescribeCommand() *cobra.Command {
	var allConfigs bool
	cmd := &cobra.Command{
		Use: "describe NAME", Short: "Show a topic's configs, partitions and replicas", Args: topicOnly,
		ValidArgsFunction: a.completeTopic(cobra.ShellCompDirectiveNoFileComp),
		RunE: a.run(func(ctx context.Context, c *cluster, args []string) error {
			d, err := c.describeTopic(ctx, args[0], allConfigs)
			if err != nil {
				return err
			}
			return report(a, d, d.print)
		}),
	}
	cmd.Flags().BoolVar(&allConfigs, "all-configs", false, "show the configs that have their default value too")
	return cmd
}

func (c *cluster) describeTopic(ctx context.Context, name string, allConfigs bool) (*topicDescription, error) {
	l, topic, err := c.topic(ctx, name, false)
	if err != nil {
		return nil, err
	}
	configs, err := c.topicConfigs(ctx, name)
	if err != nil {
		return nil, err
	}
	d := &topicDescription{Name: name, ID: idText(topic.id), Configs: map[string]string{}}
	for _, config := range configs {
		if config.Value != nil && (allConfigs || config.Source == kmsg.ConfigSourceDynamicTopicConfig) {
			d.Configs[config.Name] = *config.Value
		}
	}

	// Brokers that fail to answer once are not waited for again.
	quorums := c.quorums(ctx, l, topic.partitions)
	var served []partitionLayout
	answering := map[int32]string{}
	for _, p := range topic.partitions {
		if q := quorums[p.partitionID]; isDenial(q.err) {
			return nil, q.err // dashes would make the partitions look offline
		} else if q.err == nil {
			served = append(served, p)
			for _, r := range slices.Concat(q.value.CurrentVoters, q.value.Observers) {
				if addr := l.brokers[r.ReplicaID]; r.LogEndOffset >= 0 && addr != "" {
					answering[r.ReplicaID] = addr
				}
			}
		}
	}
	// In this order, start <= stable <= end holds while records arrive.
	starts := c.offsets(ctx, l, served, earliestOffset, false)
	stables := c.offsets(ctx, l, served, latestOffset, true)
	ends := c.offsets(ctx, l, served, latestOffset, false)
	sizes := c.replicaSizes(ctx, answering, topic)

	for _, p := range topic.partitions {
		id, q := p.partitionID, quorums[p.partitionID]
		pd := partitionDescription{Partition: p.index}
		if q.err == nil {
			pd.Primary, pd.View, pd.Size = &q.value.LeaderID, &q.value.LeaderEpoch, sizes[replicaID{p.index, q.value.LeaderID}]
		}
		if err := cmp.Or(q.err, starts[id].err, stables[id].err, ends[id].err); err != nil {
			pd.Error = err.Error()
		} else {
			pd.Start, pd.Stable, pd.End = new(starts[id].value), new(stables[id].value), new(ends[id].value)
		}
		for _, broker := range p.replicas {
			r := replicaDescription{Broker: broker, State: stateUnknown, Size: sizes[replicaID{p.index, broker}]}
			if q.err == nil {
				r.State, r.Lag = stateOf(q.value, broker), lagOf(q.value, broker)
			}
			pd.Replicas = append(pd.Replicas, r)
		}
		d.Partitions = append(d.Partitions, pd)
	}
	return d, ctx.Err()
}

func (d *topicDescription) print(t *table) {
	t.row("Topic", d.Name)
	t.row("ID", d.ID)
	for _, name := range slices.Sorted(maps.Keys(d.Configs)) {
		t.row("Config", name+"="+d.Configs[name])
	}
	t.row()
	t.row("PARTITION", "PRIMARY", "VIEW", "START", "STABLE", "END", "SIZE", "REPLICA:LAG")
	for _, p := range d.Partitions {
		var replicas []string
		for _, r := range p.Replicas {
			text := fmt.Sprintf("%d:%s", r.Broker, number(r.Lag))
			if r.State != stateInSync && r.State != stateUnknown {
				text += "(" + string(r.State) + ")"
			}
			replicas = append(replicas, text)
		}
		if p.Error != "" {
			replicas = append(replicas, p.Error)
		}
		t.row(strconv.Itoa(int(p.Partition)), number(p.Primary), number(p.View), number(p.Start), number(p.Stable), number(p.End),
			byteSize(p.Size), strings.Join(replicas, "  "))
	}
}
