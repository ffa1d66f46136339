package metadata

import (
	"maps"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// DefaultPartitions is the size of a topic whose creator names none.
	DefaultPartitions = 1
	// DefaultReplicationFactor applies likewise, in a cluster with that many brokers.
	DefaultReplicationFactor = 3
	// DefaultMaxReplicas limits the replicas on one broker.
	DefaultMaxReplicas = 100_000
	// MaxPartitions limits one topic, whose records must fit one block.
	MaxPartitions = 200_000
)

// topic returns a topic whose records are all there.
func (s *State) topic(id TopicID) (topicState, bool) {
	t := s.topics[id]
	return t, t.complete()
}

func (t topicState) result(id TopicID) Result {
	return Result{Topic: id, Partitions: t.header.partitions, ReplicationFactor: int16(len(t.partitions[0].Replicas))}
}

func (c CreateTopic) execute(s *State, env Env) ([]protocol.Record, Result) {
	if t, ok := s.topic(c.ID); ok && t.header.name == c.Name {
		return nil, t.result(c.ID)
	}
	partitions, replicas := c.shape(len(s.takers()))
	result := Result{Topic: c.ID, Partitions: int32(partitions), ReplicationFactor: int16(replicas)}
	if s.isDeleted(c.ID) {
		// The first attempt worked, and a deletion has followed it.
		return nil, result
	}
	if err := s.checkNewName(c.Name, c.Internal); err != nil {
		return nil, Result{Err: err}
	}
	if _, taken := s.topics[c.ID]; taken || c.ID == LogTopicID || c.ID == (TopicID{}) && !c.ValidateOnly {
		return refuse(errcode.InvalidRequest, "topic id %x is reserved or in use", c.ID)
	}
	configs, err := CheckConfigs(c.Configs)
	if err != nil {
		return nil, Result{Err: err}
	}

	assignment := c.Assignment
	switch {
	case len(assignment) > 0 && (c.Partitions != -1 || c.ReplicationFactor != -1):
		return refuse(errcode.InvalidRequest, "with a manual assignment, partitions and replication factor must both be -1")
	case len(assignment) > 0:
		err = s.checkAssignment(assignment, 0, replicas, env)
	case c.ReplicationFactor == 0 || c.ReplicationFactor < -1:
		return refuse(errcode.InvalidReplicationFactor, "replication factor is %d: use 1 or more, or -1 for the default", c.ReplicationFactor)
	case partitions < 1:
		return refuse(errcode.InvalidPartitions, "number of partitions is %d: use 1 or more, or -1 for the default", c.Partitions)
	default:
		assignment, err = s.place(nil, partitions, replicas, env)
	}
	if err != nil {
		return nil, Result{Err: err}
	}
	if c.ValidateOnly {
		return nil, result
	}
	return s.growRecords(c.ID, topicHeader{name: c.Name, configs: configs}, assignment, 0), result
}

// shape returns the counts that the command asks for, with defaults filled in.
func (c CreateTopic) shape(brokers int) (partitions, replicas int) {
	if len(c.Assignment) > 0 {
		return len(c.Assignment), len(c.Assignment[0])
	}
	partitions, replicas = int(c.Partitions), int(c.ReplicationFactor)
	if partitions == -1 {
		partitions = DefaultPartitions
	}
	if replicas == -1 {
		replicas = max(1, min(DefaultReplicationFactor, brokers))
	}
	return partitions, replicas
}

func (s *State) checkNewName(name string, internal bool) *protocol.Error {
	if err := CheckName(name); err != nil {
		return err
	}
	if _, exists := s.names[foldName(name)]; IsInternal(name) && !internal && !exists {
		return protocol.Errorf(errcode.InvalidRequest, "topic %s is internal: clients cannot create it", name)
	}
	other := foldName(name)
	if id, ok := s.names[other]; ok {
		other = s.topics[id].header.name
	} else if !IsInternal(other) || internal {
		return nil
	}
	if other == name {
		return protocol.Errorf(errcode.TopicAlreadyExists, "topic %s already exists", name)
	}
	return protocol.Errorf(errcode.InvalidTopic, "topic %s collides with topic %s: names must differ in more than '.' and '_'", name, other)
}

// growRecords returns the records that add partitions to the topic with header h.
func (s *State) growRecords(id TopicID, h topicHeader, assignment [][]int32, incarnation uint64) []protocol.Record {
	first := h.partitions
	h.partitions += int32(len(assignment))
	records := make([]protocol.Record, 0, 1+len(assignment))
	records = append(records, topicRecord(id, h))
	for i, brokers := range assignment {
		p := Placement{Replicas: make([]Replica, len(brokers)), Version: 1, Created: createdHere, Incarnation: incarnation}
		for j, broker := range brokers {
			at, _ := findBroker(s.brokers, broker)
			p.Replicas[j] = Replica{Broker: broker, Founder: s.brokers[at].Directory}
		}
		records = append(records, partitionRecord(id, first+int32(i), p))
	}
	return records
}

func (c DeleteTopic) execute(s *State, _ Env) ([]protocol.Record, Result) {
	t, ok := s.topic(c.ID)
	switch {
	case s.isDeleted(c.ID):
		return nil, Result{Topic: c.ID}
	case c.ID == LogTopicID || IsInternal(t.header.name):
		return refuse(errcode.InvalidRequest, "clients cannot delete an internal topic")
	case !ok:
		return refuse(errcode.UnknownTopicID, "no topic has id %x", c.ID)
	}
	records := make([]protocol.Record, 0, 1+len(t.partitions))
	records = append(records, topicRecord(c.ID, topicHeader{deleted: true}))
	for i := range t.header.partitions {
		records = append(records, protocol.Record{Key: partitionKey(c.ID, i)})
	}
	return records, Result{Topic: c.ID}
}

func (c CreatePartitions) execute(s *State, env Env) ([]protocol.Record, Result) {
	t, ok := s.topic(c.Topic)
	if !ok {
		return unknownTopic(c.Topic)
	}
	h, result := t.header, t.result(c.Topic)
	if c.Token != 0 && c.Token == h.token {
		return nil, result
	}
	if c.Count <= h.partitions {
		return refuse(errcode.InvalidPartitions, "topic %s already has %d partitions: %d is not an increase", h.name, h.partitions, c.Count)
	}
	added, replicas := int(c.Count-h.partitions), int(result.ReplicationFactor)

	var err *protocol.Error
	assignment := c.Assignment
	switch {
	case assignment == nil:
		assignment, err = s.place(t.partitions, added, replicas, env)
	case len(assignment) != added:
		return refuse(errcode.InvalidReplicaAssignment, "%d partitions are to be added, but the assignment lists %d", added, len(assignment))
	default:
		err = s.checkAssignment(assignment, len(t.partitions), replicas, env)
	}
	if err != nil {
		return nil, Result{Err: err}
	}
	result.Partitions = c.Count
	if c.ValidateOnly {
		return nil, result
	}
	h.token = c.Token
	return s.growRecords(c.Topic, h, assignment, env.Incarnation), result
}

func (c AlterConfigs) execute(s *State, _ Env) ([]protocol.Record, Result) {
	t, ok := s.topic(c.Topic)
	if !ok {
		return unknownTopic(c.Topic)
	}
	h := t.header
	if c.Replace {
		h.configs = nil
	}
	var err *protocol.Error
	if h.configs, err = changeConfigs(h.configs, c.Changes); err != nil {
		return nil, Result{Err: err}
	}
	if s := parseSettings(h.configs); IsInternal(h.name) && (s.Delete || !s.Compact) {
		return refuse(errcode.InvalidConfig, "cleanup.policy of %s must stay compact: the coordinators need the last record of every key", h.name)
	}
	if c.ValidateOnly || maps.Equal(h.configs, t.header.configs) {
		return nil, Result{Topic: c.Topic}
	}
	return []protocol.Record{topicRecord(c.Topic, h)}, Result{Topic: c.Topic}
}
