package e2e

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

const groupLog = "__consumer_offsets"

// groupStore is three brokers on a fake clock, with topic "t" of two partitions and
// all groups in one partition.
type groupStore struct {
	*cluster.Cluster
	t *testing.T
}

func groupBubble(t *testing.T, opts cluster.Options, test func(*testing.T, groupStore)) {
	synctest.Test(t, func(t *testing.T) {
		opts.Brokers, opts.InMemory, opts.Coordinators.CoordinatorPartitions = 3, true, 1
		if opts.Disk == nil {
			opts.Disk = memoryDisk
		}
		s := groupStore{cluster.Start(t, opts), t}
		s.CreateTopic("t", 2, 3)
		kafkaDial(t, s.Cluster, 1).groupCoordinator("g")
		test(t, s)
	})
}

func (s groupStore) coordinator() int32 { return s.Leader(groupLog, 0) }

func (s groupStore) conn() *kafkaConn { return kafkaDial(s.t, s.Cluster, s.coordinator()) }

func (s groupStore) requireOffsets(group string, want ...int64) {
	s.t.Helper()
	kafkaEqual(s.t, "offsets of "+group, s.conn().groupOffsets(group, "t", len(want)), want)
}

func (s groupStore) records() (records []protocol.Record) {
	k := s.conn()
	for next := k.offset(groupLog, -2).Offset; ; {
		p := k.fetch(kafkaFetchRequest(groupLog, next))[0]
		if kafkaCode(s.t, "fetch", p.ErrorCode, protocol.None); len(p.RecordBatches) == 0 {
			return records
		}
		for rest := p.RecordBatches; len(rest) > 0; {
			b, more, err := protocol.NextBatch(rest)
			storageCheck(s.t, err)
			decoded, err := b.Records()
			storageCheck(s.t, err)
			records, rest, next = append(records, decoded...), more, b.LastOffset()+1
		}
	}
}

func TestGroupDeposedCoordinatorNeitherAnswersNorAcknowledges(t *testing.T) {
	t.Parallel()
	groupBubble(t, cluster.Options{}, func(t *testing.T, s groupStore) {
		old := s.coordinator()
		s.conn().groupCommit(groupCommitRequest("g", "t", 1))
		fetch, commit := groupFetchRequest("g", "t", 1), groupCommitRequest("g", "t", 99)
		s.Isolate(old)

		// It believes for a while that it leads, so it is asked all through that time.
		var fetchers, committers []*kafkaConn
		for i := range 30 {
			k := kafkaDial(t, s.Cluster, old)
			// The first fetches have no commit before them to wait for.
			if i > 4 && i%2 == 1 {
				k.send(commit)
				committers = append(committers, k)
			} else {
				k.send(fetch)
				fetchers = append(fetchers, k)
			}
			time.Sleep(100 * time.Millisecond)
		}
		if s.coordinator() == old {
			t.Fatal("the broker that is cut off still coordinates")
		}
		s.conn().groupCommit(groupCommitRequest("g", "t", 2))
		late := kafkaDial(t, s.Cluster, old)
		late.send(fetch)

		for _, k := range append(fetchers, late) {
			kafkaCode(t, "fetch", kafkaReply[*kmsg.OffsetFetchResponse](k, fetch).Groups[0].ErrorCode, protocol.NotCoordinator)
		}
		for _, k := range committers {
			kafkaCode(t, "commit", kafkaReply[*kmsg.OffsetCommitResponse](k, commit).Topics[0].Partitions[0].ErrorCode, protocol.NotCoordinator)
		}
		s.Heal()
		makePrimary(t, s.Cluster, groupLog, old)
		s.requireOffsets("g", 2)
	})
}

func TestGroupOffsetsSurviveCompactionAndASnapshot(t *testing.T) {
	t.Parallel()
	const commits = 1200 // of 8 KB, which fill two segments
	groupBubble(t, cluster.Options{Storage: cluster.Storage{SweepInterval: time.Second}}, func(t *testing.T, s groupStore) {
		k := s.conn()
		k.groupCommit(groupCommitRequest("early", "t", 7, 8))
		k.groupCommit(groupCommitRequest("deleted", "t", 1, 1))
		kafkaAsk[*kmsg.DeleteGroupsResponse](k, &kmsg.DeleteGroupsRequest{Groups: []string{"deleted"}})
		member := k.groupJoin("members")
		kafkaAsk[*kmsg.SyncGroupResponse](k, member)
		busy := groupCommitRequest("busy", "t", 0, 0)
		for offset := range int64(commits) {
			for i := range busy.Topics[0].Partitions {
				p := &busy.Topics[0].Partitions[i]
				p.Offset, p.Metadata = offset+1, new(groupNoise(offset, i))
			}
			k.groupCommit(busy)
		}
		var records []protocol.Record
		kafkaEventually(t, "the log is compacted", func() bool {
			time.Sleep(time.Second)
			records = s.records()
			return len(records) < commits
		})

		latest, leader := map[string][2]int64{}, ""
		for _, r := range slices.DeleteFunc(records, func(r protocol.Record) bool { return r.Value == nil }) {
			if r.Key[1] == 2 {
				key, value := kmsg.GroupMetadataKey{}, kmsg.GroupMetadataValue{}
				storageCheck(t, errors.Join(key.ReadFrom(r.Key), value.ReadFrom(r.Value)))
				kafkaEqual(t, "group and assignment", key.Group+" "+string(value.Members[0].Assignment), "members share")
				leader = *value.Leader
				continue
			}
			key, value := kmsg.OffsetCommitKey{}, kmsg.OffsetCommitValue{}
			storageCheck(t, errors.Join(key.ReadFrom(r.Key), value.ReadFrom(r.Value)))
			offsets := latest[key.Group+"/"+key.Topic]
			offsets[key.Partition] = value.Offset
			latest[key.Group+"/"+key.Topic] = offsets
		}
		kafkaEqual(t, "offsets in the log", latest, map[string][2]int64{"early/t": {7, 8}, "busy/t": {commits, commits}})
		kafkaEqual(t, "leader in the log", leader, member.MemberID)

		// What compaction has touched can reach an empty broker only as a snapshot.
		wiped := kafkaOther(s.coordinator())
		s.Wipe(wiped)
		s.Restart(wiped)
		makePrimary(t, s.Cluster, groupLog, wiped)
		s.requireOffsets("early", 7, 8)
		s.requireOffsets("busy", commits, commits)
		s.requireOffsets("deleted", -1, -1)
		kafkaEqual(t, "assignment", string(kafkaAsk[*kmsg.SyncGroupResponse](s.conn(), member).MemberAssignment), "share")
	})
}

// groupNoise is metadata that does not compress.
func groupNoise(offset int64, partition int) string {
	noise := make([]byte, 4000)
	_, _ = rand.NewChaCha8([32]byte{byte(offset), byte(offset >> 8), byte(partition)}).Read(noise) // it never fails
	return string(noise)
}

func TestGroupOffsetsExpireOnceNobodyUsesThem(t *testing.T) {
	t.Parallel()
	const retention = 10 * time.Second
	groupBubble(t, cluster.Options{Coordinators: cluster.Coordinators{OffsetRetention: retention, GroupSessionTimeout: time.Hour}}, func(t *testing.T, s groupStore) {
		k, member := s.conn(), groupEnterRequest("used", "m", "t")
		k.groupCommit(groupCommitRequest("unused", "t", 1))
		k.groupCommit(groupCommitRequest("used", "t", 2))
		kafkaAsk[*kmsg.ConsumerGroupHeartbeatResponse](k, member)
		time.Sleep(retention - time.Second)
		s.requireOffsets("unused", 1)
		time.Sleep(2 * retention)
		s.requireOffsets("unused", -1)
		s.requireOffsets("used", 2)

		member.MemberEpoch = -1
		kafkaAsk[*kmsg.ConsumerGroupHeartbeatResponse](k, member)
		time.Sleep(retention - time.Second)
		s.requireOffsets("used", 2)
		time.Sleep(2 * retention)
		s.Crash(s.coordinator())
		s.requireOffsets("used", -1)
		kafkaEqual(t, "groups", len(kafkaAsk[*kmsg.ListGroupsResponse](s.conn(), &kmsg.ListGroupsRequest{}).Groups), 0)
	})
}

func TestGroupHasNoOffsetsForARecreatedTopic(t *testing.T) {
	t.Parallel()
	groupBubble(t, cluster.Options{}, func(t *testing.T, s groupStore) {
		s.conn().groupCommit(groupCommitRequest("g", "t", 5, 6))
		k := kafkaDial(t, s.Cluster, kafkaOther(s.coordinator()))
		deleted := kafkaAsk[*kmsg.DeleteTopicsResponse](k, &kmsg.DeleteTopicsRequest{TopicNames: []string{"t"}, TimeoutMillis: 30_000})
		kafkaCode(t, "deleting", deleted.Topics[0].ErrorCode, protocol.None)
		s.CreateTopic("t", 2, 3)
		s.requireOffsets("g", -1, -1)
		s.conn().groupCommit(groupCommitRequest("g", "t", 1))

		s.Crash(s.coordinator())
		s.requireOffsets("g", 1, -1)
	})
}

func TestGroupCommitsOnAFullDisk(t *testing.T) {
	t.Parallel()
	var disks []*memfs.FS
	groupBubble(t, cluster.Options{Disk: func(int32) segment.FS {
		disks = append(disks, memfs.New())
		return disks[len(disks)-1]
	}}, func(t *testing.T, s groupStore) {
		for _, disk := range disks {
			disk.SetCapacity(disk.Used() + 1<<20)
		}
		refused := func() bool {
			p := kafkaDial(t, s.Cluster, s.Leader("t", 0)).produce(kafkaProduceRequest("t", 0, kafkaBatch(groupNoise(0, 0))))
			return protocol.ErrorCode(p.ErrorCode) == errcode.KafkaStorageError && strings.Contains(*p.ErrorMessage, "full")
		}
		kafkaEventually(t, "the disks are full", refused)
		// Full primaries hand over for as long as another broker seems to have room.
		time.Sleep(10 * time.Second)
		kafkaEventually(t, "the disks are full", refused)

		k := s.conn()
		for offset := range int64(100) {
			k.groupCommit(groupCommitRequest("g", "t", offset+1))
		}
		s.Crash(s.coordinator())
		s.requireOffsets("g", 100)
		s.conn().groupCommit(groupCommitRequest("g", "t", 101))
		s.requireOffsets("g", 101)
		kafkaEqual(t, "produces are still refused", refused(), true)
	})
}
