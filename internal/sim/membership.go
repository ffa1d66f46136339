package sim

import (
	"fmt"
	"math/bits"

	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

const flockName = "flock"

// Kafka's numbers for the records of __consumer_offsets that the checks read.
const (
	recordOffset       = 1
	recordClassicGroup = 2
	recordGroupEpoch   = 3
	recordMemberEpoch  = 8
)

// share is a set of the flock's partitions: eight bits for each topic.
type share uint16

// flock is the one consumer group that has members.
type flock struct {
	w      *world
	log    *group
	topics []*topic
	all    share
	// members has the newest process of each application instance.
	members []*member
	started int

	// seats are the members according to the committed log.
	seats map[string]*seat
	// unseated holds those whose records have just gone, as they also do when the
	// group changes its protocol.
	unseated  map[string]*seat
	upgrading bool
	// generations holds what each member has been handed by a classic leader.
	generations map[int32]map[string]share
}

type seat struct {
	generation int32
	// holds is what the member has been given, and has not let go of.
	holds share
	// assigned is its share under KIP-848, and changes counts the records that have said so.
	assigned share
	changes  int
}

// eachTopic calls fn on the topics that have partitions in s.
func (f *flock) eachTopic(s share, fn func(t *topic, partitions []int32)) {
	for i, t := range f.topics {
		var partitions []int32
		for rest := uint8(s >> (8 * i)); rest != 0; rest &= rest - 1 {
			partitions = append(partitions, int32(bits.TrailingZeros8(rest)))
		}
		if partitions != nil {
			fn(t, partitions)
		}
	}
}

// shareOf takes a topic by its name or by its id.
func (f *flock) shareOf(name string, id [16]byte, partitions []int32) (s share) {
	for i, t := range f.topics {
		if t.name == name || t.id == id {
			for _, p := range partitions {
				s |= 1 << (8*i + int(p))
			}
		}
	}
	if bits.OnesCount16(uint16(s&f.all)) != len(partitions) {
		f.w.failf("the group has handed out %v of topic %q %x", partitions, name, id)
	}
	return s
}

func (f *flock) readAssignment(encoded []byte) (s share, version int16) {
	var a kmsg.ConsumerMemberAssignment
	if len(encoded) > 0 {
		f.w.mustDecode(a.ReadFrom(encoded))
	}
	for _, t := range a.Topics {
		s |= f.shareOf(t.Topic, [16]byte{}, t.Partitions)
	}
	return s, a.Version
}

// readClaim returns what a classic member has said that it owns.
func (f *flock) readClaim(encoded []byte) (s share) {
	var subscription kmsg.ConsumerMemberMetadata
	f.w.mustDecode(subscription.ReadFrom(encoded))
	for _, t := range subscription.OwnedPartitions {
		s |= f.shareOf(t.Topic, [16]byte{}, t.Partitions)
	}
	return s
}

func (w *world) mustDecode(err error) {
	if err != nil {
		w.failf("a coordinator wrote what does not decode: %v", err)
	}
}

// noteGroupRecord follows __consumer_offsets as it commits.
func (w *world) noteGroupRecord(r protocol.Record) {
	f, key := w.coordinated.flock, kbin.Reader{Src: r.Key}
	switch kind, name := key.Int16(), key.String(); {
	case kind == recordOffset:
		w.noteOffset(offsetKey{name, key.String(), key.Int32()}, r)
	case kind == recordClassicGroup && r.Value == nil:
		if len(f.seats) > 0 {
			w.counts["groups upgraded with members"]++
		}
		f.seats, f.unseated, f.upgrading = map[string]*seat{}, f.seats, true
	case kind == recordClassicGroup:
		f.noteClassic(r.Value)
	case kind == recordGroupEpoch && r.Value == nil:
		// A group that has been empty counts its generations anew.
		clear(f.generations)
	case kind == recordGroupEpoch:
		f.unseated, f.upgrading = map[string]*seat{}, false
	case kind == recordMemberEpoch:
		f.noteMemberEpoch(key.String(), r.Value)
	}
}

func (f *flock) noteClassic(value []byte) {
	var v kmsg.GroupMetadataValue
	f.w.mustDecode(v.ReadFrom(value))
	seats, downgraded := map[string]*seat{}, false
	var handedOut, claimed, contested share
	for _, m := range v.Members {
		assigned, _ := f.readAssignment(m.Assignment)
		claim := f.readClaim(m.Subscription)
		handedOut, claimed, contested = handedOut|assigned, claimed|claim, contested|claimed&claim
	}
	for _, m := range v.Members {
		s := f.seats[m.MemberID]
		if s == nil {
			s = f.unseated[m.MemberID]
			downgraded = downgraded || s != nil
		}
		if s == nil {
			s = &seat{}
		}
		// A classic leader may give away what an absent static member holds. What it
		// withholds stays with the member that claims it.
		assigned, _ := f.readAssignment(m.Assignment)
		withheld := f.readClaim(m.Subscription) &^ (handedOut | contested)
		s.generation, s.holds, seats[m.MemberID] = v.Generation, s.holds&(assigned|withheld), s
	}
	if f.seats, f.unseated = seats, map[string]*seat{}; downgraded {
		f.w.counts["groups downgraded with members"]++
	}
}

func (f *flock) noteMemberEpoch(id string, value []byte) {
	s := f.seats[id]
	if value == nil {
		f.unseated[id] = s
		delete(f.seats, id)
		return
	}
	if s == nil && f.upgrading {
		s = f.unseated[id]
	}
	if s == nil {
		s = &seat{}
	}
	fields := kbin.Reader{Src: value}
	fields.Int16() // the version
	s.generation, f.seats[id] = fields.Int32(), s
	fields.Int32() // the previous epoch
	fields.Int8()  // the phase
	s.assigned, s.changes = 0, s.changes+1
	for range fields.CompactArrayLen() {
		topic, partitions := fields.Uuid(), []int32{}
		for range fields.CompactArrayLen() {
			partitions = append(partitions, fields.Int32())
		}
		fields.Uvarint() // no tagged fields
		s.assigned |= f.shareOf("", topic, partitions)
	}
}

// watchSeat returns a check for the answer to a heartbeat that arrives now: unless
// the member's assignment changes meanwhile, the member must then know it.
func (f *flock) watchSeat(id string) (check func(told share)) {
	s := f.seats[id]
	if s == nil {
		return func(share) {}
	}
	changes := s.changes
	return func(told share) {
		if f.seats[id] == s && s.changes == changes && changes > 0 && told != s.assigned {
			f.w.failf("%s is assigned %#x, and is left to believe in %#x", id, s.assigned, told)
		}
	}
}

// checkGrant fails if a member is given a partition that another still holds. One
// that the group has expelled holds nothing, whatever it believes.
func (f *flock) checkGrant(id string, given share) {
	s := f.seats[id]
	if s == nil {
		return
	}
	for other, o := range f.seats {
		if o != s && o.holds&given != 0 {
			f.w.failf("the group gives %#x to %s, while %s holds %#x", given, id, other, o.holds)
		}
	}
	s.holds |= given
}

// checkGeneration fails if a classic generation has had another assignment.
func (f *flock) checkGeneration(m *member, generation int32, given share) {
	if f.seats[m.id] == nil {
		return
	}
	// A static member's successor inherits its assignment.
	who := m.id
	if m.instance != nil {
		who = *m.instance
	}
	if f.generations[generation] == nil {
		f.generations[generation] = map[string]share{}
		f.w.counts["classic generations"]++
	}
	for other, had := range f.generations[generation] {
		if other == who && had != given || other != who && had&given != 0 {
			f.w.failf("generation %d gives %#x to %s, and has given %#x to %s", generation, given, who, had, other)
		}
	}
	f.generations[generation][who] = given
}

// unconverged says why the group is not its living members, with each partition
// owned once.
func (f *flock) unconverged() string {
	if f.w.doomed(f.log) {
		return ""
	}
	var owned share
	for _, m := range f.members {
		if s := f.seats[m.id]; m.dead || s == nil || s.generation != m.generation || m.next != stepHeartbeat || owned&m.owned != 0 {
			return fmt.Sprintf("%v has not settled among %v", m, f.members)
		}
		owned |= m.owned
	}
	if owned != f.all || len(f.seats) != len(f.members) {
		return fmt.Sprintf("the group has %d members, and %v own %#x of %#x", len(f.seats), f.members, owned, f.all)
	}
	return ""
}
