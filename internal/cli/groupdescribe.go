package cli

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"
)

// A groupDescription holds nil for whatever is not committed, or no broker could tell.
type groupDescription struct {
	*groupState
	// Lag is the sum over the partitions whose lag is known.
	Lag        int64           `json:"lag"`
	Partitions []*partitionLag `json:"partitions"`
}

type partitionLag struct {
	Topic      string   `json:"topic"`
	Partition  int32    `json:"partition"`
	Committed  *int64   `json:"committed_offset"`
	End        *int64   `json:"end_offset"`
	Lag        *int64   `json:"lag"`
	LagSeconds *float64 `json:"lag_seconds"`
	Member     *string  `json:"member"`
	Error      string   `json:"error,omitempty"`
}

func (a *app) groupDescribeCommand() *cobra.Command {
	return &cobra.Command{
		Use: "describe GROUP", Short: "Show a group's members, offsets and lag", Args: groupOnly,
		ValidArgsFunction: a.completeArg(groupNames, cobra.ShellCompDirectiveNoFileComp),
		RunE: a.run(func(ctx context.Context, c *cluster, args []string) error {
			d, err := c.describeGroup(ctx, args[0])
			if err != nil {
				return err
			}
			return report(a, d, d.print)
		}),
	}
}

func (c *cluster) describeGroup(ctx context.Context, name string) (*groupDescription, error) {
	g, err := c.group(ctx, name)
	if err != nil {
		return nil, err
	}
	offsets, err := c.committed(ctx, name, false)
	if err != nil {
		return nil, err
	}
	lags, topics := map[partitionID]*partitionLag{}, map[string]bool{}
	entry := func(id partitionID) *partitionLag {
		if lags[id] == nil {
			lags[id], topics[id.topic] = &partitionLag{Topic: id.topic, Partition: id.index, Error: "no such partition"}, true
		}
		return lags[id]
	}
	for _, o := range offsets {
		entry(o.id()).Committed = &o.Offset
	}
	for _, m := range g.Members {
		for _, t := range m.Assignment {
			for _, index := range t.Partitions {
				entry(partitionID{t.Topic, index}).Member = &m.ID
			}
		}
	}
	l, err := c.layout(ctx, slices.AppendSeq([]string{}, maps.Keys(topics)), false)
	if err != nil {
		return nil, err
	}
	for _, topic := range l.topics {
		topic.partitions = slices.DeleteFunc(topic.partitions, func(p partitionLayout) bool { return lags[p.partitionID] == nil })
		c.measureLag(ctx, l, topic, lags)
	}
	d := &groupDescription{groupState: g, Partitions: []*partitionLag{}}
	for _, id := range slices.SortedFunc(maps.Keys(lags), partitionID.compare) {
		d.Partitions = append(d.Partitions, lags[id])
		d.Lag += *cmp.Or(lags[id].Lag, new(int64))
	}
	return d, ctx.Err()
}

// measureLag fills in the entries of a topic's partitions, whose committed offsets are known.
func (c *cluster) measureLag(ctx context.Context, l *layout, topic topicLayout, lags map[partitionID]*partitionLag) {
	starts := c.offsets(ctx, l, topic.partitions, earliestOffset, false)
	ends := c.offsets(ctx, l, topic.partitions, latestOffset, false)
	unread := map[int32]int64{}
	for _, p := range topic.partitions {
		start, end, lag := starts[p.partitionID], ends[p.partitionID], lags[p.partitionID]
		if err := cmp.Or(start.err, end.err); err != nil {
			lag.Error = err.Error()
			continue
		}
		if lag.End, lag.Error = &end.value, ""; lag.Committed == nil {
			continue
		}
		// Records that are deleted can no longer be consumed.
		next := max(*lag.Committed, start.value)
		if lag.Lag = new(max(0, end.value-next)); *lag.Lag > 0 {
			unread[p.index] = next
		} else {
			lag.LagSeconds = new(0.0)
		}
	}

	// Most batches are small. Another round follows for larger ones, and for those that hold only markers.
	look := peek{topic: topic, from: unread, partitionBytes: 32 << 10}
	for deadline := time.Now().Add(c.patience()); len(unread) > 0 && time.Now().Before(deadline); look.partitionBytes = 1 << 20 {
		for id, found := range c.peek(ctx, l, look) {
			switch lag := lags[id]; {
			case found.err != nil:
				lag.Error = found.err.Error()
			case found.value.record == nil && found.value.next < *lag.End:
				unread[id.index] = found.value.next
				continue
			case found.value.record == nil:
				lag.LagSeconds = new(0.0)
			case found.value.record.Timestamp.UnixMilli() >= 0:
				lag.LagSeconds = new(secondsSince(found.value.record.Timestamp.UnixMilli()))
			}
			delete(unread, id.index)
		}
	}
}

func (d *groupDescription) print(t *table) {
	t.row("Group", d.Name)
	t.row("State", d.State)
	t.row("Protocol", protocolName(d.Protocol, d.ProtocolType))
	t.row("Assignor", orDash(d.Assignor))
	t.row("Coordinator", number(&d.Coordinator))
	t.row("Members", number(new(int64(len(d.Members)))))
	t.row("Lag", number(&d.Lag))
	if len(d.Members) > 0 {
		t.row()
		t.row("MEMBER", "INSTANCE", "CLIENT", "HOST", "ASSIGNMENT")
	}
	for _, m := range d.Members {
		t.row(m.ID, *cmp.Or(m.InstanceID, new("-")), orDash(m.ClientID), m.Host, listPartitions(m.Assignment))
	}
	if len(d.Partitions) > 0 {
		t.row()
		t.row("TOPIC", "PARTITION", "COMMITTED", "END", "LAG", "LAG SECONDS", "MEMBER")
	}
	for _, p := range d.Partitions {
		cells := []string{p.Topic, number(&p.Partition), number(p.Committed), number(p.End), number(p.Lag), seconds(p.LagSeconds), *cmp.Or(p.Member, new("-"))}
		if p.Error != "" {
			cells = append(cells, p.Error)
		}
		t.row(cells...)
	}
}
