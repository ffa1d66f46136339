package e2e

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestKafkaApiVersionsFromTheFuture(t *testing.T) {
	t.Parallel()
	kafkaBubble(t, 1, func(t *testing.T, c *cluster.Cluster) {
		k := kafkaDial(t, c, 1)
		k.send(&kmsg.ApiVersionsRequest{Version: 99})
		resp := kafkaReply[*kmsg.ApiVersionsResponse](k, &kmsg.ApiVersionsRequest{Version: 0})
		kafkaCode(t, "ApiVersions", resp.ErrorCode, errcode.UnsupportedVersion)
		kafkaEqual(t, "range", resp.ApiKeys, []kmsg.ApiVersionsResponseApiKey{{ApiKey: 18, MaxVersion: 4}})

		advertised := kafkaAsk[*kmsg.ApiVersionsResponse](k, &kmsg.ApiVersionsRequest{}).ApiKeys
		// Old clients ignore or misread a raised minimum.
		for key, need := range map[kmsg.Key][2]int16{
			kmsg.Produce: {0, 11}, kmsg.Fetch: {4, 12}, kmsg.ListOffsets: {1, 7}, kmsg.Metadata: {0, 12}, kmsg.CreateTopics: {2, 7}, kmsg.InitProducerID: {0, 4},
		} {
			if !slices.ContainsFunc(advertised, func(a kmsg.ApiVersionsResponseApiKey) bool {
				return a.ApiKey == key.Int16() && a.MinVersion == need[0] && a.MaxVersion >= need[1]
			}) {
				t.Errorf("%s is not advertised from %d to at least %d", key.Name(), need[0], need[1])
			}
		}
	})
}

func TestKafkaEveryAdvertisedVersionWorks(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		// DescribeLogDirs must measure a real disk.
		k := kafkaDial(t, cluster.Start(t, cluster.Options{InMemory: true}), 1)
		for _, api := range kafkaAsk[*kmsg.ApiVersionsResponse](k, &kmsg.ApiVersionsRequest{}).ApiKeys {
			for version := api.MinVersion; version <= api.MaxVersion; version++ {
				name := fmt.Sprint(kmsg.NameForKey(api.ApiKey), "-v", version)
				id := k.create(kafkaCreateRequest(name, 1, 1), protocol.None).TopicID
				k.store(name, 0, kafkaBatch("a"))
				got, want := kafkaExercise(k, kmsg.Key(api.ApiKey), version, name, id)
				kafkaEqual(t, name, got, want)
			}
		}
	})
}

func kafkaAskIn(k *kafkaConn, version int16) func(kmsg.Request) kmsg.Response {
	return func(req kmsg.Request) kmsg.Response {
		req.SetVersion(version)
		return kafkaAsk[kmsg.Response](k, req)
	}
}

// kafkaExercise uses one version of an API on a topic that holds the record "a",
// and returns the gist of what happened and what it should be.
func kafkaExercise(k *kafkaConn, key kmsg.Key, version int16, topic string, id [16]byte) (got, want string) {
	ask, gist := kafkaAskIn(k, version), fmt.Sprintf
	switch key {
	case kmsg.Produce:
		req := kafkaProduceRequest(topic, 0, kafkaBatch("b"))
		req.Topics[0].TopicID = id
		p := ask(req).(*kmsg.ProduceResponse).Topics[0].Partitions[0]
		want = "0 1 [a b]"
		if version < 3 {
			want = "35 -1 [a]"
		}
		return gist("%d %d %v", p.ErrorCode, p.BaseOffset, k.values(topic)), want
	case kmsg.Fetch:
		req := kafkaFetchRequest(topic, 0)
		req.Topics[0].TopicID, req.IsolationLevel = id, 1
		p := ask(req).(*kmsg.FetchResponse).Topics[0].Partitions[0]
		return gist("%d %d %d %v", p.ErrorCode, p.HighWatermark, p.LastStableOffset, kafkaValues(k.t, p.RecordBatches)), "0 1 1 [a]"
	case kmsg.ListOffsets:
		p := ask(kafkaOffsetRequest(topic, -1)).(*kmsg.ListOffsetsResponse).Topics[0].Partitions[0]
		return gist("%d %d", p.ErrorCode, p.Offset), "0 1"
	case kmsg.Metadata:
		resp := ask(kafkaMetadataRequest(topic)).(*kmsg.MetadataResponse)
		p := resp.Topics[0].Partitions[0]
		return gist("%s:%d %d %v %v", resp.Brokers[0].Host, resp.Brokers[0].Port, p.Leader, p.Replicas, p.ISR), k.RemoteAddr().String() + " 1 [1] [1]"
	case kmsg.ApiVersions:
		resp := ask(&kmsg.ApiVersionsRequest{ClientSoftwareName: "test", ClientSoftwareVersion: "1.0"}).(*kmsg.ApiVersionsResponse)
		return gist("%d %v", resp.ErrorCode, len(resp.ApiKeys) > 1), "0 true"
	case kmsg.CreateTopics:
		code := ask(kafkaCreateRequest(topic+"-new", 2, 1)).(*kmsg.CreateTopicsResponse).Topics[0].ErrorCode
		return gist("%d %d", code, len(k.topic(topic+"-new").Partitions)), "0 2"
	case kmsg.DeleteTopics:
		req := &kmsg.DeleteTopicsRequest{TopicNames: []string{topic}, Topics: []kmsg.DeleteTopicsRequestTopic{{Topic: &topic}}}
		deleted := ask(req).(*kmsg.DeleteTopicsResponse).Topics[0]
		return gist("%d %s %d", deleted.ErrorCode, *deleted.Topic, k.topic(topic).ErrorCode), "0 " + topic + " 3"
	case kmsg.DeleteRecords:
		p := ask(storageTrimRequest(topic, -1)).(*kmsg.DeleteRecordsResponse).Topics[0].Partitions[0]
		return gist("%d %d %d", p.ErrorCode, p.LowWatermark, k.offset(topic, -2).Offset), "0 1 1"
	case kmsg.InitProducerID:
		resp := ask(kmsg.NewPtrInitProducerIDRequest()).(*kmsg.InitProducerIDResponse)
		return gist("%d %v %d", resp.ErrorCode, resp.ProducerID >= 0, resp.ProducerEpoch), "0 true 0"
	case kmsg.OffsetForLeaderEpoch:
		p := ask(kafkaEpochRequest(topic, k.topic(topic).Partitions[0].LeaderEpoch)).(*kmsg.OffsetForLeaderEpochResponse).Topics[0].Partitions[0]
		return gist("%d %d", p.ErrorCode, p.EndOffset), "0 1"
	case kmsg.DescribeConfigs:
		config := ask(kafkaConfigsRequest(kmsg.ConfigResourceTypeTopic, topic, "cleanup.policy")).(*kmsg.DescribeConfigsResponse).Resources[0].Configs[0]
		return gist("%s %v", *config.Value, config.IsDefault || config.Source == kmsg.ConfigSourceDefaultConfig), "delete true"
	case kmsg.AlterConfigs:
		code := ask(&kmsg.AlterConfigsRequest{Resources: []kmsg.AlterConfigsRequestResource{{
			ResourceType: kmsg.ConfigResourceTypeTopic, ResourceName: topic,
			Configs: []kmsg.AlterConfigsRequestResourceConfig{{Name: "retention.ms", Value: new("5")}},
		}}}).(*kmsg.AlterConfigsResponse).Resources[0].ErrorCode
		return gist("%d %s", code, k.config(topic, "retention.ms")), "0 5"
	case kmsg.IncrementalAlterConfigs:
		code := ask(kafkaAlterRequest(topic, "retention.ms", kmsg.IncrementalAlterConfigOpSet, new("5"))).(*kmsg.IncrementalAlterConfigsResponse).Resources[0].ErrorCode
		return gist("%d %s", code, k.config(topic, "retention.ms")), "0 5"
	case kmsg.CreatePartitions:
		code := ask(&kmsg.CreatePartitionsRequest{Topics: []kmsg.CreatePartitionsRequestTopic{{Topic: topic, Count: 3}}}).(*kmsg.CreatePartitionsResponse).Topics[0].ErrorCode
		return gist("%d %d", code, len(k.topic(topic).Partitions)), "0 3"
	case kmsg.DescribeLogDirs:
		req := &kmsg.DescribeLogDirsRequest{Topics: []kmsg.DescribeLogDirsRequestTopic{{Topic: topic, Partitions: []int32{0}}}}
		dir := ask(req).(*kmsg.DescribeLogDirsResponse).Dirs[0]
		measured := version < 4 || dir.UsableBytes > 0 && dir.TotalBytes > dir.UsableBytes
		return gist("%d %s %v %v", len(dir.Topics), dir.Topics[0].Topic, dir.Topics[0].Partitions[0].Size > 0, measured), "1 " + topic + " true true"
	case kmsg.AlterReplicaLogDirs:
		dir := kafkaAsk[*kmsg.DescribeLogDirsResponse](k, &kmsg.DescribeLogDirsRequest{Version: 4}).Dirs[0].Dir
		return gist("%v %v", k.placeReplica(version, dir, topic), k.placeReplica(version, "/elsewhere", topic)), "NONE LOG_DIR_NOT_FOUND"
	case kmsg.DescribeQuorum:
		p := ask(kafkaQuorumRequest(topic)).(*kmsg.DescribeQuorumResponse).Topics[0].Partitions[0]
		return gist("%d %d %d %d", p.ErrorCode, p.LeaderID, p.HighWatermark, p.CurrentVoters[0].LogEndOffset), "0 1 1 1"
	case kmsg.DescribeProducers:
		k.store(topic, 0, protocol.BuildBatch(kafkaRecords("b", "c"), protocol.BatchOptions{Idempotent: true, ProducerID: 7, ProducerEpoch: 2}))
		req := &kmsg.DescribeProducersRequest{Topics: []kmsg.DescribeProducersRequestTopic{{Topic: topic, Partitions: []int32{0}}}}
		p := ask(req).(*kmsg.DescribeProducersResponse).Topics[0].Partitions[0].ActiveProducers[0]
		return gist("%d %d %d %d %d", p.ProducerID, p.ProducerEpoch, p.LastSequence, p.CoordinatorEpoch, p.CurrentTxnStartOffset), "7 2 1 -1 -1"
	case kmsg.UnregisterBroker:
		code := func(id int32) int16 {
			return ask(&kmsg.UnregisterBrokerRequest{BrokerID: id}).(*kmsg.UnregisterBrokerResponse).ErrorCode
		}
		return gist("%d %d", code(1), code(2)), "42 102"
	case kmsg.AlterPartitionAssignments:
		code := func(replicas []int32) int16 {
			return ask(kafkaMoveRequest(topic, replicas)).(*kmsg.AlterPartitionAssignmentsResponse).Topics[0].Partitions[0].ErrorCode
		}
		return gist("%d %d %d", code([]int32{1}), code([]int32{2}), code(nil)), "0 39 85"
	case kmsg.ListPartitionReassignments:
		resp := ask(kmsg.NewPtrListPartitionReassignmentsRequest()).(*kmsg.ListPartitionReassignmentsResponse)
		return gist("%d %d", resp.ErrorCode, len(resp.Topics)), "0 0"
	case kmsg.DescribeTopicPartitions:
		described := ask(kafkaPartitionsRequest(10, topic)).(*kmsg.DescribeTopicPartitionsResponse).Topics[0]
		p := described.Partitions[0]
		return gist("%v %d %v %v", described.TopicID == id, p.LeaderID, p.Replicas, p.ISR), "true 1 [1] [1]"
	case kmsg.ElectLeaders:
		return gist("%d", ask(kafkaElectRequest(topic, 0)).(*kmsg.ElectLeadersResponse).Topics[0].Partitions[0].ErrorCode), "84"
	case kmsg.DescribeCluster:
		resp := ask(kmsg.NewPtrDescribeClusterRequest()).(*kmsg.DescribeClusterResponse)
		return gist("%d %d %d %d", resp.ErrorCode, len(resp.ClusterID), resp.ControllerID, len(resp.Brokers)), "0 22 1 1"
	default:
		return kafkaExerciseGroup(k, key, version, topic, id)
	}
}

// kafkaExerciseGroup is kafkaExercise for a group that has the topic's name.
func kafkaExerciseGroup(k *kafkaConn, key kmsg.Key, version int16, name string, id [16]byte) (got, want string) {
	ask, gist := kafkaAskIn(k, version), fmt.Sprintf
	kafkaEqual(k.t, "coordinator", k.groupCoordinator(name), 1)
	k.groupCommit(groupCommitRequest(name, name, 5))
	switch key {
	case kmsg.FindCoordinator:
		resp := ask(groupFindRequest(name)).(*kmsg.FindCoordinatorResponse)
		found := kmsg.FindCoordinatorResponseCoordinator{ErrorCode: resp.ErrorCode, NodeID: resp.NodeID, Host: resp.Host, Port: resp.Port}
		if version >= 4 {
			found = resp.Coordinators[0]
		}
		return gist("%d %d %s:%d", found.ErrorCode, found.NodeID, found.Host, found.Port), "0 1 " + k.RemoteAddr().String()
	case kmsg.OffsetCommit:
		req := groupCommitRequest(name, name, 7)
		req.Topics[0].TopicID = id
		return gist("%d %v", ask(req).(*kmsg.OffsetCommitResponse).Topics[0].Partitions[0].ErrorCode, k.groupOffsets(name, name, 1)), "0 [7]"
	case kmsg.OffsetFetch:
		req := groupFetchRequest(name, name, 1)
		req.Groups[0].Topics[0].TopicID = id
		resp := ask(req).(*kmsg.OffsetFetchResponse)
		var p kmsg.OffsetFetchResponseTopicPartition
		if version >= 8 {
			p = kmsg.OffsetFetchResponseTopicPartition(resp.Groups[0].Topics[0].Partitions[0])
		} else {
			p = resp.Topics[0].Partitions[0]
		}
		return gist("%d %d %q", p.ErrorCode, p.Offset, *p.Metadata), `0 5 ""`
	case kmsg.OffsetDelete:
		resp := ask(&kmsg.OffsetDeleteRequest{Group: name, Topics: []kmsg.OffsetDeleteRequestTopic{
			{Topic: name, Partitions: []kmsg.OffsetDeleteRequestTopicPartition{{}}},
		}}).(*kmsg.OffsetDeleteResponse)
		return gist("%d %v", resp.Topics[0].Partitions[0].ErrorCode, k.groupOffsets(name, name, 1)), "0 [-1]"
	case kmsg.JoinGroup:
		req := groupJoinRequest(name)
		if version >= 4 {
			invitation := ask(req).(*kmsg.JoinGroupResponse)
			kafkaCode(k.t, "first join", invitation.ErrorCode, errcode.MemberIDRequired)
			req.MemberID = invitation.MemberID
		}
		resp := ask(req).(*kmsg.JoinGroupResponse)
		return gist("%d %d %s %v %s", resp.ErrorCode, resp.Generation, *resp.Protocol, resp.LeaderID == resp.MemberID, resp.Members[0].ProtocolMetadata), "0 1 first true wish"
	case kmsg.SyncGroup:
		resp := ask(k.groupJoin(name)).(*kmsg.SyncGroupResponse)
		return gist("%d %s", resp.ErrorCode, resp.MemberAssignment), "0 share"
	case kmsg.Heartbeat:
		member := k.groupJoin(name).MemberID
		beat := func(generation int32) int16 {
			return ask(&kmsg.HeartbeatRequest{Group: name, Generation: generation, MemberID: member}).(*kmsg.HeartbeatResponse).ErrorCode
		}
		return gist("%d %d", beat(1), beat(2)), "0 22"
	case kmsg.LeaveGroup:
		next := k.groupJoin(name)
		resp := ask(&kmsg.LeaveGroupRequest{Group: name, MemberID: next.MemberID, Members: []kmsg.LeaveGroupRequestMember{{MemberID: next.MemberID}}})
		return gist("%d %d", resp.(*kmsg.LeaveGroupResponse).ErrorCode, kafkaAsk[*kmsg.SyncGroupResponse](k, next).ErrorCode), "0 25"
	case kmsg.DescribeGroups:
		kafkaAsk[*kmsg.SyncGroupResponse](k, k.groupJoin(name))
		g := ask(&kmsg.DescribeGroupsRequest{Groups: []string{name}}).(*kmsg.DescribeGroupsResponse).Groups[0]
		return gist("%d %s %s %s %s", g.ErrorCode, g.State, g.ProtocolType, g.Protocol, g.Members[0].MemberAssignment), "0 Stable test first share"
	case kmsg.ListGroups:
		resp := ask(&kmsg.ListGroupsRequest{StatesFilter: []string{"Empty"}, TypesFilter: []string{"classic"}}).(*kmsg.ListGroupsResponse)
		return gist("%d %v", resp.ErrorCode, slices.ContainsFunc(resp.Groups, func(g kmsg.ListGroupsResponseGroup) bool { return g.Group == name })), "0 true"
	case kmsg.DeleteGroups:
		code := ask(&kmsg.DeleteGroupsRequest{Groups: []string{name}}).(*kmsg.DeleteGroupsResponse).Groups[0].ErrorCode
		return gist("%d %v", code, k.groupOffsets(name, name, 1)), "0 [-1]"
	case kmsg.ConsumerGroupHeartbeat:
		resp := ask(groupEnterRequest(name, "m", name)).(*kmsg.ConsumerGroupHeartbeatResponse)
		given := resp.Assignment.Topics[0]
		return gist("%d %s %v %v %v", resp.ErrorCode, *resp.MemberID, resp.MemberEpoch > 0, given.TopicID == id, given.Partitions), "0 m true true [0]"
	case kmsg.ConsumerGroupDescribe:
		kafkaAsk[*kmsg.ConsumerGroupHeartbeatResponse](k, groupEnterRequest(name, "m", name))
		g := ask(&kmsg.ConsumerGroupDescribeRequest{Groups: []string{name}}).(*kmsg.ConsumerGroupDescribeResponse).Groups[0]
		return gist("%d %s %s %v", g.ErrorCode, g.State, g.Members[0].MemberID, g.Members[0].Assignment.TopicPartitions[0].Partitions), "0 Stable m [0]"
	default:
		return kafkaExerciseTransaction(k, key, version, name)
	}
}

// kafkaExerciseTransaction is kafkaExercise for a transactional id that has the topic's
// name. The group of that name has committed offset 5.
func kafkaExerciseTransaction(k *kafkaConn, key kmsg.Key, version int16, name string) (got, want string) {
	ask, gist := kafkaAskIn(k, version), fmt.Sprintf
	kafkaAsk[*kmsg.FindCoordinatorResponse](k, &kmsg.FindCoordinatorRequest{Version: 1, CoordinatorKey: name, CoordinatorType: 1})
	producer := kafkaAsk[*kmsg.InitProducerIDResponse](k, &kmsg.InitProducerIDRequest{TransactionalID: &name, TransactionTimeoutMillis: 60_000})
	kafkaCode(k.t, "InitProducerID", producer.ErrorCode, protocol.None)
	id, epoch := producer.ProducerID, producer.ProducerEpoch
	addPartition := &kmsg.AddPartitionsToTxnRequest{
		TransactionalID: name, ProducerID: id, ProducerEpoch: epoch, Topics: []kmsg.AddPartitionsToTxnRequestTopic{{Topic: name, Partitions: []int32{0}}},
	}
	addOffsets := &kmsg.AddOffsetsToTxnRequest{TransactionalID: name, ProducerID: id, ProducerEpoch: epoch, Group: name}
	end := &kmsg.EndTxnRequest{TransactionalID: name, ProducerID: id, ProducerEpoch: epoch, Commit: true}
	describe := &kmsg.DescribeTransactionsRequest{TransactionalIDs: []string{name}}
	added := func() string {
		return kafkaAsk[*kmsg.DescribeTransactionsResponse](k, describe).TransactionStates[0].Topics[0].Topic
	}
	write := func() {
		kafkaAsk[*kmsg.AddPartitionsToTxnResponse](k, addPartition)
		req := kafkaProduceRequest(name, 0, protocol.BuildBatch(kafkaRecords("b"), protocol.BatchOptions{Idempotent: true, Transactional: true, ProducerID: id, ProducerEpoch: epoch}))
		req.TransactionID = &name
		kafkaCode(k.t, "produce", k.produce(req).ErrorCode, protocol.None)
	}
	// The record "a", the record "b" and a marker.
	awaitMarker := func() (aborted int) {
		req := kafkaFetchRequest(name, 0)
		req.IsolationLevel = 1
		kafkaEventually(k.t, "the transaction has ended", func() bool { return k.fetch(req)[0].LastStableOffset == 3 })
		return len(k.fetch(req)[0].AbortedTransactions)
	}
	switch key {
	case kmsg.AddPartitionsToTxn:
		return gist("%d %s", ask(addPartition).(*kmsg.AddPartitionsToTxnResponse).Topics[0].Partitions[0].ErrorCode, added()), "0 " + name
	case kmsg.AddOffsetsToTxn:
		return gist("%d %s", ask(addOffsets).(*kmsg.AddOffsetsToTxnResponse).ErrorCode, added()), "0 __consumer_offsets"
	case kmsg.EndTxn:
		write()
		return gist("%d %d", ask(end).(*kmsg.EndTxnResponse).ErrorCode, awaitMarker()), "0 0"
	case kmsg.WriteTxnMarkers:
		write()
		resp := ask(&kmsg.WriteTxnMarkersRequest{Markers: []kmsg.WriteTxnMarkersRequestMarker{{
			ProducerID: id, ProducerEpoch: epoch, Topics: []kmsg.WriteTxnMarkersRequestMarkerTopic{{Topic: name, Partitions: []int32{0}}},
		}}}).(*kmsg.WriteTxnMarkersResponse)
		return gist("%d %d", resp.Markers[0].Topics[0].Partitions[0].ErrorCode, awaitMarker()), "0 1"
	case kmsg.TxnOffsetCommit:
		if version < 5 {
			kafkaAsk[*kmsg.AddOffsetsToTxnResponse](k, addOffsets)
		}
		code := ask(&kmsg.TxnOffsetCommitRequest{
			TransactionalID: name, Group: name, ProducerID: id, ProducerEpoch: epoch, Generation: -1,
			Topics: []kmsg.TxnOffsetCommitRequestTopic{{Topic: name, Partitions: []kmsg.TxnOffsetCommitRequestTopicPartition{{Offset: 7}}}},
		}).(*kmsg.TxnOffsetCommitResponse).Topics[0].Partitions[0].ErrorCode
		before := k.groupOffsets(name, name, 1)
		kafkaAsk[*kmsg.EndTxnResponse](k, end)
		kafkaEventually(k.t, "the offset takes effect", func() bool { return k.groupOffsets(name, name, 1)[0] == 7 })
		return gist("%d %v", code, before), "0 [5]"
	case kmsg.DescribeTransactions:
		write()
		s := ask(describe).(*kmsg.DescribeTransactionsResponse).TransactionStates[0]
		return gist("%d %s %d %v", s.ErrorCode, s.State, s.TimeoutMillis, s.ProducerID == id), "0 Ongoing 60000 true"
	case kmsg.ListTransactions:
		write()
		resp := ask(&kmsg.ListTransactionsRequest{ProducerIDFilters: []int64{id}, DurationFilterMillis: -1}).(*kmsg.ListTransactionsResponse)
		s := resp.TransactionStates[0]
		return gist("%d %d %s %s", resp.ErrorCode, len(resp.TransactionStates), s.TransactionalID, s.TransactionState), "0 1 " + name + " Ongoing"
	default:
		return kafkaExerciseAccess(k, key, version, name)
	}
}
