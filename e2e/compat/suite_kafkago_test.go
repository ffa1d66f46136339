//go:build compat

package compat

import (
	"errors"
	"net"
	"syscall"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/viewlog/viewlog/e2e/internal/apachekafka"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// kafka-go's tests have these written into them.
const (
	kafkaGoAddr     = "localhost:9092"
	kafkaGoSASLAddr = "localhost:9093"
	kafkaGoUser     = "adminplain"
	kafkaGoPassword = "admin-secret"
)

func TestKafkaGo(t *testing.T) {
	item(t, fullPart, "kafka-go's own test suite")
	requireFree(t, kafkaGoAddr, kafkaGoSASLAddr)
	const nilConnect = "its helper calls a nil function"
	suite{
		module:   "github.com/segmentio/kafka-go",
		version:  "v0.4.51",
		packages: []string{".", "./compress", "./sasl", "./topics"}, // the others use no broker
		leftOut: map[string]string{
			"TestDialerResolver/resolve_domain_with_port_to_ip_with_different_port": "resolves a name to port 80",
			"TestWriter/running_out_of_max_attempts_should_return_an_error":         "localhost:9999",
			"TestDialerTLS": "a proxy",
			"TestIssue477":  "a listener that is no broker",
		},
		failsOnKafka: map[string]string{
			"TestReaderConsumerGroup/consumer_group_commits_on_close":                       nilConnect,
			"TestReaderConsumerGroup/verify_offset_committed":                               nilConnect,
			"TestReaderConsumerGroup/verify_offset_committed_when_using_interval_committer": nilConnect,
			"TestReaderConsumerGroup/consumer_group_rebalance":                              "it expects two readers to get equal shares of three partitions",
		},
		viewlog: func(t *testing.T) []string {
			requireFree(t, kafkaGoAddr, kafkaGoSASLAddr)
			procs.Start(t, 1, "--listen", "open="+kafkaGoAddr+",login="+kafkaGoSASLAddr,
				"--sasl", "default=off,open=off,login=plain+scram-sha-256+scram-sha-512",
				"--admin-user", kafkaGoUser, "--admin-password-file", secretFile(t, []byte(kafkaGoPassword)), "--superuser", "ANONYMOUS;adminscram")
			return prepareForKafkaGo(t)
		},
		kafka: func(t *testing.T) []string {
			jars := kafkaJars(t)
			requireFree(t, kafkaGoAddr, kafkaGoSASLAddr)
			apachekafka.Start(t, jars, apachekafka.Options{
				Addr: kafkaGoAddr, SASLAddr: kafkaGoSASLAddr, Users: map[string]string{kafkaGoUser: kafkaGoPassword}, Authorizer: true,
				Settings: []string{"allow.everyone.if.no.acl.found=true", "message.max.bytes=200000000"},
			})
			return prepareForKafkaGo(t)
		},
	}.check(t)
}

// prepareForKafkaGo creates the user and the topic that the suite takes for granted, and returns its environment.
func prepareForKafkaGo(t *testing.T) []string {
	t.Helper()
	admin := setupAdmin(t, kafkaGoAddr)
	setPassword(t, admin, "adminscram", kadm.ScramSha256, "admin-secret-256")
	setPassword(t, admin, "adminscram", kadm.ScramSha512, "admin-secret-512")
	_, err := admin.CreateTopic(t.Context(), 1, 1, nil, "test-writer-0")
	must(t, err)
	return []string{"KAFKA_VERSION=3.7.0", "KAFKA_SKIP_NETTEST=1"}
}

// requireFree makes sure that whoever dials these addresses reaches no server but the one that the test starts next.
func requireFree(t *testing.T, addrs ...string) {
	t.Helper()
	for _, addr := range addrs {
		_, port, err := net.SplitHostPort(addr)
		must(t, err)
		for _, host := range []string{"127.0.0.1", "::1"} {
			l, err := net.Listen("tcp", net.JoinHostPort(host, port))
			if err == nil {
				must(t, l.Close())
			} else if host == "127.0.0.1" || errors.Is(err, syscall.EADDRINUSE) { // a machine may lack IPv6
				t.Fatalf("the suite creates and deletes topics at %s, which is not free: stop what listens there (%v)", addr, err)
			}
		}
	}
}
