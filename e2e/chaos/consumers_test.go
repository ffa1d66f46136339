//go:build linux

package chaos

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/history"
)

const classicGroup, consumerGroup, pipelineGroup = "classic", "kip-848", "pipeline"

// groups all consume events.
var groups = []string{classicGroup, consumerGroup, pipelineGroup}

func (w *world) startReaders() *crew {
	c := w.newCrew()
	c.start("reader", reader(false))
	c.start("reader-committed", reader(true))
	c.start("reader-in-a-rack", reader(true, kgo.Rack(rackOf(2))))
	for n := 1; n <= 2; n++ {
		c.start(fmt.Sprint("classic-", n), member(classicGroup))
		c.start(fmt.Sprint("kip-848-", n), member(consumerGroup, kgo.ServerSideBalancer()))
		c.start(fmt.Sprint("pipeline-", n), pipeline)
		c.start(fmt.Sprint("ends-", n), endProber)
	}
	for n := 1; n <= 3; n++ {
		c.start(fmt.Sprint("offsets-", n), offsetProber)
	}
	w.recorded.note(func(h *history.History) {
		h.Groups[classicGroup], h.Groups[consumerGroup], h.Copied = []string{events.name}, []string{events.name}, []string{events.name}
	})
	return c
}

func topicNames() (names []string) {
	for _, t := range topics {
		names = append(names, t.name)
	}
	return names
}

// reader follows all topics from their start, in no group.
func reader(committed bool, more ...kgo.Opt) func(*worker) error {
	isolation := kgo.KeepControlRecords()
	if committed {
		isolation = kgo.FetchIsolationLevel(kgo.ReadCommitted())
	}
	options := append([]kgo.Opt{kgo.ConsumeTopics(topicNames()...), isolation}, more...)
	return func(wk *worker) error {
		return wk.withClient(func(client *kgo.Client) error {
			return wk.follow(client, history.Read{Committed: committed}, new(atomic.Int64))
		}, options...)
	}
}

func groupOptions(group string) []kgo.Opt {
	return []kgo.Opt{
		kgo.ConsumerGroup(group), kgo.ConsumeTopics(events.name), kgo.FetchIsolationLevel(kgo.ReadCommitted()),
		kgo.SessionTimeout(sessionTimeout), kgo.RebalanceTimeout(2 * sessionTimeout), kgo.HeartbeatInterval(heartbeatInterval),
	}
}

// member consumes events in a group, and commits what it has recorded. It waits for each commit, since
// franz-go's automatic ones pile up without bound if they come faster than it retries a stale epoch.
func member(group string, more ...kgo.Opt) func(*worker) error {
	return func(wk *worker) error {
		var changes atomic.Int64
		changed := func(context.Context, *kgo.Client, map[string][]int32) { changes.Add(1) }
		options := append(groupOptions(group), kgo.DisableAutoCommit(),
			kgo.OnPartitionsAssigned(changed), kgo.OnPartitionsRevoked(changed), kgo.OnPartitionsLost(changed))
		return wk.withClient(func(client *kgo.Client) error {
			return wk.follow(client, history.Read{Group: group, Committed: true}, &changes)
		}, append(options, more...)...)
	}
}

// poll waits for records, but not for so long that a worker misses the order to stop.
func (wk *worker) poll(client *kgo.Client) kgo.Fetches {
	ctx, cancel := context.WithTimeout(wk.ctx, 250*time.Millisecond)
	defer cancel()
	fetches := client.PollFetches(ctx)
	fetches.EachError(func(topic string, partition int32, err error) {
		_, session := errors.AsType[*kgo.ErrGroupSession](err)
		if _, lost := errors.AsType[*kgo.ErrDataLoss](err); lost {
			wk.fail(err)
		} else if session || ctx.Err() == nil {
			wk.story.Printf("%s polls %s-%d: %v", wk.name, topic, partition, err)
		}
	})
	return fetches
}

// follow records what a consumer gets. Its reads end wherever the count of changes to its assignment rises.
func (wk *worker) follow(client *kgo.Client, kind history.Read, changes *atomic.Int64) error {
	reads := map[history.Log][]history.Record{}
	endReads := func() {
		wk.recorded.note(func(h *history.History) {
			for log, records := range reads {
				h.Reads = append(h.Reads, history.Read{Reader: wk.name, Group: kind.Group, Log: log, Committed: kind.Committed, Records: records})
			}
		})
		clear(reads)
	}
	defer endReads()
	for known := changes.Load(); wk.pause(30 * time.Millisecond); {
		fetches := wk.poll(client)
		at, now := wk.now(), changes.Load()
		// This poll's records may be from before the change or from after it.
		if now != known {
			endReads()
		}
		for r := range fetches.RecordsAll() {
			log := history.Log{Topic: r.Topic, Partition: r.Partition}
			reads[log] = append(reads[log], seen(r, at))
		}
		if now != known {
			endReads()
		}
		if known = now; fetches.NumRecords() > 0 {
			wk.successes.Add(1)
		}
		if kind.Group != "" && wk.random.IntN(3) == 0 {
			if err := client.CommitUncommittedOffsets(wk.ctx); err != nil {
				wk.story.Printf("%s commits: %v", wk.name, err)
			}
		}
	}
	return wk.ctx.Err()
}
