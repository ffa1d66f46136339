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
}

// limits bound one request. Elements are the entries of all its arrays together,
// and elementCost is about the memory that one takes until it is answered.
type limits struct{ bytes, elements, elementCost int }

var (
	smallRequest     = limits{bytes: 128 << 10, elements: 100, elementCost: 256}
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
		{kmsg.Produce, 0, 13, produceRequest, scanProduce, nil},
		{kmsg.Fetch, 4, 18, partitionRequest, scanFetch, handler((*conn).fetch)},
		{kmsg.ListOffsets, 1, 10, partitionRequest, scanListOffsets, handler((*conn).listOffsets)},
		{kmsg.Metadata, 0, 13, partitionRequest, scanMetadata, handler((*conn).metadata)},
		{kmsg.ApiVersions, 0, 4, smallRequest, scanAPIVersions, handler((*conn).apiVersions)},
		{kmsg.CreateTopics, 2, 7, createRequest, scanCreateTopics, handler((*conn).createTopics)},
		{kmsg.DeleteTopics, 0, 6, adminRequest, scanDeleteTopics, handler((*conn).deleteTopics)},
		{kmsg.DeleteRecords, 0, 2, adminRequest, scanDeleteRecords, handler((*conn).deleteRecords)},
		{kmsg.InitProducerID, 0, 5, smallRequest, scanInitProducerID, handler((*conn).initProducerID)},
		{kmsg.OffsetForLeaderEpoch, 2, 4, partitionRequest, scanOffsetForLeaderEpoch, handler((*conn).offsetForLeaderEpoch)},
		{kmsg.DescribeConfigs, 0, 4, configsRequest, scanDescribeConfigs, handler((*conn).describeConfigs)},
		{kmsg.AlterConfigs, 0, 2, adminRequest, scanAlterConfigs, handler((*conn).alterConfigs)},
		{kmsg.DescribeLogDirs, 0, 4, partitionRequest, scanPartitionLists, handler((*conn).describeLogDirs)},
		{kmsg.CreatePartitions, 0, 3, adminRequest, scanCreatePartitions, handler((*conn).createPartitions)},
		{kmsg.IncrementalAlterConfigs, 0, 1, adminRequest, scanIncrementalAlterConfigs, handler((*conn).incrementalAlterConfigs)},
		{kmsg.AlterPartitionAssignments, 0, 1, movesRequest, scanAlterPartitionReassignments, handler((*conn).alterPartitionReassignments)},
		{kmsg.ListPartitionReassignments, 0, 0, partitionRequest, scanListPartitionReassignments, handler((*conn).listPartitionReassignments)},
		{kmsg.DescribeTopicPartitions, 0, 0, adminRequest, scanDescribeTopicPartitions, handler((*conn).describeTopicPartitions)},
		{kmsg.ElectLeaders, 0, 2, partitionRequest, scanElectLeaders, handler((*conn).electLeaders)},
		{kmsg.DescribeQuorum, 0, 2, adminRequest, scanDescribeQuorum, handler((*conn).describeQuorum)},
		{kmsg.DescribeCluster, 0, 2, smallRequest, scanDescribeCluster, handler((*conn).describeCluster)},
		{kmsg.DescribeProducers, 0, 0, partitionRequest, scanDescribeProducers, handler((*conn).describeProducers)},
		{kmsg.OffsetCommit, 1, 10, partitionRequest, scanOffsetCommit, handler((*conn).offsetCommit)},
		{kmsg.OffsetFetch, 1, 10, partitionRequest, scanOffsetFetch, handler((*conn).offsetFetch)},
		{kmsg.FindCoordinator, 0, 6, adminRequest, scanFindCoordinator, handler((*conn).findCoordinator)},
		{kmsg.JoinGroup, 0, 9, joinRequest, scanJoinGroup, handler((*conn).joinGroup)},
		{kmsg.Heartbeat, 0, 4, smallRequest, scanMember, handler((*conn).heartbeat)},
		{kmsg.LeaveGroup, 0, 5, adminRequest, scanLeaveGroup, handler((*conn).leaveGroup)},
		{kmsg.SyncGroup, 0, 5, partitionRequest, scanSyncGroup, handler((*conn).syncGroup)},
		{kmsg.DescribeGroups, 0, 6, configsRequest, scanDescribeGroups, handler((*conn).describeGroups)},
		{kmsg.ListGroups, 0, 5, smallRequest, scanListGroups, handler((*conn).listGroups)},
		{kmsg.DeleteGroups, 0, 2, adminRequest, (*scanner).strings, handler((*conn).deleteGroups)},
		{kmsg.OffsetDelete, 0, 0, partitionRequest, scanOffsetDelete, handler((*conn).offsetDelete)},
		{kmsg.ConsumerGroupHeartbeat, 0, 1, partitionRequest, scanConsumerGroupHeartbeat, handler((*conn).consumerGroupHeartbeat)},
		{kmsg.ConsumerGroupDescribe, 0, 1, configsRequest, scanConsumerGroupDescribe, handler((*conn).consumerGroupDescribe)},
		{kmsg.AddPartitionsToTxn, 0, 3, adminRequest, scanAddPartitionsToTxn, handler((*conn).addPartitionsToTxn)},
		{kmsg.AddOffsetsToTxn, 0, 4, smallRequest, scanAddOffsetsToTxn, handler((*conn).addOffsetsToTxn)},
		{kmsg.EndTxn, 0, 5, smallRequest, scanEndTxn, handler((*conn).endTxn)},
		{kmsg.WriteTxnMarkers, 0, 2, adminRequest, scanWriteTxnMarkers, handler((*conn).writeTxnMarkers)},
		{kmsg.TxnOffsetCommit, 0, 5, partitionRequest, scanTxnOffsetCommit, handler((*conn).txnOffsetCommit)},
		{kmsg.DescribeTransactions, 0, 0, adminRequest, (*scanner).strings, handler((*conn).describeTransactions)},
		{kmsg.ListTransactions, 0, 2, adminRequest, scanListTransactions, handler((*conn).listTransactions)},
		{kmsg.UnregisterBroker, 0, 0, smallRequest, scanUnregisterBroker, handler((*conn).unregisterBroker)},
		{ownapi.BrokersKey, 0, 0, smallRequest, scanBrokers, handler((*conn).brokers)},
		{ownapi.RecoverKey, 0, 0, adminRequest, scanRecover, handler((*conn).recover)},
		{ownapi.VerifyKey, 0, 0, smallRequest, scanVerify, handler((*conn).verify)},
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
