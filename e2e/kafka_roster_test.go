package e2e

import (
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

func (k *kafkaConn) setDuty(broker int32, duty ownapi.Duty) {
	k.t.Helper()
	resp := kafkaAsk[*ownapi.BrokersResponse](k, &ownapi.BrokersRequest{Change: true, Broker: broker, Duty: duty})
	kafkaCode(k.t, "setting a duty", resp.ErrorCode, protocol.None)
}

// awaitMetadataVoters waits until the metadata partition has just those voters and learners.
func awaitMetadataVoters(t *testing.T, c *cluster.Cluster, via int32, voters []int32, learners int) {
	t.Helper()
	k := kafkaDial(t, c, via)
	kafkaEventually(t, "the metadata's members are as they should be", func() bool {
		controller := kafkaAsk[*kmsg.DescribeClusterResponse](k, kmsg.NewPtrDescribeClusterRequest()).ControllerID
		at := kafkaDial(t, c, controller)
		defer func() { _ = at.Close() }()
		q := at.quorum(metadata.TopicName)
		var got []int32
		for _, v := range q.CurrentVoters {
			if v.LogEndOffset >= 0 {
				got = append(got, v.ReplicaID)
			}
		}
		slices.Sort(got)
		return slices.Equal(got, voters) && len(q.Observers) == learners
	})
}

func TestADrainedBrokerLeadsOnlyIfItMustAndGetsItsPrimariesBack(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		first := c.Leader("t", 0)
		alone := kafkaCreateRequest("alone", -1, -1)
		alone.Topics[0].ReplicaAssignment = []kmsg.CreateTopicsRequestTopicReplicaAssignment{{Replicas: []int32{first}}}
		k.create(alone, protocol.None)

		k.setDuty(first, ownapi.Drained)
		kafkaEventually(t, "another broker leads", func() bool { return c.Leader("t", 0) != first })
		c.Restart(first)
		c.WaitReady()
		k = kafkaDial(t, c, first)
		epoch := k.topic("t").Partitions[0].LeaderEpoch
		time.Sleep(2 * time.Minute)
		kafkaEqual(t, "leader epoch after a restart and a long rest", k.topic("t").Partitions[0].LeaderEpoch, epoch)
		k.store("alone", 0, kafkaBatch("a"))

		k.setDuty(first, ownapi.Active)
		kafkaEventually(t, "the first replica leads again", func() bool { return c.Leader("t", 0) == first })
	})
}

func TestADecommissionedDirectoryIsRefusedAndItsIDCanJoinAgain(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		c.Add()
		k := kafkaDial(t, c, c.Add())
		awaitMetadataVoters(t, c, 5, []int32{1, 2, 3, 4, 5}, 0)
		c.Crash(1)
		for _, id := range []int32{1, 2} {
			k.setDuty(id, ownapi.Leaving)
			kafkaEventually(t, "the broker is unregistered", func() bool {
				return kafkaAsk[*kmsg.UnregisterBrokerResponse](k, &kmsg.UnregisterBrokerRequest{BrokerID: id}).ErrorCode == 0
			})
		}
		awaitMetadataVoters(t, c, 5, []int32{3, 4, 5}, 0)
		c.Restart(1)
		for _, id := range []int32{1, 2} {
			kafkaEventually(t, "the broker stops by itself", func() bool {
				conn, err := c.Dial(t.Context(), "tcp", c.Addr(id))
				return err != nil || conn.Close() != nil
			})
		}

		c.Crash(2)
		c.Wipe(1)
		c.Restart(1)
		c.WaitReady()
		awaitMetadataVoters(t, c, 5, []int32{3, 4, 5}, 1)
		kafkaDial(t, c, 1).create(kafkaCreateRequest("t", 1, 4), protocol.None)
	})
}

func TestAForcedReplicaOutranksTheOldMajority(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 3, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		leader := c.Leader("t", 0)
		survivor := kafkaOther(leader)
		third := kafkaOther(survivor)
		k.store("t", 0, kafkaBatch("kept"))
		kafkaEventually(t, "all replicas have the record", func() bool {
			return !slices.ContainsFunc(k.quorum("t").CurrentVoters, func(v kmsg.DescribeQuorumResponseTopicPartitionReplicaState) bool { return v.LogEndOffset != 1 })
		})
		s := kafkaDial(t, c, survivor)
		force := func(requests ...ownapi.Force) *ownapi.RecoverResponse {
			return kafkaAsk[*ownapi.RecoverResponse](s, &ownapi.RecoverRequest{Force: requests})
		}
		kafkaCode(t, "forcing a partition that has a leader", force(ownapi.Force{Topic: "t"}).Forced[0].ErrorCode, errcode.InvalidRequest)

		c.Isolate(survivor)
		k.store("t", 0, kafkaBatch("lost", "lost"))
		k.create(kafkaCreateRequest("forgotten", 1, 1), protocol.None)
		spent := kafkaAsk[*kmsg.InitProducerIDResponse](k, kmsg.NewPtrInitProducerIDRequest()).ProducerID
		c.Crash(leader)
		c.Crash(third)
		c.Heal()
		var stranded []ownapi.Stranded
		kafkaEventually(t, "both replicas are stranded", func() bool {
			stranded = slices.DeleteFunc(force().Stranded, func(s ownapi.Stranded) bool { return s.Obstacle == "" })
			return len(stranded) == 2
		})
		kafkaCode(t, "forcing another log than was shown", force(ownapi.Force{Topic: "t"}).Forced[0].ErrorCode, errcode.InvalidRequest)
		for _, r := range stranded {
			kafkaCode(t, "forcing "+r.Topic, force(ownapi.Force{Topic: r.Topic, Log: r.Log}).Forced[0].ErrorCode, protocol.None)
		}
		kafkaEqual(t, "leader", c.Leader("t", 0), survivor)
		kafkaEqual(t, "offset", s.store("t", 0, kafkaBatch("new")), 1)
		if id := kafkaAsk[*kmsg.InitProducerIDResponse](s, kmsg.NewPtrInitProducerIDRequest()).ProducerID; id <= spent {
			t.Errorf("producer id %d may be in use, as %d is", id, spent)
		}

		// The old majority finds itself again before it hears of the new incarnation.
		c.Crash(survivor)
		c.Restart(leader)
		c.Restart(third)
		kafkaDial(t, c, c.Leader("t", 0)).store("t", 0, kafkaBatch("lost too"))
		c.Restart(survivor)
		awaitMetadataVoters(t, c, survivor, []int32{1, 2, 3}, 0)
		c.WaitReady()
		kafkaEventually(t, "the partition has three voters again", func() bool {
			return len(kafkaDial(t, c, survivor).topic("t").Partitions[0].ISR) == 3
		})
		c.Crash(survivor)
		k = kafkaDial(t, c, c.Leader("t", 0))
		kafkaEqual(t, "records", k.values("t"), []string{"kept", "new"})
		k.create(kafkaCreateRequest("forgotten", 3, 3), protocol.None)
		kafkaDial(t, c, c.Leader("forgotten", 1)).store("forgotten", 1, kafkaBatch("a"))
	})
}

func TestACancelledDecommissionGivesTheSecondOfTwoBrokersItsVoteBack(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 2, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		k.setDuty(2, ownapi.Leaving)
		awaitMetadataVoters(t, c, 1, []int32{1}, 1)
		k.setDuty(2, ownapi.Active)
		awaitMetadataVoters(t, c, 1, []int32{1, 2}, 0)
	})
}

func TestADeadBrokerThatShouldVoteHoldsUpNoDecommission(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 4, func(t *testing.T, c *cluster.Cluster) {
		c.Crash(4)
		k := kafkaDial(t, c, 2)
		unregister := func(id int32) int16 {
			return kafkaAsk[*kmsg.UnregisterBrokerResponse](k, &kmsg.UnregisterBrokerRequest{BrokerID: id}).ErrorCode
		}
		k.setDuty(c.Add(), ownapi.Leaving)
		k.setDuty(1, ownapi.Leaving) // only the dead broker can succeed it
		kafkaEventually(t, "the broker without a vote is unregistered", func() bool { return unregister(5) == 0 })
		kafkaCode(t, "unregistering a voter", unregister(1), errcode.ReassignmentInProgress)

		c.Crash(5)
		successor := c.Add()
		kafkaEventually(t, "the voter is unregistered", func() bool { return unregister(1) == 0 })
		awaitMetadataVoters(t, c, 2, []int32{2, 3, successor}, 1)
	})
}
