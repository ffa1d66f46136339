package metadata

import (
	"math"
	"slices"
	"strings"
)

// ConfigType is a config's type, numbered as in Kafka's DescribeConfigs.
type ConfigType int8

// The types that topic configs have.
const (
	TypeBoolean ConfigType = 1
	TypeString  ConfigType = 2
	TypeInt     ConfigType = 3
	TypeLong    ConfigType = 5
	TypeDouble  ConfigType = 6
	TypeList    ConfigType = 7
)

// ConfigDef describes one config of a topic or a broker.
type ConfigDef struct {
	Name    string
	Type    ConfigType
	Default string
	Doc     string

	// parse returns a trimmed value in its canonical form, or what it must be.
	parse func(value string) (string, error)
}

// ConfigDefs returns every topic config of Kafka 4, by name. The slice is read-only.
func ConfigDefs() []ConfigDef { return configDefs }

// LookupConfig returns the topic config of that name.
func LookupConfig(name string) (ConfigDef, bool) {
	i, ok := slices.BinarySearchFunc(configDefs, name, func(d ConfigDef, name string) int { return strings.Compare(d.Name, name) })
	if !ok {
		return ConfigDef{}, false
	}
	return configDefs[i], true
}

const (
	never    = "9223372036854775807"
	day      = "86400000"
	week     = "604800000"
	noEffect = " Has no effect here."
)

var configDefs = []ConfigDef{
	{"cleanup.policy", TypeList, "delete", "How old records go: delete, compact or both. With compact, every record needs a key.", listOf(oneOf("compact", "delete"))},
	{"compression.gzip.level", TypeInt, "-1", "Level for batches that the broker compresses with gzip.", gzipLevel},
	{"compression.lz4.level", TypeInt, "9", "Level for batches that the broker compresses with lz4.", between(1, 17)},
	{"compression.type", TypeString, "producer", "Codec in which batches are kept; producer keeps them as sent.", oneOf("uncompressed", "zstd", "lz4", "snappy", "gzip", "producer")},
	{"compression.zstd.level", TypeInt, "3", "Level for batches that the broker compresses with zstd.", between(-131072, 22)},
	{"delete.retention.ms", TypeLong, day, "How long compaction keeps a tombstone.", longFrom(0)},
	{"file.delete.delay.ms", TypeLong, "60000", "Wait before a dropped segment's file is removed." + noEffect, longFrom(0)},
	{"flush.messages", TypeLong, never, "Records between syncs. Has no effect here: every write is synced.", longFrom(1)},
	{"flush.ms", TypeLong, never, "Time between syncs. Has no effect here: every write is synced.", longFrom(0)},
	{"follower.replication.throttled.replicas", TypeList, "", "Replicas whose copying is throttled at the receiver." + noEffect, throttledReplicas},
	{"index.interval.bytes", TypeInt, "4096", "Log bytes between index entries." + noEffect, intFrom(0)},
	{"leader.replication.throttled.replicas", TypeList, "", "Replicas whose copying is throttled at the sender." + noEffect, throttledReplicas},
	{"local.retention.bytes", TypeLong, "-2", "Bytes kept on local disk with tiered storage." + noEffect, longFrom(-2)},
	{"local.retention.ms", TypeLong, "-2", "Time kept on local disk with tiered storage." + noEffect, longFrom(-2)},
	{"max.compaction.lag.ms", TypeLong, never, "Longest wait before a record may be compacted.", longFrom(1)},
	{"max.message.bytes", TypeInt, "1048588", "Largest batch in bytes, both as sent and after the broker has recompressed it.", intFrom(0)},
	{"message.timestamp.after.max.ms", TypeLong, "3600000", "How far a record's CreateTime may be ahead of the broker's clock.", longFrom(0)},
	{"message.timestamp.before.max.ms", TypeLong, never, "How far a record's CreateTime may be behind the broker's clock.", longFrom(0)},
	{"message.timestamp.type", TypeString, "CreateTime", "Whose time a record carries: the producer's (CreateTime) or the broker's (LogAppendTime).", oneOf("CreateTime", "LogAppendTime")},
	{"min.cleanable.dirty.ratio", TypeDouble, "0.5", "Share of the log that must be new before it is compacted.", ratio},
	{"min.compaction.lag.ms", TypeLong, "0", "Shortest wait before a record may be compacted.", longFrom(0)},
	{"min.insync.replicas", TypeInt, "1", "Replicas that must be in sync for a write. A majority is needed whatever this says.", intFrom(1)},
	{"preallocate", TypeBoolean, "false", "Whether a segment's file is sized in advance." + noEffect, boolean},
	{"remote.copy.lag.bytes", TypeLong, "0", "Bytes written before a segment goes to tiered storage." + noEffect, longFrom(-1)},
	{"remote.copy.lag.ms", TypeLong, "0", "Wait before a segment goes to tiered storage." + noEffect, longFrom(-1)},
	{"remote.log.copy.disable", TypeBoolean, "false", "Stops uploads to tiered storage." + noEffect, boolean},
	{"remote.log.delete.on.disable", TypeBoolean, "false", "Empties tiered storage when it is turned off." + noEffect, boolean},
	{"remote.storage.enable", TypeBoolean, "false", "Turns tiered storage on. There is none here, so it must be false.", boolean},
	{"retention.bytes", TypeLong, "-1", "Size of a partition above which old segments go.", longFrom(math.MinInt64)},
	{"retention.ms", TypeLong, week, "Age above which old segments go.", longFrom(-1)},
	{"segment.bytes", TypeInt, "1073741824", "Size at which a partition starts a new segment file.", intFrom(14)},
	{"segment.index.bytes", TypeInt, "10485760", "Largest index of a segment." + noEffect, intFrom(4)},
	{"segment.jitter.ms", TypeLong, "0", "Random time taken off segment.ms." + noEffect, longFrom(0)},
	{"segment.ms", TypeLong, week, "Age at which a partition starts a new segment file.", longFrom(1)},
	{"unclean.leader.election.enable", TypeBoolean, "false", "Lets a replica that lacks records lead. Has no effect here: that never happens.", boolean},
}
