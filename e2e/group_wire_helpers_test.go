package e2e

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

func groupFindRequest(group string) *kmsg.FindCoordinatorRequest {
	return &kmsg.FindCoordinatorRequest{Version: 4, CoordinatorKey: group, CoordinatorKeys: []string{group}}
}

// groupCoordinator also creates __consumer_offsets. It returns -1 if there is no coordinator.
func (k *kafkaConn) groupCoordinator(group string) int32 {
	k.t.Helper()
	return kafkaAsk[*kmsg.FindCoordinatorResponse](k, groupFindRequest(group)).Coordinators[0].NodeID
}

// groupCommitRequest commits offsets[i] for partition i, as nobody's member.
func groupCommitRequest(group, topic string, offsets ...int64) *kmsg.OffsetCommitRequest {
	t := kmsg.OffsetCommitRequestTopic{Topic: topic}
	for i, offset := range offsets {
		t.Partitions = append(t.Partitions, kmsg.OffsetCommitRequestTopicPartition{Partition: int32(i), Offset: offset, LeaderEpoch: -1, Timestamp: -1})
	}
	return &kmsg.OffsetCommitRequest{Version: 9, Group: group, Generation: -1, RetentionTimeMillis: -1, Topics: []kmsg.OffsetCommitRequestTopic{t}}
}

// groupCommit sends a commit that must be accepted.
func (k *kafkaConn) groupCommit(req *kmsg.OffsetCommitRequest) {
	k.t.Helper()
	for _, p := range kafkaAsk[*kmsg.OffsetCommitResponse](k, req).Topics[0].Partitions {
		kafkaCode(k.t, "commit", p.ErrorCode, protocol.None)
	}
}

// groupFetchRequest asks for a topic's first partitions, in the form of any version.
func groupFetchRequest(group, topic string, partitions int) *kmsg.OffsetFetchRequest {
	indexes := make([]int32, partitions)
	for i := range indexes {
		indexes[i] = int32(i)
	}
	return &kmsg.OffsetFetchRequest{
		Version: 9, Group: group, Topics: []kmsg.OffsetFetchRequestTopic{{Topic: topic, Partitions: indexes}},
		Groups: []kmsg.OffsetFetchRequestGroup{{Group: group, MemberEpoch: -1, Topics: []kmsg.OffsetFetchRequestGroupTopic{{Topic: topic, Partitions: indexes}}}},
	}
}

func (k *kafkaConn) groupOffsets(group, topic string, partitions int) (offsets []int64) {
	k.t.Helper()
	g := kafkaAsk[*kmsg.OffsetFetchResponse](k, groupFetchRequest(group, topic, partitions)).Groups[0]
	kafkaCode(k.t, "fetching offsets", g.ErrorCode, protocol.None)
	for _, p := range g.Topics[0].Partitions {
		kafkaCode(k.t, "fetching an offset", p.ErrorCode, protocol.None)
		offsets = append(offsets, p.Offset)
	}
	return offsets
}

func groupJoinRequest(group string) *kmsg.JoinGroupRequest {
	return &kmsg.JoinGroupRequest{
		Version: 3, Group: group, SessionTimeoutMillis: 600_000, RebalanceTimeoutMillis: 600_000,
		ProtocolType: "test", Protocols: []kmsg.JoinGroupRequestProtocol{{Name: "first", Metadata: []byte("wish")}},
	}
}

// groupJoin joins a classic group, and returns the request with which its leader goes on.
func (k *kafkaConn) groupJoin(group string) *kmsg.SyncGroupRequest {
	k.t.Helper()
	resp := kafkaAsk[*kmsg.JoinGroupResponse](k, groupJoinRequest(group))
	kafkaCode(k.t, "join", resp.ErrorCode, protocol.None)
	return &kmsg.SyncGroupRequest{
		Group: group, Generation: resp.Generation, MemberID: resp.MemberID, ProtocolType: new("test"), Protocol: resp.Protocol,
		GroupAssignment: []kmsg.SyncGroupRequestGroupAssignment{{MemberID: resp.MemberID, MemberAssignment: []byte("share")}},
	}
}

// groupEnterRequest is a member's first heartbeat in the consumer protocol.
func groupEnterRequest(group, member, topic string) *kmsg.ConsumerGroupHeartbeatRequest {
	return &kmsg.ConsumerGroupHeartbeatRequest{
		Version: 1, Group: group, MemberID: member, RebalanceTimeoutMillis: 600_000,
		SubscribedTopicNames: []string{topic}, Topics: []kmsg.ConsumerGroupHeartbeatRequestTopic{},
	}
}
