package consumergroup

import (
	"iter"
	"reflect"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/coord/coordtest"
	"github.com/viewlog/viewlog/protocol"
)

const (
	testSession   = 10 * time.Second
	testRebalance = 30 * time.Second
)

type fakeTopics struct {
	list    []Topic
	deleted []topicID
	version int64
}

func (f *fakeTopics) find(match func(Topic) bool) (Topic, bool) {
	if i := slices.IndexFunc(f.list, match); i >= 0 {
		return f.list[i], true
	}
	return Topic{}, false
}

func (f *fakeTopics) Version() int64           { return f.version }
func (f *fakeTopics) Deleted(id [16]byte) bool { return slices.Contains(f.deleted, id) }
func (f *fakeTopics) All() iter.Seq[Topic]     { return slices.Values(f.list) }

func (f *fakeTopics) ByName(name string) (Topic, bool) {
	return f.find(func(t Topic) bool { return t.Name == name })
}

func (f *fakeTopics) ByID(id [16]byte) (Topic, bool) {
	return f.find(func(t Topic) bool { return t.ID == id })
}

// create replaces any topic of that name.
func (f *fakeTopics) create(name string, partitions int32) {
	if old, ok := f.ByName(name); ok {
		f.list, f.deleted = slices.DeleteFunc(f.list, func(t Topic) bool { return t == old }), append(f.deleted, old.ID)
	}
	f.version++
	f.list = append(f.list, Topic{Name: name, ID: topicID{byte(f.version)}, Partitions: partitions})
}

// failer is a *testing.T or a *rapid.T.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// rig is a coordinator for group "g", with topic "t" of four partitions.
type rig struct {
	*Coordinator
	t      failer
	term   *coordtest.Term
	topics *fakeTopics
	opts   Options
}

func newRig(t failer, opts Options) *rig {
	r := &rig{t: t, term: &coordtest.Term{Clock: time.Unix(1_800_000_000, 0)}, topics: &fakeTopics{}, opts: opts}
	r.topics.create("t", 4)
	r.failOver()
	return r
}

// failOver loses what has not committed, and starts a coordinator on the compacted log,
// which must give the same state as the whole one.
func (r *rig) failOver() {
	r.t.Helper()
	if r.Coordinator != nil {
		r.Close()
	}
	r.term.End()
	whole, compacted, last := NewState(), NewState(), map[string]int64{}
	for _, record := range r.term.Records {
		last[string(record.Key)] = record.Offset
	}
	for _, record := range r.term.Records {
		err := whole.Apply(record)
		if err == nil && last[string(record.Key)] == record.Offset && record.Value != nil {
			err = compacted.Apply(record)
		}
		equal(r.t, "replay", err, nil)
	}
	equal(r.t, "state after compaction", tidy(compacted), tidy(whole))
	state := compacted.Clone()
	r.term.Apply = state.Apply
	r.opts.Seed[0]++
	r.Coordinator = NewCoordinator(state, r.term, r.topics, r.opts)
}

// tidy makes empty maps nil, so that equal states compare so.
func tidy(s *State) *State {
	s = s.Clone()
	for _, g := range s.groups {
		nilIfEmpty(&g.offsets)
		nilIfEmpty(&g.profiles)
		nilIfEmpty(&g.targets)
		nilIfEmpty(&g.standings)
	}
	return s
}

func nilIfEmpty[K comparable, V any](m *map[K]V) {
	if len(*m) == 0 {
		*m = nil
	}
}

func equal[T any](t failer, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func hasCode(t failer, what string, got int16, want protocol.ErrorCode) {
	t.Helper()
	equal(t, what, protocol.ErrorCode(got), want)
}

// answer is a response that may not have come yet.
type answer[R any] struct {
	t    failer
	came bool
	resp R
	err  error
}

func (a *answer[R]) done(resp R, err error) {
	if a.came {
		a.t.Fatalf("a request was answered twice")
	}
	a.came, a.resp, a.err = true, resp, err
}

func (a *answer[R]) get() R {
	a.t.Helper()
	if !a.came || a.err != nil {
		a.t.Fatalf("no response: came %v, error %v", a.came, a.err)
	}
	return a.resp
}

// start makes a request, which must not be answered before the log commits.
func start[R any](r *rig, request func(done func(R, error))) *answer[R] {
	r.t.Helper()
	a := &answer[R]{t: r.t}
	request(a.done)
	equal(r.t, "answered before the commit", a.came, false)
	r.term.Commit()
	return a
}

func subscription(owned []int32, topics ...string) []byte {
	s := kmsg.ConsumerMemberMetadata{Version: 1, Topics: topics}
	if owned != nil {
		s.OwnedPartitions = []kmsg.ConsumerMemberMetadataOwnedPartition{{Topic: "t", Partitions: owned}}
	}
	return s.AppendTo(nil)
}

func classicAssignmentOf(partitions ...int32) []byte {
	return (&kmsg.ConsumerMemberAssignment{Topics: []kmsg.ConsumerMemberAssignmentTopic{{Topic: "t", Partitions: partitions}}}).AppendTo(nil)
}

func partitionsIn(t failer, encoded []byte) (partitions []int32) {
	t.Helper()
	var a kmsg.ConsumerMemberAssignment
	equal(t, "decoding an assignment", a.ReadFrom(encoded), nil)
	for _, topic := range a.Topics {
		partitions = append(partitions, topic.Partitions...)
	}
	return partitions
}

// joinRequest has version 3, the last that joins without an invitation.
func joinRequest(member string) *kmsg.JoinGroupRequest {
	return &kmsg.JoinGroupRequest{
		Version: 3, Group: "g", MemberID: member, ProtocolType: consumerProtocol,
		SessionTimeoutMillis: int32(testSession.Milliseconds()), RebalanceTimeoutMillis: int32(testRebalance.Milliseconds()),
		Protocols: []kmsg.JoinGroupRequestProtocol{{Name: "range", Metadata: subscription(nil, "t")}},
	}
}

func staticJoin(member, instance string) *kmsg.JoinGroupRequest {
	req := joinRequest(member)
	req.Version, req.InstanceID = 9, &instance
	return req
}

func (r *rig) join(req *kmsg.JoinGroupRequest) *answer[*kmsg.JoinGroupResponse] {
	r.t.Helper()
	return start(r, func(done func(*kmsg.JoinGroupResponse, error)) { r.JoinGroup(Client{ID: "c", Host: "/h"}, req, done) })
}

func (r *rig) sync(member string, generation int32, assignments ...kmsg.SyncGroupRequestGroupAssignment) *answer[*kmsg.SyncGroupResponse] {
	r.t.Helper()
	req := &kmsg.SyncGroupRequest{Version: 5, Group: "g", MemberID: member, Generation: generation, GroupAssignment: assignments}
	return start(r, func(done func(*kmsg.SyncGroupResponse, error)) { r.SyncGroup(req, done) })
}

func (r *rig) beat(member string, generation int32, want protocol.ErrorCode) {
	r.t.Helper()
	req := &kmsg.HeartbeatRequest{Version: 4, Group: "g", MemberID: member, Generation: generation}
	hasCode(r.t, "heartbeat", start(r, func(done func(*kmsg.HeartbeatResponse, error)) { r.Heartbeat(req, done) }).get().ErrorCode, want)
}

func (r *rig) leave(member string, instance *string, want protocol.ErrorCode) {
	r.t.Helper()
	req := &kmsg.LeaveGroupRequest{Version: 5, Group: "g", Members: []kmsg.LeaveGroupRequestMember{{MemberID: member, InstanceID: instance}}}
	hasCode(r.t, "leave", start(r, func(done func(*kmsg.LeaveGroupResponse, error)) { r.LeaveGroup(req, done) }).get().Members[0].ErrorCode, want)
}

// form brings members through a whole rebalance, in which the nth gets partition n, and
// returns their ids.
func (r *rig) form(requests ...*kmsg.JoinGroupRequest) (members []string, generation int32) {
	r.t.Helper()
	var joins []*answer[*kmsg.JoinGroupResponse]
	for _, req := range requests {
		joins = append(joins, r.join(req))
	}
	r.term.Advance(r.Coordinator.opts.JoinDelay)
	var assignments []kmsg.SyncGroupRequestGroupAssignment
	for i, j := range joins {
		hasCode(r.t, "join", j.get().ErrorCode, protocol.None)
		members = append(members, j.resp.MemberID)
		assignments = append(assignments, kmsg.SyncGroupRequestGroupAssignment{MemberID: j.resp.MemberID, MemberAssignment: classicAssignmentOf(int32(i))})
	}
	generation = joins[0].resp.Generation
	r.sync(joins[0].resp.LeaderID, generation, assignments...).get()
	for i, m := range members {
		equal(r.t, "assignment", partitionsIn(r.t, r.sync(m, generation).get().MemberAssignment), []int32{int32(i)})
	}
	return members, generation
}

func commitRequest(member string, generation int32, offset int64) *kmsg.OffsetCommitRequest {
	return &kmsg.OffsetCommitRequest{Version: 9, Group: "g", MemberID: member, Generation: generation, Topics: []kmsg.OffsetCommitRequestTopic{
		{Topic: "t", Partitions: []kmsg.OffsetCommitRequestTopicPartition{{Offset: offset, LeaderEpoch: 7}}},
	}}
}

func (r *rig) send(req *kmsg.OffsetCommitRequest, want protocol.ErrorCode) {
	r.t.Helper()
	before := len(r.term.Records)
	resp := start(r, func(done func(*kmsg.OffsetCommitResponse, error)) { r.OffsetCommit(req, done) }).get()
	hasCode(r.t, "commit", resp.Topics[0].Partitions[0].ErrorCode, want)
	equal(r.t, "the commit wrote a record", len(r.term.Records) > before, want == protocol.None)
}

func (r *rig) commit(member string, generation int32, offset int64, want protocol.ErrorCode) {
	r.t.Helper()
	r.send(commitRequest(member, generation, offset), want)
}

// fetch returns the entry of partition 0.
func (r *rig) fetch(topic string, stable bool) kmsg.OffsetFetchResponseGroupTopicPartition {
	r.t.Helper()
	req := kmsg.OffsetFetchRequestGroup{Group: "g", MemberEpoch: -1, Topics: []kmsg.OffsetFetchRequestGroupTopic{{Topic: topic, Partitions: []int32{0}}}}
	return start(r, func(done func(kmsg.OffsetFetchResponseGroup, error)) { r.OffsetFetch(9, req, stable, done) }).get().Topics[0].Partitions[0]
}

// is checks the group's type and state, as "classic Stable", or "" if there is no group.
func (r *rig) is(want string) {
	r.t.Helper()
	got := ""
	for _, g := range start(r, func(done func([]kmsg.ListGroupsResponseGroup, error)) { r.ListGroups(&kmsg.ListGroupsRequest{}, done) }).get() {
		got += g.GroupType + " " + g.GroupState
	}
	equal(r.t, "group", got, want)
}

// consumer is a member of the consumer protocol, which owns what it was last told to.
type consumer struct {
	*rig
	id       string
	instance *string
	epoch    int32
	owned    assignment
}

func (c *consumer) request() *kmsg.ConsumerGroupHeartbeatRequest {
	req := &kmsg.ConsumerGroupHeartbeatRequest{
		Version: 1, Group: "g", MemberID: c.id, InstanceID: c.instance, MemberEpoch: c.epoch, RebalanceTimeoutMillis: -1,
		Topics: []kmsg.ConsumerGroupHeartbeatRequestTopic{},
	}
	for topic, partitions := range c.owned.byTopic() {
		req.Topics = append(req.Topics, kmsg.ConsumerGroupHeartbeatRequestTopic{TopicID: topic, Partitions: partitions})
	}
	if c.epoch == 0 {
		req.RebalanceTimeoutMillis, req.SubscribedTopicNames = int32(testRebalance.Milliseconds()), []string{"t"}
	}
	return req
}

func (r *rig) heartbeat(req *kmsg.ConsumerGroupHeartbeatRequest) *kmsg.ConsumerGroupHeartbeatResponse {
	r.t.Helper()
	return start(r, func(done func(*kmsg.ConsumerGroupHeartbeatResponse, error)) {
		r.ConsumerGroupHeartbeat(Client{}, req, done)
	}).get()
}

func (c *consumer) take(resp *kmsg.ConsumerGroupHeartbeatResponse) {
	c.t.Helper()
	hasCode(c.t, "heartbeat of "+c.id, resp.ErrorCode, protocol.None)
	if c.epoch = resp.MemberEpoch; resp.Assignment != nil {
		var slots []slot
		for _, t := range resp.Assignment.Topics {
			slots = appendSlots(slots, t.TopicID, t.Partitions)
		}
		c.owned = newAssignment(slots)
	}
}

// step sends a heartbeat, after which the member must be in an epoch with so many partitions.
func (c *consumer) step(epoch int32, partitions int) {
	c.t.Helper()
	c.take(c.heartbeat(c.request()))
	equal(c.t, c.id+"'s epoch and partitions", [2]int{int(c.epoch), len(c.owned)}, [2]int{int(epoch), partitions})
}

func (c *consumer) refused(want protocol.ErrorCode) {
	c.t.Helper()
	hasCode(c.t, "heartbeat of "+c.id, c.heartbeat(c.request()).ErrorCode, want)
}

func (c *consumer) depart(epoch int32) {
	c.t.Helper()
	c.epoch, c.owned = epoch, nil
	c.step(epoch, 0)
}
