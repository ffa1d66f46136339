package e2e

import (
	"crypto/pbkdf2"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func accessBubble(t *testing.T, security cluster.Security, test func(*testing.T, *cluster.Cluster, *kafkaConn)) {
	synctest.Test(t, func(t *testing.T) {
		c := cluster.Start(t, cluster.Options{Brokers: 3, InMemory: true, Security: security})
		test(t, c, accessLogin(t, c, 1, cluster.AdminUser, cluster.AdminPassword))
	})
}

func accessLogin(t *testing.T, c *cluster.Cluster, broker int32, user, password string) *kafkaConn {
	t.Helper()
	k := kafkaDial(t, c, broker)
	kafkaAsk[kmsg.Response](k, &kmsg.SASLHandshakeRequest{Version: 1, Mechanism: "PLAIN"})
	resp := kafkaAsk[*kmsg.SASLAuthenticateResponse](k, &kmsg.SASLAuthenticateRequest{SASLAuthBytes: []byte("\x00" + user + "\x00" + password)})
	kafkaCode(t, fmt.Sprint(user, " at broker ", broker), resp.ErrorCode, protocol.None)
	return k
}

// createUser makes the name the password too.
func (k *kafkaConn) createUser(name string) {
	salted, err := pbkdf2.Key(sha256.New, name, []byte("salt"), 4096, sha256.Size)
	storageCheck(k.t, err)
	resp := kafkaAsk[*kmsg.AlterUserSCRAMCredentialsResponse](k, &kmsg.AlterUserSCRAMCredentialsRequest{
		Upsertions: []kmsg.AlterUserSCRAMCredentialsRequestUpsertion{{Name: name, Mechanism: 1, Iterations: 4096, Salt: []byte("salt"), SaltedPassword: salted}},
	})
	kafkaCode(k.t, "creating "+name, resp.Results[0].ErrorCode, protocol.None)
}

func (k *kafkaConn) allowPrefix(user string, op kmsg.ACLOperation, kind kmsg.ACLResourceType, prefix string) {
	resp := kafkaAsk[*kmsg.CreateACLsResponse](k, &kmsg.CreateACLsRequest{Version: 3, Creations: []kmsg.CreateACLsRequestCreation{{
		ResourceType: kind, ResourceName: prefix, ResourcePatternType: kmsg.ACLResourcePatternTypePrefixed,
		Principal: "User:" + user, Host: "*", Operation: op, PermissionType: kmsg.ACLPermissionTypeAllow,
	}}})
	kafkaCode(k.t, "allowing "+user, resp.Results[0].ErrorCode, protocol.None)
}

func TestAccessGivenThroughOneBrokerWorksAtOnceThroughAnother(t *testing.T) {
	t.Parallel()
	accessBubble(t, cluster.Security{SASL: true}, func(t *testing.T, c *cluster.Cluster, admin *kafkaConn) {
		c.CreateTopic("t", 1, 3)
		late := int32(2)
		if kafkaAsk[*kmsg.MetadataResponse](admin, kafkaMetadataRequest("t")).ControllerID == late {
			late = 3
		}
		// Only a broker that waits for the metadata can have heard of the change.
		behindItsBack := func(change func()) {
			c.Isolate(late)
			change()
			time.AfterFunc(20*time.Millisecond, c.Heal)
		}
		behindItsBack(func() { admin.createUser("user") })
		k := accessLogin(t, c, late, "user", "user")
		kafkaCode(t, "without an ACL", k.topic("t").ErrorCode, errcode.TopicAuthorizationFailed)
		behindItsBack(func() { admin.allowPrefix("user", kmsg.ACLOperationRead, kmsg.ACLResourceTypeTopic, "t") })
		kafkaCode(t, "with one", k.topic("t").ErrorCode, protocol.None)
	})
}

func TestAccessOutlastsARestartAndTheMetadatasMajority(t *testing.T) {
	t.Parallel()
	accessBubble(t, cluster.Security{SASL: true}, func(t *testing.T, c *cluster.Cluster, admin *kafkaConn) {
		req := kafkaCreateRequest("t", -1, -1)
		req.Topics[0].ReplicaAssignment = []kmsg.CreateTopicsRequestTopicReplicaAssignment{{Replicas: []int32{1}}}
		admin.create(req, protocol.None)
		admin.createUser("user")
		admin.allowPrefix("user", kmsg.ACLOperationWrite, kmsg.ACLResourceTypeTopic, "t")
		c.Stop(1)
		c.Restart(1)
		c.WaitReady()
		c.Crash(2)
		c.Crash(3)
		k := accessLogin(t, c, 1, "user", "user")
		k.store("t", 0, kafkaBatch("a"))
		kafkaCode(t, "a fetch", k.fetch(kafkaFetchRequest("t", 0))[0].ErrorCode, errcode.TopicAuthorizationFailed)
	})
}

func TestAccessOfAPipelineIsWhatKafkaAsksForAndItsSessionsAreRenewed(t *testing.T) {
	t.Parallel()
	accessBubble(t, cluster.Security{SASL: true, SessionLifetime: 10 * time.Second}, func(t *testing.T, c *cluster.Cluster, admin *kafkaConn) {
		for _, topic := range []string{"in", "out"} {
			c.CreateTopic(topic, 1, 3)
		}
		admin.createUser("app")
		admin.allowPrefix("app", kmsg.ACLOperationRead, kmsg.ACLResourceTypeTopic, "in")
		admin.allowPrefix("app", kmsg.ACLOperationWrite, kmsg.ACLResourceTypeTopic, "out")
		admin.allowPrefix("app", kmsg.ACLOperationRead, kmsg.ACLResourceTypeGroup, "app")
		admin.allowPrefix("app", kmsg.ACLOperationWrite, kmsg.ACLResourceTypeTransactionalId, "app")
		as := func(user, password string, opts ...kgo.Opt) []kgo.Opt {
			return append(opts, kgo.SeedBrokers(c.Addrs()...), kgo.Dialer(c.Dial), kgo.SASL(scram.Auth{User: user, Pass: password}.AsSha256Mechanism()))
		}
		source, err := kgo.NewClient(as(cluster.AdminUser, cluster.AdminPassword, kgo.ConsumeTopics("out"), kgo.FetchIsolationLevel(kgo.ReadCommitted()))...)
		storageCheck(t, err)
		defer source.Close()
		var drops accessDrops
		app, err := kgo.NewGroupTransactSession(as("app", "app", kgo.ConsumeTopics("in"), kgo.ConsumerGroup("app-group"), kgo.TransactionalID("app-1"), kgo.WithHooks(&drops))...)
		storageCheck(t, err)
		defer app.Close()

		ctx := patientContext(t)
		for i := range 4 {
			value := fmt.Sprint(i)
			storageCheck(t, source.ProduceSync(ctx, &kgo.Record{Topic: "in", Value: []byte(value)}).FirstErr())
			fetches := app.PollFetches(ctx)
			storageCheck(t, errors.Join(fetches.Err(), app.Begin()))
			storageCheck(t, app.ProduceSync(ctx, &kgo.Record{Topic: "out", Value: fetches.Records()[0].Value}).FirstErr())
			_, err := app.End(ctx, kgo.TryCommit)
			fetches = source.PollFetches(ctx)
			storageCheck(t, errors.Join(err, fetches.Err()))
			kafkaEqual(t, "the copy", string(fetches.Records()[0].Value), value)
			time.Sleep(7 * time.Second)
		}
		kafkaEqual(t, "replies that a closed connection cost", drops.Load(), 0)
		storageCheck(t, app.Begin())
		if err := app.ProduceSync(ctx, &kgo.Record{Topic: "in"}).FirstErr(); !errors.Is(err, kerr.TopicAuthorizationFailed) {
			t.Errorf("writing to its source: %v", err)
		}
	})
}

type accessDrops struct{ atomic.Int32 }

func (d *accessDrops) OnBrokerRead(_ kgo.BrokerMetadata, _ int16, _ int, _, _ time.Duration, err error) {
	if errors.Is(err, io.EOF) {
		d.Add(1)
	}
}
