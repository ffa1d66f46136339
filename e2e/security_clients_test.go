//go:build unix

package e2e

import (
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/segmentio/kafka-go"
	kafkasasl "github.com/segmentio/kafka-go/sasl"
	kafkaplain "github.com/segmentio/kafka-go/sasl/plain"
	kafkascram "github.com/segmentio/kafka-go/sasl/scram"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/testca"
)

var secureMechanisms = []string{"SCRAM-SHA-256", "SCRAM-SHA-512", "PLAIN"}

// A secureClient is one way for both libraries to connect.
type secureClient struct {
	t                         *testing.T
	c                         *cluster.Cluster
	tls                       *tls.Config
	mechanism, user, password string
}

func (s secureClient) franz(opts ...kgo.Opt) *kgo.Client {
	s.t.Helper()
	auth := scram.Auth{User: s.user, Pass: s.password}
	if mechanism := map[string]sasl.Mechanism{
		"SCRAM-SHA-256": auth.AsSha256Mechanism(), "SCRAM-SHA-512": auth.AsSha512Mechanism(), "PLAIN": plain.Auth{User: s.user, Pass: s.password}.AsMechanism(),
	}[s.mechanism]; mechanism != nil {
		opts = append(opts, kgo.SASL(mechanism))
	}
	client, err := kgo.NewClient(append(opts, kgo.SeedBrokers(s.c.Addrs()...), kgo.Dialer(s.c.DialTLS(s.tls)), kgo.MetadataMinAge(10*time.Millisecond))...)
	storageCheck(s.t, err)
	s.t.Cleanup(client.Close)
	return client
}

func (s secureClient) kafkaGo() *kafka.Dialer {
	s.t.Helper()
	var mechanism kafkasasl.Mechanism
	if algorithm := map[string]kafkascram.Algorithm{"SCRAM-SHA-256": kafkascram.SHA256, "SCRAM-SHA-512": kafkascram.SHA512}[s.mechanism]; algorithm != nil {
		var err error
		mechanism, err = kafkascram.Mechanism(algorithm, s.user, s.password)
		storageCheck(s.t, err)
	} else if s.mechanism != "" {
		mechanism = kafkaplain.Mechanism{Username: s.user, Password: s.password}
	}
	return &kafka.Dialer{TLS: s.tls, SASLMechanism: mechanism, Timeout: time.Minute}
}

// works has each library write a record to a new topic, and read both in a group.
func (s secureClient) works(topic string) {
	s.t.Helper()
	ctx := patientContext(s.t)
	s.c.CreateTopic(topic, 1, 3)
	large := strings.Repeat("franz-go", 50_000) // many TLS records
	storageCheck(s.t, s.franz().ProduceSync(ctx, &kgo.Record{Topic: topic, Value: []byte(large)}).FirstErr())
	dialer := s.kafkaGo()
	transport := &kafka.Transport{TLS: s.tls, SASL: dialer.SASLMechanism}
	defer transport.CloseIdleConnections()
	writer := &kafka.Writer{Addr: kafka.TCP(s.c.Addrs()...), Topic: topic, Transport: transport, BatchSize: 1, RequiredAcks: kafka.RequireAll}
	storageCheck(s.t, errors.Join(writer.WriteMessages(ctx, kafka.Message{Value: []byte("kafka-go")}), writer.Close()))

	reader := kafka.NewReader(kafka.ReaderConfig{Brokers: s.c.Addrs(), Topic: topic, GroupID: topic + "-kafka-go", Dialer: dialer, MaxWait: 100 * time.Millisecond})
	defer func() { storageCheck(s.t, reader.Close()) }()
	consumer := s.franz(kgo.ConsumeTopics(topic), kgo.ConsumerGroup(topic+"-franz"))
	for _, want := range []string{large, "kafka-go"} {
		message, err := reader.ReadMessage(ctx)
		fetches := consumer.PollRecords(ctx, 1)
		storageCheck(s.t, errors.Join(err, fetches.Err()))
		if got := fetches.Records()[0].Value; string(message.Value) != want || string(got) != want {
			s.t.Fatalf("kafka-go reads %.20q and franz-go %.20q, want %.20q", message.Value, got, want)
		}
	}
}

// refusals returns how each library's first request fails.
func (s secureClient) refusals() (franz, kafkaGo error) {
	s.t.Helper()
	ctx := patientContext(s.t)
	_, franz = kadm.NewClient(s.franz(kgo.RequestRetries(0))).ListTopics(ctx)
	conn, kafkaGo := s.kafkaGo().DialContext(ctx, "tcp", s.c.Addr(1))
	if kafkaGo == nil {
		_, kafkaGo = conn.Brokers()
		_ = conn.Close() // the broker may have done that
	}
	return franz, kafkaGo
}

func (s secureClient) isRefusedALogin() {
	s.t.Helper()
	if franz, kafkaGo := s.refusals(); !errors.Is(franz, kerr.SaslAuthenticationFailed) || !errors.Is(kafkaGo, kafka.SASLAuthenticationFailed) {
		s.t.Errorf("%s as %s: franz-go gets %v, and kafka-go %v", s.mechanism, s.user, franz, kafkaGo)
	}
}

func (s secureClient) isShutOut(who string) {
	s.t.Helper()
	if franz, kafkaGo := s.refusals(); franz == nil || kafkaGo == nil {
		s.t.Errorf("%s: franz-go gets %v, and kafka-go %v", who, franz, kafkaGo)
	}
}

func secureAllow(t *testing.T, admin *kadm.Client, principal string) {
	t.Helper()
	results, err := admin.CreateACLs(patientContext(t), kadm.NewACLs().Allow(principal).AllowHosts().Topics("*").Groups("*").
		ResourcePatternType(kadm.ACLPatternLiteral).Operations(kadm.OpRead, kadm.OpWrite))
	storageCheck(t, err)
	for _, result := range results {
		storageCheck(t, result.Err)
	}
}

func TestBothClientsLogInOverTLSWithEachMechanism(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, cluster.Options{Brokers: 3, Security: cluster.Security{TLS: true, SASL: true}})
	admin := kadm.NewClient(secureClient{t, c, c.TLSConfig(), "SCRAM-SHA-512", cluster.AdminUser, cluster.AdminPassword}.franz())
	alter := func(remove []kadm.DeleteSCRAM, set ...kadm.UpsertSCRAM) {
		altered, err := admin.AlterUserSCRAMs(patientContext(t), remove, set)
		storageCheck(t, errors.Join(err, altered.Error()))
	}
	for i, mechanism := range secureMechanisms {
		user := secureClient{t, c, c.TLSConfig(), mechanism, fmt.Sprint("user-", i), "correct horse"}
		stored := []kadm.ScramMechanism{kadm.ScramSha256, kadm.ScramSha512, kadm.ScramSha256}[i]
		alter(nil, kadm.UpsertSCRAM{User: user.user, Mechanism: stored, Iterations: 4096, Password: user.password})
		secureAllow(t, admin, "User:"+user.user)
		user.works(user.user)

		guesser := user
		guesser.password = "correct horse "
		guesser.isRefusedALogin()

		connected := user.franz().SeedBrokers()[0]
		ask := func() error {
			_, err := connected.Request(patientContext(t), kmsg.NewPtrMetadataRequest())
			return err
		}
		storageCheck(t, ask())
		alter([]kadm.DeleteSCRAM{{User: user.user, Mechanism: stored}})
		awaitCondition(t, "every broker refuses the deleted user", 5*time.Millisecond, func() bool {
			for _, addr := range c.Addrs() {
				if conn, err := user.kafkaGo().DialContext(patientContext(t), "tcp", addr); err == nil {
					_ = conn.Close() // it is asked again
					return false
				}
			}
			return true
		})
		user.isRefusedALogin()
		if ask() == nil {
			t.Errorf("%s: the deleted user is answered on its old connection", mechanism)
		}
	}
	secureClient{t: t, c: c, tls: c.TLSConfig()}.isShutOut("without a login")
	secureClient{t, c, nil, "SCRAM-SHA-512", cluster.AdminUser, cluster.AdminPassword}.isShutOut("without TLS")
}

func TestBothClientsAreKnownByTheirCertificates(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, cluster.Options{Brokers: 3, Security: cluster.Security{ClientCertificates: true}})
	secureAllow(t, kadm.NewClient(secureClient{t: t, c: c, tls: c.TLSConfigFor(cluster.AdminUser)}.franz()), "User:CN=billing")
	secureClient{t: t, c: c, tls: c.TLSConfigFor("billing")}.works("orders")

	other := secureClient{t: t, c: c, tls: c.TLSConfigFor("other")}.franz()
	if err := other.ProduceSync(patientContext(t), &kgo.Record{Topic: "orders"}).FirstErr(); !errors.Is(err, kerr.TopicAuthorizationFailed) {
		t.Errorf("a certificate without rights gets %v", err)
	}
	secureClient{t: t, c: c, tls: c.TLSConfig()}.isShutOut("without a certificate")
	forged := c.TLSConfig()
	forged.Certificates = []tls.Certificate{*testca.New("viewlog test CA").Client(cluster.AdminUser).TLS}
	secureClient{t: t, c: c, tls: forged}.isShutOut("with another CA's certificate")
}

func TestSecureClusterFailsOverAtOnceAndKeepsAChangedPassword(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := cluster.Start(t, cluster.Options{Brokers: 3, InMemory: true, Security: cluster.Security{TLS: true, SASL: true}})
		ctx, first := patientContext(t), secureClient{t, c, c.TLSConfig(), "SCRAM-SHA-512", cluster.AdminUser, cluster.AdminPassword}
		altered, err := kadm.NewClient(first.franz()).AlterUserSCRAMs(ctx, nil,
			[]kadm.UpsertSCRAM{{User: cluster.AdminUser, Mechanism: kadm.ScramSha512, Iterations: 4096, Password: "changed"}})
		storageCheck(t, errors.Join(err, altered.Error()))
		c.CreateTopic("orders", 1, 3)

		primary, began := c.Leader("orders", 0), time.Now()
		c.Crash(primary)
		if c.Leader("orders", 0) == primary || time.Since(began) > 100*time.Millisecond {
			t.Errorf("the failover took %v", time.Since(began))
		}
		c.Wipe(primary)
		for _, id := range []int32{primary, primary%3 + 1} {
			c.Restart(id)
			c.WaitReady()
		}
		c.Add()

		changed := first
		changed.password = "changed"
		storageCheck(t, changed.franz().ProduceSync(ctx, &kgo.Record{Topic: "orders"}).FirstErr())
		if _, err := kadm.NewClient(first.franz()).ListTopics(ctx); !errors.Is(err, kerr.SaslAuthenticationFailed) {
			t.Errorf("the password in the file gets %v", err)
		}
	})
}

func awaitOutput(t *testing.T, out *logctlOutput, text string) {
	t.Helper()
	awaitCondition(t, text+" is printed", 10*time.Millisecond, func() bool { return strings.Contains(out.String(), text) })
}
