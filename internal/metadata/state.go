package metadata

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

const rememberedDeletions = 1000

// State is the metadata as of the last applied record. It belongs to one goroutine.
type State struct {
	next           int64
	brokers        []Broker // by id; replaced, never changed, since images share it
	topics         map[TopicID]topicState
	names          map[string]TopicID // by foldName
	deleted        map[TopicID]struct{}
	lastDeleted    []string // names; only appended to, since images share it
	nextProducerID int64
	load           load
	brokerConfigs  brokerConfigs
	roster         Roster
	access         accessState

	// owned lists the topics whose partitions no image or clone shares, and
	// which Apply may therefore change in place.
	owned map[TopicID]struct{}

	image   *Image // the last one built
	stale   idList // topics that differ from image
	changed idList // topics that TakeChanged has yet to report
}

// topicState gathers a topic's records. In a compacted log they come in any
// order, so the header may be missing and partitions may have gaps.
type topicState struct {
	header     topicHeader
	partitions []Placement
	filled     int // partitions that are not gaps
}

func (t topicState) complete() bool {
	return t.header.name != "" && t.filled == len(t.partitions) && t.filled == int(t.header.partitions)
}

// idList is a set that remembers the order of insertion.
type idList struct {
	order []TopicID
	has   map[TopicID]struct{}
}

func (l *idList) add(id TopicID) {
	if _, ok := l.has[id]; ok {
		return
	}
	if l.has == nil {
		l.has = map[TopicID]struct{}{}
	}
	l.has[id] = struct{}{}
	l.order = append(l.order, id)
}

func (l *idList) take() []TopicID {
	order := l.order
	*l = idList{}
	return order
}

func (l *idList) clone() idList { return idList{slices.Clone(l.order), maps.Clone(l.has)} }

// NewState returns the state of an empty log.
func NewState() *State {
	return &State{
		topics:  map[TopicID]topicState{},
		names:   map[string]TopicID{},
		deleted: map[TopicID]struct{}{},
		load:    newLoad(),
		image:   &Image{},
	}
}

// Clone returns a state that is independent of s from now on.
func (s *State) Clone() *State {
	s.owned = nil
	c := *s
	c.topics = maps.Clone(s.topics)
	c.names = maps.Clone(s.names)
	c.deleted = maps.Clone(s.deleted)
	c.lastDeleted = slices.Clip(s.lastDeleted)
	c.load = s.load.clone()
	c.access = s.access.clone()
	c.stale = s.stale.clone()
	c.changed = s.changed.clone()
	return &c
}

// TakeChanged returns the topics that were created, changed or deleted since
// the last call, in the order in which the log first touched them.
func (s *State) TakeChanged() []TopicID { return s.changed.take() }

// Apply folds in one record, live or in a replay. Offsets must rise, and may
// skip. After an error the state is as it was.
func (s *State) Apply(r protocol.Record) error {
	if err := s.apply(r); err != nil {
		return fmt.Errorf("metadata record at offset %d: %w", r.Offset, err)
	}
	s.next = r.Offset + 1
	return nil
}

// Skip moves the state on to offset next, past offsets that compaction has
// emptied. Without it, a log whose last records were purged would replay to a
// state that looks behind.
func (s *State) Skip(next int64) { s.next = max(s.next, next) }

func (s *State) apply(r protocol.Record) error {
	if r.Offset < s.next {
		return fmt.Errorf("the state is already at offset %d", s.next)
	}
	key, value := wire.NewReader(r.Key), openValue(r)
	closeBoth := func() error { return cmp.Or(key.Close(), value.Close()) }
	switch kind := key.Byte(); kind {
	case kindBroker:
		id, b := key.Int32(), readBroker(value)
		if err := closeBoth(); err != nil {
			return err
		}
		if id != b.ID {
			return fmt.Errorf("broker %d is stored under the key of broker %d", b.ID, id)
		}
		s.brokers = withBroker(s.brokers, b)
	case kindTopic:
		id, h := key.ID(), readTopicHeader(value)
		if err := closeBoth(); err != nil {
			return err
		}
		return s.setTopic(id, h)
	case kindPartition:
		id, index := key.ID(), key.Int32()
		if len(r.Value) == 0 {
			// A tombstone only lets compaction drop the key: the topic's
			// marker, which comes first, has removed the partition.
			if !s.isDeleted(id) {
				return errors.New("tombstone for a partition of a topic that is not deleted")
			}
			return key.Close()
		}
		p := readPlacement(value)
		if hasOrigin(r) {
			p.Origin = readIDs(value)
		}
		if r.Value[0] == incarnationVersion {
			p.Incarnation = value.Uint()
		}
		if err := closeBoth(); err != nil {
			return err
		}
		if p.Created == createdHere {
			p.Created = r.Offset
		}
		return s.setPartition(id, index, p)
	case kindRoster:
		roster := readRoster(value)
		if err := closeBoth(); err != nil {
			return err
		}
		s.roster = roster
		s.brokers = slices.DeleteFunc(slices.Clone(s.brokers), func(b Broker) bool { return slices.Contains(roster.Absent, b.ID) })
	case kindBrokerConfigs:
		broker, configs := key.Int32(), readConfigs(value)
		if err := closeBoth(); err != nil {
			return err
		}
		s.setBrokerConfigs(broker, configs)
	case kindUser, kindACL, kindQuota, kindSecret:
		return s.access.apply(kind, r, key, value)
	case kindProducerIDs:
		next := value.Int()
		if err := closeBoth(); err != nil {
			return err
		}
		s.nextProducerID = max(s.nextProducerID, next)
	default:
		return fmt.Errorf("unknown kind %d", kind)
	}
	return nil
}

func (s *State) isDeleted(id TopicID) bool {
	_, ok := s.deleted[id]
	return ok
}

func (s *State) setTopic(id TopicID, h topicHeader) error {
	if s.isDeleted(id) {
		return nil
	}
	t := s.topics[id]
	if h.deleted {
		for _, p := range t.partitions {
			s.load.count(p, -1)
		}
		delete(s.names, foldName(t.header.name))
		delete(s.topics, id)
		delete(s.owned, id)
		s.deleted[id] = struct{}{}
		s.lastDeleted = append(s.lastDeleted[max(0, len(s.lastDeleted)+1-rememberedDeletions):], t.header.name)
		s.touch(id)
		return nil
	}
	// The name becomes a folder's, so it is checked again on its way in.
	if err := CheckName(h.name); err != nil {
		return err
	}
	if h.partitions < 1 || h.partitions > MaxPartitions {
		return fmt.Errorf("topic %s has %d partitions", h.name, h.partitions)
	}
	if t.header.name != "" && t.header.name != h.name {
		return fmt.Errorf("topic %s has the id of topic %s", h.name, t.header.name)
	}
	if holder, ok := s.names[foldName(h.name)]; ok && holder != id {
		return fmt.Errorf("topic %s exists under another id", h.name)
	}
	t.header = h
	s.topics[id] = t
	s.names[foldName(h.name)] = id
	s.touch(id)
	return nil
}

func (s *State) setPartition(id TopicID, index int32, p Placement) error {
	if index < 0 || index >= MaxPartitions || len(p.Replicas) == 0 {
		return fmt.Errorf("partition %d with %d replicas is impossible", index, len(p.Replicas))
	}
	if s.isDeleted(id) {
		return nil
	}
	t := s.topics[id]
	if _, ok := s.owned[id]; !ok {
		t.partitions = slices.Clone(t.partitions)
		if s.owned == nil {
			s.owned = map[TopicID]struct{}{}
		}
		s.owned[id] = struct{}{}
	}
	if missing := int(index) + 1 - len(t.partitions); missing > 0 {
		t.partitions = append(t.partitions, make([]Placement, missing)...)
	}
	if t.partitions[index].Replicas == nil {
		t.filled++
	}
	s.load.count(t.partitions[index], -1)
	s.load.count(p, +1)
	t.partitions[index] = p
	s.topics[id] = t
	s.touch(id)
	return nil
}

func (s *State) touch(id TopicID) {
	s.stale.add(id)
	s.changed.add(id)
}

// Image returns the current state in immutable form, the same one until the
// next Apply. A topic that has not changed keeps its pointer from image to
// image. One whose records have not all been replayed yet stays as it was in
// the last image, so that only deletion ever takes a topic away.
func (s *State) Image() *Image {
	old := s.image
	if old.next == s.next {
		return old
	}
	var drop, add []*Topic
	var deleted []TopicID
	for _, id := range s.stale.take() {
		t := s.topics[id]
		if !s.isDeleted(id) && !t.complete() {
			continue
		}
		if before := old.TopicByID(id); before != nil {
			drop = append(drop, before)
		}
		if s.isDeleted(id) {
			deleted = append(deleted, id)
		} else {
			add = append(add, &Topic{
				ID: id, Name: t.header.name, Partitions: slices.Clip(t.partitions),
				Configs: t.header.configs, Settings: parseSettings(t.header.configs),
			})
		}
	}
	s.owned = nil
	s.image = &Image{
		next:        s.next,
		brokers:     s.brokers,
		roster:      s.roster,
		byName:      patch(old.byName, drop, add, func(a, b *Topic) int { return strings.Compare(a.Name, b.Name) }),
		byID:        patch(old.byID, drop, add, func(a, b *Topic) int { return compareIDs(a.ID, b.ID) }),
		lastDeleted: s.lastDeleted,
		deleted:     patch(old.deleted, nil, deleted, compareIDs),

		brokerConfigs: s.brokerConfigs,
		access:        s.access.image(),
	}
	return s.image
}
