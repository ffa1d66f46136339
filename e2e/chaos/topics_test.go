//go:build linux

package chaos

import (
	"context"
	"errors"
	"math/rand/v2"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/viewlog/viewlog/e2e/internal/history"
)

// A topic lasts for the whole run.
type topic struct {
	name       string
	partitions int32
	replicas   int16 // 0 for one on every broker
	configs    map[string]string
}

var (
	// events is what the groups consume and the pipeline copies.
	events = topic{"events", 3, 3, map[string]string{"segment.bytes": "65536"}}
	copies = topic{"copies", 2, 3, map[string]string{"segment.bytes": "65536"}}
	wide   = topic{"wide", 1, 0, map[string]string{"compression.type": "zstd"}}
	// pairs gives three brokers something to move.
	pairs = topic{"pairs", 2, 2, nil}
	table = topic{"table", 2, 3, map[string]string{
		"cleanup.policy": "compact", "segment.bytes": "4096", "segment.ms": "500", "min.cleanable.dirty.ratio": "0.1", "delete.retention.ms": "1000",
	}}
	// rolling takes the large records, which bypass the journal.
	rolling = topic{"rolling", 1, 3, map[string]string{"segment.bytes": "262144", "retention.bytes": "1048576"}}

	topics = []topic{events, copies, wide, pairs, table, rolling}
	// internalTopics are made by the brokers, and moved like the others.
	internalTopics = []topic{{"__consumer_offsets", coordinatorPartitions, 3, nil}, {"__transaction_state", coordinatorPartitions, 3, nil}}
)

func (t topic) anyLog(random *rand.Rand) history.Log {
	return history.Log{Topic: t.name, Partition: random.Int32N(t.partitions)}
}

func (w *world) replicasOf(t topic) int16 {
	if t.replicas == 0 {
		return int16(len(w.IDs()))
	}
	return t.replicas
}

func (w *world) createTopics() {
	w.withAdmin("the topics exist", func(ctx context.Context, admin *kadm.Client) error {
		for _, t := range topics {
			configs := map[string]*string{}
			for name, value := range t.configs {
				configs[name] = &value
			}
			if _, err := admin.CreateTopic(ctx, t.partitions, w.replicasOf(t), configs, t.name); err != nil && !errors.Is(err, kerr.TopicAlreadyExists) {
				return err
			}
		}
		return errors.Join(admin.FindGroupCoordinators(ctx, "any").Error(), admin.FindTxnCoordinators(ctx, "any").Error())
	})
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }
