package e2e

import (
	"crypto/tls"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/viewlog/viewlog/e2e/cluster"
)

// webUser makes requests to broker 2 of a cluster on TLS.
type webUser struct {
	t              *testing.T
	c              *cluster.Cluster
	tls            *tls.Config
	name, password string
}

// expect posts a body, or without one gets the path.
func (u webUser) expect(path, body string, status int) (string, http.Header) {
	u.t.Helper()
	method, scheme := http.MethodPost, "https://"
	if body == "" {
		method = http.MethodGet
	}
	if u.tls == nil {
		scheme = "http://"
	}
	req, err := http.NewRequestWithContext(u.t.Context(), method, scheme+u.c.HTTPAddr(2)+path, strings.NewReader(body))
	storageCheck(u.t, err)
	if body == "once" {
		req.Header.Set("Idempotency-Key", "k")
	}
	if u.name != "" {
		req.SetBasicAuth(u.name, u.password)
	}
	resp, err := (&http.Transport{DialContext: u.c.Dial, TLSClientConfig: u.tls, DisableKeepAlives: true}).RoundTrip(req)
	storageCheck(u.t, err)
	defer func() { _ = resp.Body.Close() }()
	reply, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != status {
		u.t.Fatalf("%s as %q: got %d %s (%v), want %d", path, u.name, resp.StatusCode, reply, err, status)
	}
	return string(reply), resp.Header
}

func TestHTTPHasTheUsersACLsAndQuotasOfKafka(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := cluster.Start(t, cluster.Options{Brokers: 3, InMemory: true, Security: cluster.Security{SASL: true, ClientCertificates: true}})
		c.CreateTopic("orders", 1, 3)
		c.CreateTopic("salaries", 1, 3)
		admin := kadm.NewClient(kafkaKgo(t, c, kgo.Dialer(c.DialTLS(c.TLSConfig())), kgo.SASL(scram.Auth{User: cluster.AdminUser, Pass: cluster.AdminPassword}.AsSha256Mechanism())))
		users, err := admin.AlterUserSCRAMs(t.Context(), nil, []kadm.UpsertSCRAM{{User: "ada", Mechanism: kadm.ScramSha512, Iterations: 4096, Password: "a:b é"}})
		storageCheck(t, err)
		storageCheck(t, users.Error())

		nobody := webUser{t: t, c: c, tls: c.TLSConfig()}
		ada, wrong, stranger := nobody, nobody, nobody
		ada.name, ada.password, wrong.name, wrong.password, stranger.name, stranger.password = "ada", "a:b é", "ada", "a:b", "eve", "a:b é"
		billing := webUser{t: t, c: c, tls: c.TLSConfigFor("billing")}

		if reply, _ := (webUser{t: t, c: c}).expect("/healthz", "", 400); !strings.Contains(reply, "https") {
			t.Errorf("a request without TLS got %s", reply)
		}
		for _, path := range []string{"/healthz", "/readyz", "/metrics", "/openapi.yaml"} {
			if page, _ := nobody.expect(path, "", 200); strings.Contains(page, "salaries") {
				t.Errorf("%s names a topic", path)
			}
		}
		for _, u := range []webUser{nobody, wrong, stranger} {
			u.expect("/topics/orders", "x", 401)
			u.expect("/metrics/cluster", "", 401)
			if _, header := u.expect("/", "", 401); !strings.HasPrefix(header.Get("WWW-Authenticate"), "Basic ") {
				t.Errorf("a browser is not asked for a password: %v", header)
			}
		}

		hidden, _ := ada.expect("/topics/salaries", "x", 403)
		missing, _ := ada.expect("/topics/sardines", "x", 403)
		kafkaEqual(t, "the reply for a topic that exists", hidden, strings.Replace(missing, "sardines", "salaries", 1))
		billing.expect("/topics/orders", "x", 403)
		_, err = admin.CreateACLs(t.Context(), kadm.NewACLs().Allow("User:ada", "User:CN=billing").AllowHosts().Topics("orders").ResourcePatternType(kadm.ACLPatternLiteral).Operations(kadm.OpWrite))
		storageCheck(t, err)

		// Each user has keys of their own.
		for i, u := range []webUser{ada, billing, ada, billing} {
			reply, _ := u.expect("/topics/orders", "once", 200)
			kafkaEqual(t, "reply", reply, `{"offsets":[{"partition":0,"offset":`+strconv.Itoa(i%2)+"}]}\n")
		}
		if page, _ := ada.expect("/metrics/cluster", "", 200); !strings.Contains(page, `topic="orders"`) || strings.Contains(page, "salaries") {
			t.Errorf("ada's metrics are:\n%s", page)
		}
		ada.expect("/", "", 200)

		quota := kadm.AlterClientQuotaEntry{Entity: kadm.ClientQuotaEntity{{Type: "user", Name: new("ada")}}, Ops: []kadm.AlterClientQuotaOp{{Key: "producer_byte_rate", Value: 1000}}}
		_, err = admin.AlterClientQuotas(t.Context(), []kadm.AlterClientQuotaEntry{quota})
		storageCheck(t, err)
		ada.expect("/topics/salaries", "x", 403) // which has the broker catch up
		ada.expect("/topics/orders", strings.Repeat("x", 30_000), 200)
		_, header := ada.expect("/topics/orders", "x", 429)
		billing.expect("/topics/orders", "x", 200)
		pause, _ := strconv.Atoi(header.Get("Retry-After"))
		if pause < 15 || pause > 31 {
			t.Errorf("30 s of quota cost a pause of %d s", pause)
		}
		time.Sleep(time.Duration(pause) * time.Second)
		ada.expect("/topics/orders", "x", 200)

		users, err = admin.AlterUserSCRAMs(t.Context(), []kadm.DeleteSCRAM{{User: "ada", Mechanism: kadm.ScramSha512}}, nil)
		storageCheck(t, err)
		storageCheck(t, users.Error())
		billing.expect("/topics/salaries", "x", 403)
		ada.expect("/topics/orders", "x", 401)
	})
}
