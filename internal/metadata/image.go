package metadata

import (
	"cmp"
	"slices"
	"sort"
	"strings"
	"unicode/utf16"
)

// Endpoint is the address that a broker advertises for one Kafka listener.
type Endpoint struct {
	Listener, Host string
	Port           int32
}

// Broker is a broker's registration.
type Broker struct {
	ID int32
	// Directory is the random id of the broker's data directory.
	Directory uint64
	// Start counts the starts on that directory.
	Start          uint64
	Rack, PeerAddr string
	Endpoints      []Endpoint
}

func (b Broker) equal(o Broker) bool {
	return b.ID == o.ID && b.Directory == o.Directory && b.Start == o.Start &&
		b.Rack == o.Rack && b.PeerAddr == o.PeerAddr && slices.Equal(b.Endpoints, o.Endpoints)
}

// Replica is one broker's place in a partition.
type Replica struct {
	Broker int32
	// Founder is the broker's directory id when the partition was created, or
	// 0 for a replica added later. Only a founder may start as an empty voter.
	Founder uint64
}

// Placement says where a partition's replicas belong.
type Placement struct {
	// Replicas is the goal. The first is the preferred primary.
	Replicas []Replica
	// Leaving lists former replicas that are not yet released.
	Leaving []int32
	// Moving is set from a Reassign until its Settle.
	Moving bool
	// Version is 1 at creation and rises with each Reassign.
	Version uint64
	// Created is the offset of the record that created the partition.
	Created int64
	// Founders are the replicas as created, kept from the first Reassign until
	// the first Settle and nil otherwise. Until then the group may not have
	// formed, and compaction may have dropped the record that created it.
	Founders []Replica
	// Origin lists the replicas from before the move, however often its goal has
	// changed since. It is nil unless Moving.
	Origin []int32
	// Incarnation is the one in which the partition's group is founded. It is 0 unless
	// forced metadata added the partition, which may have had an earlier life.
	Incarnation uint64
}

// Brokers returns the ids of the goal's replicas, in order.
func (p Placement) Brokers() []int32 {
	ids := make([]int32, len(p.Replicas))
	for i, r := range p.Replicas {
		ids[i] = r.Broker
	}
	return ids
}

// Topic is a topic as of one Image. Nothing in it may be changed.
type Topic struct {
	ID         TopicID
	Name       string
	Partitions []Placement
	// Configs holds the overrides only.
	Configs  map[string]string
	Settings Settings
}

// Internal reports whether the topic belongs to the brokers themselves.
func (t *Topic) Internal() bool { return IsInternal(t.Name) }

// FirstPartitions returns how many partitions the topic was created with. Their records
// are consecutive, and a record of the topic comes before those of any later ones.
func (t *Topic) FirstPartitions() int {
	return sort.Search(len(t.Partitions), func(i int) bool { return t.Partitions[i].Created != t.Partitions[0].Created+int64(i) })
}

// PartitionFor returns which partition of a coordinators' topic holds a group or a
// transactional id. Tools compute it too, so it is Kafka's: Java's hash of the string.
func (t *Topic) PartitionFor(key string) int32 {
	var hash int32
	for _, unit := range utf16.Encode([]rune(key)) {
		hash = 31*hash + int32(unit)
	}
	return max(hash, -hash, 0) % int32(len(t.Partitions))
}

// Image is the state at one offset. It never changes, so any goroutine may
// read it; the slices that it returns are read-only.
//
// Sorted slices, unlike maps, are cheap to copy for the next image.
type Image struct {
	next        int64
	brokers     []Broker
	roster      Roster
	byName      []*Topic
	byID        []*Topic
	deleted     []TopicID
	lastDeleted []string

	brokerConfigs brokerConfigs
	access        accessImage
}

// Next returns the first offset that is not applied.
func (m *Image) Next() int64 { return m.next }

// Brokers returns the registered brokers, by id.
func (m *Image) Brokers() []Broker { return m.brokers }

// Broker returns one broker's registration.
func (m *Image) Broker(id int32) (Broker, bool) {
	if i, ok := findBroker(m.brokers, id); ok {
		return m.brokers[i], true
	}
	return Broker{}, false
}

// Topics returns all topics, by name.
func (m *Image) Topics() []*Topic { return m.byName }

// Topic returns the topic of that name, or nil.
func (m *Image) Topic(name string) *Topic {
	i, ok := slices.BinarySearchFunc(m.byName, name, func(t *Topic, name string) int { return strings.Compare(t.Name, name) })
	if !ok {
		return nil
	}
	return m.byName[i]
}

// TopicByID returns the topic with that id, or nil.
func (m *Image) TopicByID(id TopicID) *Topic {
	i, ok := slices.BinarySearchFunc(m.byID, id, func(t *Topic, id TopicID) int { return compareIDs(t.ID, id) })
	if !ok {
		return nil
	}
	return m.byID[i]
}

// DeletedLately reports whether one of the last topics to be deleted had that name.
// It is only a hint: compaction of the log drops the names.
func (m *Image) DeletedLately(name string) bool { return slices.Contains(m.lastDeleted, name) }

// Deleted reports whether a topic with that id was deleted. Unlike absence,
// which may only mean that the image is old, this is final.
func (m *Image) Deleted(id TopicID) bool {
	_, ok := slices.BinarySearchFunc(m.deleted, id, compareIDs)
	return ok
}

func findBroker(brokers []Broker, id int32) (int, bool) {
	return slices.BinarySearchFunc(brokers, id, func(b Broker, id int32) int { return cmp.Compare(b.ID, id) })
}

// Adding returns the brokers of the goal that had no replica before the move.
func (p Placement) Adding() []int32 {
	if p.Origin == nil {
		return nil
	}
	return slices.DeleteFunc(p.Brokers(), func(broker int32) bool { return slices.Contains(p.Origin, broker) })
}
