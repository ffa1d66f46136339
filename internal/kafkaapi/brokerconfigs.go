package kafkaapi

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

// A Setting is one of the broker's flags under Kafka's name for it.
type Setting struct {
	Name  string
	Type  metadata.ConfigType
	Value string
}

// brokerConfigs returns this broker's configs, or for the empty name those that are
// set as the cluster's default.
func (s *Server) brokerConfigs(image *metadata.Image, self int32, name string) ([]configValue, *protocol.Error) {
	if name == "" {
		return slices.DeleteFunc(dynamicConfigs(image, metadata.AllBrokers), func(v configValue) bool { return v.source == kmsg.ConfigSourceDefaultConfig }), nil
	}
	if name != strconv.Itoa(int(self)) {
		return nil, protocol.Errorf(protocol.InvalidRequest, "this is broker %d: ask broker %.80q for its own configs", self, name)
	}
	values := dynamicConfigs(image, self)
	for _, setting := range s.settings(image, self) {
		def := metadata.ConfigDef{Name: setting.Name, Type: setting.Type}
		values = append(values, configValue{ConfigDef: def, value: setting.Value, source: kmsg.ConfigSourceStaticBrokerConfig})
	}
	slices.SortFunc(values, func(a, b configValue) int { return strings.Compare(a.Name, b.Name) })
	return values, nil
}

func dynamicConfigs(image *metadata.Image, broker int32) (values []configValue) {
	for _, def := range metadata.BrokerConfigDefs() {
		v := configValue{ConfigDef: def, value: def.Default, source: kmsg.ConfigSourceDefaultConfig}
		if value, ok := image.BrokerConfig(metadata.AllBrokers, def.Name); ok {
			v.override(value, kmsg.ConfigSourceDynamicDefaultBrokerConfig)
		}
		if value, ok := image.BrokerConfig(broker, def.Name); ok && broker != metadata.AllBrokers {
			v.override(value, kmsg.ConfigSourceDynamicBrokerConfig)
		}
		values = append(values, v)
	}
	return values
}

// settings returns what is fixed while this broker runs, under the names of Kafka's
// nearest configs, for the tools that read them.
func (s *Server) settings(image *metadata.Image, self int32) []Setting {
	broker, _ := image.Broker(self)
	var listeners []string
	for _, e := range broker.Endpoints {
		listeners = append(listeners, e.Listener+"://"+net.JoinHostPort(e.Host, strconv.Itoa(int(e.Port))))
	}
	topicDefault := func(name, topicConfig string) Setting {
		def, _ := metadata.LookupConfig(topicConfig)
		return Setting{name, def.Type, def.Default}
	}
	return append([]Setting{
		{"advertised.listeners", metadata.TypeList, strings.Join(listeners, ",")},
		{"auto.create.topics.enable", metadata.TypeBoolean, fmt.Sprint(s.opts.AutoCreateTopics)},
		{"broker.id", metadata.TypeInt, fmt.Sprint(self)},
		{"broker.rack", metadata.TypeString, broker.Rack},
		{"connections.max.idle.ms", metadata.TypeLong, fmt.Sprint(s.opts.IdleTimeout.Milliseconds())},
		{"connections.max.reauth.ms", metadata.TypeLong, fmt.Sprint(s.opts.SessionLifetime.Milliseconds())},
		{"default.replication.factor", metadata.TypeInt, fmt.Sprint(min(metadata.DefaultReplicationFactor, len(image.Brokers())))},
		{"delete.topic.enable", metadata.TypeBoolean, "true"},
		topicDefault("log.cleanup.policy", "cleanup.policy"),
		{"log.dirs", metadata.TypeList, s.opts.DataDir},
		topicDefault("log.message.timestamp.type", "message.timestamp.type"),
		topicDefault("log.segment.bytes", "segment.bytes"),
		{"max.connections", metadata.TypeInt, fmt.Sprint(s.opts.MaxConnections)},
		{"max.incremental.fetch.session.cache.slots", metadata.TypeInt, fmt.Sprint(maxSessions)},
		topicDefault("message.max.bytes", "max.message.bytes"),
		topicDefault("min.insync.replicas", "min.insync.replicas"),
		{"node.id", metadata.TypeInt, fmt.Sprint(self)},
		{"num.partitions", metadata.TypeInt, fmt.Sprint(metadata.DefaultPartitions)},
		{"queued.max.request.bytes", metadata.TypeLong, fmt.Sprint(s.opts.MemoryBytes)},
		{"sasl.server.max.receive.size", metadata.TypeInt, fmt.Sprint(s.opts.MaxUnauthenticatedBytes)},
		{"socket.request.max.bytes", metadata.TypeInt, fmt.Sprint(s.opts.MaxRequestBytes)},
	}, s.opts.Settings...)
}

// brokerOrder turns the edit of a broker resource into a command, or refuses it.
func (s *Server) brokerOrder(image *metadata.Image, e configEdit) (o order) {
	broker := int32(metadata.AllBrokers)
	if e.resource.name != "" {
		id, err := strconv.ParseUint(e.resource.name, 10, 31)
		if err != nil {
			o.refuse(protocol.InvalidRequest, "%.80q is no broker id: give a number, or no name for the cluster's default", e.resource.name)
			return o
		}
		broker = int32(id)
	}
	for _, setting := range s.settings(image, broker) {
		if slices.ContainsFunc(e.Changes, func(c metadata.ConfigChange) bool { return c.Name == setting.Name }) {
			o.refuse(protocol.InvalidRequest, "%s is read-only: a broker's settings come from its flags, environment and config file", setting.Name)
			return o
		}
	}
	o.command = metadata.AlterBrokerConfigs{Broker: broker, Replace: e.Replace, Changes: e.Changes, ValidateOnly: e.ValidateOnly}
	return o
}
