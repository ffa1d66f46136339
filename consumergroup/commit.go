package consumergroup

import (
	"math"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// maxMetadataBytes is Kafka's default for offset.metadata.max.bytes.
	maxMetadataBytes = 4096
	// maxCommitBytes bounds the records of one commit, which share a batch.
	maxCommitBytes = 32 << 20
)

// committer is who a commit claims to come from.
type committer struct {
	group, member string
	instance      *string
	generation    int32
	// version is that of an OffsetCommit, and does not count in a transaction.
	version       int16
	transactional bool
}

// anonymous reports a client that assigns itself partitions, or a tool.
func (by committer) anonymous() bool {
	return by.generation < 0 && by.member == "" && by.instance == nil
}

// checkCommitter refuses a commit from anyone who may have lost the partitions.
func (c *Coordinator) checkCommitter(by committer) protocol.ErrorCode {
	switch {
	case by.generation < 0 && !c.hasMembers(by.group), by.transactional && by.anonymous():
		return protocol.None
	case !c.exists(by.group) && by.version >= 9:
		return errcode.GroupIDNotFound
	case !c.exists(by.group):
		return errcode.IllegalGeneration
	case c.consumer[by.group] != nil:
		return c.consumer[by.group].checkCommitter(by)
	}
	g := c.classic[by.group]
	m, code := g.current(by.member, by.instance, by.generation)
	switch {
	case code != protocol.None || by.transactional:
		return code
	case g.state == stateCompleting:
		return errcode.RebalanceInProgress
	}
	g.heard(m)
	return protocol.None
}

func (g *consumerGroup) checkCommitter(by committer) protocol.ErrorCode {
	switch p := g.profiles[by.member]; {
	case p == nil:
		return errcode.UnknownMemberID
	case !by.transactional && !p.classic() && by.version < 9:
		return errcode.UnsupportedVersion
	case by.generation == g.standings[by.member].epoch:
		return protocol.None
	case by.transactional || p.classic():
		return errcode.IllegalGeneration
	}
	return errcode.StaleMemberEpoch
}

// commit gathers the records of one request.
type commit struct {
	*Coordinator
	group   string
	refusal protocol.ErrorCode
	records []protocol.Record
	bytes   int
	// codes point at the response's entry for each record.
	codes []*int16
}

func (c *Coordinator) newCommit(by committer) *commit {
	return &commit{Coordinator: c, group: by.group, refusal: c.checkCommitter(by)}
}

// topic finds a request's topic by its name, or by its id if byID.
func (c *Coordinator) topic(name string, id topicID, byID bool) (Topic, protocol.ErrorCode) {
	if !byID {
		if t, ok := c.topics.ByName(name); ok {
			return t, protocol.None
		}
		return Topic{}, errcode.UnknownTopicOrPartition
	}
	if t, ok := c.topics.ByID(id); ok {
		return t, protocol.None
	}
	return Topic{}, errcode.UnknownTopicID
}

// add takes one partition's offset, or sets code to why not. missing is the topic's error.
func (b *commit) add(t Topic, missing protocol.ErrorCode, index int32, o offset, code *int16) {
	switch {
	case missing != protocol.None:
		*code = int16(missing)
	case index < 0 || index >= t.Partitions:
		*code = int16(errcode.UnknownTopicOrPartition)
	case b.refusal != protocol.None:
		*code = int16(b.refusal)
	case len(o.metadata) > maxMetadataBytes:
		*code = int16(errcode.OffsetMetadataTooLarge)
	case b.bytes > maxCommitBytes:
		b.codes = append(b.codes, code)
	default:
		o.topic, o.committed = t.ID, b.host.Now().UnixMilli()
		r := offsetRecord(b.group, partition{t.Name, index}, o)
		b.records, b.codes, b.bytes = append(b.records, r), append(b.codes, code), b.bytes+len(r.Key)+len(r.Value)
	}
}

// store appends all the records or none.
func (b *commit) store(appendAll func([]protocol.Record) error) {
	code := protocol.None
	if b.bytes > maxCommitBytes {
		code = errcode.InvalidCommitOffsetSize
	} else if len(b.records) > 0 {
		code = protocol.CodeOf(appendAll(b.records))
	}
	for _, entry := range b.codes {
		*entry = int16(code)
	}
}

// OffsetCommit stores offsets for a member in its present generation, or for anyone
// while the group has no members.
func (c *Coordinator) OffsetCommit(req *kmsg.OffsetCommitRequest, done func(*kmsg.OffsetCommitResponse, error)) {
	b := c.newCommit(committer{group: req.Group, member: req.MemberID, instance: req.InstanceID, generation: req.Generation, version: req.Version})
	var expires int64
	if now := c.host.Now().UnixMilli(); req.Version >= 2 && req.Version <= 4 && req.RetentionTimeMillis >= 0 {
		expires = now + min(req.RetentionTimeMillis, math.MaxInt64-now)
	}
	resp := req.ResponseKind().(*kmsg.OffsetCommitResponse)
	for _, t := range req.Topics {
		entries := make([]kmsg.OffsetCommitResponseTopicPartition, len(t.Partitions))
		resp.Topics = append(resp.Topics, kmsg.OffsetCommitResponseTopic{Topic: t.Topic, TopicID: t.TopicID, Partitions: entries})
		topic, missing := c.topic(t.Topic, t.TopicID, req.Version >= 10)
		for i, p := range t.Partitions {
			entries[i].Partition = p.Partition
			b.add(topic, missing, p.Partition, offset{offset: p.Offset, leaderEpoch: p.LeaderEpoch, metadata: text(p.Metadata), expires: expires}, &entries[i].ErrorCode)
		}
	}
	b.store(func(records []protocol.Record) error {
		c.host.Append(records...)
		return nil
	})
	reply(c, done, resp)
}

// TxnOffsetCommit stores offsets that take effect if their producer's transaction
// commits. appendPending is the Host's Append for records of that transaction,
// which it applies with ApplyPending. Its error, if any, is each partition's.
func (c *Coordinator) TxnOffsetCommit(req *kmsg.TxnOffsetCommitRequest, appendPending func([]protocol.Record) error, done func(*kmsg.TxnOffsetCommitResponse, error)) {
	b := c.newCommit(committer{group: req.Group, member: req.MemberID, instance: req.InstanceID, generation: req.Generation, transactional: true})
	if req.Group == "" {
		b.refusal = errcode.InvalidGroupID
	}
	resp := req.ResponseKind().(*kmsg.TxnOffsetCommitResponse)
	for _, t := range req.Topics {
		entries := make([]kmsg.TxnOffsetCommitResponseTopicPartition, len(t.Partitions))
		resp.Topics = append(resp.Topics, kmsg.TxnOffsetCommitResponseTopic{Topic: t.Topic, Partitions: entries})
		topic, missing := c.topic(t.Topic, topicID{}, false)
		for i, p := range t.Partitions {
			entries[i].Partition = p.Partition
			b.add(topic, missing, p.Partition, offset{offset: p.Offset, leaderEpoch: p.LeaderEpoch, metadata: text(p.Metadata)}, &entries[i].ErrorCode)
		}
	}
	b.store(appendPending)
	reply(c, done, resp)
}
