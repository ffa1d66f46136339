package server

import (
	"strconv"
	"strings"
	"time"

	"github.com/viewlog/viewlog/internal/kafkaapi"
	"github.com/viewlog/viewlog/internal/metadata"
)

// kafkaSettings lists the flags that Kafka has a name for and that the Kafka API does
// not know itself. A zero, which leaves the choice to a lower package, is left out.
func (b *Broker) kafkaSettings() []kafkaapi.Setting {
	listeners := make([]string, len(b.ports.kafka))
	for i, l := range b.ports.kafka {
		listeners[i] = b.cfg.Listeners[i].Name + "://" + l.Addr().String()
	}
	settings := []kafkaapi.Setting{{Name: "listeners", Type: metadata.TypeList, Value: strings.Join(listeners, ",")}}
	add := func(name string, kind metadata.ConfigType, value int64) {
		if value > 0 {
			settings = append(settings, kafkaapi.Setting{Name: name, Type: kind, Value: strconv.FormatInt(value, 10)})
		}
	}
	co, upkeep := b.cfg.Coordinators, b.cfg.Upkeep
	add("group.consumer.heartbeat.interval.ms", metadata.TypeInt, co.Groups.HeartbeatInterval.Milliseconds())
	add("group.consumer.max.size", metadata.TypeInt, int64(co.Groups.MaxMembers))
	add("group.consumer.session.timeout.ms", metadata.TypeInt, co.Groups.SessionTimeout.Milliseconds())
	add("group.initial.rebalance.delay.ms", metadata.TypeInt, co.Groups.JoinDelay.Milliseconds())
	add("group.max.session.timeout.ms", metadata.TypeInt, co.Groups.MaxSessionTimeout.Milliseconds())
	add("group.max.size", metadata.TypeInt, int64(co.Groups.MaxMembers))
	add("group.min.session.timeout.ms", metadata.TypeInt, co.Groups.MinSessionTimeout.Milliseconds())
	add("log.retention.check.interval.ms", metadata.TypeLong, upkeep.SweepInterval.Milliseconds())
	add("metadata.log.segment.bytes", metadata.TypeInt, int64(upkeep.MetadataSegmentBytes))
	add("offsets.retention.minutes", metadata.TypeInt, int64(co.Groups.OffsetRetention/time.Minute))
	add("offsets.topic.num.partitions", metadata.TypeInt, int64(co.Partitions))
	add("transaction.max.timeout.ms", metadata.TypeInt, co.Transactions.MaxTimeout.Milliseconds())
	add("transaction.state.log.num.partitions", metadata.TypeInt, int64(co.Partitions))
	add("transactional.id.expiration.ms", metadata.TypeInt, co.Transactions.IDExpiry.Milliseconds())
	return settings
}
