//go:build compat

package compat

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

func TestJavaSecure(t *testing.T) {
	item(t, fullPart, "The Java client and Kafka's tools on TLS: SCRAM, PLAIN, certificates, ACLs, quotas")
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	for _, what := range []string{"ca", "broker b 127.0.0.1", "client billing"} {
		run(t, procs.Command(procs.Binary(t, "logctl"), append(strings.Fields("cert "+what), "--dir", dir)...))
	}
	var keystore []string
	for _, name := range []string{"billing.key", "billing.pem"} {
		text, err := os.ReadFile(in(name))
		must(t, err)
		keystore = append(keystore, string(text))
	}
	const password = "the-first-password"
	// The default listener stays open, for the test's own questions.
	c := procs.Start(t, 3, "--listen", "logins=127.0.0.1:0,certificates=127.0.0.1:0", "--plaintext", "default,http,peer", "--superuser", "ANONYMOUS",
		"--tls-cert", in("b.pem"), "--tls-key", in("b.key"), "--tls-client-ca", in("ca.pem"), "--admin-password-file", javaFile(t, password),
		"--sasl", "default=off,certificates=off,logins=scram-sha-256+scram-sha-512+plain", "--sasl-session-lifetime", "5s")
	logins := javaListener(t, c, "logins")
	settings := []string{"security.protocol=SASL_SSL", "ssl.truststore.type=PEM", "ssl.truststore.location=" + in("ca.pem"), "sasl.mechanism=SCRAM-SHA-512",
		`sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required username="admin" password="` + password + `";`}

	t.Run("tools", func(t *testing.T) {
		b := toolsStart(t, "--bootstrap-server", logins, "--command-config", javaFile(t, settings...))
		toolsAccess(t, b)
		javaCleanLog(t, b.Log())
	})
	javaScenarios(t, c, append(settings, "bootstrap.servers="+logins,
		"check.certificate.servers="+javaListener(t, c, "certificates"), "check.certificate.file="+javaFile(t, keystore...)), "Securing")
}

// javaListener returns the address of one of the first broker's listeners.
func javaListener(t testing.TB, c *procs.Cluster, name string) string {
	t.Helper()
	brokers, err := kadm.NewClient(javaClient(t, c.Addrs())).DescribeBrokerConfigs(t.Context(), 1)
	must(t, err)
	for _, config := range brokers[0].Configs {
		if match := regexp.MustCompile(name + `://([^,]+)`).FindStringSubmatch(config.MaybeValue()); config.Key == "advertised.listeners" && match != nil {
			return match[1]
		}
	}
	t.Fatalf("no listener %s in %+v", name, brokers)
	return ""
}

func toolsAccess(t *testing.T, b *toolbox) {
	const shop = "--entity-type users --entity-name shop"
	b.does(t, "configs --alter "+shop+" --add-config SCRAM-SHA-256=[iterations=8192,password=a-long-password]", "Completed updating config for user shop.")
	b.does(t, "configs --alter "+shop+" --add-config producer_byte_rate=1024", "Completed updating config for user shop.")
	b.shows(t, "configs --describe "+shop, "Quota configs for user-principal 'shop' are producer_byte_rate=1024.0",
		"SCRAM credential configs for user-principal 'shop' are SCRAM-SHA-256=iterations=8192")
	b.does(t, "configs --alter --client-defaults --add-config consumer_byte_rate=900000000", "Completed updating default config for clients in the cluster.")
	b.shows(t, "configs --describe --entity-type clients", "Quota configs for the default client-id are consumer_byte_rate=9.0E8")

	b.mentions(t, "acls --add --allow-principal User:shop --consumer --topic orders --group shop", 0, "Adding ACLs for resource")
	rule := func(operation string) string {
		return "(principal=User:shop, host=*, operation=" + operation + ", permissionType=ALLOW)"
	}
	b.shows(t, "acls --list --topic orders", "Current ACLs for resource `ResourcePattern(resourceType=TOPIC, name=orders, patternType=LITERAL)`:", rule("READ"), rule("DESCRIBE"))
	b.does(t, "acls --remove --force --topic orders")
	b.shows(t, "acls --list", "Current ACLs for resource `ResourcePattern(resourceType=GROUP, name=shop, patternType=LITERAL)`:", rule("READ"))
}
