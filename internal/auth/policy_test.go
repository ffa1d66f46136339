package auth

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"
	"pgregory.net/rapid"

	"github.com/viewlog/viewlog/internal/metadata"
)

const (
	topic = kmsg.ACLResourceTypeTopic
	read  = kmsg.ACLOperationRead
)

// cluster is the metadata without replication.
type cluster struct{ *metadata.State }

func newCluster(commands ...metadata.Command) cluster {
	c := cluster{metadata.NewState()}
	c.do(commands...)
	return c
}

func (c cluster) do(commands ...metadata.Command) {
	for _, command := range commands {
		records, result := c.Execute(command, metadata.Env{})
		if result.Err != nil {
			panic(result.Err)
		}
		next := c.Image().Next()
		for i, r := range records {
			r.Offset = next + int64(i)
			if err := c.Apply(r); err != nil {
				panic(err)
			}
		}
	}
}

// plainly is Kafka's rule, one ACL after another.
func plainly(acls []metadata.ACL, op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) (allow bool) {
	implied := map[kmsg.ACLOperation][]kmsg.ACLOperation{
		kmsg.ACLOperationDescribe:        {read, kmsg.ACLOperationWrite, kmsg.ACLOperationDelete, kmsg.ACLOperationAlter},
		kmsg.ACLOperationDescribeConfigs: {kmsg.ACLOperationAlterConfigs},
	}
	for _, a := range acls {
		named := a.Name == name || a.Name == "*"
		if a.Pattern == kmsg.ACLResourcePatternTypePrefixed {
			named = strings.HasPrefix(name, a.Name)
		}
		if !named || a.Resource != kind || a.Principal == "User:other" || a.Host == "10.0.0.2" {
			continue
		}
		exactly := a.Operation == op || a.Operation == kmsg.ACLOperationAll
		if a.Permission == kmsg.ACLPermissionTypeDeny && exactly {
			return false
		}
		allow = allow || a.Permission == kmsg.ACLPermissionTypeAllow && (exactly || slices.Contains(implied[op], a.Operation))
	}
	return allow
}

func TestRightsAgreeWithKafkasRule(t *testing.T) {
	names := rapid.StringOfN(rapid.RuneFrom([]rune("ab*")), 1, 3, -1)
	kinds := rapid.SampledFrom([]kmsg.ACLResourceType{topic, kmsg.ACLResourceTypeGroup})
	anACL := rapid.Custom(func(t *rapid.T) metadata.ACL {
		return metadata.ACL{
			Principal: rapid.SampledFrom([]string{"User:me", "User:*", "User:other"}).Draw(t, "principal"),
			Host:      rapid.SampledFrom([]string{"*", "10.0.0.1", "::ffff:10.0.0.1", "10.0.0.2"}).Draw(t, "host"),
			Name:      names.Draw(t, "name"), Resource: kinds.Draw(t, "kind"), Operation: kmsg.ACLOperation(rapid.IntRange(2, 11).Draw(t, "op")),
			Pattern:    kmsg.ACLResourcePatternType(rapid.IntRange(3, 4).Draw(t, "pattern")),
			Permission: kmsg.ACLPermissionType(rapid.IntRange(2, 3).Draw(t, "permission")),
		}
	})
	var all []string
	for _, first := range "ab*c" {
		for _, rest := range strings.Split(",a,b,*,c,aa,ab,a*,ba,bb,b*,*a,*b,**", ",") {
			all = append(all, string(first)+rest, string(first)+rest+"c")
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		acls := rapid.SliceOfN(anACL, 10, 60).Draw(t, "acls")
		grants := GrantsOf(newCluster(metadata.AlterACLs{ACLs: acls}).Image(), "User:me", "10.0.0.1")
		for _, op := range []kmsg.ACLOperation{read, kmsg.ACLOperationDescribe, kmsg.ACLOperationDescribeConfigs} {
			some := false
			for _, name := range all {
				want := plainly(acls, op, topic, name)
				if some = some || want; grants.Allow(op, topic, name) != want {
					t.Fatalf("%v on %q must be %v", op, name, want)
				}
			}
			if grants.AllowAny(op, topic) != some {
				t.Fatalf("%v on some topic must be %v", op, some)
			}
		}
	})
}

func TestADeniedPrefixOfAStarLeavesTheWildcardsOtherNames(t *testing.T) {
	allow := metadata.ACL{Principal: "User:me", Host: "*", Name: "*", Resource: topic, Operation: read, Pattern: kmsg.ACLResourcePatternTypeLiteral, Permission: kmsg.ACLPermissionTypeAllow}
	deny := allow
	deny.Pattern, deny.Permission = kmsg.ACLResourcePatternTypePrefixed, kmsg.ACLPermissionTypeDeny
	grants := GrantsOf(newCluster(metadata.AlterACLs{ACLs: []metadata.ACL{allow, deny}}).Image(), "User:me", "10.0.0.1")
	if !grants.AllowAny(read, topic) {
		t.Error("no topic may be read")
	}
}

func TestSuperusersAndAnOpenPolicyIgnoreTheACLs(t *testing.T) {
	image, strict := newCluster().Image(), Policy{Enforce: true, Superusers: []string{"admin", "User:CN=ops,O=x"}}
	for principal, want := range map[string]bool{"User:admin": true, "User:CN=ops,O=x": true, "User:User:CN=ops,O=x": false, "User:CN=ops": false, Anonymous: false, "": false} {
		if strict.Rights(image, principal, "")(read, topic, "t") != want || !(Policy{}).Rights(image, principal, "")(read, topic, "t") {
			t.Errorf("%q must be allowed: %v", principal, want)
		}
	}
}

// BenchmarkCheck finds a client's ACLs among 100,000 and checks one topic, as each request does.
func BenchmarkCheck(b *testing.B) {
	for _, users := range []int{1, 10_000} {
		b.Run(fmt.Sprint("users=", users), func(b *testing.B) {
			var acls []metadata.ACL
			for i := range 100_000 {
				acls = append(acls, metadata.ACL{
					Principal: fmt.Sprint("User:", i%users), Name: fmt.Sprint("team-", i, "."), Host: "*", Resource: topic,
					Pattern: kmsg.ACLResourcePatternType(3 + i/users%2), Operation: read, Permission: kmsg.ACLPermissionTypeAllow,
				})
			}
			image, name := newCluster(metadata.AlterACLs{ACLs: acls}).Image(), fmt.Sprint("team-", users, ".orders")
			b.ReportAllocs()
			for b.Loop() {
				if grants := GrantsOf(image, "User:0", "10.0.0.1"); !grants.Allow(read, topic, name) {
					b.Fatal("denied")
				}
			}
		})
	}
}
