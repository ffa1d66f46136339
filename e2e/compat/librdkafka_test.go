//go:build compat

package compat

import (
	"context"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/ports"
	"github.com/viewlog/viewlog/e2e/internal/procs"
	"github.com/viewlog/viewlog/internal/testca"
)

// rdCodecs has librdkafka's name of each codec at the number that a batch gives it.
var rdCodecs = []string{"none", "gzip", "snappy", "lz4", "zstd"}

// rdRequireCodec reads a topic's records with another client. librdkafka falls back
// to no compression, without an error, when it doubts that the broker knows a codec.
func rdRequireCodec(t *testing.T, c *procs.Cluster, topic, codec string, records int) {
	t.Helper()
	client, err := kgo.NewClient(kgo.SeedBrokers(c.Addrs()...), kgo.ConsumeTopics(topic))
	must(t, err)
	defer client.Close()
	ctx, cancel := context.WithTimeout(t.Context(), procs.Patience)
	defer cancel()
	for records > 0 {
		fetches := client.PollFetches(ctx)
		must(t, fetches.Err())
		for _, r := range fetches.Records() {
			if stored := rdCodecs[r.Attrs.CompressionType()]; stored != codec {
				t.Fatalf("offset %d of %s is stored with the codec %s, want %s", r.Offset, topic, stored, codec)
			}
			records--
		}
	}
}

const rdUser, rdPassword = "shop", "shop-password"

// An rdLogin is a way into a secure broker, as librdkafka's settings, each KEY=VALUE.
type rdLogin struct {
	name, addr string
	settings   []string
	// wrong overrides settings so that the broker refuses them, and refusal is in the error that librdkafka then reports.
	wrong   []string
	refusal string
}

// rdSecureBroker starts a broker with TLS and ACLs. Its user shop may use the topics and groups whose
// names begin with "shop-", and so may the certificate. The cluster's own address takes anyone as a superuser.
func rdSecureBroker(t *testing.T) (*procs.Cluster, []rdLogin) {
	t.Helper()
	ca := testca.New("compat")
	server, client, stranger := ca.Server("127.0.0.1"), ca.Client(rdUser), testca.New("compat").Client(rdUser)
	caFile, loginAddr, certAddr := secretFile(t, ca.CertPEM), ports.Reserve(t), ports.Reserve(t)
	c := procs.Start(t, 1, "--listen", "login="+loginAddr+",cert="+certAddr, "--plaintext", "default,http,peer",
		"--tls-cert", secretFile(t, server.CertPEM), "--tls-key", secretFile(t, server.KeyPEM), "--tls-client-ca", caFile,
		"--sasl", "login=plain+scram-sha-256+scram-sha-512", "--superuser", "ANONYMOUS", "--coordinator-partitions", "4")

	admin := setupAdmin(t, c.Addrs()...)
	setPassword(t, admin, rdUser, kadm.ScramSha256, rdPassword)
	setPassword(t, admin, rdUser, kadm.ScramSha512, rdPassword)
	created, err := admin.CreateACLs(t.Context(), kadm.NewACLs().Allow("User:"+rdUser, "User:CN="+rdUser).
		Topics("shop-").Groups("shop-").ResourcePatternType(kadm.ACLPatternPrefixed).Operations(kadm.OpAll))
	must(t, err)
	for _, acl := range created {
		must(t, acl.Err)
	}

	trust := []string{"ssl.ca.location=" + caFile, "ssl.endpoint.identification.algorithm=https"}
	shows := func(cert, key []byte) []string {
		return []string{"ssl.certificate.location=" + secretFile(t, cert), "ssl.key.location=" + secretFile(t, key)}
	}
	logins := []rdLogin{{
		"certificate", certAddr, slices.Concat(trust, shows(client.CertPEM, client.KeyPEM), []string{"security.protocol=SSL"}),
		shows(stranger.CertPEM, stranger.KeyPEM), "alert unknown ca",
	}}
	for _, mechanism := range []string{"PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"} {
		settings := []string{"security.protocol=SASL_SSL", "sasl.mechanism=" + mechanism, "sasl.username=" + rdUser, "sasl.password=" + rdPassword}
		logins = append(logins, rdLogin{mechanism, loginAddr, slices.Concat(trust, settings), []string{"sasl.password=wrong"}, "SASL authentication error"})
	}
	return c, logins
}

// rdCluster starts three brokers, or one for a quick run.
func rdCluster(t *testing.T) *procs.Cluster {
	t.Helper()
	brokers := 3
	if *quick {
		brokers = 1
	}

	return procs.Start(t, brokers, "--coordinator-partitions", "4")
}
