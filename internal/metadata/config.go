package metadata

import (
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// ConfigOp is what a ConfigChange does, numbered as in Kafka's IncrementalAlterConfigs.
type ConfigOp int8

// OpAppend and OpSubtract apply to lists only.
const (
	OpSet ConfigOp = iota
	OpDelete
	OpAppend
	OpSubtract
)

// ConfigChange changes one config.
type ConfigChange struct {
	Name, Value string
	Op          ConfigOp
}

// maxConfigBytes is the longest string that every version of Kafka's protocol can carry.
const maxConfigBytes = math.MaxInt16

// Config returns a config's effective value, and whether the topic overrides it.
func (t *Topic) Config(name string) (value string, overridden bool) {
	_, overridden = t.Configs[name]
	return effective(t.Configs, name), overridden
}

func effective(configs map[string]string, name string) string {
	if value, ok := configs[name]; ok {
		return value
	}
	def, _ := LookupConfig(name)
	return def.Default
}

// CheckConfigs validates a topic's overrides as Kafka does, and returns them in
// the form in which they are stored and described.
func CheckConfigs(configs map[string]string) (map[string]string, *protocol.Error) {
	checked := make(map[string]string, min(len(configs), len(configDefs)))
	for _, name := range slices.Sorted(maps.Keys(configs)) {
		def, ok := LookupConfig(name)
		if !ok {
			return nil, unknownConfig(name)
		}
		if len(configs[name]) > maxConfigBytes {
			return nil, configTooLong(name)
		}
		value, err := def.parse(strings.TrimSpace(configs[name]))
		if err != nil {
			return nil, protocol.Errorf(errcode.InvalidConfig, "%s cannot be %s: it must be %v", name, quote(configs[name]), err)
		}
		checked[name] = value
	}
	if low, high := number(checked, "min.compaction.lag.ms"), number(checked, "max.compaction.lag.ms"); low > high {
		return nil, protocol.Errorf(errcode.InvalidConfig, "min.compaction.lag.ms (%d) is above max.compaction.lag.ms (%d)", low, high)
	}
	if checked["remote.storage.enable"] == "true" {
		return nil, protocol.Errorf(errcode.InvalidConfig, "remote.storage.enable cannot be true: this cluster has no tiered storage")
	}
	return checked, nil
}

// changeConfigs returns the overrides that the changes make of old, checked.
func changeConfigs(old map[string]string, changes []ConfigChange) (map[string]string, *protocol.Error) {
	configs := map[string]string{}
	maps.Copy(configs, old)
	seen := map[string]bool{}
	for _, c := range changes {
		if seen[c.Name] {
			return nil, protocol.Errorf(errcode.InvalidRequest, "config %s is changed twice", quote(c.Name))
		}
		seen[c.Name] = true
		switch c.Op {
		case OpSet:
			configs[c.Name] = c.Value
		case OpDelete:
			delete(configs, c.Name)
		case OpAppend, OpSubtract:
			value, err := changeList(effective(configs, c.Name), c)
			if err != nil {
				return nil, err
			}
			configs[c.Name] = value
		default:
			return nil, protocol.Errorf(errcode.InvalidRequest, "unknown operation %d on config %s", c.Op, quote(c.Name))
		}
	}
	return CheckConfigs(configs)
}

func changeList(old string, c ConfigChange) (string, *protocol.Error) {
	switch def, ok := LookupConfig(c.Name); {
	case !ok:
		return "", unknownConfig(c.Name)
	case def.Type != TypeList:
		return "", protocol.Errorf(errcode.InvalidConfig, "cannot append to or subtract from %s: it is not a list", c.Name)
	case len(c.Value) > maxConfigBytes:
		return "", configTooLong(c.Name)
	}
	items, operands := splitList(old), splitList(c.Value)
	if c.Op == OpAppend {
		items = splitList(strings.Join(append(items, operands...), ","))
	} else {
		items = slices.DeleteFunc(items, func(item string) bool { return slices.Contains(operands, item) })
	}
	return strings.Join(items, ","), nil
}

func unknownConfig(name string) *protocol.Error {
	return protocol.Errorf(errcode.InvalidConfig, "unknown topic config %s", quote(name))
}

func configTooLong(name string) *protocol.Error {
	return protocol.Errorf(errcode.InvalidConfig, "the value of %s is longer than %d bytes", name, maxConfigBytes)
}
