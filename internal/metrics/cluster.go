package metrics

import (
	"strconv"

	"github.com/viewlog/viewlog/internal/survey"
)

func clusterPage(v *survey.Survey) []byte {
	var p page
	p.writeBrokers(v)
	p.writeTopics(v)
	p.writeGroups(v)
	return p.text()
}

func (p *page) writeBrokers(v *survey.Survey) {
	count := p.gauge("kafka_brokers", "Live brokers.")
	info := p.gauge("kafka_broker_info", "A live broker's id and address.")
	answered := p.gauge("viewlog_cluster_broker_answered", "0 if this page lacks offsets or groups of a registered broker.")
	var up int64
	for _, b := range v.Brokers {
		id := label("id", strconv.Itoa(int(b.ID)))
		answered.add(id, int64(flag(b.Answered())))
		if b.Up {
			up++
			info.add(label("address", b.Addr)+","+id, 1)
		}
	}
	count.add("", up)
}

func (p *page) writeTopics(v *survey.Survey) {
	partitions := p.gauge("kafka_topic_partitions", "Partitions of a topic.")
	end := p.gauge("kafka_topic_partition_current_offset", "The offset after a partition's last committed record.")
	start := p.gauge("kafka_topic_partition_oldest_offset", "A partition's start offset.")
	leader := p.gauge("kafka_topic_partition_leader", "The id of a partition's primary.")
	preferred := p.gauge("kafka_topic_partition_leader_is_preferred", "1 if a partition's first replica leads it.")
	replicas := p.gauge("kafka_topic_partition_replicas", "Replicas assigned to a partition.")
	inSync := p.gauge("kafka_topic_partition_in_sync_replica", "Replicas of a partition that are in sync.")
	under := p.gauge("kafka_topic_partition_under_replicated_partition", "1 if a partition has fewer replicas in sync than assigned.")
	for _, t := range v.Topics {
		topic := label("topic", t.Name)
		partitions.add(topic, int64(len(t.Partitions)))
		for i, l := range t.Leaders {
			labels, assigned := label("partition", strconv.Itoa(i))+","+topic, t.Partitions[i].Replicas
			end.add(labels, t.Ends[i])
			start.add(labels, t.Starts[i])
			leader.add(labels, int64(l.Leader))
			preferred.add(labels, int64(flag(l.Leader == assigned[0].Broker)))
			replicas.add(labels, int64(len(assigned)))
			inSync.add(labels, int64(len(l.InSync)))
			under.add(labels, int64(flag(len(l.InSync) < len(assigned))))
		}
	}
}

func (p *page) writeGroups(v *survey.Survey) {
	members := p.gauge("kafka_consumergroup_members", "Members of a group.")
	offset := p.gauge("kafka_consumergroup_current_offset", "A group's committed offset in a partition.")
	offsetSum := p.gauge("kafka_consumergroup_current_offset_sum", "The sum of a group's committed offsets in a topic.")
	lag := p.gauge("kafka_consumergroup_lag", "Offsets that a group has yet to read in a partition.")
	lagSum := p.gauge("kafka_consumergroup_lag_sum", "The sum of a group's known lags in a topic.")

	for _, g := range v.Groups {
		group := label("consumergroup", g.Name)
		members.add(group, int64(len(g.Members)))
		for _, committed := range g.Topics {
			t := v.Topic(committed.Name)
			if t == nil {
				continue
			}
			topic := label("topic", t.Name)
			var offsets int64
			for _, c := range committed.Commits {
				labels := group + "," + label("partition", strconv.Itoa(int(c.Partition))) + "," + topic
				offset.add(labels, c.Offset)
				lag.add(labels, t.Lag(c.Partition, c.Offset))
				offsets += c.Offset
			}
			offsetSum.add(group+","+topic, offsets)
			lagSum.add(group+","+topic, committed.Lag)
		}
	}
}
