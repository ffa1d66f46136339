package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

// opsForce forces a topic's first partition on a broker, once it is stranded there.
func opsForce(t *testing.T, c *cluster.Cluster, broker int32, topic string) {
	t.Helper()
	k := kafkaDial(t, c, broker)
	kafkaEventually(t, topic+" is forced", func() bool {
		for _, s := range kafkaAsk[*ownapi.RecoverResponse](k, &ownapi.RecoverRequest{}).Stranded {
			if s.Topic == topic && s.Partition == 0 {
				return kafkaAsk[*ownapi.RecoverResponse](k, &ownapi.RecoverRequest{Force: []ownapi.Force{{Topic: topic, Log: s.Log}}}).Forced[0].ErrorCode == 0
			}
		}
		return false
	})
}

// opsForget has changes made without broker 3, and forces the metadata there. It leaves the other three brokers down.
func opsForget(t *testing.T, c *cluster.Cluster, changes func()) *kafkaConn {
	t.Helper()
	awaitMetadataVoters(t, c, 3, []int32{1, 2, 3}, 1)
	kafkaDial(t, c, 3).create(kafkaCreateRequest("remembered", 1, 1), protocol.None)
	c.Isolate(3)
	kafkaEventually(t, "broker 3 is missed", func() bool {
		return !slices.ContainsFunc(kafkaAsk[*ownapi.BrokersResponse](kafkaDial(t, c, 1), &ownapi.BrokersRequest{}).Brokers, func(b ownapi.Broker) bool { return b.ID == 3 && b.Up })
	})
	changes()
	for _, id := range []int32{1, 2, 4} {
		c.Crash(id)
	}
	c.Heal()
	opsForce(t, c, 3, metadata.TopicName)
	return kafkaDial(t, c, 3)
}

func opsReturn(t *testing.T, c *cluster.Cluster) {
	t.Helper()
	for _, id := range []int32{1, 2, 4} {
		c.Restart(id)
	}
	awaitMetadataVoters(t, c, 3, []int32{1, 2, 3}, 1)
}

// opsStore stores a value through whichever broker leads, and returns its offset.
func opsStore(t *testing.T, c *cluster.Cluster, topic string, partition int32, value string) (offset int64) {
	t.Helper()
	kafkaEventually(t, "the value is stored", func() bool {
		p := kafkaDial(t, c, c.Leader(topic, partition)).produce(kafkaProduceRequest(topic, partition, kafkaBatch(value)))
		offset = p.BaseOffset
		return p.ErrorCode == 0
	})
	return offset
}

// opsHolders waits until just those brokers have files of a topic.
func opsHolders(t *testing.T, c *cluster.Cluster, topic string, want ...int32) {
	t.Helper()
	kafkaEventually(t, "only its replicas have files of "+topic, func() bool {
		return slices.Equal(want, slices.DeleteFunc(c.IDs(), func(id int32) bool {
			dir := kafkaAsk[*kmsg.DescribeLogDirsResponse](kafkaDial(t, c, id), &kmsg.DescribeLogDirsRequest{Version: 4}).Dirs[0]
			return !slices.ContainsFunc(dir.Topics, func(d kmsg.DescribeLogDirsResponseDirTopic) bool { return d.Topic == topic })
		}))
	})
}

func TestOpsForgottenMovesAreUndoneWithTheirRecords(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 4, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		k.createOn("alone", 1, 1)
		k.createOn("overtaken", 1, 1)
		k.createOn("shared", 1, 1, 2, 3)
		k.createOn("forced", 1, 1, 2, 3)
		moves := []struct {
			topic string
			goals [][]int32
		}{{"alone", [][]int32{{2}, {4}}}, {"overtaken", [][]int32{{2}, {4}}}, {"shared", [][]int32{{1, 2, 4}}}, {"forced", [][]int32{{1, 2, 4}, {2, 1, 4}}}}
		k = opsForget(t, c, func() {
			for _, m := range moves {
				for _, goal := range m.goals {
					k.move(kafkaMoveRequest(m.topic, goal), protocol.None)
					k.awaitMoves()
				}
				opsStore(t, c, m.topic, 0, "before")
			}
		})
		opsForce(t, c, 3, "forced")
		k.move(kafkaMoveRequest("overtaken", []int32{3}), protocol.None)
		opsReturn(t, c)

		for topic, replicas := range map[string][]int32{"alone": {1}, "overtaken": {3}, "shared": {1, 2, 3}, "forced": {1, 2, 3}} {
			k.requireReplicas(topic, replicas...)
			opsHolders(t, c, topic, replicas...)
			opsStore(t, c, topic, 0, "after")

			k.move(kafkaMoveRequest(topic, []int32{2}), protocol.None)
			k.requireReplicas(topic, 2)
			opsHolders(t, c, topic, 2)
			want := []string{"before", "after"}
			if topic == "forced" {
				want = want[1:]
			}
			kafkaEqual(t, "the records of "+topic, kafkaDial(t, c, 2).values(topic), want)
		}
	})
}

func TestOpsForcedMetadataKeepsTheLastCopyOfAPartitionThatMovedAway(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 5, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 5)
		k.createOn("t", 1, 1, 2, 3)
		opsStore(t, c, "t", 0, "kept")
		kafkaEventually(t, "all replicas have the record", func() bool {
			return !slices.ContainsFunc(kafkaDial(t, c, c.Leader("t", 0)).quorum("t").CurrentVoters, func(v kmsg.DescribeQuorumResponseTopicPartitionReplicaState) bool { return v.LogEndOffset != 1 })
		})
		c.Crash(1)
		k.move(kafkaMoveRequest("t", []int32{2, 3, 4}), protocol.None)
		k.awaitMoves()
		for _, id := range []int32{2, 3, 4} {
			c.Crash(id)
			c.Wipe(id)
		}
		opsForce(t, c, 5, metadata.TopicName)
		for _, id := range []int32{1, 2, 3, 4} {
			c.Restart(id)
		}
		awaitMetadataVoters(t, c, 5, []int32{1, 2, 3, 4, 5}, 0)

		opsForce(t, c, 1, "t")
		k.requireReplicas("t", 2, 3, 4)
		opsHolders(t, c, "t", 2, 3, 4)
		kafkaEqual(t, "records", kafkaDial(t, c, c.Leader("t", 0)).values("t"), []string{"kept"})
	})
}

func TestOpsForgottenPartitionsReturnUnlessTheyWereAddedAgain(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 4, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		grow := func(k *kafkaConn, topic string, replicas ...int32) {
			added := []kmsg.CreatePartitionsRequestTopicAssignment{{Replicas: replicas}, {Replicas: replicas}}
			req := &kmsg.CreatePartitionsRequest{Version: 3, TimeoutMillis: 30_000, Topics: []kmsg.CreatePartitionsRequestTopic{{Topic: topic, Count: 3, Assignment: added}}}
			kafkaCode(t, "growing "+topic, kafkaAsk[*kmsg.CreatePartitionsResponse](k, req).Topics[0].ErrorCode, protocol.None)
		}
		k.createOn("back", 1, 1, 2, 4)
		k.createOn("again", 1, 1)
		k = opsForget(t, c, func() {
			grow(k, "back", 1, 2, 4)
			grow(k, "again", 2)
			opsStore(t, c, "back", 2, "old")
			opsStore(t, c, "again", 2, "old")
		})
		grow(k, "again", 3)
		kafkaEqual(t, "the first offset of the new life", opsStore(t, c, "again", 2, "new"), 0)
		opsStore(t, c, "again", 2, "newer")
		opsReturn(t, c)

		kafkaEventually(t, "the partitions are back and have settled", func() bool {
			partitions := k.topic("back").Partitions
			return len(partitions) == 3 && len(k.moves()) == 0 && !slices.ContainsFunc(partitions, func(p kmsg.MetadataResponseTopicPartition) bool { return len(p.ISR) != 3 })
		})
		kafkaEqual(t, "the offset after the old record", opsStore(t, c, "back", 2, "new"), 1)

		opsHolders(t, c, "again", 1, 3)
		for _, id := range c.IDs() {
			kafkaEqual(t, "the leader of the new life", kafkaDial(t, c, id).topic("again").Partitions[2].Leader, 3)
		}
		k.move(kafkaMoveRequest("again", []int32{2}, []int32{2}, []int32{2}), protocol.None)
		k.requireReplicas("again", 2)
		kafkaEqual(t, "the offset after the new records", opsStore(t, c, "again", 2, "newest"), 2)
	})
}

func TestOpsForgottenTopicIsReportedAndDeletedApartFromItsNamesake(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 3)
	l.prints("topic forgotten", "no live broker has a forgotten topic\n")
	l.Stop(3)
	l.ok("topic create t -p 2")
	l.feed("old\n", "produce t")
	l.Crash(1)
	l.Crash(2)
	l.Restart(3)
	l.awaitSaying("partition recover --execute", "recovered\n")
	l.Restart(1)
	l.Restart(2)
	l.ok("cluster health --exit-when-healthy")
	l.awaitSaying("cluster doctor", `forgot a topic "t"`)
	l.ok("topic create t -p 2")
	l.feed("new\n", "produce t")

	// A forgotten partition without a majority is not its namesake's trouble.
	l.Stop(2)
	l.awaitSaying("partition recover", "no partition is stranded")
	l.Restart(2)
	l.awaitSaying("topic forgotten", "1,2")
	found := logctlJSON[[]struct {
		Topic, ID string
		Replicas  int
	}](t, l.ok("topic forgotten --format json"))
	if len(found) != 1 || found[0].Topic != "t" || found[0].Replicas != 4 {
		t.Fatalf("forgotten: %+v", found)
	}
	folders := func() (n int) {
		_ = filepath.WalkDir(l.Dir(1), func(path string, d os.DirEntry, err error) error { // a folder may go meanwhile
			if err == nil && d.IsDir() && filepath.Base(filepath.Dir(path)) == "t" {
				n++
			}
			return nil
		})
		return n
	}
	l.await("broker 1 has folders of both lives", func() bool { return folders() == 4 })
	l.fails("topic forgotten --delete=t", "no live broker has a forgotten topic with the id")
	l.prints("topic forgotten --delete="+found[0].ID, "deleted the forgotten topic t\n")
	l.await("the old folders are gone", func() bool { return folders() == 2 })
	l.awaitSaying("cluster doctor", "found nothing wrong")
	l.prints("consume t -o :end", "new\n")
}
