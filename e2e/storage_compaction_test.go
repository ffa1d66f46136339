package e2e

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// eagerCompaction has every record compacted within a few seconds, with more configs on top.
func eagerCompaction(more ...string) []string {
	return append([]string{"cleanup.policy", "compact", "max.compaction.lag.ms", "2000"}, more...)
}

func (s *storage) only(offsets ...int) (records []storageRecord) {
	for _, offset := range offsets {
		records = append(records, s.sent[offset])
	}
	return records
}

func TestStorageCompactionKeepsTheLastValueOfEachKey(t *testing.T) {
	t.Parallel()
	// There are more keys than one pass can hold.
	opts := cluster.Options{Storage: cluster.Storage{CompactionKeys: 40}}
	storageBubble(t, opts, eagerCompaction("segment.bytes", smallSegment), func(t *testing.T, s *storage) {
		for batch := range 60 {
			var pairs []string
			for i := range 10 {
				pairs = append(pairs, fmt.Sprint("key-", (batch*7+i*i)%100), s.noise(4096))
			}
			s.put(pairs...)
		}
		s.awaitStored("after compaction", s.latest())
		s.awaitAtMost(100*4096 + 32<<10)
		kafkaEqual(t, "start", s.start(), 0)
		kafkaEqual(t, "end", s.conn().offset(storageTopic, -1).Offset, s.end())
		s.requireWhole()
		s.Crash(s.primary())
		s.requireRead(s.latest())
	})
}

func TestStorageTombstoneStaysForDeleteRetention(t *testing.T) {
	t.Parallel()
	storageBubble(t, cluster.Options{}, eagerCompaction("delete.retention.ms", "15000"), func(t *testing.T, s *storage) {
		s.put("a", "1", "b", "2")
		s.put("a", "", "c", "3")
		began := time.Now()
		s.awaitStored("the value goes and its tombstone stays", s.only(1, 2, 3))
		s.requireRead(s.only(1, 2, 3))
		s.awaitStored("the tombstone goes with no further write", s.only(1, 3))
		if took := time.Since(began); took < 15*time.Second {
			t.Errorf("the tombstone is gone after %v", took)
		}
	})
}

func TestStorageCompactionWaitsForTheMinimumLag(t *testing.T) {
	t.Parallel()
	configs := []string{"cleanup.policy", "compact", "segment.ms", "1000", "min.compaction.lag.ms", "15000", "min.cleanable.dirty.ratio", "0"}
	storageBubble(t, cluster.Options{}, configs, func(t *testing.T, s *storage) {
		began := time.Now()
		s.put("a", "1", "a", "2")
		time.Sleep(2 * time.Second)
		s.put("b", "3")
		s.awaitStored("after the lag", s.only(1, 2))
		if took := time.Since(began); took < 15*time.Second {
			t.Errorf("the first value is gone after %v", took)
		}
	})
}

func TestStorageMaximumLagOverridesTheDirtyRatio(t *testing.T) {
	t.Parallel()
	storageBubble(t, cluster.Options{}, []string{"cleanup.policy", "compact", "segment.bytes", smallSegment}, func(t *testing.T, s *storage) {
		s.put("a", "1", "a", "2")
		s.fill(46)
		s.awaitStored("a log that is all dirty is compacted", s.latest())
		time.Sleep(5 * time.Second)

		// One more closed segment is about a quarter of the log.
		s.put("b", "1", "b", "2")
		s.fill(16)
		time.Sleep(10 * time.Second)
		kafkaEqual(t, "records below the dirty ratio", len(s.stored()), len(s.latest())+1)
		s.alter("max.compaction.lag.ms", "5000")
		s.awaitStored("past the maximum lag", s.latest())
	})
}

func TestStorageCompactsAndDeletes(t *testing.T) {
	t.Parallel()
	configs := []string{"cleanup.policy", "compact,delete", "max.compaction.lag.ms", "2000", "retention.ms", "15000", "delete.retention.ms", "1000"}
	storageBubble(t, cluster.Options{}, configs, func(t *testing.T, s *storage) {
		s.put("a", "1", "b", "2", "a", "3", "b", "", "c", "4")
		s.awaitStored("compacted", s.only(2, 4))
		s.requireRead(s.only(2, 4))
		kafkaEventually(t, "retention takes even the last values", func() bool { return s.start() == s.end() })
		s.put("d", "5")
		kafkaEqual(t, "records", s.stored(), s.only(5))
	})
}

func TestStorageCompactOnlyTopicIgnoresRetention(t *testing.T) {
	t.Parallel()
	storageBubble(t, cluster.Options{Brokers: 1}, eagerCompaction("retention.ms", "1000", "retention.bytes", "1"), func(t *testing.T, s *storage) {
		s.put("a", "1", "a", "2")
		time.Sleep(15 * time.Second)
		kafkaEqual(t, "records", s.stored(), s.only(1))
	})
}

// endInTombstones writes a log that ends in deletions, and waits until they are
// purged. The very last stays, since kafka-go needs a record to move on.
func (s *storage) endInTombstones() {
	s.t.Helper()
	s.put("a", "1", "b", "2", "c", "3", "d", "4", "e", "5")
	s.put("c", "")
	s.put("d", "")
	s.put("e", "")
	s.awaitStored("the tombstones are purged", s.only(0, 1, 7))
}

func TestStorageClientsReachTheEndOfACompactedLog(t *testing.T) {
	t.Parallel()
	storageBubble(t, cluster.Options{}, eagerCompaction("delete.retention.ms", "1000"), func(t *testing.T, s *storage) {
		s.endInTombstones()
		consumers := s.consumers()
		s.requireNext(consumers, s.only(0, 1, 7))
		for name, next := range consumers {
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
			if r, err := next(ctx); !errors.Is(err, context.DeadlineExceeded) {
				t.Fatalf("at the end, %s reads %v: %v", name, r, err)
			}
			cancel()
		}
		s.put("f", "6")
		s.requireNext(consumers, s.only(8))
		s.awaitStored("the last tombstone goes once a record follows it", s.only(0, 1, 8))
	})
}

func TestStorageDeletedKeyDoesNotReturnWithAnAbsentReplica(t *testing.T) {
	t.Parallel()
	opts := cluster.Options{Storage: cluster.Storage{LeaveBehindAfter: 5 * time.Second}}
	storageBubble(t, opts, eagerCompaction("delete.retention.ms", "1000"), func(t *testing.T, s *storage) {
		s.put("secret", "value", "other", "1")
		s.awaitReplicas()
		absent := kafkaOther(s.primary())
		s.Stop(absent)
		s.put("secret", "", "other", "2")
		s.awaitStored("the key and its tombstone are gone", s.only(3))

		s.Restart(absent)
		s.makePrimary(absent)
		kafkaEqual(t, "records", s.stored(), s.only(3))
		s.requireRead(s.only(3))
		s.requireWhole()
	})
}

func TestStorageMetadataIsCompactedAndRefillsAWipedBroker(t *testing.T) {
	t.Parallel()
	opts := cluster.Options{Storage: cluster.Storage{MetadataSegmentBytes: 2048}}
	storageBubble(t, opts, nil, func(t *testing.T, s *storage) {
		s.put("a", "1")
		k := s.conn()
		k.create(kafkaCreateRequest("gone", 20, 1), protocol.None)
		deleted := kafkaAsk[*kmsg.DeleteTopicsResponse](k, &kmsg.DeleteTopicsRequest{Version: 5, TopicNames: []string{"gone"}})
		kafkaCode(t, "DeleteTopics", deleted.Topics[0].ErrorCode, protocol.None)
		const changes = 300
		for i := range changes {
			s.alter("segment.ms", fmt.Sprint(1_000_000+i))
		}
		kafkaEventually(t, "the metadata takes less than its blocks' headers did", func() bool {
			var size int64
			for _, segment := range s.verifyTopic(1, "__cluster_metadata").Segments {
				size += segment.Size
			}
			return size < changes*64/2
		})

		s.Wipe(1)
		s.Restart(1)
		s.makePrimary(1)
		k = kafkaDial(t, s.Cluster, 1)
		kafkaEqual(t, "segment.ms", k.config(storageTopic, "segment.ms"), fmt.Sprint(1_000_000+changes-1))
		kafkaCode(t, "the deleted topic", k.topic("gone").ErrorCode, errcode.UnknownTopicOrPartition)
		kafkaEqual(t, "records", s.stored(), s.sent)
	})
}
