package kafkaapi

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

// A Setting is one of the broker's flags under Kafka's name for it.
type Setting struct {
	Name  string
	Type  metadata.ConfigType
	Value string
}

// brokerNames has, by topic config, the broker config that holds its default in Kafka.
var brokerNames = map[string]string{
	"cleanup.policy":                  "log.cleanup.policy",
	"compression.gzip.level":          "compression.gzip.level",
	"compression.lz4.level":           "compression.lz4.level",
	"compression.type":                "compression.type",
	"compression.zstd.level":          "compression.zstd.level",
	"delete.retention.ms":             "log.cleaner.delete.retention.ms",
	"file.delete.delay.ms":            "log.segment.delete.delay.ms",
	"flush.messages":                  "log.flush.interval.messages",
	"index.interval.bytes":            "log.index.interval.bytes",
	"local.retention.bytes":           "log.local.retention.bytes",
	"local.retention.ms":              "log.local.retention.ms",
	"max.compaction.lag.ms":           "log.cleaner.max.compaction.lag.ms",
	"max.message.bytes":               "message.max.bytes",
	"message.timestamp.after.max.ms":  "log.message.timestamp.after.max.ms",
	"message.timestamp.before.max.ms": "log.message.timestamp.before.max.ms",
	"message.timestamp.type":          "log.message.timestamp.type",
	"min.cleanable.dirty.ratio":       "log.cleaner.min.cleanable.ratio",
	"min.compaction.lag.ms":           "log.cleaner.min.compaction.lag.ms",
	"min.insync.replicas":             "min.insync.replicas",
	"preallocate":                     "log.preallocate",
	"retention.bytes":                 "log.retention.bytes",
	"segment.bytes":                   "log.segment.bytes",
	"segment.index.bytes":             "log.index.size.max.bytes",
	"unclean.leader.election.enable":  "unclean.leader.election.enable",
}

// brokerConfigs returns this broker's configs, or for the empty name those that are
// set as the cluster's default.
func (s *Server) brokerConfigs(image *metadata.Image, self int32, name string) ([]configValue, *protocol.Error) {
	if name == "" {
		return slices.DeleteFunc(dynamicConfigs(image, metadata.AllBrokers), func(v configValue) bool { return v.source == kmsg.ConfigSourceDefaultConfig }), nil
	}
	if name != strconv.Itoa(int(self)) {
		return nil, protocol.Errorf(errcode.InvalidRequest, "this is broker %d: ask broker %.80q for its own configs", self, name)
	}
	values := dynamicConfigs(image, self)
	for _, setting := range s.settings(image, self) {
		def := metadata.ConfigDef{Name: setting.Name, Type: setting.Type}
		values = append(values, configValue{ConfigDef: def, value: setting.Value, source: kmsg.ConfigSourceStaticBrokerConfig, definedAs: setting.Name})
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
	settings := slices.Clone(s.opts.Settings)
	for _, def := range metadata.ConfigDefs() {
		if name, ok := brokerNames[def.Name]; ok {
			settings = append(settings, Setting{name, def.Type, def.Default})
		}
	}
	retention, _ := metadata.LookupConfig("retention.ms")
	millis, _ := strconv.ParseInt(retention.Default, 10, 64)
	return append([]Setting{
		{"advertised.listeners", metadata.TypeList, strings.Join(listeners, ",")},
		{"auto.create.topics.enable", metadata.TypeBoolean, fmt.Sprint(s.opts.AutoCreateTopics)},
		{"broker.id", metadata.TypeInt, fmt.Sprint(self)},
		{"broker.rack", metadata.TypeString, broker.Rack},
		{"connections.max.idle.ms", metadata.TypeLong, fmt.Sprint(s.opts.IdleTimeout.Milliseconds())},
		{"connections.max.reauth.ms", metadata.TypeLong, fmt.Sprint(s.opts.SessionLifetime.Milliseconds())},
		{"default.replication.factor", metadata.TypeInt, fmt.Sprint(min(metadata.DefaultReplicationFactor, len(image.Brokers())))},
		{"delete.topic.enable", metadata.TypeBoolean, "true"},
		{"log.dirs", metadata.TypeList, s.opts.DataDir},
		{"log.retention.hours", metadata.TypeInt, fmt.Sprint(millis / time.Hour.Milliseconds())},
		{"log.retention.ms", metadata.TypeLong, ""},
		{"max.connections", metadata.TypeInt, fmt.Sprint(s.opts.MaxConnections)},
		{"max.incremental.fetch.session.cache.slots", metadata.TypeInt, fmt.Sprint(maxSessions)},
		{"node.id", metadata.TypeInt, fmt.Sprint(self)},
		{"num.partitions", metadata.TypeInt, fmt.Sprint(metadata.DefaultPartitions)},
		{"queued.max.request.bytes", metadata.TypeLong, fmt.Sprint(s.opts.MemoryBytes)},
		{"sasl.server.max.receive.size", metadata.TypeInt, fmt.Sprint(s.opts.MaxUnauthenticatedBytes)},
		{"socket.request.max.bytes", metadata.TypeInt, fmt.Sprint(s.opts.MaxRequestBytes)},
	}, settings...)
}
