//go:build linux

package chaos

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/history"
)

// awaitGroupsAtTheEnd needs the writers to have stopped.
func (w *world) awaitGroupsAtTheEnd() {
	goals := map[int32]int64{}
	for partition, final := range w.readFinal(events) {
		goals[int32(partition)] = final.Committed[len(final.Committed)-1].Offset + 1
	}
	w.awaitGroups(goals)
}

func (w *world) readFinalLogs() {
	// A tombstone that goes while the log is read would look as if it had gone before its key.
	w.withAdmin("tombstones are kept", func(ctx context.Context, admin *kadm.Client) error {
		resp, err := admin.AlterTopicConfigs(ctx, []kadm.AlterConfig{{Name: "delete.retention.ms", Value: new("86400000")}}, table.name)
		if err != nil {
			return err
		}
		return resp[0].Err
	})
	for _, t := range topics {
		for partition, final := range w.readFinal(t) {
			w.recorded.Finals[history.Log{Topic: t.name, Partition: int32(partition)}] = final
		}
	}
}

// readFinal returns a topic's partitions once no transaction is open in them, so one that hangs ends the test.
func (w *world) readFinal(t topic) []history.Final {
	finals := make([]history.Final, t.partitions)
	w.withAdmin(t.name+" has been read with no transaction open", func(ctx context.Context, admin *kadm.Client) error {
		ends, err := admin.ListEndOffsets(ctx, t.name)
		stable, stableErr := admin.ListCommittedOffsets(ctx, t.name)
		if err := cmp.Or(err, stableErr, ends.Error(), stable.Error()); err != nil {
			return err
		}
		for partition := range t.partitions {
			if end, stable := ends[t.name][partition].Offset, stable[t.name][partition].Offset; stable != end {
				return fmt.Errorf("partition %d is stable up to %d, and ends at %d", partition, stable, end)
			}
		}
		all, err := w.readUpTo(ctx, t, ends[t.name], kgo.ReadUncommitted())
		committed, committedErr := w.readUpTo(ctx, t, ends[t.name], kgo.ReadCommitted())
		starts, startsErr := admin.ListStartOffsets(ctx, t.name)
		for p := range t.partitions {
			finals[p] = history.Final{
				Start: starts[t.name][p].Offset, End: ends[t.name][p].Offset, Compacted: t.name == table.name, Expiring: t.name == rolling.name,
				All: all[p], Committed: slices.DeleteFunc(committed[p], func(r history.Record) bool { return r.ID == history.ID{} && !r.Garbled }),
			}
		}
		return cmp.Or(err, committedErr, startsErr, starts.Error())
	})
	return finals
}

// readUpTo keeps markers, since a log may end with one.
func (w *world) readUpTo(ctx context.Context, t topic, ends map[int32]kadm.ListedOffset, level kgo.IsolationLevel) (map[int32][]history.Record, error) {
	client, err := kgo.NewClient(w.clientOptions(kgo.ConsumeTopics(t.name), kgo.FetchIsolationLevel(level), kgo.KeepControlRecords())...)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	read, next := map[int32][]history.Record{}, map[int32]int64{}
	for partition, end := range ends {
		for next[partition] < end.Offset {
			fetches := client.PollFetches(ctx)
			if err := fetches.Err(); err != nil {
				return nil, fmt.Errorf("at %v, short of %d in partition %d: %w", next, end.Offset, partition, err)
			}
			for r := range fetches.RecordsAll() {
				read[r.Partition], next[r.Partition] = append(read[r.Partition], seen(r, w.now())), r.Offset+1
			}
		}
	}
	return read, nil
}
