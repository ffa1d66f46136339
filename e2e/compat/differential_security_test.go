//go:build compat

package compat

import (
	"encoding/binary"
	"fmt"

	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"
)

const (
	onTopic       = kmsg.ACLResourceTypeTopic
	onGroup       = kmsg.ACLResourceTypeGroup
	onCluster     = kmsg.ACLResourceTypeCluster
	onTransaction = kmsg.ACLResourceTypeTransactionalId
)

type (
	acl       = kmsg.CreateACLsRequestCreation
	upsertion = kmsg.AlterUserSCRAMCredentialsRequestUpsertion
)

func allow(user string, op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) acl {
	return acl{
		Principal: "User:" + user, Host: "*", Operation: op, PermissionType: kmsg.ACLPermissionTypeAllow,
		ResourceType: kind, ResourceName: name, ResourcePatternType: kmsg.ACLResourcePatternTypeLiteral,
	}
}

func createACLs(acls ...acl) kmsg.Request { return &kmsg.CreateACLsRequest{Creations: acls} }

func upsertUsers(users ...upsertion) *kmsg.AlterUserSCRAMCredentialsRequest {
	return &kmsg.AlterUserSCRAMCredentialsRequest{Upsertions: users}
}

func (s *script) stranger() *wire {
	return with(s.connect("stranger"), func(w *wire) { w.addr = s.side.saslAddr })
}

// login returns a connection that authenticates whenever it opens.
func (s *script) login(user string) *wire {
	w := s.stranger()
	w.opened = func() {
		ok := s.authenticate(scram.Auth{User: s.expand(user), Pass: password}.AsSha256Mechanism(), func(_ string, req kmsg.Request) kmsg.Response {
			req.SetVersion(1)
			return s.exchange(w, req)
		})
		if !ok {
			s.t.Fatalf("%s does not let %s in", s.side.name, user)
		}
	}
	return w
}

func (s *script) authenticate(mechanism sasl.Mechanism, ask func(step string, req kmsg.Request) kmsg.Response) bool {
	session, token, err := mechanism.Authenticate(s.t.Context(), "")
	must(s.t, err)
	if !succeeded(ask("handshake", &kmsg.SASLHandshakeRequest{Mechanism: mechanism.Name()})) {
		return false
	}
	for round, done := 1, false; !done; round++ {
		resp := ask(fmt.Sprint("round ", round), &kmsg.SASLAuthenticateRequest{SASLAuthBytes: token})
		if !succeeded(resp) {
			return false
		}
		if done, token, err = session.Challenge(resp.(*kmsg.SASLAuthenticateResponse).SASLAuthBytes); err != nil {
			return false
		}
	}
	return true
}

func playSASL(s *script) {
	s.within(kmsg.SASLHandshake, 1, topLevel)
	s.do(upsertUsers(credential("~u", 2)))
	probe := &kmsg.DescribeClusterRequest{EndpointType: 1}
	try := func(step string, w *wire, mechanism sasl.Mechanism) *wire {
		s.authenticate(mechanism, func(round string, req kmsg.Request) kmsg.Response { return s.askOn(w, step+", "+round, req) })
		s.askOn(w, step+", afterwards", probe)
		return w
	}
	me := plain.Auth{User: "plain", Pass: password}
	w := try("plain", s.stranger(), me.AsMechanism())
	try("again", w, me.AsMechanism())
	s.askOn(w, "token after the login", &kmsg.SASLAuthenticateRequest{SASLAuthBytes: []byte("x")})
	try("again as another", try("plain", s.stranger(), me.AsMechanism()), plain.Auth{User: "admin", Pass: differentialKafka.Users["admin"]}.AsMechanism())
	try("plain, wrong password", s.stranger(), plain.Auth{User: "plain", Pass: "wrong"}.AsMechanism())
	try("plain, unknown user", s.stranger(), plain.Auth{User: "who", Pass: password}.AsMechanism())
	try("plain, for another", s.stranger(), plain.Auth{Zid: "admin", User: "plain", Pass: password}.AsMechanism())
	try("plain, for itself", s.stranger(), plain.Auth{Zid: "plain", User: "plain", Pass: password}.AsMechanism())
	try("SHA-256", s.stranger(), scram.Auth{User: "nobody", Pass: password}.AsSha256Mechanism())
	try("SHA-512", s.stranger(), scram.Auth{User: s.expand("~u"), Pass: password}.AsSha512Mechanism())
	try("SHA-256, wrong password", s.stranger(), scram.Auth{User: "nobody", Pass: "wrong"}.AsSha256Mechanism())
	try("no SASL here", s.connect("plain"), me.AsMechanism())
	s.askOn(s.connect("plain"), "token where there is no SASL", &kmsg.SASLAuthenticateRequest{SASLAuthBytes: []byte("x")})

	steps := func(step string, reqs ...kmsg.Request) {
		w := s.stranger()
		for i, req := range reqs {
			s.askOn(w, fmt.Sprint(step, ", request ", i+1), req)
		}
	}
	handshake := func(mechanism string) kmsg.Request { return &kmsg.SASLHandshakeRequest{Mechanism: mechanism} }
	token := func(text string) kmsg.Request { return &kmsg.SASLAuthenticateRequest{SASLAuthBytes: []byte(text)} }
	steps("no login", probe)
	steps("no handshake", token("x"))
	steps("unknown mechanism", handshake("GSSAPI"), handshake("PLAIN"))
	steps("lower case", handshake("plain"))
	steps("two handshakes", handshake("PLAIN"), handshake("PLAIN"))
	steps("no token", handshake("PLAIN"), probe)
	steps("malformed plain", handshake("PLAIN"), token("x"))
	steps("malformed SCRAM", handshake("SCRAM-SHA-256"), token("x"))
	steps("unknown SCRAM user", handshake("SCRAM-SHA-256"), token("n,,n=who,r=abcdefgh"))

	// After version 0 of the handshake, tokens travel without a request around them.
	for _, secret := range []string{password, "wrong"} {
		w, text := s.stranger(), "\x00plain\x00"+secret
		s.askAt(w, "raw", 0, handshake("PLAIN"))
		must(s.t, w.write(append(binary.BigEndian.AppendUint32(nil, uint32(len(text))), text...)))
		s.readFrame(w)
		s.askOn(w, "raw with "+secret, probe)
	}
}

func playUsers(s *script) {
	describe := func(users ...string) kmsg.Request {
		req := &kmsg.DescribeUserSCRAMCredentialsRequest{}
		for _, user := range users {
			req.Users = append(req.Users, kmsg.DescribeUserSCRAMCredentialsRequestUser{Name: user})
		}
		return req
	}
	type deletion = kmsg.AlterUserSCRAMCredentialsRequestDeletion
	remove := func(deletions ...deletion) kmsg.Request {
		return &kmsg.AlterUserSCRAMCredentialsRequest{Deletions: deletions}
	}
	odd := func(user string, change func(*upsertion)) upsertion { return *with(new(credential(user, 1)), change) }
	s.ask("create", upsertUsers(credential("~a", 1), credential("~b", 2)))
	s.ask("second mechanism", upsertUsers(credential("~a", 2)))
	s.ask("replace", upsertUsers(odd("~a", func(u *upsertion) { u.Iterations = 16384 })))
	s.ask("twice", upsertUsers(credential("~d", 1), credential("~d", 1)))
	s.ask("refused", upsertUsers(credential("", 1), credential("~no-mechanism", 0), credential("~unknown-mechanism", 9),
		odd("~few", func(u *upsertion) { u.Iterations = 4095 }), odd("~many", func(u *upsertion) { u.Iterations = 16385 })))
	s.ask("some", describe("~a", "~b", "~none", ""))
	s.ask("twice", describe("~a", "~a"))
	s.askOn(s.main, "all", describe())
	s.ask("delete", remove(deletion{Name: "~a", Mechanism: 1}, deletion{Name: "~none", Mechanism: 1}, deletion{Mechanism: 1}, deletion{Name: "~b", Mechanism: 9}))
	s.ask("delete again", remove(deletion{Name: "~a", Mechanism: 1}))
	s.ask("delete the last", remove(deletion{Name: "~a", Mechanism: 2}))
	s.ask("deleted", describe("~a"))
	s.ask("both mechanisms at once", upsertUsers(credential("~c", 1), credential("~c", 2)))
	s.ask("short password", upsertUsers(odd("~short", func(u *upsertion) { u.SaltedPassword = []byte("short") })))
	s.ask("no salt", upsertUsers(odd("~no-salt", func(u *upsertion) { u.Salt = []byte{} }), odd("~no-password", func(u *upsertion) { u.SaltedPassword = []byte{} })))
	s.ask("create and delete", with(upsertUsers(credential("~b", 1)), func(r *kmsg.AlterUserSCRAMCredentialsRequest) { r.Deletions = []deletion{{Name: "~b", Mechanism: 2}} }))
}

func playACLs(s *script) {
	type filter = kmsg.DeleteACLsRequestFilter
	mine := func(change func(*filter)) filter {
		return *with(&filter{
			Principal: new("User:~a"), ResourceType: kmsg.ACLResourceTypeAny, ResourcePatternType: kmsg.ACLResourcePatternTypeAny,
			Operation: kmsg.ACLOperationAny, PermissionType: kmsg.ACLPermissionTypeAny,
		}, change)
	}
	describe := func(step string, change func(*filter)) {
		f := mine(change)
		s.ask(step, &kmsg.DescribeACLsRequest{
			ResourceType: f.ResourceType, ResourceName: f.ResourceName, ResourcePatternType: f.ResourcePatternType,
			Principal: f.Principal, Host: f.Host, Operation: f.Operation, PermissionType: f.PermissionType,
		})
	}
	remove := func(step string, filters ...filter) { s.ask(step, &kmsg.DeleteACLsRequest{Filters: filters}) }
	read := func(change func(*acl)) acl {
		return *with(new(allow("~a", kmsg.ACLOperationRead, onTopic, "~topic")), change)
	}
	plain := read(func(*acl) {})
	s.ask("create", createACLs(plain, plain,
		read(func(a *acl) { a.ResourceName, a.ResourcePatternType = "~to", kmsg.ACLResourcePatternTypePrefixed }),
		read(func(a *acl) { a.ResourceName = "*" }),
		read(func(a *acl) { a.Host, a.PermissionType = "127.0.0.9", kmsg.ACLPermissionTypeDeny }),
		allow("~a", kmsg.ACLOperationAll, onGroup, "~g"), allow("~a", kmsg.ACLOperationAlter, onCluster, "kafka-cluster"), allow("~a", kmsg.ACLOperationWrite, onTransaction, "~x")))
	s.ask("again", createACLs(plain))
	s.ask("nothing", createACLs())
	for _, c := range []struct {
		name   string
		change func(*acl)
	}{
		{"any resource", func(a *acl) { a.ResourceType = kmsg.ACLResourceTypeAny }},
		{"unknown resource", func(a *acl) { a.ResourceType = 0 }},
		{"any pattern", func(a *acl) { a.ResourcePatternType = kmsg.ACLResourcePatternTypeAny }},
		{"match pattern", func(a *acl) { a.ResourcePatternType = kmsg.ACLResourcePatternTypeMatch }},
		{"any operation", func(a *acl) { a.Operation = kmsg.ACLOperationAny }},
		{"any permission", func(a *acl) { a.PermissionType = kmsg.ACLPermissionTypeAny }},
		{"empty name", func(a *acl) { a.ResourceName = "" }},
		{"other cluster", func(a *acl) { a.ResourceType = onCluster }},
		{"bare principal", func(a *acl) { a.Principal = "~b" }},
		{"group principal", func(a *acl) { a.Principal = "Group:~b" }},
		{"host name", func(a *acl) { a.Principal, a.Host = "User:~b", "localhost" }},
		{"empty host", func(a *acl) { a.Principal, a.Host = "User:~b", "" }},
		{"unfit operation", func(a *acl) { a.Principal, a.Operation = "User:~b", kmsg.ACLOperationClusterAction }},
		{"token resource", func(a *acl) { a.Principal, a.ResourceType = "User:~b", kmsg.ACLResourceTypeDelegationToken }},
		{"user resource", func(a *acl) { a.Principal, a.ResourceType = "User:~b", kmsg.ACLResourceTypeUser }},
	} {
		s.askOn(s.main, c.name, createACLs(read(c.change)))
	}
	describe("all", func(*filter) {})
	describe("by type", func(f *filter) { f.ResourceType = onGroup })
	describe("by name", func(f *filter) { f.ResourceName = new("~topic") })
	describe("by empty name", func(f *filter) { f.ResourceName = new("") })
	describe("by match", func(f *filter) {
		f.ResourceName, f.ResourcePatternType = new("~topic"), kmsg.ACLResourcePatternTypeMatch
	})
	describe("by pattern", func(f *filter) { f.ResourcePatternType = kmsg.ACLResourcePatternTypePrefixed })
	describe("by host", func(f *filter) { f.Host = new("*") })
	describe("by operation", func(f *filter) { f.Operation = kmsg.ACLOperationAll })
	describe("by permission", func(f *filter) { f.PermissionType = kmsg.ACLPermissionTypeDeny })
	describe("unknown operation", func(f *filter) { f.Operation = 0 })
	remove("unknown operation", mine(func(f *filter) { f.Operation = 0 }))
	remove("no filter")
	groups := mine(func(f *filter) { f.ResourceType = onGroup })
	remove("overlapping", groups, groups, mine(func(f *filter) { f.ResourceName = new("~none") }))
	remove("by match", mine(func(f *filter) {
		f.ResourceName, f.ResourcePatternType = new("~topic"), kmsg.ACLResourcePatternTypeMatch
	}))
	remove("the rest", mine(func(*filter) {}))
	describe("none left", func(*filter) {})
}

// playRights gives a user one right after another, and each time tries what applications and operators do.
func playRights(s *script) {
	s.useOldTransactions()
	s.topic("~t", 1)
	s.do(upsertUsers(credential("~u", 1)))
	s.do(commitOffsets("~g", -1, "", offsetAt("~t", 0, 0)))
	w, stranger := s.login("~u"), &transactor{script: s, name: "~x", id: 1 << 40}
	grant := func(op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) acl {
		return allow("~u", op, kind, name)
	}
	for _, right := range []acl{
		grant(kmsg.ACLOperationRead, onGroup, "~g"),
		grant(kmsg.ACLOperationWrite, onTransaction, "~x"),
		grant(kmsg.ACLOperationAlterConfigs, onTopic, "~t"),
		grant(kmsg.ACLOperationCreate, onTopic, "~new"),
		grant(kmsg.ACLOperationDelete, onGroup, "~g"),
		grant(kmsg.ACLOperationDescribe, onCluster, "kafka-cluster"),
		grant(kmsg.ACLOperationWrite, onTopic, "~t"),
		*with(new(grant(kmsg.ACLOperationAll, onTopic, "~")), func(a *acl) { a.ResourcePatternType = kmsg.ACLResourcePatternTypePrefixed }),
		*with(new(grant(kmsg.ACLOperationRead, onTopic, "*")), func(a *acl) { a.PermissionType = kmsg.ACLPermissionTypeDeny }),
	} {
		s.do(createACLs(right))
		for _, req := range []kmsg.Request{
			with(metadata("~t"), func(r *kmsg.MetadataRequest) {
				r.IncludeTopicAuthorizedOperations, r.IncludeClusterAuthorizedOperations = true, true
			}),
			produce("~t", 0, batch(1)), fetch(from("~t", 0, 0)), listOffsets("~t", 0, -1), describeProducers("~t", 0),
			&kmsg.InitProducerIDRequest{ProducerID: -1, ProducerEpoch: -1}, stranger.add("~t", 0), stranger.addGroup("~g"), stranger.commitOffset("~t", 0, 1),
			commitOffsets("~g", -1, "", offsetAt("~t", 0, 1)), fetchOffsets("~g", "~t"), deleteOffsets("~g", "~t", 0), &kmsg.ListGroupsRequest{},
			with(describeGroups("~g"), func(r *kmsg.DescribeGroupsRequest) { r.IncludeAuthorizedOperations = true }),
			with((&consumerMember{script: s, id: "a"}).heartbeat(1), func(r *consumerHeartbeat) { r.SubscribedTopicNames = []string{"~t"} }),
			describeConfigs(topicResource, "~t", "retention.ms"), changeConfigs(topicResource, "~t"),
			with(createTopics(newTopic("~new", 1)), func(r *kmsg.CreateTopicsRequest) { r.ValidateOnly = true }), deleteTopics("~none"),
			&kmsg.DescribeClusterRequest{EndpointType: 1, IncludeClusterAuthorizedOperations: true}, &kmsg.ListPartitionReassignmentsRequest{TimeoutMillis: timeoutMillis},
		} {
			s.askOn(w, fmt.Sprint(right.PermissionType, " ", right.Operation, " on ", right.ResourceType), req)
		}
	}
}

func playQuotas(s *script) {
	type (
		entity    = kmsg.AlterClientQuotasRequestEntryEntity
		op        = kmsg.AlterClientQuotasRequestEntryOp
		component = kmsg.DescribeClientQuotasRequestComponent
	)
	user, client, anyClient := entity{Type: "user", Name: new("~u")}, entity{Type: "client-id", Name: new("~c")}, entity{Type: "client-id"}
	alter := func(entities []entity, ops ...op) *kmsg.AlterClientQuotasRequest {
		return &kmsg.AlterClientQuotasRequest{Entries: []kmsg.AlterClientQuotasRequestEntry{{Entity: entities, Ops: ops}}}
	}
	check := func(step string, entities []entity, ops ...op) {
		s.ask(step, with(alter(entities, ops...), func(r *kmsg.AlterClientQuotasRequest) { r.ValidateOnly = true }))
	}
	describe := func(step string, strict bool, components ...component) {
		s.ask(step, &kmsg.DescribeClientQuotasRequest{Components: components, Strict: strict})
	}
	in, out := op{Key: "producer_byte_rate", Value: 1e6}, op{Key: "consumer_byte_rate", Value: 2e6}
	s.ask("user", alter([]entity{user}, in, out))
	s.ask("client", alter([]entity{client}, in))
	s.ask("both", alter([]entity{user, client}, out))
	s.ask("default client", alter([]entity{user, anyClient}, in))
	check("validate", []entity{user}, op{Key: in.Key, Value: 5})
	check("no entity", nil, in)
	check("no change", []entity{user})
	check("unknown type", []entity{{Type: "what", Name: new("~w")}}, in)
	check("type twice", []entity{user, user}, in)
	check("empty name", []entity{{Type: "user", Name: new("")}}, in)
	check("unknown key", []entity{user}, op{Key: "what", Value: 1})
	check("remove an unknown key", []entity{user}, op{Key: "what", Remove: true})
	check("key twice", []entity{user}, in, in)
	for _, value := range []float64{0, -1, 1.5, 1e19} {
		check(fmt.Sprint("rate ", value), []entity{user}, op{Key: in.Key, Value: value})
	}
	check("request time", []entity{user}, op{Key: "request_percentage", Value: 50})
	check("mutations", []entity{user}, op{Key: "controller_mutation_rate", Value: 50})
	check("address", []entity{{Type: "ip", Name: new("127.0.0.9")}}, op{Key: "connection_creation_rate", Value: 50})
	check("address and user", []entity{{Type: "ip", Name: new("127.0.0.9")}, user}, in)
	s.ask("entity twice", with(alter([]entity{user}, in), func(r *kmsg.AlterClientQuotasRequest) { r.Entries = append(r.Entries, r.Entries...) }))
	named := component{EntityType: "user", Match: new("~u")}
	describe("all", false)
	describe("strictly nothing", true)
	describe("user", false, named)
	describe("user, strictly", true, named)
	describe("default client", false, component{EntityType: "client-id", MatchType: 1})
	describe("any client", false, component{EntityType: "client-id", MatchType: 2})
	describe("any client, strictly", true, component{EntityType: "client-id", MatchType: 2})
	describe("address", false, component{EntityType: "ip", MatchType: 2})
	describe("address and user", false, component{EntityType: "ip", MatchType: 2}, named)
	describe("unknown type", false, component{EntityType: "what", MatchType: 2})
	describe("empty type", false, component{MatchType: 2})
	describe("type twice", false, named, named)
	describe("exact without a name", false, component{EntityType: "user"})
	describe("default with a name", false, component{EntityType: "user", MatchType: 1, Match: new("~u")})
	describe("unknown match", false, component{EntityType: "user", MatchType: 9})
	s.ask("remove", alter([]entity{user}, op{Key: in.Key, Remove: true}, op{Key: out.Key, Remove: true}))
	s.ask("remove again", alter([]entity{user}, op{Key: in.Key, Remove: true}))
	describe("removed", true, named)
	for _, entities := range [][]entity{{client}, {user, client}, {user, anyClient}} {
		s.do(alter(entities, op{Key: in.Key, Remove: true}, op{Key: out.Key, Remove: true}))
	}
}
