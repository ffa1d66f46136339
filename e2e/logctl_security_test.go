package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/testca"
)

func logctlFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	storageCheck(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// A logctlLogin is logctl with the variables of a login.
type logctlLogin struct {
	logctl
	vars map[string]string
}

func (l logctl) as(user, password string) logctlLogin {
	return logctlLogin{l, map[string]string{"VIEWLOG_CA_CERT": l.CAFile(), "VIEWLOG_USER": user, "VIEWLOG_PASSWORD": password}}
}

func (l logctlLogin) exits(input, line string, code int, says string) string {
	l.t.Helper()
	return l.startWith(l.vars, strings.NewReader(input), line).exits(code, says)
}

func (l logctlLogin) ok(line string) string {
	l.t.Helper()
	return l.exits("", line, 0, "")
}

func (l logctlLogin) fails(line, says string) {
	l.t.Helper()
	l.exits("", line, 1, says)
}

func (l logctlLogin) prints(line, want string) {
	l.t.Helper()
	kafkaEqual(l.t, line, l.ok(line), want)
}

func logctlSecure(t *testing.T, brokers int, security cluster.Security) logctl {
	return logctl{cluster.Start(t, cluster.Options{Brokers: brokers, Security: security}), t}
}

func TestLogctlLogsInForEveryKindOfCommand(t *testing.T) {
	t.Parallel()
	admin := logctlSecure(t, 3, cluster.Security{TLS: true, SASL: true}).as(cluster.AdminUser, cluster.AdminPassword)
	admin.ok("topic create orders")
	admin.exits("a\nb\n", "produce orders --mechanism plain", 0, "")
	admin.prints("consume orders -g readers -n 2 --mechanism scram-sha-256", "a\nb\n")
	for _, line := range []string{
		"cluster health --exit-when-healthy", "cluster doctor", "topic describe orders", "topic alter orders -c retention.ms=100000000",
		"group describe readers", "txn list", "partition verify orders", "broker list", "broker can-stop 1", "cluster balance",
		"bench produce -p 2 --producers 1 --warmup 0 --max-bytes 100KiB", "bench txn -p 2 --producers 1 --warmup 0 --max-bytes 10KiB",
	} {
		admin.ok(line)
	}
	if got := admin.ok("__complete topic describe or"); !strings.HasPrefix(got, "orders\n") {
		t.Errorf("completion gives %q", got)
	}
	if got := admin.as(cluster.AdminUser, "").ok("__complete topic describe or"); strings.Contains(got, "orders") {
		t.Errorf("completion without a password gives %q", got)
	}
}

func TestLogctlNamesEachMismatch(t *testing.T) {
	t.Parallel()
	open := logctlStart(t, 1)
	open.fails("topic list --tls", "does not speak TLS")
	open.as("ada", "secret").fails("topic list", "takes no passwords")

	l := logctlSecure(t, 1, cluster.Security{TLS: true, SASL: true})
	l.CreateTopic("t", 1, 1)
	for _, line := range []string{"topic list", "produce t", "consume t", "cluster health --exit-when-healthy", "broker drain 1", "bench produce", "user list"} {
		l.fails(line, "needs TLS: add --tls")
		l.as("", "").fails(line, "needs a login (scram-sha-256, scram-sha-512, plain): add --user")
		l.as(cluster.AdminUser, "wrong").fails(line, "the login is refused")
	}
	l.as(cluster.AdminUser, cluster.AdminPassword).fails("topic list --tls=false", "needs TLS")
	l.fails("topic list --ca-cert "+logctlFile(t, string(testca.New("other").CertPEM)), "from an unknown CA")
	l.as("", "").fails("topic list --server-name elsewhere", "not elsewhere: dial a name that it has")
	l.as(cluster.AdminUser, "wrong").ok("topic list --password-file " + logctlFile(t, "\ufeff"+cluster.AdminPassword+"\r\n"))
}

func TestLogctlShowsACertificate(t *testing.T) {
	t.Parallel()
	l := logctlSecure(t, 1, cluster.Security{ClientCertificates: true}).as("", "")
	l.fails("topic list", "may need --client-cert")
	foreign := testca.New("other").Client(cluster.AdminUser)
	l.fails("topic list --client-cert "+logctlFile(t, string(foreign.CertPEM)+string(foreign.KeyPEM)), "refuses --client-cert")
	own := l.TLSConfigFor(cluster.AdminUser).Certificates[0]
	key, err := x509.MarshalPKCS8PrivateKey(own.PrivateKey)
	storageCheck(t, err)
	file := func(kind string, der []byte) string {
		return logctlFile(t, string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	l.ok("topic create t --client-cert " + file("CERTIFICATE", own.Certificate[0]) + " --client-key " + file("PRIVATE KEY", key))
}

// logctlRows returns a table without its header, and with single spaces.
func logctlRows(table string) (rows []string) {
	for line := range strings.Lines(table) {
		rows = append(rows, strings.Join(strings.Fields(line), " "))
	}
	return rows[1:]
}

func TestLogctlManagesUsers(t *testing.T) {
	t.Parallel()
	admin := logctlSecure(t, 1, cluster.Security{SASL: true}).as(cluster.AdminUser, cluster.AdminPassword)
	admin.exits("", "user create ada", 2, "--new-password-file or VIEWLOG_NEW_PASSWORD")
	admin.vars["VIEWLOG_NEW_PASSWORD"] = "first"
	admin.prints("user create ada", "created user ada\n")
	admin.fails("user create ada", "exists")
	admin.fails("user set-password bob", "does not exist")
	admin.as("ada", "first").ok("topic list")
	admin.as("ada", "first").fails("user list", "User:ada is not authorized")

	admin.prints("user set-password ada --iterations 8192 --format json --new-password-file "+logctlFile(t, "sëcond one\n"), `{"user":"ada","status":"altered"}`+"\n")
	for _, mechanism := range []string{"scram-sha-256", "scram-sha-512", "plain"} {
		admin.as("ada", "first").fails("topic list --mechanism "+mechanism, "the login is refused")
		admin.as("ada", "sëcond one").ok("topic list --mechanism " + mechanism)
	}
	admin.prints("user create e\x1b[2Jve", `created user e\x1b[2Jve`+"\n")
	kafkaEqual(t, "users", logctlRows(admin.ok("user list")), []string{
		"ada scram-sha-256:8192 scram-sha-512:8192", "admin scram-sha-256:4096 scram-sha-512:4096", `e\x1b[2Jve scram-sha-256:4096 scram-sha-512:4096`,
	})
	if got := admin.ok("user list --format json"); !strings.HasPrefix(got, `[{"name":"ada","credentials":[{"mechanism":"scram-sha-256","iterations":8192},`) {
		t.Errorf("the JSON is %s", got)
	}
	admin.prints("user delete ada", "deleted user ada\n")
	admin.fails("user delete ada", "does not exist")
	admin.as("ada", "sëcond one").fails("topic list", "the login is refused")
}

func TestLogctlManagesACLs(t *testing.T) {
	t.Parallel()
	admin := logctlSecure(t, 1, cluster.Security{SASL: true}).as(cluster.AdminUser, cluster.AdminPassword)
	admin.ok("user create ada --new-password-file " + logctlFile(t, "secret"))
	admin.CreateTopic("shop.orders", 1, 1)
	ada := admin.as("ada", "secret")
	for _, line := range []string{
		"produce shop.orders", "consume shop.orders", "topic create t", "topic delete shop.orders", "group describe g", "txn describe id",
		"cluster health --exit-when-healthy", "broker can-stop 1", "partition verify", "acl list", "quota list", "bench produce",
	} {
		ada.fails(line, "User:ada is not authorized")
	}

	kafkaEqual(t, "a producer's ACLs", logctlRows(admin.ok("acl add --principal ada --producer --topic shop. --transactional-id shop. --prefixed")), []string{
		"User:ada allow write topic shop. prefixed *", "User:ada allow create topic shop. prefixed *", "User:ada allow describe topic shop. prefixed *",
		"User:ada allow write transactional-id shop. prefixed *", "User:ada allow describe transactional-id shop. prefixed *",
	})
	ada.exits("a\n", "produce shop.orders", 0, "")
	ada.fails("consume shop.orders -o :end", "not authorized")
	admin.ok("acl add --principal User:ada --consumer --topic shop.orders --group mine")
	ada.prints("consume shop.orders -g mine -n 1", "a\n")
	ada.fails("consume shop.orders -g theirs -n 1", "not authorized")

	for _, line := range []string{"partition recover", "partition recover --execute", "topic forgotten"} {
		ada.fails(line, "User:ada is not authorized")
	}

	// What the user sees of the cluster is well, but that is not all of it.
	admin.ok("acl add --principal ada --cluster --operation describe")
	ada.fails("cluster health", "describe every topic")
	admin.ok("acl add --principal ada --topic * --operation describe")
	ada.ok("cluster health")
	ada.fails("broker drain 1", "User:ada is not authorized")
	ada.ok("partition recover")
	ada.ok("topic forgotten")

	const deny = " --principal * --deny --operation write --topic shop.orders --host 127.0.0.1"
	admin.prints("acl add --format json"+deny,
		`[{"principal":"User:*","permission":"DENY","operation":"WRITE","resource_type":"TOPIC","resource_name":"shop.orders","pattern_type":"LITERAL","host":"127.0.0.1"}]`+"\n")
	ada.exits("b\n", "produce shop.orders", 1, "not authorized")
	kafkaEqual(t, "ACLs that apply to another topic", len(logctlRows(admin.ok("acl list --topic shop.returns"))), 4)
	kafkaEqual(t, "ACLs that apply to another user", logctlRows(admin.ok("acl list --principal CN=bob,O=a:b")), []string{"User:* deny write topic shop.orders literal 127.0.0.1"})
	kafkaEqual(t, "removed", len(logctlRows(admin.ok("acl remove"+deny))), 1)
	admin.fails("acl remove"+deny, "no such ACL")
	kafkaEqual(t, "removed with --all", len(logctlRows(admin.ok("acl remove --principal ada --all"))), 10)
	admin.prints("acl list --format json", "[]\n")
}

func TestLogctlManagesQuotas(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	l.ok("quota set --for-user ada --produce 1MiB")
	kafkaEqual(t, "after a second set", logctlRows(l.ok("quota set --for-user ada --fetch 2MiB")), []string{"ada - 1.0 MiB/s 2.0 MiB/s -"})
	l.prints("quota set --default-user --client-id a\x1bb --fetch 1000 --format json", `{"entity":{"client-id":"a\u001bb","user":null},"values":{"consumer_byte_rate":1000}}`+"\n")
	l.ok("quota unset --for-user ada --produce")
	kafkaEqual(t, "quotas", logctlRows(l.ok("quota list")), []string{`(default) a\x1bb - 1000 B/s -`, "ada - - 2.0 MiB/s -"})
	l.fails("quota unset --default-user", "no such quota")
	l.ok("quota unset --for-user ada")
	l.ok("quota unset --default-user --client-id a\x1bb")
	l.prints("quota list --format json", "[]\n")
}
