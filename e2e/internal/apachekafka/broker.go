//go:build unix

package apachekafka

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/internal/ports"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// Options says how a Broker differs from the plainest one.
type Options struct {
	// Addr and SASLAddr are free ports on loopback unless they are given.
	Addr, SASLAddr string
	// Users maps names to passwords. With any there is a second listener, which offers PLAIN and both kinds of SCRAM.
	Users map[string]string
	// Authorizer enforces ACLs. The superusers are "admin" and the clients of the listener without SASL.
	Authorizer bool
	// Settings, each KEY=VALUE, override all others.
	Settings []string
}

// A Broker is a whole Kafka cluster in one small JVM. Its id is 1.
type Broker struct {
	Addr, SASLAddr string
	*procs.Process
}

// singleBroker holds what one broker needs to serve groups and transactions, soon and in little memory.
var singleBroker = []string{
	"process.roles=broker,controller",
	"node.id=1",
	"controller.listener.names=CONTROLLER",
	"listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT",
	"offsets.topic.replication.factor=1",
	"offsets.topic.num.partitions=4",
	"transaction.state.log.replication.factor=1",
	"transaction.state.log.min.isr=1",
	"transaction.state.log.num.partitions=4",
	"share.coordinator.state.topic.replication.factor=1",
	"share.coordinator.state.topic.min.isr=1",
	"share.coordinator.state.topic.num.partitions=4",
	"group.initial.rebalance.delay.ms=100",
	"log.cleaner.dedupe.buffer.size=8388608",
}

// Start returns a broker that serves, which the test's cleanup kills.
func Start(t testing.TB, jars Jars, o Options) *Broker {
	t.Helper()
	dir, controller := t.TempDir(), ports.Reserve(t)
	b := &Broker{Addr: cmp.Or(o.Addr, ports.Reserve(t))}
	listeners := "listeners=PLAINTEXT://" + b.Addr + ",CONTROLLER://" + controller
	settings := append(slices.Clone(singleBroker), "controller.quorum.voters=1@"+controller, "log.dirs="+filepath.Join(dir, "data"))
	var credentials []string
	if len(o.Users) > 0 {
		b.SASLAddr = cmp.Or(o.SASLAddr, ports.Reserve(t))
		listeners += ",SASL_PLAINTEXT://" + b.SASLAddr
		const listener, modules = "listener.name.sasl_plaintext.", ".sasl.jaas.config=org.apache.kafka.common.security."
		plain := listener + "plain" + modules + "plain.PlainLoginModule required"
		for _, name := range slices.Sorted(maps.Keys(o.Users)) {
			plain += fmt.Sprintf(" user_%s=%q", name, o.Users[name])
		}
		settings = append(settings, plain+";", "sasl.enabled.mechanisms=SCRAM-SHA-256,SCRAM-SHA-512,PLAIN")
		for _, mechanism := range []string{"SCRAM-SHA-256", "SCRAM-SHA-512"} {
			settings = append(settings, listener+strings.ToLower(mechanism)+modules+"scram.ScramLoginModule required;")
			for name, password := range o.Users {
				credentials = append(credentials, "--add-scram", fmt.Sprintf("%s=[name=%s,password=%s]", mechanism, name, password))
			}
		}
	}
	if o.Authorizer {
		settings = append(settings, "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer", "super.users=User:admin;User:ANONYMOUS")
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*procs.Patience)
	defer cancel()
	file := filepath.Join(dir, "server.properties")
	if err := jars.Format(ctx, file, slices.Concat(settings, []string{listeners}, o.Settings), credentials...); err != nil {
		t.Fatal(err)
	}
	b.Process = procs.Background(t, "Kafka", jars.Java(append([]string{"-Xmx512m"}, QuickStart...), "kafka.Kafka", file))
	b.awaitServing(ctx, t)
	return b
}

func (b *Broker) awaitServing(ctx context.Context, t testing.TB) {
	t.Helper()
	client, err := kgo.NewClient(kgo.SeedBrokers(b.Addr))
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	for ; ; time.Sleep(100 * time.Millisecond) {
		resp, err := kmsg.NewPtrMetadataRequest().RequestWith(ctx, client.SeedBrokers()[0])
		if err == nil && len(resp.Brokers) > 0 {
			return
		}
		if b.Exited() || ctx.Err() != nil {
			t.Fatalf("Kafka does not serve: %v", err)
		}
	}
}
