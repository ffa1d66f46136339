package consumergroup

import (
	"fmt"

	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

// Kafka's types of record, with which each key begins. kmsg encodes the values of
// the first two; it has no types for those of the consumer protocol.
const (
	keyOffset       = 1
	keyClassicGroup = 2
	keyGroupEpoch   = 3
	keyProfile      = 5
	keyTargetEpoch  = 6
	keyTarget       = 7
	keyStanding     = 8
)

func groupKey(kind int16, group string) []byte {
	return kbin.AppendString(kbin.AppendInt16(make([]byte, 0, 64), kind), group)
}

func memberKey(kind int16, group, member string) []byte {
	return kbin.AppendString(groupKey(kind, group), member)
}

func offsetKey(group string, p partition) []byte {
	return kbin.AppendInt32(kbin.AppendString(groupKey(keyOffset, group), p.topic), p.partition)
}

func tombstone(key []byte) protocol.Record { return protocol.Record{Key: key} }

func offsetRecord(group string, p partition, o offset) protocol.Record {
	v := kmsg.OffsetCommitValue{
		Version: 4, Offset: o.offset, LeaderEpoch: o.leaderEpoch, Metadata: o.metadata, CommitTimestamp: o.committed, TopicID: o.topic,
	}
	if o.expires != 0 {
		v.Version, v.ExpireTimestamp = 1, o.expires // the only version with that field
	}
	return protocol.Record{Key: offsetKey(group, p), Value: v.AppendTo(make([]byte, 0, 48+len(o.metadata)))}
}

func readOffset(r protocol.Record) (offset, error) {
	var v kmsg.OffsetCommitValue
	if err := v.ReadFrom(r.Value); err != nil {
		return offset{}, err
	}
	o := offset{
		offset: v.Offset, leaderEpoch: v.LeaderEpoch, metadata: v.Metadata, topic: v.TopicID,
		committed: v.CommitTimestamp, expires: max(v.ExpireTimestamp, 0), record: r.Offset,
	}
	if v.Version < 3 {
		o.leaderEpoch = -1
	}
	return o, checkVersion(v.Version, 4)
}

func checkVersion(version, highest int16) error {
	if version < 0 || version > highest {
		return fmt.Errorf("the value has unknown version %d", version)
	}
	return nil
}

// newValue begins a value of version 0.
func newValue() []byte { return make([]byte, 2, 64) }

// noTags ends a struct in Kafka's flexible encoding.
const noTags = 0

// principalTag is a tagged field of a profile that Kafka does not have, and skips.
const principalTag = 22_000

// appendTags ends a struct with tagged field 0 and a principal, each unless it is empty.
func appendTags(buf, field []byte, principal string) []byte {
	count := len(buf)
	buf = append(buf, noTags)
	if len(field) > 0 {
		buf[count]++
		buf = append(kbin.AppendUvarint(append(buf, 0), uint32(len(field))), field...)
	}
	if principal != "" {
		buf[count]++
		buf = append(kbin.AppendUvarint(kbin.AppendUvarint(buf, principalTag), uint32(len(principal))), principal...)
	}
	return buf
}

// readTags reads the end of a struct, and returns what appendTags takes.
func readTags(r *kbin.Reader) (field []byte, principal string) {
	for n := r.Uvarint(); n > 0 && r.Ok(); n-- {
		if tag, bytes := r.Uvarint(), r.Span(int(r.Uvarint())); tag == 0 {
			field = bytes
		} else if tag == principalTag {
			principal = string(bytes)
		}
	}
	return field, principal
}

// readValue reads a value that newValue began.
func readValue[T any](buf []byte, read func(*kbin.Reader) T) (T, error) {
	r := kbin.Reader{Src: buf}
	err := checkVersion(r.Int16(), 0)
	v := read(&r)
	if err == nil {
		err = r.Complete()
	}
	return v, err
}

func appendAssignment(buf []byte, a assignment) []byte {
	var body []byte
	topics := 0
	for topic, partitions := range a.byTopic() {
		body = kbin.AppendCompactArrayLen(kbin.AppendUuid(body, topic), len(partitions))
		for _, p := range partitions {
			body = kbin.AppendInt32(body, p)
		}
		body, topics = append(body, noTags), topics+1
	}
	return append(kbin.AppendCompactArrayLen(buf, topics), body...)
}

func readAssignment(r *kbin.Reader) assignment {
	var slots []slot
	for topics := r.CompactArrayLen(); topics > 0 && r.Ok(); topics-- {
		topic := r.Uuid()
		for n := r.CompactArrayLen(); n > 0 && r.Ok(); n-- {
			slots = append(slots, slot{topic, r.Int32()})
		}
		readTags(r)
	}
	return newAssignment(slots)
}

func groupEpochRecord(group string, epoch int32, topicsHash int64) protocol.Record {
	return protocol.Record{Key: groupKey(keyGroupEpoch, group), Value: appendTags(kbin.AppendInt32(newValue(), epoch), kbin.AppendInt64(nil, topicsHash), "")}
}

func readGroupEpoch(r *kbin.Reader) groupEpoch {
	epoch := r.Int32()
	field, _ := readTags(r)
	hash := kbin.Reader{Src: field}
	return groupEpoch{epoch: epoch, topicsHash: hash.Int64()}
}

func targetEpochRecord(group string, epoch int32) protocol.Record {
	return protocol.Record{Key: groupKey(keyTargetEpoch, group), Value: append(kbin.AppendInt32(newValue(), epoch), noTags)}
}

func targetRecord(group, member string, a assignment) protocol.Record {
	return protocol.Record{Key: memberKey(keyTarget, group, member), Value: append(appendAssignment(newValue(), a), noTags)}
}

func standingRecord(group, member string, s standing) protocol.Record {
	buf := kbin.AppendInt8(kbin.AppendInt32(kbin.AppendInt32(newValue(), s.epoch), s.previousEpoch), int8(s.phase))
	buf = appendAssignment(appendAssignment(buf, s.assigned), s.revoking)
	return protocol.Record{Key: memberKey(keyStanding, group, member), Value: append(buf, noTags)}
}

func readStanding(r *kbin.Reader) standing {
	return standing{epoch: r.Int32(), previousEpoch: r.Int32(), phase: phase(r.Int8()), assigned: readAssignment(r), revoking: readAssignment(r)}
}

func profileRecord(group, member string, p *profile) protocol.Record {
	buf := kbin.AppendCompactNullableString(kbin.AppendCompactNullableString(newValue(), p.instance), p.rack)
	buf = kbin.AppendCompactString(kbin.AppendCompactString(buf, p.client.ID), p.client.Host)
	buf = kbin.AppendCompactArrayLen(buf, len(p.topics))
	for _, t := range p.topics {
		buf = kbin.AppendCompactString(buf, t)
	}
	buf = kbin.AppendCompactNullableString(buf, &p.regex)
	buf = kbin.AppendCompactNullableString(kbin.AppendInt32(buf, p.rebalanceMs), p.assignor)
	var field []byte
	if p.classic() {
		const present = 1
		field = kbin.AppendCompactArrayLen(kbin.AppendInt32([]byte{present}, p.sessionMs), len(p.protocols))
		for _, offer := range p.protocols {
			field = append(kbin.AppendCompactBytes(kbin.AppendCompactString(field, offer.Name), offer.Metadata), noTags)
		}
		field = append(field, noTags)
	}
	buf = appendTags(buf, field, p.client.Principal)
	return protocol.Record{Key: memberKey(keyProfile, group, member), Value: buf}
}

// readProfile leaves the protocols' metadata in the reader's bytes.
func readProfile(r *kbin.Reader) *profile {
	p := &profile{instance: r.CompactNullableString(), rack: r.CompactNullableString(), client: Client{ID: r.CompactString(), Host: r.CompactString()}}
	for n := r.CompactArrayLen(); n > 0 && r.Ok(); n-- {
		p.topics = append(p.topics, r.CompactString())
	}
	p.regex, p.rebalanceMs, p.assignor = text(r.CompactNullableString()), r.Int32(), r.CompactNullableString()
	field := new(kbin.Reader)
	if field.Src, p.client.Principal = readTags(r); field.Uvarint() > 0 {
		p.sessionMs = field.Int32()
		for n := field.CompactArrayLen(); n > 0 && field.Ok(); n-- {
			p.protocols = append(p.protocols, kmsg.JoinGroupRequestProtocol{Name: field.CompactString(), Metadata: field.CompactBytes()})
			readTags(field)
		}
		if !field.Ok() {
			r.Span(-1) // fails the value too
		}
	}
	return p
}

// text reads null as empty.
func text(s *string) string {
	if s == nil {
		return ""
	}
	return *s
}
