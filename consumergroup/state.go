package consumergroup

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"strings"

	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

// State is the groups and offsets of one partition, as of the last record applied.
// Each key's value is kept by itself, so a compacted log gives the same State as
// the whole one. It is not safe for concurrent use.
type State struct {
	groups map[string]*storedGroup
	// pending lists, by producer, the groups in which its transaction has offsets.
	pending map[int64]map[string]struct{}
}

type storedGroup struct {
	offsets map[partition]offset
	// pending holds the offsets of open transactions, by producer.
	pending map[int64]map[partition]offset

	classic *kmsg.GroupMetadataValue

	// The rest belongs to the consumer protocol. The maps are by member id.
	consumer    *groupEpoch
	targetEpoch *int32
	profiles    map[string]*profile
	targets     map[string]assignment
	standings   map[string]standing
}

// partition is a partition as offsets name it.
type partition struct {
	topic     string
	partition int32
}

func (p partition) compare(o partition) int {
	return cmp.Or(strings.Compare(p.topic, o.topic), cmp.Compare(p.partition, o.partition))
}

// offset is a commit. Times are Unix milliseconds, and expires is 0 unless the
// client named its own retention.
type offset struct {
	offset             int64
	leaderEpoch        int32
	metadata           string
	topic              topicID
	committed, expires int64
	record             int64 // its place in the log
}

type groupEpoch struct {
	epoch int32
	// topicsHash sums up the subscribed topics that the epoch began with.
	topicsHash int64
	began      int64
}

// profile is what a member of a consumer group says of itself. It never changes.
type profile struct {
	client                   Client
	instance, rack, assignor *string
	topics                   []string // sorted
	regex                    string
	rebalanceMs              int32
	// These two are set for a member that speaks the classic protocol.
	sessionMs int32
	protocols []kmsg.JoinGroupRequestProtocol
}

// size is about the memory that a profile takes.
func (p *profile) size() int {
	if p == nil {
		return 0
	}
	return len(p.client.ID) + len(text(p.instance)) + len(text(p.rack)) + len(p.regex) + namesSize(p.topics) + metadataBytes(p.protocols)
}

func namesSize(names []string) (n int) {
	for _, name := range names {
		n += 16 + len(name)
	}
	return n
}

func (p *profile) classic() bool { return len(p.protocols) > 0 }

// phase is how far a member is from its target, under Kafka's numbers.
type phase int8

const (
	settled    phase = iota
	unrevoked        // it has partitions to give up
	unreleased       // it waits for others to give theirs up
)

// standing is what a member of a consumer group has been told to own.
type standing struct {
	epoch, previousEpoch int32
	phase                phase
	assigned, revoking   assignment
}

// NewState returns the state of an empty log.
func NewState() *State {
	return &State{groups: map[string]*storedGroup{}, pending: map[int64]map[string]struct{}{}}
}

// Clone returns a state that is independent of s from now on.
func (s *State) Clone() *State {
	c := &State{groups: make(map[string]*storedGroup, len(s.groups)), pending: cloneNested(s.pending)}
	for id, g := range s.groups {
		h := *g
		h.offsets, h.pending = maps.Clone(g.offsets), cloneNested(g.pending)
		h.profiles, h.targets, h.standings = maps.Clone(g.profiles), maps.Clone(g.targets), maps.Clone(g.standings)
		c.groups[id] = &h
	}
	return c
}

func cloneNested[K comparable, V any](byProducer map[int64]map[K]V) map[int64]map[K]V {
	c := maps.Clone(byProducer)
	for producer, inner := range c {
		c[producer] = maps.Clone(inner)
	}
	return c
}

// Apply folds in one record that is not part of a transaction, live or in a replay.
func (s *State) Apply(r protocol.Record) error { return s.apply(-1, r) }

// ApplyPending folds in a record of a producer's open transaction.
func (s *State) ApplyPending(producer int64, r protocol.Record) error { return s.apply(producer, r) }

// ApplyMarker ends a producer's transaction. Of two commits for one partition the
// later record wins, whichever took effect last, as it does in compaction.
func (s *State) ApplyMarker(m protocol.Marker) {
	for id := range s.pending[m.ProducerID] {
		g := s.groups[id]
		if g == nil {
			continue
		}
		for p, o := range g.pending[m.ProducerID] {
			if old, ok := g.offsets[p]; m.Commit && (!ok || old.record < o.record) {
				put(&g.offsets, p, o)
			}
		}
		delete(g.pending, m.ProducerID)
		s.keep(id, g)
	}
	delete(s.pending, m.ProducerID)
}

func (s *State) apply(producer int64, r protocol.Record) error {
	key := &kbin.Reader{Src: r.Key}
	kind, id := key.Int16(), key.String()
	g := s.groups[id]
	if g == nil {
		g = &storedGroup{}
	}
	var err error
	switch {
	case producer >= 0 && (kind != keyOffset || r.Value == nil):
		err = errors.New("only an offset can be part of a transaction")
	case kind == keyOffset:
		err = g.applyOffset(partition{key.String(), key.Int32()}, producer, r)
	default:
		err = g.applyMembership(kind, key, r)
	}
	if err = cmp.Or(key.Complete(), err); err != nil {
		return fmt.Errorf("group record of type %d at offset %d: %w", kind, r.Offset, err)
	}
	if producer >= 0 {
		putNested(&s.pending, producer, id, struct{}{})
	}
	s.keep(id, g)
	return nil
}

// keep stores a group, or drops it if no record of it is left.
func (s *State) keep(id string, g *storedGroup) {
	if g.classic == nil && g.consumer == nil && g.targetEpoch == nil &&
		len(g.offsets)+len(g.pending)+len(g.profiles)+len(g.targets)+len(g.standings) == 0 {
		delete(s.groups, id)
	} else {
		s.groups[id] = g
	}
}

func (g *storedGroup) applyOffset(p partition, producer int64, r protocol.Record) error {
	if r.Value == nil {
		delete(g.offsets, p)
		for producer, offsets := range g.pending {
			if delete(offsets, p); len(offsets) == 0 {
				delete(g.pending, producer)
			}
		}
		return nil
	}
	o, err := readOffset(r)
	switch {
	case err != nil:
		return err
	case producer >= 0:
		putNested(&g.pending, producer, p, o)
	default:
		put(&g.offsets, p, o)
	}
	return nil
}

func (g *storedGroup) applyMembership(kind int16, key *kbin.Reader, r protocol.Record) error {
	// What is decoded may point into the value, and must not keep its whole block alive.
	value := bytes.Clone(r.Value)
	switch kind {
	case keyClassicGroup:
		if g.classic = nil; value == nil {
			return nil
		}
		g.classic = new(kmsg.GroupMetadataValue)
		return cmp.Or(g.classic.ReadFrom(value), checkVersion(g.classic.Version, 4))
	case keyGroupEpoch:
		return setOptional(&g.consumer, value, func(v *kbin.Reader) groupEpoch {
			e := readGroupEpoch(v)
			e.began = r.Timestamp
			return e
		})
	case keyTargetEpoch:
		return setOptional(&g.targetEpoch, value, (*kbin.Reader).Int32)
	case keyProfile:
		return setMember(&g.profiles, key.String(), value, readProfile)
	case keyTarget:
		return setMember(&g.targets, key.String(), value, readAssignment)
	case keyStanding:
		return setMember(&g.standings, key.String(), value, readStanding)
	}
	return errors.New("the type is unknown")
}

func setOptional[T any](field **T, value []byte, read func(*kbin.Reader) T) error {
	if *field = nil; value == nil {
		return nil
	}
	v, err := readValue(value, read)
	*field = &v
	return err
}

func setMember[T any](members *map[string]T, id string, value []byte, read func(*kbin.Reader) T) error {
	if value == nil {
		delete(*members, id)
		return nil
	}
	v, err := readValue(value, read)
	put(members, id, v)
	return err
}

// put makes the map if need be. Most groups leave most of theirs empty.
func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

func putNested[K comparable, V any](byProducer *map[int64]map[K]V, producer int64, key K, value V) {
	inner := (*byProducer)[producer]
	put(&inner, key, value)
	put(byProducer, producer, inner)
}

// unstable reports whether an open transaction has an offset for a partition.
func (g *storedGroup) unstable(p partition) bool {
	for _, offsets := range g.pending {
		if _, ok := offsets[p]; ok {
			return true
		}
	}
	return false
}
