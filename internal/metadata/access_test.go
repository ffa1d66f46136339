package metadata

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"
	"pgregory.net/rapid"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

func credential(m Mechanism, password byte) Credential {
	key := bytes.Repeat([]byte{password}, m.Hash().Size())
	return Credential{Mechanism: m, Iterations: MinIterations, Salt: []byte{password}, StoredKey: key, ServerKey: key}
}

func readACLOn(topic string) ACL {
	return ACL{
		Principal: "User:a", Name: topic, Host: Wildcard, Resource: kmsg.ACLResourceTypeTopic,
		Pattern: kmsg.ACLResourcePatternTypeLiteral, Operation: kmsg.ACLOperationRead, Permission: kmsg.ACLPermissionTypeAllow,
	}
}

func renderAccess(m *Image) string {
	text := fmt.Sprint(m.Secret())
	for _, u := range m.Users() {
		for _, c := range u.Credentials {
			text += fmt.Sprintln(u.Name, c, hex.EncodeToString(c.Salt), c.Created)
		}
	}
	for _, a := range m.ACLs() {
		text += fmt.Sprintln(*a)
	}
	for _, q := range m.Quotas() {
		text += fmt.Sprintln(*q)
	}
	return text
}

func drawAccessCommand(t *rapid.T) Command {
	name, remove := rapid.SampledFrom([]string{"a", "b", "c"}).Draw(t, "name"), rapid.Bool().Draw(t, "remove")
	m, n := Mechanism(rapid.IntRange(1, 2).Draw(t, "mechanism")), rapid.ByteRange(1, 3).Draw(t, "value")
	entity, key := QuotaEntity{User: QuotaPart{Named, name}}, quotaKeys[m]
	switch kind := rapid.IntRange(0, 2).Draw(t, "kind"); {
	case kind == 0:
		return AlterACLs{ACLs: []ACL{readACLOn(name), readACLOn(fmt.Sprint(n)), readACLOn(name)}, Delete: remove}
	case kind == 1 && remove:
		return AlterUser{Name: name, Delete: []Mechanism{m}}
	case kind == 1:
		return AlterUser{Name: name, Set: []Credential{credential(m, n)}, OnlyIfAbsent: n == 1, Secret: [16]byte{n}}
	case remove:
		return AlterQuota{Entity: entity, Remove: []string{key}}
	}
	return AlterQuota{Entity: entity, Set: []QuotaValue{{key, float64(n)}}}
}

func TestAccessCommandsRepeatHarmlesslyAndSurviveCompaction(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := newHarness(t, 1)
		var clone *State
		var old *Image
		var then string
		for i := range rapid.IntRange(2, 40).Draw(t, "commands") {
			c := drawAccessCommand(t)
			h.must(c)
			h.mustDoNothing(c)
			if i == 0 || rapid.IntRange(0, 5).Draw(t, "look") == 0 {
				clone, old = h.Clone(), h.Image()
				then = renderAccess(old)
			}
		}
		equal(t, "an old image", renderAccess(old), then)
		equal(t, "a clone", renderAccess(clone.Image()), then)
		replayed, limit := NewState(), rapid.Int64Range(0, int64(len(h.log))).Draw(t, "limit")
		for _, r := range compact(h.log, limit, limit) {
			equal(t, "the replay's error", replayed.Apply(r), nil)
		}
		equal(t, "the replayed state", renderAccess(replayed.Image()), renderAccess(h.Image()))
	})
}

func TestAFirstUserLeavesAChangedPasswordAlone(t *testing.T) {
	h := newHarness(t, 1)
	first := AlterUser{Name: "admin", Set: []Credential{credential(ScramSHA256, 1), credential(ScramSHA512, 1)}, OnlyIfAbsent: true, Secret: [16]byte{1}}
	h.must(first)
	created := h.Image().User("admin").Credentials[0].Created
	h.must(AlterUser{Name: "admin", Set: []Credential{credential(ScramSHA256, 2)}, Delete: []Mechanism{ScramSHA512}, Secret: [16]byte{2}})
	h.mustDoNothing(first)
	want := credential(ScramSHA256, 2)
	want.Created = created
	equal(t, "the credentials", h.Image().User("admin").Credentials, []Credential{want})
	equal(t, "the secret", h.Image().Secret(), [16]byte{1})
}

func TestACLsAreLimitedInNumber(t *testing.T) {
	h := newHarness(t, 1)
	for i := range MaxACLs - 1 {
		h.access.acls.sorted = append(h.access.acls.sorted, new(readACLOn(fmt.Sprintf("%06d", i))))
	}
	h.mustFail(AlterACLs{ACLs: []ACL{readACLOn("x"), readACLOn("y")}}, errcode.PolicyViolation)
	h.must(AlterACLs{ACLs: []ACL{readACLOn("x"), readACLOn("000001")}})
	h.must(AlterACLs{ACLs: []ACL{readACLOn("x")}, Delete: true})
	h.must(AlterACLs{ACLs: []ACL{readACLOn("y")}})
}

func TestStoredAccessRecordsStayReadable(t *testing.T) {
	s := NewState()
	for i, r := range [][2]string{
		{"09", "0007000000000000000000000000000000"},
		{"060161", "000101804001050106010701"},
		{"0706557365723a610174012a02030303", "00"},
		{"080201610100", "0001016b000000000000f03f"},
	} {
		key, _ := hex.DecodeString(r[0])
		value, _ := hex.DecodeString(r[1])
		equal(t, "the error", s.Apply(protocol.Record{Offset: int64(i), Key: key, Value: value}), nil)
	}
	m := s.Image()
	equal(t, "the secret", m.Secret(), [16]byte{7})
	equal(t, "the users", m.Users(), []*User{{"a", []Credential{{ScramSHA256, 4096, []byte{5}, []byte{6}, []byte{7}, 1}}}})
	equal(t, "the ACLs", m.ACLs(), []*ACL{new(readACLOn("t"))})
	equal(t, "the quotas", m.Quotas(), []*Quota{{QuotaEntity{QuotaPart{Named, "a"}, QuotaPart{Scope: Default}}, []QuotaValue{{"k", 1}}}})
}

// FuzzCodec holds that a state takes the records of any command that decodes, and that
// any bytes as a record leave one that can be read.
func FuzzCodec(f *testing.F) {
	h := newHarness(f, 2)
	h.env.MaxReplicas = 100
	topic := h.topic("t", 2, 1)
	for _, c := range []Command{
		topic, CreatePartitions{Token: 1, Topic: topic.ID, Count: 3}, Reassign{Topic: topic.ID, Replicas: []int32{2, 1}},
		AlterConfigs{Topic: topic.ID, Changes: []ConfigChange{{Name: "retention.ms", Value: "1"}}}, AllocateProducerIDs{Count: 1},
		RegisterBroker{Broker{ID: 3, Directory: 3, Start: 1}}, SetDuty{Broker: 3, Duty: 1},
		AlterBrokerConfigs{Broker: 1, Changes: []ConfigChange{{Name: copyRateConfig, Value: "1"}}},
		AlterUser{Name: "a", Set: []Credential{credential(ScramSHA256, 1)}}, AlterACLs{ACLs: []ACL{readACLOn("t")}},
		AlterQuota{Entity: QuotaEntity{User: QuotaPart{Scope: Default}}, Set: []QuotaValue{{FetchRate, 1}}},
	} {
		var w wire.Writer
		WriteCommand(&w, c)
		h.must(c)
		f.Add(w.Buf, h.log[len(h.log)-1].Key, h.log[len(h.log)-1].Value)
	}
	f.Fuzz(func(t *testing.T, command, key, value []byte) {
		s, r, next := h.Clone(), wire.NewReader(command), int64(len(h.log))
		if c := ReadCommand(r); r.Close() == nil {
			records, _ := s.Execute(c, h.env)
			for _, record := range records {
				record.Offset, next = next, next+1
				equal(t, "the error of its own record", s.Apply(record), nil)
			}
		}
		before := render(s.Image()) + renderAccess(s.Image())
		err := s.Apply(protocol.Record{Offset: next, Key: key, Value: value})
		s.Skip(next + 1)
		if after := render(s.Image()) + renderAccess(s.Image()); err != nil && after != before {
			t.Errorf("a refused record changed the state: %v", err)
		}
	})
}
