package console_test

import (
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/metrics"
)

func TestClientsSeeOnlyWhatTheirRightsAllow(t *testing.T) {
	r := newRig(t, "open", "vault")
	// One transaction has 1 record in open and 700 in vault. Two groups have read none of them.
	writer := r.client(kgo.TransactionalID("mover"), kgo.TransactionTimeout(10*time.Minute))
	check(t, writer.BeginTransaction())
	records := []*kgo.Record{{Topic: "open", Value: []byte("abc")}}
	for range 700 {
		records = append(records, &kgo.Record{Topic: "vault"})
	}
	check(t, writer.ProduceSync(t.Context(), records...).FirstErr())
	var offsets kadm.Offsets
	offsets.AddOffset("open", 0, 0, -1)
	offsets.AddOffset("vault", 0, 0, -1)
	for _, group := range []string{"team", "spies"} {
		check(t, kadm.NewClient(writer).CommitAllOffsets(t.Context(), group, offsets))
	}
	r.client(kgo.ConsumerGroup("team"), kgo.ConsumeTopics("open", "vault"), kgo.ServerSideBalancer(), kgo.DisableAutoCommit())
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		if _, body := r.api(auth.Everything, "group?name=team"); strings.Contains(body, `"partitions":2,"lag":701`) {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("the member does not own both topics: %s", body)
		}
	}

	const describe = kmsg.ACLOperationDescribe
	noVault, noSpies := allBut(describe, kmsg.ACLResourceTypeTopic, "vault"), allBut(describe, kmsg.ACLResourceTypeGroup, "spies")
	noCluster := allBut(describe, kmsg.ACLResourceTypeCluster)
	for _, c := range []struct {
		may   auth.Rights
		route string
		// A client with all rights sees secret, and this one sees instead.
		secret, instead string
	}{
		{noVault, "topics", "vault", `"total":1}`},
		{noVault, "overview", "vault", `"topics":1,"partitions":1,`},
		{noVault, "overview", `"lag":1402`, `"lag":2,`},
		{noVault, "overview", `"primaries":4`, `"primaries":3`},
		{noVault, "groups", `"lag":701`, `"topics":1,"lag":1,`},
		{noVault, "group?name=team", "vault", `"partitions":1,"lag":1}`},
		{noVault, "transactions", "vault", `"topics":["open"],"moreTopics":0,"partitions":1}`},
		{noSpies, "groups", "spies", `"total":1}`},
		{noSpies, "overview", "spies", `"groups":1,"lag":701`},
		{noSpies, "topic?name=open", "spies", `"readers":[{"name":"team"`},
		{allBut(describe, kmsg.ACLResourceTypeTransactionalId, "mover"), "transactions", "mover", `"total":0}`},
		{allBut(kmsg.ACLOperationRead, kmsg.ACLResourceTypeTopic, "open"), "records?name=open", "YWJj", `"error_code":403`},
		{allBut(kmsg.ACLOperationRead, kmsg.ACLResourceTypeTopic, "open"), "record?name=open&offset=0", "YWJj", `"error_code":403`},
		{allBut(kmsg.ACLOperationDescribeConfigs, kmsg.ACLResourceTypeTopic), "topic?name=open", "123456789", `"configs":{}`},
		{noCluster, "overview", "clusterId", `"error_code":403`},
		{noCluster, "health", "brokersDown", `"health":null`},
		{noCluster, "topics", "brokersDown", `"offsets":700,"size":-1`},
		{noCluster, "topic?name=vault", "brokersDown", `"end":700,"size":-1`},
	} {
		if _, body := r.api(auth.Everything, c.route); !strings.Contains(body, c.secret) || strings.Contains(body, c.instead) {
			t.Errorf("%s with all rights should have %s and not %s: %s", c.route, c.secret, c.instead, body)
		}
		if _, body := r.api(c.may, c.route); strings.Contains(body, c.secret) || !strings.Contains(body, c.instead) {
			t.Errorf("%s with fewer rights should have %s and not %s: %s", c.route, c.instead, c.secret, body)
		}
	}

	sameAsMissing := func(may auth.Rights, route, name string) {
		t.Helper()
		status, hidden := r.api(may, route+name)
		if _, missing := r.api(may, route+"missing"); status != 404 || hidden != missing {
			t.Errorf("%s%s gives %d %s, and a missing one %s", route, name, status, hidden, missing)
		}
	}
	for _, route := range []string{"topic?name=", "records?name=", "records?partition=9&after=x&name=", "record?offset=0&name="} {
		sameAsMissing(noVault, route, "vault")
		sameAsMissing(auth.Everything, route, "__cluster_metadata")
	}
	sameAsMissing(noSpies, "group?name=", "spies")

	exporter := metrics.New(metrics.Source{Surveyor: r.surveyor})
	for secret, may := range map[string]auth.Rights{"vault": noVault, "spies": noSpies} {
		whole, err := exporter.ClusterMetricsFor(auth.Everything)
		check(t, err)
		var want string
		for line := range strings.Lines(string(whole)) {
			if !strings.Contains(line, secret) && !strings.Contains(line, `"__`) {
				want += line
			}
		}
		// The internal topics' offsets may move between two scrapes.
		page, err := exporter.ClusterMetricsFor(func(op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) bool {
			return may(op, kind, name) && !strings.HasPrefix(name, "__")
		})
		if err != nil || string(page) != want || !strings.Contains(string(whole), secret) {
			t.Errorf("the metrics without %s are\n%s\nwant\n%s\n%v", secret, page, want, err)
		}
	}
}
