package kafkaapi

import (
	"crypto/pbkdf2"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
)

const (
	literal  = kmsg.ACLResourcePatternTypeLiteral
	prefixed = kmsg.ACLResourcePatternTypePrefixed
)

func creation(pattern kmsg.ACLResourcePatternType, name, host string) kmsg.CreateACLsRequestCreation {
	return kmsg.CreateACLsRequestCreation{
		ResourceType: onTopic, ResourceName: name, ResourcePatternType: pattern, Principal: "User:a", Host: host, Operation: opRead, PermissionType: kmsg.ACLPermissionTypeAllow,
	}
}

func TestACLsAreCreatedFoundAndDeleted(t *testing.T) {
	withBroker(t, enforcing, func(t *testing.T, b *liveBroker) {
		admin := b.login("admin")
		created := admin.expect(&kmsg.CreateACLsRequest{Version: 3, Creations: []kmsg.CreateACLsRequestCreation{
			creation(literal, "", "*"), creation(literal, "orders", "*"), creation(literal, "orders", "2001:DB8:0::1"), creation(literal, "orders", "*"),
			creation(prefixed, "or", "*"), creation(prefixed, "orders", "*"), creation(literal, "*", "*"), creation(prefixed, "x", "*"),
		}}, errcode.InvalidRequest).(*kmsg.CreateACLsResponse)
		if slices.ContainsFunc(created.Results[1:], func(r kmsg.CreateACLsResponseResult) bool { return r.ErrorCode != 0 }) {
			t.Errorf("one bad ACL failed others: %+v", created.Results)
		}
		finds := func(version int16, pattern kmsg.ACLResourcePatternType, name, host *string, want string) {
			t.Helper()
			var got []string
			for _, r := range admin.expect(&kmsg.DescribeACLsRequest{
				Version: version, ResourceType: 1, Operation: 1, PermissionType: 1, ResourcePatternType: pattern, ResourceName: name, Host: host,
			}).(*kmsg.DescribeACLsResponse).Resources {
				got = append(got, fmt.Sprint(r.ResourcePatternType.String()[:1], ":", r.ResourceName, ":", len(r.ACLs)))
			}
			if strings.Join(got, " ") != want {
				t.Errorf("filter %v finds %v, want %s", pattern, got, want)
			}
		}
		finds(3, kmsg.ACLResourcePatternTypeMatch, new("orders"), nil, "L:*:1 L:orders:2 P:or:1 P:orders:1")
		finds(2, kmsg.ACLResourcePatternTypeAny, new("orders"), nil, "L:orders:2 P:orders:1")
		finds(1, prefixed, nil, nil, "P:or:1 P:orders:1 P:x:1")
		finds(0, 0, nil, nil, "L:*:1 L:orders:2")
		finds(3, literal, nil, new("2001:db8:0:0:0:0:0:1"), "L:orders:1")
		admin.expect(&kmsg.DescribeACLsRequest{Version: 3}, errcode.InvalidRequest)

		deleted := admin.expect(&kmsg.DeleteACLsRequest{Version: 3, Filters: []kmsg.DeleteACLsRequestFilter{
			{}, {ResourceType: onTopic, ResourcePatternType: kmsg.ACLResourcePatternTypeMatch, ResourceName: new("oregon"), Operation: opRead, PermissionType: 1},
			{ResourceType: onGroup, ResourcePatternType: 1, Operation: 1, PermissionType: 1},
		}}, errcode.InvalidRequest).(*kmsg.DeleteACLsResponse).Results
		if len(deleted[0].MatchingACLs) != 0 || len(deleted[1].MatchingACLs) != 2 || len(deleted[2].MatchingACLs) != 0 {
			t.Errorf("deleted %+v", deleted)
		}
		finds(3, kmsg.ACLResourcePatternTypeAny, nil, nil, "L:orders:2 P:orders:1 P:x:1")

		many := &kmsg.CreateACLsRequest{Version: 1}
		for i := range 2*aclsPerCommand + 1 {
			many.Creations = append(many.Creations, creation(literal, fmt.Sprint(i), "*"))
		}
		admin.expect(many)
		all := admin.expect(&kmsg.DeleteACLsRequest{Version: 1, Filters: []kmsg.DeleteACLsRequestFilter{{ResourceType: 1, ResourcePatternType: 1, Operation: 1, PermissionType: 1}}})
		if n := len(all.(*kmsg.DeleteACLsResponse).Results[0].MatchingACLs); n != len(many.Creations)+4 || len(b.Image().ACLs()) != 0 {
			t.Errorf("deleted %d, and %d are left", n, len(b.Image().ACLs()))
		}
	})
}

func TestUsersAreCreatedDescribedAndDeleted(t *testing.T) {
	withBroker(t, enforcing, func(t *testing.T, b *liveBroker) {
		type (
			upsertion = kmsg.AlterUserSCRAMCredentialsRequestUpsertion
			deletion  = kmsg.AlterUserSCRAMCredentialsRequestDeletion
		)
		admin := b.login("admin")
		salted, _ := pbkdf2.Key(sha256.New, "secret", []byte("salt"), 4096, 32)
		set := func(name string, mechanism int8, iterations int32) upsertion {
			return upsertion{Name: name, Mechanism: mechanism, Iterations: iterations, Salt: []byte("salt"), SaltedPassword: salted}
		}
		resp := admin.ask(&kmsg.AlterUserSCRAMCredentialsRequest{
			Deletions: []deletion{{Name: "absent", Mechanism: 1}},
			Upsertions: []upsertion{
				set("a", 1, 4096), set("few", 1, 4095), set("many", 1, 16385), set("short", 2, 4096), set("", 1, 4096), set("md5", 3, 4096), set("twice", 1, 4096), set("twice", 1, 4096),
				{Name: "empty", Mechanism: 1, Iterations: 4096, Salt: []byte("salt")},
			},
		}).(*kmsg.AlterUserSCRAMCredentialsResponse)
		got := ""
		for _, r := range resp.Results {
			got += fmt.Sprint(r.User, ":", r.ErrorCode, " ")
		}
		if want := "absent:91 a:0 few:93 many:93 short:0 :93 md5:33 twice:92 empty:93 "; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		for i, m := range mechanismsFor("a", "secret") {
			if failure := b.dial(b.secure).authenticate(m, 1); (failure == "") != (i != 1) {
				t.Errorf("%s: %q", m.Name(), failure)
			}
		}
		users := admin.expect(&kmsg.DescribeUserSCRAMCredentialsRequest{}).(*kmsg.DescribeUserSCRAMCredentialsResponse).Results
		if len(users) != 3 || users[0].User != "a" || len(users[0].CredentialInfos) != 1 || len(users[1].CredentialInfos) != 2 {
			t.Errorf("described %+v", users)
		}
		admin.expect(&kmsg.AlterUserSCRAMCredentialsRequest{Deletions: []deletion{{Name: "a", Mechanism: 1}}})
		admin.expect(&kmsg.DescribeUserSCRAMCredentialsRequest{Users: []kmsg.DescribeUserSCRAMCredentialsRequestUser{{Name: "a"}, {Name: "admin"}, {Name: "admin"}}},
			errcode.ResourceNotFound, errcode.DuplicateResource)
		if _, err := b.Authenticate(t.Context(), "a", "secret", ""); err == nil {
			t.Error("the deleted user's password is remembered")
		}
	})
}

// quotaEntry takes the parts of an entity as type=name, or type alone for the default.
func quotaEntry(key string, rate float64, parts ...string) kmsg.AlterClientQuotasRequestEntry {
	entry := kmsg.AlterClientQuotasRequestEntry{Ops: []kmsg.AlterClientQuotasRequestEntryOp{{Key: key, Value: rate, Remove: rate == 0}}}
	for _, part := range parts {
		kind, name, named := strings.Cut(part, "=")
		if entry.Entity = append(entry.Entity, kmsg.AlterClientQuotasRequestEntryEntity{Type: kind}); named {
			entry.Entity[len(entry.Entity)-1].Name = &name
		}
	}
	return entry
}

func alterQuotas(entries ...kmsg.AlterClientQuotasRequestEntry) *kmsg.AlterClientQuotasRequest {
	return &kmsg.AlterClientQuotasRequest{Version: 1, Entries: entries}
}

func TestQuotasAreSetFoundAndRemoved(t *testing.T) {
	withBroker(t, Options{}, func(t *testing.T, b *liveBroker) {
		const key = metadata.ProduceRate
		c := b.dial(b.open)
		for _, bad := range []kmsg.AlterClientQuotasRequestEntry{
			quotaEntry(key, 1), quotaEntry(key, 1, "ip=::1"), quotaEntry(key, 1, "user", "user"), quotaEntry(key, 1, "user="),
			quotaEntry("speed", 1, "user"), quotaEntry(key, -1, "user"), quotaEntry(key, 1.5, "user"),
		} {
			c.expect(alterQuotas(bad), errcode.InvalidRequest)
		}
		c.expect(&kmsg.AlterClientQuotasRequest{ValidateOnly: true, Entries: []kmsg.AlterClientQuotasRequestEntry{quotaEntry(key, 9, "user=z")}})
		c.expect(alterQuotas(quotaEntry(key, 1, "client-id=c"), quotaEntry(key, 2, "user"), quotaEntry(key, 3, "user=a"), quotaEntry(key, 4, "client-id", "user=a")))
		finds := func(want string, strict bool, components ...quotaComponent) {
			t.Helper()
			got := ""
			for _, e := range c.expect(&kmsg.DescribeClientQuotasRequest{Components: components, Strict: strict}).(*kmsg.DescribeClientQuotasResponse).Entries {
				got += fmt.Sprint(e.Values[0].Value)
			}
			if got != want {
				t.Errorf("%+v finds %s, want %s", components, got, want)
			}
		}
		finds("1234", false)
		finds("", true)
		finds("34", false, quotaComponent{EntityType: "user", Match: new("a")})
		finds("3", true, quotaComponent{EntityType: "user", Match: new("a")})
		finds("23", true, quotaComponent{EntityType: "user", MatchType: kmsg.QuotasMatchTypeAny})
		finds("4", false, quotaComponent{EntityType: "client-id", MatchType: kmsg.QuotasMatchTypeDefault})
		finds("", false, quotaComponent{EntityType: "ip", MatchType: kmsg.QuotasMatchTypeAny})
		c.expect(&kmsg.DescribeClientQuotasRequest{Components: []quotaComponent{{EntityType: "user"}}}, errcode.InvalidRequest)
		c.expect(alterQuotas(quotaEntry(key, 0, "user=a")))
		finds("124", false)
	})
}

func TestAClientThatIgnoresItsThrottleTimeIsHeldToItsRate(t *testing.T) {
	withBroker(t, Options{}, func(t *testing.T, b *liveBroker) {
		const rate, size, requests = 100_000, 50_000, 40
		b.createTopic("t")
		clients, free := []*wireClient{b.login("a"), b.login("a")}, b.login("b")
		free.expect(alterQuotas(quotaEntry(metadata.ProduceRate, rate, "user=a"), quotaEntry(metadata.FetchRate, rate, "user=a", "client-id=slow")))
		// took checks the time for all requests: one second's worth is free, and the last need not be waited for.
		took := func(what string, began time.Time, throttle int32) {
			if d := time.Since(began); d < 17*time.Second || d > 20*time.Second || throttle < 400 || throttle > 1100 {
				t.Errorf("%s took %v, with a last throttle time of %d ms", what, d, throttle)
			}
		}
		began, throttle := time.Now(), int32(0)
		for i := range requests {
			throttle = clients[i%2].expect(produceTo("t", size)).(*kmsg.ProduceResponse).ThrottleMillis
		}
		took("producing", began, throttle)
		if b.ChargeProduce(auth.Principal("a"), "", 0) == 0 || b.ChargeProduce(auth.Principal("b"), "", 1<<30) != 0 {
			t.Error("other ports must see the same debts")
		}

		read := func(c *wireClient, id string) (throttle int32) {
			c.id = id
			for offset := int64(0); offset < requests; {
				resp := c.expect(fetchFrom("t", offset)).(*kmsg.FetchResponse)
				offset, throttle = offset+int64(len(resp.Topics[0].Partitions[0].RecordBatches)/size), resp.ThrottleMillis
			}
			return throttle
		}
		if read(free, "slow") != 0 || read(clients[1], "fast") != 0 {
			t.Error("a client without a quota was throttled")
		}
		began = time.Now()
		took("fetching", began, read(clients[0], "slow"))
	})
}
