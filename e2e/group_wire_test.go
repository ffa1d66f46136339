package e2e

import (
	"testing"
	"testing/synctest"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// groupWire runs a test at the coordinator of group "g", beside topic "t".
func groupWire(t *testing.T, test func(*testing.T, *cluster.Cluster, *kafkaConn)) {
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaTopic(t, c, "t", 1)
		k.groupCoordinator("g")
		test(t, c, k)
	})
}

func TestGroupSyncMustNameItsProtocolFromVersion5(t *testing.T) {
	t.Parallel()
	groupWire(t, func(t *testing.T, _ *cluster.Cluster, k *kafkaConn) {
		whole := k.groupJoin("g")
		whole.Version = 5
		noType, noName := *whole, *whole
		noType.ProtocolType, noName.Protocol = nil, nil
		kafkaCode(t, "without a type", kafkaAsk[*kmsg.SyncGroupResponse](k, &noType).ErrorCode, errcode.InconsistentGroupProtocol)
		kafkaCode(t, "without a name", kafkaAsk[*kmsg.SyncGroupResponse](k, &noName).ErrorCode, errcode.InconsistentGroupProtocol)
		kafkaCode(t, "with both", kafkaAsk[*kmsg.SyncGroupResponse](k, whole).ErrorCode, protocol.None)
	})
}

func TestGroupShowsAssignmentsWhileItPreparesARebalance(t *testing.T) {
	t.Parallel()
	groupWire(t, func(t *testing.T, c *cluster.Cluster, k *kafkaConn) {
		kafkaAsk[*kmsg.SyncGroupResponse](k, k.groupJoin("g"))
		kafkaDial(t, c, 1).send(groupJoinRequest("g"))
		synctest.Wait()
		g := kafkaAsk[*kmsg.DescribeGroupsResponse](k, &kmsg.DescribeGroupsRequest{Groups: []string{"g"}}).Groups[0]
		kafkaEqual(t, "state and assignments", []string{g.State, string(g.Members[0].MemberAssignment), string(g.Members[1].MemberAssignment)}, []string{"PreparingRebalance", "share", ""})
	})
}

func TestGroupOutlivesTheDeletionOfItsLastOffset(t *testing.T) {
	t.Parallel()
	groupWire(t, func(t *testing.T, _ *cluster.Cluster, k *kafkaConn) {
		k.groupCommit(groupCommitRequest("g", "t", 1))
		kafkaAsk[*kmsg.OffsetDeleteResponse](k, &kmsg.OffsetDeleteRequest{Group: "g", Topics: []kmsg.OffsetDeleteRequestTopic{
			{Topic: "t", Partitions: []kmsg.OffsetDeleteRequestTopicPartition{{}}},
		}})
		kafkaEqual(t, "state", kafkaAsk[*kmsg.DescribeGroupsResponse](k, &kmsg.DescribeGroupsRequest{Groups: []string{"g"}}).Groups[0].State, "Empty")
		for _, want := range []protocol.ErrorCode{protocol.None, errcode.GroupIDNotFound} {
			kafkaCode(t, "deleting", kafkaAsk[*kmsg.DeleteGroupsResponse](k, &kmsg.DeleteGroupsRequest{Groups: []string{"g"}}).Groups[0].ErrorCode, want)
		}
	})
}

func TestGroupLeavingInTheConsumerProtocol(t *testing.T) {
	t.Parallel()
	groupWire(t, func(t *testing.T, _ *cluster.Cluster, k *kafkaConn) {
		beat := func(member string, epoch int32, instance *string, want protocol.ErrorCode) {
			t.Helper()
			req := groupEnterRequest("g", member, "t")
			req.MemberEpoch, req.InstanceID = epoch, instance
			kafkaCode(t, member, kafkaAsk[*kmsg.ConsumerGroupHeartbeatResponse](k, req).ErrorCode, want)
		}
		beat("too early", -1, nil, errcode.GroupIDNotFound)
		beat("too early", -2, new("i"), errcode.GroupIDNotFound)

		beat("dynamic", 0, nil, protocol.None)
		beat("dynamic", -2, nil, errcode.InvalidRequest)
		beat("stranger", -1, nil, errcode.UnknownMemberID)

		beat("static", 0, new("i"), protocol.None)
		beat("successor", 0, new("i"), errcode.UnreleasedInstanceID)
		beat("static", -2, nil, protocol.None)
		beat("successor", 0, new("i"), protocol.None)
	})
}
