package kafkaapi

import (
	"math"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

// An api is one row of the dispatch table.
type api struct {
	key      kmsg.Key
	min, max int16
	limits   limits
	// scan steps over the request's fields, up to its closing tagged fields.
	scan func(*scanner)
	// serve answers a request. An error closes the connection.
	serve func(*conn, kmsg.Request) (kmsg.Response, error)
	needs needs
}

// limits bound one request. Elements are the entries of all its arrays together,
// and elementCost is about the memory that one takes until it is answered.
type limits struct{ bytes, elements, elementCost int }

var (
	smallRequest     = limits{bytes: 128 << 10, elements: 100, elementCost: 256}
	saslRequest      = limits{bytes: 512 << 10, elements: 100, elementCost: 256}
	filtersRequest   = limits{bytes: 8 << 20, elements: 1000, elementCost: 512}
	adminRequest     = limits{bytes: 8 << 20, elements: 100_000, elementCost: 512}
	configsRequest   = limits{bytes: 8 << 20, elements: 20_000, elementCost: 8 << 10}
	joinRequest      = limits{bytes: 16 << 20, elements: 100, elementCost: 256}
	createRequest    = limits{bytes: 8 << 20, elements: 100_000, elementCost: 2 << 10}
	partitionRequest = limits{bytes: 16 << 20, elements: 200_000, elementCost: 256}
	movesRequest     = limits{bytes: 16 << 20, elements: 400_000, elementCost: 128}
	produceRequest   = limits{bytes: math.MaxInt32, elements: 200_000, elementCost: 256}
)

// apiTable lists what this broker serves, which is also what it advertises,
// apart from its own additions.
func apiTable() []api {
	return []api{
		// Produce is pipelined, in two halves: startProduce and finishProduce.
		{kmsg.Produce, 0, 13, produceRequest, scanProduce, nil, needs{topic: opWrite, transaction: opWrite}},
		{kmsg.Fetch, 4, 18, partitionRequest, scanFetch, handler((*conn).fetch), needs{topic: opRead}},
		{kmsg.ListOffsets, 1, 11, partitionRequest, scanListOffsets, handler((*conn).listOffsets), needs{topic: opDescribe}},
		{kmsg.Metadata, 0, 13, partitionRequest, scanMetadata, handler((*conn).metadata), needs{topic: opDescribe}},
		{kmsg.ApiVersions, 0, 4, smallRequest, scanAPIVersions, handler((*conn).apiVersions), needs{stranger: true}},
		{kmsg.CreateTopics, 2, 7, createRequest, scanCreateTopics, handler((*conn).createTopics), needs{topic: opCreate, orCluster: opCreate}},
		{kmsg.DeleteTopics, 0, 6, adminRequest, scanDeleteTopics, handler((*conn).deleteTopics), needs{topic: opDelete, orCluster: opDelete}},
		{kmsg.DeleteRecords, 0, 2, adminRequest, scanDeleteRecords, handler((*conn).deleteRecords), needs{topic: opDelete}},
		{kmsg.InitProducerID, 0, 5, smallRequest, scanInitProducerID, handler((*conn).initProducerID), needs{transaction: opWrite, topic: opWrite, orCluster: opIdempotentWrite}},
		{kmsg.OffsetForLeaderEpoch, 2, 4, partitionRequest, scanOffsetForLeaderEpoch, handler((*conn).offsetForLeaderEpoch), needs{topic: opDescribe, orCluster: opClusterAction}},
		{kmsg.DescribeConfigs, 0, 4, configsRequest, scanDescribeConfigs, handler((*conn).describeConfigs), needs{topic: opDescribeConfigs}},
		{kmsg.AlterConfigs, 0, 2, adminRequest, scanAlterConfigs, handler((*conn).alterConfigs), needs{topic: opAlterConfigs}},
		{kmsg.DescribeLogDirs, 0, 4, partitionRequest, scanPartitionLists, handler((*conn).describeLogDirs), needs{cluster: opDescribe}},
		{kmsg.AlterReplicaLogDirs, 0, 2, adminRequest, scanAlterReplicaLogDirs, handler((*conn).alterReplicaLogDirs), needs{cluster: opAlter, refuse: refusal(refuseAlterReplicaLogDirs)}},
		{kmsg.CreatePartitions, 0, 3, adminRequest, scanCreatePartitions, handler((*conn).createPartitions), needs{topic: opAlter}},
		{kmsg.IncrementalAlterConfigs, 0, 1, adminRequest, scanIncrementalAlterConfigs, handler((*conn).incrementalAlterConfigs), needs{topic: opAlterConfigs}},
		{kmsg.AlterPartitionAssignments, 0, 1, movesRequest, scanAlterPartitionReassignments, handler((*conn).alterPartitionReassignments), needs{cluster: opAlter}},
		{kmsg.ListPartitionReassignments, 0, 0, partitionRequest, scanListPartitionReassignments, handler((*conn).listPartitionReassignments), needs{cluster: opDescribe}},
		{kmsg.DescribeTopicPartitions, 0, 0, adminRequest, scanDescribeTopicPartitions, handler((*conn).describeTopicPartitions), needs{topic: opDescribe}},
		{kmsg.ElectLeaders, 0, 2, partitionRequest, scanElectLeaders, handler((*conn).electLeaders), needs{cluster: opAlter, refuse: refusal(refuseElectLeaders)}},
		{kmsg.DescribeQuorum, 0, 2, adminRequest, scanDescribeQuorum, handler((*conn).describeQuorum), needs{topic: opDescribe, orCluster: opDescribe}},
		{kmsg.DescribeCluster, 0, 2, smallRequest, scanDescribeCluster, handler((*conn).describeCluster), needs{nothing: true}},
		{kmsg.DescribeProducers, 0, 0, partitionRequest, scanPartitionLists, handler((*conn).describeProducers), needs{topic: opRead}},
		{kmsg.OffsetCommit, 1, 10, partitionRequest, scanOffsetCommit, handler((*conn).offsetCommit), needs{group: opRead, topic: opRead}},
		{kmsg.OffsetFetch, 1, 10, partitionRequest, scanOffsetFetch, handler((*conn).offsetFetch), needs{group: opDescribe, topic: opDescribe}},
		{kmsg.FindCoordinator, 0, 6, adminRequest, scanFindCoordinator, handler((*conn).findCoordinator), needs{group: opDescribe, transaction: opDescribe}},
		{kmsg.JoinGroup, 0, 9, joinRequest, scanJoinGroup, handler((*conn).joinGroup), needs{group: opRead}},
		{kmsg.Heartbeat, 0, 4, smallRequest, scanMember, handler((*conn).heartbeat), needs{group: opRead}},
		{kmsg.LeaveGroup, 0, 5, adminRequest, scanLeaveGroup, handler((*conn).leaveGroup), needs{group: opRead}},
		{kmsg.SyncGroup, 0, 5, partitionRequest, scanSyncGroup, handler((*conn).syncGroup), needs{group: opRead}},
		{kmsg.DescribeGroups, 0, 6, configsRequest, scanDescribeGroups, handler((*conn).describeGroups), needs{group: opDescribe}},
		{kmsg.ListGroups, 0, 5, smallRequest, scanListGroups, handler((*conn).listGroups), needs{group: opDescribe, orCluster: opDescribe}},
		{kmsg.DeleteGroups, 0, 2, adminRequest, (*scanner).strings, handler((*conn).deleteGroups), needs{group: opDelete}},
		{kmsg.OffsetDelete, 0, 0, partitionRequest, scanOffsetDelete, handler((*conn).offsetDelete), needs{group: opDelete, topic: opRead}},
		{kmsg.ConsumerGroupHeartbeat, 0, 1, partitionRequest, scanConsumerGroupHeartbeat, handler((*conn).consumerGroupHeartbeat), needs{group: opRead, topic: opDescribe}},
		{kmsg.ConsumerGroupDescribe, 0, 1, configsRequest, scanConsumerGroupDescribe, handler((*conn).consumerGroupDescribe), needs{group: opDescribe, topic: opDescribe}},
		{kmsg.AddPartitionsToTxn, 0, 3, adminRequest, scanAddPartitionsToTxn, handler((*conn).addPartitionsToTxn), needs{transaction: opWrite, topic: opWrite}},
		{kmsg.AddOffsetsToTxn, 0, 4, smallRequest, scanAddOffsetsToTxn, handler((*conn).addOffsetsToTxn), needs{transaction: opWrite, group: opRead}},
		{kmsg.EndTxn, 0, 5, smallRequest, scanEndTxn, handler((*conn).endTxn), needs{transaction: opWrite}},
		{kmsg.WriteTxnMarkers, 0, 2, adminRequest, scanWriteTxnMarkers, handler((*conn).writeTxnMarkers), needs{cluster: opAlter, orCluster: opClusterAction, refuse: refusal(refuseWriteTxnMarkers)}},
		{kmsg.TxnOffsetCommit, 0, 5, partitionRequest, scanTxnOffsetCommit, handler((*conn).txnOffsetCommit), needs{transaction: opWrite, group: opRead, topic: opRead}},
		{kmsg.DescribeTransactions, 0, 0, adminRequest, (*scanner).strings, handler((*conn).describeTransactions), needs{transaction: opDescribe, topic: opDescribe}},
		{kmsg.ListTransactions, 0, 2, adminRequest, scanListTransactions, handler((*conn).listTransactions), needs{transaction: opDescribe}},
		{kmsg.UnregisterBroker, 0, 0, smallRequest, scanUnregisterBroker, handler((*conn).unregisterBroker), needs{cluster: opAlter}},
		{kmsg.SASLHandshake, 0, 1, smallRequest, (*scanner).string, handler((*conn).saslHandshake), needs{stranger: true}},
		{kmsg.SASLAuthenticate, 0, 2, saslRequest, (*scanner).bytes, handler((*conn).saslAuthenticate), needs{stranger: true}},
		{kmsg.DescribeUserSCRAMCredentials, 0, 0, adminRequest, scanDescribeUserScramCredentials, handler((*conn).describeUserScramCredentials), needs{cluster: opDescribe}},
		{kmsg.AlterUserSCRAMCredentials, 0, 0, createRequest, scanAlterUserScramCredentials, handler((*conn).alterUserScramCredentials), needs{cluster: opAlter, refuse: refusal(refuseAlterUserScramCredentials)}},
		{kmsg.DescribeACLs, 0, 3, smallRequest, scanACL, handler((*conn).describeACLs), needs{cluster: opDescribe}},
		{kmsg.CreateACLs, 0, 3, adminRequest, scanACLs, handler((*conn).createACLs), needs{cluster: opAlter, refuse: refusal(refuseCreateACLs)}},
		{kmsg.DeleteACLs, 0, 3, filtersRequest, scanACLs, handler((*conn).deleteACLs), needs{cluster: opAlter, refuse: refusal(refuseDeleteACLs)}},
		{kmsg.ListConfigResources, 0, 1, smallRequest, scanListConfigResources, handler((*conn).listConfigResources), needs{cluster: opDescribeConfigs}},
		{kmsg.DescribeClientQuotas, 0, 1, smallRequest, scanDescribeClientQuotas, handler((*conn).describeClientQuotas), needs{cluster: opDescribeConfigs}},
		{kmsg.AlterClientQuotas, 0, 1, adminRequest, scanAlterClientQuotas, handler((*conn).alterClientQuotas), needs{cluster: opAlterConfigs, refuse: refusal(refuseAlterClientQuotas)}},
		{ownapi.BrokersKey, 0, 0, smallRequest, scanBrokers, handler((*conn).brokers), needs{cluster: opDescribe}},
		{ownapi.RecoverKey, 0, 0, adminRequest, scanRecover, handler((*conn).recover), needs{cluster: opDescribe}},
		{ownapi.VerifyKey, 0, 0, smallRequest, scanVerify, handler((*conn).verify), needs{cluster: opAlter}},
	}
}

func handler[R kmsg.Request](serve func(*conn, R) (kmsg.Response, error)) func(*conn, kmsg.Request) (kmsg.Response, error) {
	return func(c *conn, req kmsg.Request) (kmsg.Response, error) { return serve(c, req.(R)) }
}

func (s *Server) lookupAPI(key int16) *api {
	for i := range s.apis {
		if s.apis[i].key.Int16() == key {
			return &s.apis[i]
		}
	}
	return nil
}

func (a *api) supports(version int16) bool { return a.min <= version && version <= a.max }

// own reports whether the API is one that Kafka does not have.
func (a *api) own() bool { return a.key >= ownapi.VerifyKey }

func (a *api) name() string {
	if a.own() {
		return ownapi.Name(a.key.Int16())
	}
	return a.key.Name()
}

func (a *api) newRequest() kmsg.Request {
	if a.own() {
		return ownapi.NewRequest(a.key.Int16())
	}
	return a.key.Request()
}
