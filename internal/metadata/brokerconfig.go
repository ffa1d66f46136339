package metadata

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// AllBrokers stands for a broker's id in the configs that are the cluster's default.
	AllBrokers = -1

	copyRateConfig = "follower.replication.throttled.rate"
)

// Kafka's reassignment tool sets and clears all three.
var brokerConfigDefs = []ConfigDef{
	{copyRateConfig, TypeLong, never, "Bytes per second that a broker's new replicas copy, all together. Voters are never slowed.", longFrom(0)},
	{"leader.replication.throttled.rate", TypeLong, never, "Bytes per second that a broker sends to new replicas." + noEffect, longFrom(0)},
	{"replica.alter.log.dirs.io.max.bytes.per.second", TypeLong, never, "Bytes per second moved between a broker's directories." + noEffect, longFrom(0)},
}

// BrokerConfigDefs returns the broker configs that can change while the cluster
// runs, by name. The slice is read-only.
func BrokerConfigDefs() []ConfigDef { return brokerConfigDefs }

// brokerConfigs holds the overrides by broker. Images share it, so it is replaced
// and never changed.
type brokerConfigs map[int32]map[string]string

// BrokerConfig returns the value that is set for a broker itself, or for AllBrokers.
func (m *Image) BrokerConfig(broker int32, name string) (string, bool) {
	value, ok := m.brokerConfigs[broker][name]
	return value, ok
}

// CopyRate returns the bytes per second that a broker's new replicas may copy, if
// there is a limit.
func (m *Image) CopyRate(broker int32) (rate int64, limited bool) {
	value, ok := m.BrokerConfig(broker, copyRateConfig)
	if !ok {
		if value, ok = m.BrokerConfig(AllBrokers, copyRateConfig); !ok {
			return 0, false
		}
	}
	rate, err := strconv.ParseInt(value, 10, 64)
	return rate, err == nil && rate < math.MaxInt64
}

// AlterBrokerConfigs changes the configs of a broker or of AllBrokers, all or none.
type AlterBrokerConfigs struct {
	Broker int32
	// Replace drops every override before the changes are made.
	Replace      bool
	Changes      []ConfigChange
	ValidateOnly bool
}

func (c AlterBrokerConfigs) execute(s *State, _ Env) ([]protocol.Record, Result) {
	if _, ok := findBroker(s.brokers, c.Broker); !ok && c.Broker != AllBrokers {
		return unknownBroker(c.Broker)
	}
	old, configs, seen := s.brokerConfigs[c.Broker], map[string]string{}, map[string]bool{}
	if !c.Replace {
		maps.Copy(configs, old)
	}
	for _, change := range c.Changes {
		i := slices.IndexFunc(brokerConfigDefs, func(def ConfigDef) bool { return def.Name == change.Name })
		switch {
		case seen[change.Name]:
			return refuse(errcode.InvalidRequest, "config %s is changed twice", quote(change.Name))
		case change.Op == OpDelete:
			delete(configs, change.Name)
		case i < 0:
			return refuse(errcode.InvalidConfig, "unknown broker config %s", quote(change.Name))
		case change.Op != OpSet:
			return refuse(errcode.InvalidRequest, "%s is a number: it can only be set or deleted", change.Name)
		default:
			value, err := brokerConfigDefs[i].parse(strings.TrimSpace(change.Value))
			if err != nil {
				return refuse(errcode.InvalidRequest, "%s cannot be %s: it must be %v", change.Name, quote(change.Value), err)
			}
			configs[change.Name] = value
		}
		seen[change.Name] = true
	}
	if c.ValidateOnly || maps.Equal(configs, old) {
		return nil, Result{}
	}
	key, value := wire.Writer{Buf: []byte{kindBrokerConfigs}}, newValue()
	key.Int32(c.Broker)
	writeConfigs(value, configs)
	return []protocol.Record{{Key: key.Buf, Value: value.Buf}}, Result{}
}

func (s *State) setBrokerConfigs(broker int32, configs map[string]string) {
	next := brokerConfigs{}
	maps.Copy(next, s.brokerConfigs)
	next[broker], s.brokerConfigs = configs, next
}

func (c AlterBrokerConfigs) write(w *wire.Writer) {
	w.Byte(tagAlterBrokerConfigs)
	w.Int32(c.Broker)
	w.Bool(c.Replace)
	wire.WriteList(w, c.Changes, writeChange)
	w.Bool(c.ValidateOnly)
}

func readAlterBrokerConfigs(r *wire.Reader) AlterBrokerConfigs {
	return AlterBrokerConfigs{Broker: r.Int32(), Replace: r.Bool(), Changes: wire.ReadList(r, readChange), ValidateOnly: r.Bool()}
}
