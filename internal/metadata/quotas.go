package metadata

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

// MaxQuotas limits the entities that have a quota.
const MaxQuotas = 100_000

// The quotas that brokers enforce, in bytes per second and broker.
const (
	ProduceRate = "producer_byte_rate"
	FetchRate   = "consumer_byte_rate"
)

// quotaKeys has two more of Kafka's, which are stored and have no effect.
var quotaKeys = []string{FetchRate, "controller_mutation_rate", ProduceRate, "request_percentage"}

// Scope says how a quota's entity names a user or a client id.
type Scope byte

// The scopes.
const (
	// Unscoped leaves that part out: all share the quota.
	Unscoped Scope = iota
	// Default gives the quota to each that has none of its own.
	Default
	// Named gives it to one.
	Named
)

// QuotaPart is one half of an entity. It has a Name only if it is Named.
type QuotaPart struct {
	Scope Scope
	Name  string
}

func (p QuotaPart) compare(o QuotaPart) int {
	return cmp.Or(cmp.Compare(p.Scope, o.Scope), strings.Compare(p.Name, o.Name))
}

// A QuotaEntity is whom a quota applies to.
type QuotaEntity struct{ User, Client QuotaPart }

func (e QuotaEntity) order(o QuotaEntity) int {
	return cmp.Or(e.User.compare(o.User), e.Client.compare(o.Client))
}

// A QuotaValue is one of an entity's quotas.
type QuotaValue struct {
	Key   string
	Value float64
}

// A Quota holds an entity's values, by key. It has at least one.
type Quota struct {
	QuotaEntity
	Values []QuotaValue
}

func (q *Quota) compare(o *Quota) int { return q.order(o.QuotaEntity) }

// Quotas returns all quotas, by user and client id.
func (m *Image) Quotas() []*Quota { return m.access.quotas }

// Quota returns the value that is set for exactly that entity.
func (m *Image) Quota(e QuotaEntity, key string) (float64, bool) {
	if i, ok := slices.BinarySearchFunc(m.access.quotas, e, (*Quota).order); ok {
		for _, v := range m.access.quotas[i].Values {
			if v.Key == key {
				return v.Value, true
			}
		}
	}
	return 0, false
}

// AlterQuota changes an entity's quotas, all or none.
type AlterQuota struct {
	Entity       QuotaEntity
	Set          []QuotaValue
	Remove       []string
	ValidateOnly bool
}

func (c AlterQuota) check() *protocol.Error {
	if c.Entity == (QuotaEntity{}) {
		return invalid("a quota is for a user, a client-id, or both")
	}
	for _, p := range []QuotaPart{c.Entity.User, c.Entity.Client} {
		if p.Scope > Named || (p.Scope == Named) != (p.Name != "") || len(p.Name) > MaxNameBytes {
			return invalid("a name in a quota's entity has 1 to %d bytes, or is null for the default", MaxNameBytes)
		}
	}
	keys := slices.Clone(c.Remove)
	for _, v := range c.Set {
		keys = append(keys, v.Key)
		switch {
		case !(v.Value > 0 && v.Value <= math.MaxInt64):
			return invalid("quota %s cannot be %v: it must be above 0 and below 2^63", quote(v.Key), v.Value)
		case (v.Key == ProduceRate || v.Key == FetchRate) && v.Value != math.Trunc(v.Value):
			return invalid("quota %s cannot be %v: it must be a whole number", v.Key, v.Value)
		}
	}
	for i, key := range keys {
		switch {
		case !slices.Contains(quotaKeys, key):
			return invalid("unknown quota %s: there are %s", quote(key), strings.Join(quotaKeys, ", "))
		case slices.Contains(keys[:i], key):
			return invalid("quota %s is changed twice", key)
		}
	}
	return nil
}

func (c AlterQuota) execute(s *State, _ Env) ([]protocol.Record, Result) {
	if err := c.check(); err != nil {
		return nil, Result{Err: err}
	}
	key := c.Entity.key()
	var before []QuotaValue
	if old := s.access.quotas.get(key, &Quota{QuotaEntity: c.Entity}); old != nil {
		before = old.Values
	}
	after := append(slices.DeleteFunc(slices.Clone(before), func(old QuotaValue) bool {
		return slices.Contains(c.Remove, old.Key) || slices.ContainsFunc(c.Set, func(v QuotaValue) bool { return v.Key == old.Key })
	}), c.Set...)
	slices.SortFunc(after, func(a, b QuotaValue) int { return strings.Compare(a.Key, b.Key) })
	switch {
	case before == nil && len(after) > 0 && s.access.quotas.full(MaxQuotas, 1):
		return refuse(errcode.PolicyViolation, "the cluster has quotas for %d entities, which is the limit", MaxQuotas)
	case c.ValidateOnly || slices.Equal(before, after):
		return nil, Result{}
	case len(after) == 0:
		return []protocol.Record{{Key: key}}, Result{}
	}
	value := newValue()
	wire.WriteList(value, after, writeQuotaValue)
	return []protocol.Record{{Key: key, Value: value.Buf}}, Result{}
}

func (e QuotaEntity) key() []byte {
	key := wire.Writer{Buf: []byte{kindQuota}}
	writeQuotaEntity(&key, e)
	return key.Buf
}

func writeQuotaEntity(w *wire.Writer, e QuotaEntity) {
	for _, p := range []QuotaPart{e.User, e.Client} {
		w.Byte(byte(p.Scope))
		w.Text(p.Name)
	}
}

func readQuotaEntity(r *wire.Reader) QuotaEntity {
	return QuotaEntity{QuotaPart{Scope(r.Byte()), r.Text()}, QuotaPart{Scope(r.Byte()), r.Text()}}
}

func writeQuotaValue(w *wire.Writer, v QuotaValue) {
	w.Text(v.Key)
	w.Fixed(math.Float64bits(v.Value))
}

func readQuotaValue(r *wire.Reader) QuotaValue {
	return QuotaValue{r.Text(), math.Float64frombits(r.Fixed())}
}

func (c AlterQuota) write(w *wire.Writer) {
	w.Byte(tagAlterQuota)
	writeQuotaEntity(w, c.Entity)
	wire.WriteList(w, c.Set, writeQuotaValue)
	wire.WriteList(w, c.Remove, (*wire.Writer).Text)
	w.Bool(c.ValidateOnly)
}

func readAlterQuota(r *wire.Reader) AlterQuota {
	return AlterQuota{
		Entity: readQuotaEntity(r), Set: wire.ReadList(r, readQuotaValue),
		Remove: wire.ReadList(r, (*wire.Reader).Text), ValidateOnly: r.Bool(),
	}
}
