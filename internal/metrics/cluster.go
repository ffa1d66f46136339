package metrics

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

func (e *Exporter) clusterPage() ([]byte, error) {
	v, err := e.source.survey()
	if err != nil {
		return nil, err
	}
	var p page
	v.writeBrokers(&p)
	v.writeTopics(&p)
	v.writeGroups(&p)
	return p.text(), nil
}

func (v *survey) writeBrokers(p *page) {
	count := p.gauge("kafka_brokers", "Live brokers.")
	info := p.gauge("kafka_broker_info", "A live broker's id and address.")
	answered := p.gauge("viewlog_cluster_broker_answered", "0 if this page lacks offsets or groups of a registered broker.")
	var up int64
	for _, b := range v.brokers {
		id := label("id", strconv.Itoa(int(b.id)))
		answered.add(id, int64(flag(b.answered())))
		if b.up {
			up++
			info.add(label("address", b.addr)+","+id, 1)
		}
	}
	count.add("", up)
}

func (v *survey) writeTopics(p *page) {
	partitions := p.gauge("kafka_topic_partitions", "Partitions of a topic.")
	end := p.gauge("kafka_topic_partition_current_offset", "The offset after a partition's last committed record.")
	start := p.gauge("kafka_topic_partition_oldest_offset", "A partition's start offset.")
	leader := p.gauge("kafka_topic_partition_leader", "The id of a partition's primary.")
	preferred := p.gauge("kafka_topic_partition_leader_is_preferred", "1 if a partition's first replica leads it.")
	replicas := p.gauge("kafka_topic_partition_replicas", "Replicas assigned to a partition.")
	inSync := p.gauge("kafka_topic_partition_in_sync_replica", "Replicas of a partition that are in sync.")
	under := p.gauge("kafka_topic_partition_under_replicated_partition", "1 if a partition has fewer replicas in sync than assigned.")
	for _, t := range v.topics {
		topic := label("topic", t.Name)
		partitions.add(topic, int64(len(t.Partitions)))
		for i, l := range t.leaders {
			labels, assigned := label("partition", strconv.Itoa(i))+","+topic, t.Partitions[i].Replicas
			end.add(labels, t.ends[i])
			start.add(labels, t.starts[i])
			leader.add(labels, int64(l.Leader))
			preferred.add(labels, int64(flag(l.Leader == assigned[0].Broker)))
			replicas.add(labels, int64(len(assigned)))
			inSync.add(labels, int64(len(l.InSync)))
			under.add(labels, int64(flag(len(l.InSync) < len(assigned))))
		}
	}
}

func (v *survey) writeGroups(p *page) {
	members := p.gauge("kafka_consumergroup_members", "Members of a group.")
	offset := p.gauge("kafka_consumergroup_current_offset", "A group's committed offset in a partition.")
	offsetSum := p.gauge("kafka_consumergroup_current_offset_sum", "The sum of a group's committed offsets in a topic.")
	lag := p.gauge("kafka_consumergroup_lag", "Offsets that a group has yet to read in a partition.")
	lagSum := p.gauge("kafka_consumergroup_lag_sum", "The sum of a group's known lags in a topic.")

	// Two brokers can report a group whose coordinator is moving.
	groups := map[string]surveyedGroup{}
	for _, b := range v.brokers {
		for _, g := range b.groups {
			groups[label("consumergroup", g.name)] = g
		}
	}
	for _, group := range slices.Sorted(maps.Keys(groups)) {
		members.add(group, int64(groups[group].members))
		for _, t := range groups[group].topics {
			topic := label("topic", t.Topic)
			var offsets int64
			lags := int64(unknown)
			for _, part := range t.Partitions {
				if part.ErrorCode != 0 || part.Offset < 0 {
					continue
				}
				labels := group + "," + label("partition", strconv.Itoa(int(part.Partition))) + "," + topic
				offset.add(labels, part.Offset)
				offsets += part.Offset
				if behind := v.lag(t.Topic, part.Partition, part.Offset); behind != unknown {
					lag.add(labels, behind)
					lags = max(lags, 0) + behind
				}
			}
			offsetSum.add(group+","+topic, offsets)
			lagSum.add(group+","+topic, lags)
		}
	}
}

// lag counts as logctl does, from the start offset if that is past the commit. A commit
// can be past the end: the two are read at different moments, and clients commit what they like.
func (v *survey) lag(topic string, partition int32, committed int64) int64 {
	i, found := slices.BinarySearchFunc(v.topics, topic, func(t *surveyedTopic, name string) int { return strings.Compare(t.Name, name) })
	if !found || partition < 0 || int(partition) >= len(v.topics[i].ends) || v.topics[i].ends[partition] == unknown {
		return unknown
	}
	t := v.topics[i]
	return max(0, t.ends[partition]-max(committed, t.starts[partition]))
}

// A page is written as text at once. A registry would hold several objects for each
// of its series, of which there are seven to a partition.
type page struct{ families []*family }

type family struct {
	name  string
	lines []byte
}

func (p *page) gauge(name, help string) *family {
	f := &family{name: name, lines: fmt.Appendf(nil, "# HELP %s %s\n# TYPE %[1]s gauge\n", name, help)}
	p.families = append(p.families, f)
	return f
}

// add leaves out a negative value, which stands for one that is not known.
func (f *family) add(labels string, value int64) {
	if value < 0 {
		return
	}
	if f.lines = append(f.lines, f.name...); labels != "" {
		f.lines = append(append(append(f.lines, '{'), labels...), '}')
	}
	f.lines = append(strconv.AppendInt(append(f.lines, ' '), value, 10), '\n')
}

func (p *page) text() []byte {
	parts := make([][]byte, len(p.families))
	for i, f := range p.families {
		parts[i] = f.lines
	}
	return slices.Concat(parts...)
}

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// label returns NAME="VALUE". Prometheus refuses a whole page for one value that is not
// UTF-8, so such a value, or one that could steer a terminal, is shown as Go quotes it.
func label(name, value string) string {
	if !utf8.ValidString(value) || strings.ContainsFunc(value, func(c rune) bool { return !strconv.IsPrint(c) }) {
		value = strconv.Quote(value)
	}
	return name + `="` + labelEscapes.Replace(value) + `"`
}
