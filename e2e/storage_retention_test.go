package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestStorageRetentionByTimeEmptiesAnIdlePartition(t *testing.T) {
	t.Parallel()
	storageBubble(t, cluster.Options{}, []string{"retention.ms", "20000", "segment.ms", "5000"}, func(t *testing.T, s *storage) {
		s.fill(3)
		time.Sleep(10 * time.Second)
		s.fill(2)
		time.Sleep(9 * time.Second)
		kafkaEqual(t, "start before any record is old enough", s.start(), 0)

		kafkaEventually(t, "the older segment is gone", func() bool { return s.start() > 0 })
		kafkaEqual(t, "records", s.stored(), s.sent[3:])
		kafkaEventually(t, "the last segment is gone too", func() bool { return s.start() == s.end() })
		s.awaitAtMost(4096)

		// The offsets, and all that a view change needs, outlive the blocks.
		for _, id := range s.IDs() {
			s.Crash(id)
		}
		for _, id := range s.IDs() {
			s.Restart(id)
		}
		s.awaitReplicas()
		s.put("after", "restart")
		s.requireRead(s.sent[5:])
	})
}

func TestStorageRetentionBySizeKeepsTheNewestSegments(t *testing.T) {
	t.Parallel()
	storageBubble(t, cluster.Options{}, []string{"segment.bytes", smallSegment}, func(t *testing.T, s *storage) {
		s.fill(70)
		s.awaitSameFiles()
		kafkaEventually(t, "there are five segments", func() bool { return len(s.files(1, "*.seg")) == 5 })
		for _, name := range s.files(1, "*.seg") {
			if size := len(storageRead(t, name)); size > 1<<20 {
				t.Errorf("%s has %d bytes, above segment.bytes", name, size)
			}
		}

		// As in Kafka, a segment goes only if the rest still has retention.bytes.
		const limit = 2 << 20
		s.alter("retention.bytes", fmt.Sprint(limit))
		s.awaitAtMost(limit + 1<<20)
		time.Sleep(5 * time.Second)
		start := s.start()
		if left := s.segmentBytes(1); left < limit || start == 0 {
			t.Errorf("%d bytes are left, from offset %d", left, start)
		}
		kafkaCode(t, "fetch below the start", s.conn().fetch(kafkaFetchRequest(storageTopic, start-1))[0].ErrorCode, errcode.OffsetOutOfRange)
		kafkaEqual(t, "first offset by time", s.conn().offset(storageTopic, 0).Offset, start)
		s.requireRead(s.sent[start:])
		s.requireWhole()
	})
}

func TestStorageSegmentRollsByAge(t *testing.T) {
	t.Parallel()
	storageBubble(t, cluster.Options{}, []string{"segment.ms", "5000"}, func(t *testing.T, s *storage) {
		s.put("a", "1")
		time.Sleep(3 * time.Second)
		s.put("b", "2")
		kafkaEqual(t, "segments within segment.ms", len(s.verify(s.primary()).Segments), 1)
		time.Sleep(3 * time.Second)
		s.put("c", "3")
		segments := s.verify(s.primary()).Segments
		kafkaEqual(t, "segments after segment.ms", len(segments), 2)
		kafkaEqual(t, "the second's first offset", segments[1].BaseOffset, 2)
		s.requireWhole()
	})
}

func TestStorageDeleteRecords(t *testing.T) {
	t.Parallel()
	storageBubble(t, cluster.Options{}, []string{"segment.bytes", smallSegment}, func(t *testing.T, s *storage) {
		s.fill(20)
		s.put("a", "1", "b", "2", "c", "3")
		trim := func(k *kafkaConn, topic string, before int64, code protocol.ErrorCode, start int64) {
			t.Helper()
			p := k.trim(storageTrimRequest(topic, before))
			kafkaCode(t, fmt.Sprint("deleting before ", before), p.ErrorCode, code)
			kafkaEqual(t, "low watermark", p.LowWatermark, start)
		}
		k := s.conn()
		trim(k, storageTopic, 24, errcode.OffsetOutOfRange, -1)
		trim(k, storageTopic, -2, errcode.OffsetOutOfRange, -1)
		trim(k, "unknown", 0, errcode.UnknownTopicOrPartition, -1)
		trim(kafkaDial(t, s.Cluster, kafkaOther(s.primary())), storageTopic, 1, protocol.NotLeaderOrFollower, -1)
		trim(k, storageTopic, 21, protocol.None, 21) // in the middle of a batch
		trim(k, storageTopic, 5, protocol.None, 21)

		kafkaEqual(t, "start in a fetch", k.fetch(kafkaFetchRequest(storageTopic, 21))[0].LogStartOffset, 21)
		kafkaCode(t, "fetch below the start", k.fetch(kafkaFetchRequest(storageTopic, 20))[0].ErrorCode, errcode.OffsetOutOfRange)
		kafkaEqual(t, "first offset by time", k.offset(storageTopic, 0).Offset, 21)
		kafkaEqual(t, "offset of the highest timestamp", k.offset(storageTopic, -3).Offset, 21)
		s.awaitAtMost(1 << 19)

		old := s.primary()
		s.Crash(old)
		kafkaEqual(t, "start under a new primary", s.start(), 21)
		s.requireRead(s.sent[21:])
		s.Restart(old)

		k = s.conn()
		trim(k, storageTopic, -1, protocol.None, 23)
		produced := k.produce(kafkaProduceRequest(storageTopic, 0, kafkaBatch("next")))
		kafkaEqual(t, "base and start offsets of a produce", [2]int64{produced.BaseOffset, produced.LogStartOffset}, [2]int64{23, 23})

		s.alter("cleanup.policy", "compact")
		trim(k, storageTopic, 24, errcode.PolicyViolation, -1)
	})
}

func TestStorageDeleteRecordsWithoutAMajorityIsNotConfirmed(t *testing.T) {
	t.Parallel()
	storageBubble(t, cluster.Options{}, nil, func(t *testing.T, s *storage) {
		s.put("a", "1")
		k, req := s.conn(), storageTrimRequest(storageTopic, 1)
		s.Isolate(s.primary())
		req.TimeoutMillis = 200
		began := time.Now()
		kafkaCode(t, "DeleteRecords", k.trim(req).ErrorCode, errcode.RequestTimedOut)
		kafkaEqual(t, "wait", time.Since(began), 200*time.Millisecond)
		kafkaEqual(t, "start under the next primary", s.start(), 0)
	})
}

func TestStorageRefusesARecordFromNextYear(t *testing.T) {
	t.Parallel()
	storageBubble(t, cluster.Options{Brokers: 1}, nil, func(t *testing.T, s *storage) {
		batch := protocol.BuildBatch([]protocol.Record{{Timestamp: time.Now().AddDate(1, 0, 0).UnixMilli()}}, protocol.BatchOptions{})
		kafkaCode(t, "produce", s.conn().produce(kafkaProduceRequest(storageTopic, 0, batch)).ErrorCode, protocol.InvalidTimestamp)
		kafkaEqual(t, "end offset", s.conn().offset(storageTopic, -1).Offset, 0)
	})
}

func TestStorageWipedReplicaReturnsBySnapshot(t *testing.T) {
	t.Parallel()
	opts := cluster.Options{Storage: cluster.Storage{SnapshotBytesPerSecond: 256 << 10}}
	storageBubble(t, opts, []string{"segment.bytes", smallSegment}, func(t *testing.T, s *storage) {
		s.fill(50)
		kafkaCode(t, "DeleteRecords", s.conn().trim(storageTrimRequest(storageTopic, 20)).ErrorCode, protocol.None)
		s.awaitAtMost(36 * storageChunk) // the first blocks are gone, so no replica can be filled op by op

		wiped := kafkaOther(s.primary())
		s.Wipe(wiped)
		s.Restart(wiped)
		began := time.Now()
		time.Sleep(2 * time.Second)
		s.put("during", "the snapshot")
		kafkaEqual(t, "time that a produce waits for the snapshot", time.Since(began), 2*time.Second)
		s.awaitReplicas()
		if took := time.Since(began); took < 4*time.Second {
			t.Errorf("over 2 MiB are copied in %v, at 256 KiB a second", took)
		}
		s.requireWhole()
		s.makePrimary(wiped)
		kafkaEqual(t, "start", s.start(), 20)
		s.requireRead(s.sent[20:])
	})
}
