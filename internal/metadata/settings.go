package metadata

import (
	"slices"
	"strconv"

	"github.com/viewlog/viewlog/protocol"
)

// Settings are the effective values of the configs that a broker acts on.
type Settings struct {
	MaxMessageBytes, MinInSyncReplicas        int
	SegmentBytes                              int64
	Compact, LogAppendTime                    bool
	TimestampBeforeMaxMs, TimestampAfterMaxMs int64

	// Delete is set if cleanup.policy has delete. RetentionMs and RetentionBytes
	// apply only then, and are -1 for no limit.
	Delete                                 bool
	RetentionMs, RetentionBytes, SegmentMs int64

	DeleteRetentionMs, MinCompactionLagMs, MaxCompactionLagMs int64
	MinDirtyRatio                                             float64

	// Recompress is set unless compression.type is producer. Batches are then
	// kept in Codec, and CompressionLevel is the level set for that codec.
	Recompress       bool
	Codec            protocol.Codec
	CompressionLevel int
}

// number returns a numeric config. Values are checked before they enter the
// log; one that a later version allows and this one cannot read counts as unset.
func number(configs map[string]string, name string) int64 {
	n, err := strconv.ParseInt(effective(configs, name), 10, 64)
	if err != nil {
		n, _ = strconv.ParseInt(effective(nil, name), 10, 64)
	}
	return n
}

// fraction is number for a config that need not be whole.
func fraction(configs map[string]string, name string) float64 {
	f, err := strconv.ParseFloat(effective(configs, name), 64)
	if err != nil {
		f, _ = strconv.ParseFloat(effective(nil, name), 64)
	}
	return f
}

func parseSettings(configs map[string]string) Settings {
	policy := splitList(effective(configs, "cleanup.policy"))
	s := Settings{
		MaxMessageBytes:      int(number(configs, "max.message.bytes")),
		MinInSyncReplicas:    int(number(configs, "min.insync.replicas")),
		SegmentBytes:         number(configs, "segment.bytes"),
		Compact:              slices.Contains(policy, "compact"),
		LogAppendTime:        effective(configs, "message.timestamp.type") == "LogAppendTime",
		TimestampBeforeMaxMs: number(configs, "message.timestamp.before.max.ms"),
		TimestampAfterMaxMs:  number(configs, "message.timestamp.after.max.ms"),
		Delete:               slices.Contains(policy, "delete"),
		RetentionMs:          number(configs, "retention.ms"),
		RetentionBytes:       max(-1, number(configs, "retention.bytes")),
		SegmentMs:            number(configs, "segment.ms"),
		DeleteRetentionMs:    number(configs, "delete.retention.ms"),
		MinCompactionLagMs:   number(configs, "min.compaction.lag.ms"),
		MaxCompactionLagMs:   number(configs, "max.compaction.lag.ms"),
		MinDirtyRatio:        fraction(configs, "min.cleanable.dirty.ratio"),
	}
	for codec := protocol.Uncompressed; codec <= protocol.Zstd; codec++ {
		if effective(configs, "compression.type") == codec.String() {
			// A codec without levels has no such config, which reads as 0.
			s.Recompress, s.Codec, s.CompressionLevel = true, codec, int(number(configs, "compression."+codec.String()+".level"))
		}
	}
	return s
}
