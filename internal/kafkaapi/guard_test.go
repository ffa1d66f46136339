package kafkaapi

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net"
	"reflect"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

const (
	noTopic       = errcode.TopicAuthorizationFailed
	noGroup       = errcode.GroupAuthorizationFailed
	noCluster     = errcode.ClusterAuthorizationFailed
	noTransaction = errcode.TransactionalIDAuthorizationFailed
)

// refusals has what Kafka answers a user without rights. A new API needs its entry.
var refusals = map[protocol.ErrorCode][]kmsg.Key{
	protocol.None:            {kmsg.ApiVersions, kmsg.DescribeCluster, kmsg.ListGroups, kmsg.ListTransactions},
	errcode.IllegalSASLState: {kmsg.SASLHandshake, kmsg.SASLAuthenticate},
	noTopic: {
		kmsg.Produce, kmsg.Fetch, kmsg.ListOffsets, kmsg.Metadata, kmsg.CreateTopics, kmsg.DeleteTopics, kmsg.DeleteRecords, kmsg.OffsetForLeaderEpoch,
		kmsg.DescribeConfigs, kmsg.AlterConfigs, kmsg.IncrementalAlterConfigs, kmsg.CreatePartitions, kmsg.DescribeTopicPartitions, kmsg.DescribeProducers,
	},
	noGroup: {
		kmsg.OffsetCommit, kmsg.OffsetFetch, kmsg.FindCoordinator, kmsg.JoinGroup, kmsg.Heartbeat, kmsg.LeaveGroup, kmsg.SyncGroup, kmsg.DescribeGroups,
		kmsg.DeleteGroups, kmsg.OffsetDelete, kmsg.ConsumerGroupHeartbeat, kmsg.ConsumerGroupDescribe,
	},
	noTransaction: {kmsg.InitProducerID, kmsg.AddPartitionsToTxn, kmsg.AddOffsetsToTxn, kmsg.EndTxn, kmsg.TxnOffsetCommit, kmsg.DescribeTransactions},
	noCluster: {
		kmsg.DescribeLogDirs, kmsg.AlterReplicaLogDirs, kmsg.AlterPartitionAssignments, kmsg.ListPartitionReassignments, kmsg.ElectLeaders, kmsg.DescribeQuorum, kmsg.WriteTxnMarkers,
		kmsg.UnregisterBroker, kmsg.DescribeUserSCRAMCredentials, kmsg.AlterUserSCRAMCredentials, kmsg.DescribeACLs, kmsg.CreateACLs, kmsg.DeleteACLs,
		kmsg.DescribeClientQuotas, kmsg.AlterClientQuotas, kmsg.ListConfigResources, ownapi.BrokersKey, ownapi.RecoverKey, ownapi.VerifyKey,
	},
}

func refusalOf(t *testing.T, a *api, version int16) []protocol.ErrorCode {
	switch {
	case a.key == kmsg.Produce && version < 3:
		return []protocol.ErrorCode{errcode.UnsupportedVersion}
	case a.key == kmsg.DescribeLogDirs && version < 3, slices.Contains(refusals[protocol.None], a.key):
		return nil
	}
	for code, keys := range refusals {
		if slices.Contains(keys, a.key) {
			return []protocol.ErrorCode{code}
		}
	}
	t.Fatalf("%s has no entry in refusals", a.name())
	return nil
}

// furnish makes a topic, a group and a transactional id that are all named secret.
func (b *liveBroker) furnish() metadata.TopicID {
	id, admin := b.createTopic("secret"), b.login("admin")
	admin.expect(produceTo("secret", 10))
	for kind := range coordinatorTopics {
		admin.expect(&kmsg.FindCoordinatorRequest{Version: 3, CoordinatorKey: "secret", CoordinatorType: kind})
	}
	admin.expect(commitTo("secret", "secret"))
	producer := admin.expect(&kmsg.InitProducerIDRequest{Version: 2, TransactionalID: new("secret"), TransactionTimeoutMillis: 600_000, ProducerID: -1, ProducerEpoch: -1}).(*kmsg.InitProducerIDResponse)
	admin.expect(&kmsg.AddPartitionsToTxnRequest{
		TransactionalID: "secret", ProducerID: producer.ProducerID, ProducerEpoch: producer.ProducerEpoch,
		Topics: []kmsg.AddPartitionsToTxnRequestTopic{{Topic: "secret", Partitions: []int32{0}}},
	})
	return id
}

func commitTo(group string, topics ...string) *kmsg.OffsetCommitRequest {
	req := &kmsg.OffsetCommitRequest{Version: 8, Group: group, Generation: -1}
	for _, topic := range topics {
		req.Topics = append(req.Topics, kmsg.OffsetCommitRequestTopic{Topic: topic, Partitions: []kmsg.OffsetCommitRequestTopicPartition{{Offset: 1}}})
	}
	return req
}

// stored sums up every log of the broker.
func (b *liveBroker) stored() string {
	synctest.Wait()
	var lines []string
	b.Do(func(n *node.Node) {
		for _, r := range n.LocalReplicas() {
			lines = append(lines, fmt.Sprint(r.Topic, r.ID.Partition, " ", r.Size))
		}
	})
	slices.Sort(lines)
	return fmt.Sprint(b.Image().Next(), lines)
}

// askTwice asks about the topic named secret and about one that does not exist, checks that
// the replies differ only in repeating the name or the id, and returns the codes.
func (c *wireClient) askTwice(a *api, version int16, id metadata.TopicID, adjust func(kmsg.Request)) []protocol.ErrorCode {
	c.t.Helper()
	var replies [2][]byte
	var codes []protocol.ErrorCode
	for i, name := range []string{"secret", "absent"} {
		if id != (metadata.TopicID{}) && i == 1 {
			id = metadata.NewTopicID(rand.Read)
		}
		req := aimedRequest(a, version, name, id)
		adjust(req)
		resp := c.ask(req)
		replies[i], codes = bytes.ReplaceAll(resp.AppendTo(nil), []byte(name), []byte("<name>")), codesIn(resp)
		if id != (metadata.TopicID{}) {
			replies[i] = bytes.ReplaceAll(bytes.ReplaceAll(replies[i], id[:], []byte("<id>")), []byte(metadata.FormatID(id)), []byte("<id>"))
		}
	}
	if !bytes.Equal(replies[0], replies[1]) {
		c.t.Errorf("%s v%d tells which topic exists:\n%q\n%q", a.name(), version, replies[0], replies[1])
	}
	return codes
}

func TestAUserWithoutRightsIsRefusedByEveryAPI(t *testing.T) {
	withBroker(t, enforcing, func(t *testing.T, b *liveBroker) {
		id := b.furnish()
		named, anonymous := b.login("nobody"), b.dial(b.open)
		before := b.stored()
		for _, a := range b.apis {
			if n := a.needs; !n.nothing && !n.stranger && n.cluster+n.topic+n.group+n.transaction == 0 {
				t.Errorf("%s states no permission", a.name())
			}
			for version := a.min; version <= a.max; version++ {
				for c, id := range map[*wireClient]metadata.TopicID{named: id, anonymous: {}} {
					if a.key == kmsg.SASLHandshake {
						c = anonymous // the other would begin again
					}
					if got, want := c.askTwice(&a, version, id, func(kmsg.Request) {}), refusalOf(t, &a, version); !slices.Equal(got, want) {
						t.Errorf("%s v%d: got %v, want %v", a.name(), version, got, want)
					}
				}
			}
		}
		for _, all := range []kmsg.Request{
			&kmsg.MetadataRequest{}, &kmsg.MetadataRequest{Version: 12}, &kmsg.DescribeTopicPartitionsRequest{ResponsePartitionLimit: 100},
			&kmsg.ListGroupsRequest{}, &kmsg.ListTransactionsRequest{}, &kmsg.DescribeLogDirsRequest{},
		} {
			mentions := func(c *wireClient) bool { return bytes.Contains(c.expect(all).AppendTo(nil), []byte("secret")) }
			if mentions(named) || !mentions(b.login("admin")) {
				t.Errorf("%T must list the secret for the superuser alone", all)
			}
		}
		named.expect(&kmsg.InitProducerIDRequest{ProducerID: -1, ProducerEpoch: -1}, noCluster)
		named.expect(&kmsg.FindCoordinatorRequest{Version: 3, CoordinatorKey: "secret", CoordinatorType: 1}, noTransaction)
		named.expect(&kmsg.DescribeConfigsRequest{Resources: []kmsg.DescribeConfigsRequestResource{{ResourceType: kmsg.ConfigResourceTypeBroker, ResourceName: "1"}}}, noCluster)
		named.expect(&kmsg.AlterConfigsRequest{Resources: []kmsg.AlterConfigsRequestResource{{ResourceType: kmsg.ConfigResourceTypeBroker}}}, noCluster)
		if after := b.stored(); after != before {
			t.Errorf("the logs changed from\n%s to\n%s", before, after)
		}
	})
}

func TestRightsOnOtherResourcesRevealNoTopic(t *testing.T) {
	withBroker(t, enforcing, func(t *testing.T, b *liveBroker) {
		id := b.furnish()
		b.createTopic("mine")
		b.allow("user", kmsg.ACLOperationAll, onTopic, "mine")
		b.allow("user", kmsg.ACLOperationAll, onGroup, "*")
		b.allow("user", kmsg.ACLOperationAll, onTransaction, "*")
		c := b.login("user")
		c.expect(commitTo("other", "mine"))
		before := b.stored()
		sameCoordinator := func(req kmsg.Request) {
			for _, name := range []string{"Group", "TransactionalID"} {
				if field := reflect.ValueOf(req).Elem().FieldByName(name); field.Kind() == reflect.String {
					field.SetString("other")
				}
			}
			if r, ok := req.(*kmsg.OffsetFetchRequest); ok {
				r.Groups[0].Group = "other"
			}
		}
		for _, a := range b.apis {
			// These name no topic.
			if a.needs.topic == 0 || a.key == kmsg.InitProducerID || a.key == kmsg.DescribeTransactions || a.key == kmsg.ConsumerGroupDescribe {
				continue
			}
			for version := a.min; version <= a.max; version++ {
				for _, id := range []metadata.TopicID{id, {}} {
					got := c.askTwice(&a, version, id, sameCoordinator)
					if len(got) != 1 || !slices.Contains(append(refusalOf(t, &a, version), noTopic, errcode.UnknownTopicID), got[0]) {
						t.Errorf("%s v%d: got %v", a.name(), version, got)
					}
				}
			}
		}
		if after := b.stored(); after != before {
			t.Errorf("the logs changed from\n%s to\n%s", before, after)
		}

		both := c.expect(commitTo("secret", "secret", "mine"), noTopic).(*kmsg.OffsetCommitResponse)
		offsets := c.expect(&kmsg.OffsetFetchRequest{Version: 7, Group: "secret"}).(*kmsg.OffsetFetchResponse).Topics
		if len(both.Topics) != 2 || len(offsets) != 1 || offsets[0].Topic != "mine" {
			t.Errorf("committed %+v, and listed %+v", both, offsets)
		}
		describe := &kmsg.DescribeTransactionsRequest{TransactionalIDs: []string{"secret"}}
		topics := func(c *wireClient) int {
			return len(c.expect(describe).(*kmsg.DescribeTransactionsResponse).TransactionStates[0].Topics)
		}
		if topics(c) != 0 || topics(b.login("admin")) != 1 {
			t.Error("the transaction's topic must show for the superuser alone")
		}
	})
}

func TestEachPermissionInTheTableIsEnoughAndNeeded(t *testing.T) {
	withBroker(t, enforcing, func(t *testing.T, b *liveBroker) {
		b.furnish()
		c, admin := b.login("user"), b.login("admin")
		for _, a := range b.apis {
			var acls []metadata.ACL
			for _, kind := range []kmsg.ACLResourceType{onCluster, onTopic, onGroup, onTransaction} {
				if op := a.needs.on(kind); op != 0 {
					acls = append(acls, aclFor("user", op, kind, "secret"))
				}
			}
			if len(acls) == 0 {
				continue
			}
			refused := func(acls []metadata.ACL) bool {
				b.submit(metadata.AlterACLs{ACLs: acls})
				defer b.submit(metadata.AlterACLs{ACLs: acls, Delete: true})
				if b.Image().Topic("secret") == nil {
					b.createTopic("secret")
				}
				admin.ask(commitTo("secret", "secret")) // the group may have been deleted too
				req := aimedRequest(&a, a.max, "secret", b.Image().Topic("secret").ID)
				switch r := req.(type) {
				case *kmsg.ProduceRequest:
					r.TransactionID = new("secret")
				case *ownapi.BrokersRequest:
					r.Change = false
				case *ownapi.RecoverRequest:
					r.Force, r.Delete = nil, nil
				}
				return slices.ContainsFunc(codesIn(c.ask(req)), func(code protocol.ErrorCode) bool {
					return code == noTopic || code == noGroup || code == noCluster || code == noTransaction
				})
			}
			if refused(acls) {
				t.Errorf("%s is refused with %+v", a.name(), acls)
			}
			// These filter their replies, or need one permission for each kind of request.
			either := []kmsg.Key{kmsg.ListGroups, kmsg.ListTransactions, kmsg.DescribeTransactions, kmsg.ConsumerGroupDescribe, kmsg.FindCoordinator, kmsg.InitProducerID}
			for i := 0; i < len(acls) && !slices.Contains(either, a.key); i++ {
				if !refused(slices.Delete(slices.Clone(acls), i, i+1)) {
					t.Errorf("%s passes without %+v", a.name(), acls[i])
				}
			}
		}
		b.allow("user", opDescribe, onCluster, "")
		c.expect(&ownapi.BrokersRequest{Change: true, Broker: 1}, noCluster)
		c.expect(&ownapi.RecoverRequest{Force: []ownapi.Force{{Topic: "secret"}}}, noCluster)
		c.expect(&ownapi.RecoverRequest{Delete: [][16]byte{{1}}}, noCluster)
	})
}

func TestTopicsAreCreatedOnlyForThoseWhoMay(t *testing.T) {
	withBroker(t, enforcing, func(t *testing.T, b *liveBroker) {
		b.allow("user", opWrite, onTopic, "*")
		c := b.login("user")
		ask := &kmsg.MetadataRequest{Version: 10, AllowAutoTopicCreation: true, IncludeTopicAuthorizedOperations: true, IncludeClusterAuthorizedOperations: true, Topics: []kmsg.MetadataRequestTopic{{Topic: new("new")}}}
		if c.expect(ask, noTopic); b.Image().Topic("new") != nil {
			t.Error("the topic was created")
		}
		c.expect(&kmsg.InitProducerIDRequest{ProducerID: -1, ProducerEpoch: -1})
		b.allow("user", opCreate, onCluster, "")
		resp := c.expect(ask).(*kmsg.MetadataResponse)
		if got := resp.Topics[0].AuthorizedOperations; got != 1<<opWrite|1<<opDescribe || resp.AuthorizedOperations != 0 {
			t.Errorf("operations %b on the topic and %b on the cluster", got, resp.AuthorizedOperations)
		}
		created := c.expect(&kmsg.CreateTopicsRequest{Version: 7, Topics: []kmsg.CreateTopicsRequestTopic{{Topic: "more", NumPartitions: 1, ReplicationFactor: 1}}}).(*kmsg.CreateTopicsResponse).Topics[0]
		if created.ConfigErrorCode != int16(noTopic) || len(created.Configs) > 0 {
			t.Errorf("created %+v", created)
		}
	})
}

func TestRefusalsSayAsMuchAsKafkas(t *testing.T) {
	withBroker(t, enforcing, func(t *testing.T, b *liveBroker) {
		b.furnish()
		c := b.login("someone")
		internal := &kmsg.MetadataRequest{Version: 12, Topics: []kmsg.MetadataRequestTopic{{Topic: new("__consumer_offsets")}}, IncludeTopicAuthorizedOperations: true}
		if topic := c.expect(internal, noTopic).(*kmsg.MetadataResponse).Topics[0]; topic.IsInternal || topic.AuthorizedOperations >= 0 {
			t.Errorf("a hidden topic is described as %+v", topic)
		}
		if id := c.expect(&kmsg.JoinGroupRequest{Group: "secret", MemberID: "me"}, noGroup).(*kmsg.JoinGroupResponse).MemberID; id != "" {
			t.Errorf("a refused member is called %q", id)
		}
		b.allow("someone", opDescribe, onTopic, "*")
		c.expect(&kmsg.DeleteTopicsRequest{Version: 5, TopicNames: []string{"secret"}}, noTopic)
		c.expect(&kmsg.DeleteTopicsRequest{Version: 5, TopicNames: []string{"absent"}}, errcode.UnknownTopicOrPartition)
	})
}

func TestAWaitingFetchGetsNothingAfterItsRightsEnd(t *testing.T) {
	for name, epoch := range map[string]int32{"session": initialEpoch, "none": finalEpoch} {
		t.Run(name, func(t *testing.T) {
			withBroker(t, enforcing, func(t *testing.T, b *liveBroker) {
				b.createTopic("t")
				b.allow("user", opRead, onTopic, "t")
				c, admin, req := b.login("user"), b.login("admin"), fetchFrom("t", 0)
				req.SessionEpoch = epoch
				if req.SessionID = c.expect(req).(*kmsg.FetchResponse).SessionID; epoch == initialEpoch {
					req.SessionEpoch, req.Topics = 1, nil
					admin.expect(req, errcode.FetchSessionIDNotFound)
				}
				req.MaxWaitMillis = 60_000
				reply := make(chan kmsg.Response)
				go func() { reply <- c.expect(req, noTopic) }()
				synctest.Wait()
				b.disallow("user", opRead, onTopic, "t")
				admin.expect(produceTo("t", 10))
				if got := (<-reply).(*kmsg.FetchResponse).Topics[0].Partitions[0]; len(got.RecordBatches) > 0 || got.HighWatermark != -1 {
					t.Errorf("got %+v", got)
				}
			})
		})
	}
}

func TestARegularExpressionMatchesOnlyWhatItsMemberMayDescribe(t *testing.T) {
	withBroker(t, enforcing, func(t *testing.T, b *liveBroker) {
		mine, secret := b.createTopic("t-mine"), b.createTopic("t-secret")
		b.allow("user", opRead, onGroup, "g")
		b.allow("user", opRead, onTopic, "t-mine")
		b.allow("onlooker", opDescribe, onGroup, "g")
		c := b.login("user")
		c.expect(&kmsg.FindCoordinatorRequest{CoordinatorKey: "g"})
		beat := &kmsg.ConsumerGroupHeartbeatRequest{Version: 1, Group: "g", MemberID: "m", SubscribedTopicRegex: new("t-.*"), Topics: []kmsg.ConsumerGroupHeartbeatRequestTopic{}}
		assigned := func(want ...metadata.TopicID) int32 {
			t.Helper()
			resp := c.expect(beat).(*kmsg.ConsumerGroupHeartbeatResponse)
			got := resp.Assignment.Topics
			if len(got) != len(want) || slices.ContainsFunc(got, func(t kmsg.ConsumerGroupHeartbeatResponseAssignmentTopic) bool {
				return !slices.Contains(want, t.TopicID)
			}) {
				t.Errorf("assigned %v, want %v", got, want)
			}
			beat.MemberEpoch = resp.MemberEpoch
			return resp.MemberEpoch
		}
		first := assigned(mine)
		if b.createTopic("t-later"); assigned(mine) != first {
			t.Error("the epoch tells of a hidden topic")
		}
		b.login("onlooker").expect(&kmsg.ConsumerGroupDescribeRequest{Groups: []string{"g"}}, noTopic)
		b.allow("user", opDescribe, onTopic, "t-secret")
		assigned(mine, secret)
		b.disallow("user", opRead, onTopic, "t-mine")
		assigned(secret)
	})
}

func TestNoClientReadsTheMetadataLog(t *testing.T) {
	withBroker(t, enforcing, func(_ *testing.T, b *liveBroker) {
		admin, req := b.login("admin"), fetchFrom(metadata.TopicName, 0)
		admin.expect(req, errcode.UnknownTopicOrPartition)
		req.Version, req.Topics[0].TopicID = 15, metadata.LogTopicID
		admin.expect(req, errcode.UnknownTopicID)
	})
}

func TestTheClustersOwnConnectionsAreFree(t *testing.T) {
	withBroker(t, enforcing, func(t *testing.T, b *liveBroker) {
		b.createTopic("t")
		b.submit(metadata.AlterQuota{Entity: metadata.QuotaEntity{User: metadata.QuotaPart{Scope: metadata.Default}}, Set: []metadata.QuotaValue{{Key: metadata.ProduceRate, Value: 1}}})
		client, server := net.Pipe()
		go b.ServeBroker(server, "test")
		c, began := &wireClient{Conn: client, t: t}, time.Now()
		c.expect(produceTo("t", 1000))
		if c.expect(&kmsg.DescribeLogDirsRequest{Version: 3}); time.Since(began) > time.Second {
			t.Errorf("it was throttled for %v", time.Since(began))
		}
	})
}

func TestClientsCannotWriteAsTheHTTPProducer(t *testing.T) {
	withBroker(t, Options{}, func(_ *testing.T, b *liveBroker) {
		b.createTopic("t")
		req := produceTo("t", 1)
		req.Topics[0].Partitions[0].Records = protocol.BuildBatch([]protocol.Record{{}}, protocol.BatchOptions{Idempotent: true, ProducerID: 1 << 62})
		b.dial(b.open).expect(req, protocol.InvalidRecord)
	})
}
