package metadata

import (
	"maps"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestEveryConfigIsFoundDocumentedAndAcceptsItsDefault(t *testing.T) {
	page, err := os.ReadFile("../../docs/topics.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, def := range ConfigDefs() {
		if _, ok := LookupConfig(def.Name); !ok {
			t.Errorf("%s is out of order", def.Name)
		}
		checked, err := CheckConfigs(map[string]string{def.Name: def.Default})
		if err != nil || checked[def.Name] != def.Default {
			t.Errorf("%s=%s gives %v, %v", def.Name, def.Default, checked, err)
		}
		if !strings.Contains(string(page), "`"+def.Name+"`") {
			t.Errorf("docs/topics.md does not mention %s", def.Name)
		}
	}
}

func TestBadConfigsAreRefusedByName(t *testing.T) {
	for _, pair := range []string{
		"retention=1", "retention.ms=-2", "retention.ms=1.5", "retention.ms=", "segment.bytes=13", "segment.bytes=2147483648",
		"min.insync.replicas=0", "cleanup.policy=Compact", "cleanup.policy=delete,", "compression.type=foo", "compression.gzip.level=0",
		"compression.zstd.level=23", "min.cleanable.dirty.ratio=1.1", "min.cleanable.dirty.ratio=NaN", "preallocate=1",
		"message.timestamp.type=createtime", "remote.storage.enable=TRUE", "leader.replication.throttled.replicas=*,0:1",
		"leader.replication.throttled.replicas=1a2:3", "leader.replication.throttled.replicas=" + strings.Repeat("0:1,", 10_000),
	} {
		name, value, _ := strings.Cut(pair, "=")
		if _, err := CheckConfigs(map[string]string{name: value}); err == nil || err.Code != errcode.InvalidConfig || !strings.Contains(err.Message, name) {
			t.Errorf("%.60s gives %v", pair, err)
		}
	}
	if _, err := CheckConfigs(map[string]string{"min.compaction.lag.ms": "2", "max.compaction.lag.ms": "1"}); err == nil {
		t.Error("a minimum lag above the maximum is accepted")
	}
}

func TestSettingsFollowTheConfigs(t *testing.T) {
	h := newHarness(t, 1)
	equal(t, "the defaults", h.create(h.topic("", 1, 1)).Settings, Settings{
		MaxMessageBytes: 1048588, MinInSyncReplicas: 1, SegmentBytes: 1 << 30, TimestampBeforeMaxMs: math.MaxInt64, TimestampAfterMaxMs: 3600_000,
		Delete: true, RetentionMs: 604800_000, RetentionBytes: -1, SegmentMs: 604800_000,
		DeleteRetentionMs: 86400_000, MaxCompactionLagMs: math.MaxInt64, MinDirtyRatio: 0.5,
	})
	c := h.topic("", 1, 1)
	c.Configs = map[string]string{
		"max.message.bytes": " +10 ", "min.insync.replicas": "2", "segment.bytes": "1048576", "cleanup.policy": "delete , compact",
		"message.timestamp.type": "LogAppendTime", "message.timestamp.before.max.ms": "3", "message.timestamp.after.max.ms": "0",
	}
	maps.Copy(c.Configs, map[string]string{
		"retention.ms": "4", "retention.bytes": "-7", "segment.ms": "5", "delete.retention.ms": "6", "min.compaction.lag.ms": "7", "max.compaction.lag.ms": "8",
		"min.cleanable.dirty.ratio": "0.25", "compression.type": "lz4", "compression.lz4.level": "12", "compression.zstd.level": "1",
	})
	topic := h.create(c)
	equal(t, "settings", topic.Settings, Settings{10, 2, 1 << 20, true, true, 3, 0, true, 4, -1, 5, 6, 7, 8, 0.25, true, protocol.LZ4, 12})
	if value, overridden := topic.Config("cleanup.policy"); value != "delete,compact" || !overridden {
		t.Errorf("cleanup.policy is %q, %v", value, overridden)
	}
	if value, overridden := topic.Config("flush.ms"); value != never || overridden {
		t.Errorf("flush.ms is %q, %v", value, overridden)
	}
}

func TestAlterConfigs(t *testing.T) {
	h := newHarness(t, 1)
	id := h.create(h.topic("", 1, 1)).ID
	alter := func(changes ...ConfigChange) AlterConfigs { return AlterConfigs{Topic: id, Changes: changes} }
	check := func(c AlterConfigs, want map[string]string) {
		t.Helper()
		h.must(c)
		h.mustDoNothing(c)
		equal(t, "configs", h.Image().TopicByID(id).Configs, want)
	}
	check(alter(ConfigChange{"cleanup.policy", "compact", OpAppend}, ConfigChange{"retention.ms", "5", OpSet}),
		map[string]string{"cleanup.policy": "delete,compact", "retention.ms": "5"})
	check(alter(ConfigChange{"cleanup.policy", "delete", OpSubtract}, ConfigChange{"retention.ms", "", OpDelete}),
		map[string]string{"cleanup.policy": "compact"})
	check(AlterConfigs{Topic: id, Replace: true, Changes: []ConfigChange{{"segment.ms", "9", OpSet}}}, map[string]string{"segment.ms": "9"})

	h.mustFail(alter(ConfigChange{"retention.ms", "1", OpSet}, ConfigChange{"nope", "1", OpSet}), errcode.InvalidConfig)
	h.mustFail(alter(ConfigChange{"retention.ms", "1", OpAppend}), errcode.InvalidConfig)
	h.mustFail(alter(ConfigChange{"cleanup.policy", "shred", OpAppend}), errcode.InvalidConfig)
	h.mustFail(alter(ConfigChange{"retention.ms", "1", OpSet}, ConfigChange{"retention.ms", "", OpDelete}), errcode.InvalidRequest)
	h.mustFail(alter(ConfigChange{"retention.ms", "1", 4}), errcode.InvalidRequest)
	h.mustFail(AlterConfigs{Topic: TopicID{9}}, errcode.UnknownTopicOrPartition)
}
