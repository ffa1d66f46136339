//go:build compat

package compat

import (
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"
)

func findCoordinator(kind int8, keys ...string) kmsg.Request {
	return &kmsg.FindCoordinatorRequest{CoordinatorType: kind, CoordinatorKey: keys[0], CoordinatorKeys: keys}
}

func offsetAt(topic string, partition int32, offset int64) kmsg.OffsetCommitRequestTopic {
	return kmsg.OffsetCommitRequestTopic{Topic: topic, Partitions: []kmsg.OffsetCommitRequestTopicPartition{{Partition: partition, Offset: offset, Timestamp: -1, LeaderEpoch: -1}}}
}

func commitOffsets(group string, generation int32, member string, topics ...kmsg.OffsetCommitRequestTopic) *kmsg.OffsetCommitRequest {
	return &kmsg.OffsetCommitRequest{Group: group, Generation: generation, MemberID: member, RetentionTimeMillis: -1, Topics: topics}
}

// fetchOffsets asks for partitions 0 and 1 of these topics, or without any for all offsets.
func fetchOffsets(group string, topics ...string) *kmsg.OffsetFetchRequest {
	req := &kmsg.OffsetFetchRequest{Group: group, Groups: []kmsg.OffsetFetchRequestGroup{{Group: group, MemberEpoch: -1}}}
	for _, topic := range topics {
		req.Topics = append(req.Topics, kmsg.OffsetFetchRequestTopic{Topic: topic, Partitions: []int32{0, 1}})
		req.Groups[0].Topics = append(req.Groups[0].Topics, kmsg.OffsetFetchRequestGroupTopic{Topic: topic, Partitions: []int32{0, 1}})
	}
	return req
}

func deleteOffsets(group, topic string, partition int32) kmsg.Request {
	return &kmsg.OffsetDeleteRequest{Group: group, Topics: []kmsg.OffsetDeleteRequestTopic{{Topic: topic, Partitions: []kmsg.OffsetDeleteRequestTopicPartition{{Partition: partition}}}}}
}

func describeGroups(groups ...string) *kmsg.DescribeGroupsRequest {
	return &kmsg.DescribeGroupsRequest{Groups: groups}
}

func deleteGroups(groups ...string) kmsg.Request { return &kmsg.DeleteGroupsRequest{Groups: groups} }

func playOffsets(s *script) {
	s.topic("~t", 2)
	s.topic("~u", 1)
	commit := func(step string, change func(*kmsg.OffsetCommitRequestTopicPartition)) {
		s.ask(step, with(commitOffsets("~g", -1, "", offsetAt("~t", 0, 5)), func(r *kmsg.OffsetCommitRequest) { change(&r.Topics[0].Partitions[0]) }))
		s.askOn(s.main, step, fetchOffsets("~g", "~t"))
	}
	type partition = kmsg.OffsetCommitRequestTopicPartition
	s.ask("new group", fetchOffsets("~g", "~t"))
	s.askFrom(2, "all of a new group", fetchOffsets("~g"))
	s.ask("new group, with a generation", commitOffsets("~g", 1, "someone", offsetAt("~t", 0, 1)))
	s.ask("new group, unknown topic", commitOffsets("~g", -1, "", offsetAt("~none", 0, 1)))
	s.ask("new group", deleteOffsets("~g", "~t", 0))
	s.ask("new group", describeGroups("~g", ""))
	s.ask("new group", deleteGroups("~g"))
	commit("plain", func(*partition) {})
	commit("metadata and epoch", func(p *partition) { p.Metadata, p.LeaderEpoch = new("é"), 7 })
	commit("longest metadata", func(p *partition) { p.Metadata = new(strings.Repeat("x", 4096)) })
	commit("negative", func(p *partition) { p.Offset = -5 })
	commit("too much metadata", func(p *partition) { p.Metadata = new(strings.Repeat("x", 4097)) })
	commit("offset -1", func(p *partition) { p.Offset, p.Metadata = -1, new("kept") })
	s.ask("some unknown", commitOffsets("~g", -1, "", offsetAt("~t", 9, 1), offsetAt("~none", 0, 1), offsetAt("~u", 0, 2)))
	s.ask("negative partition", commitOffsets("~g", -1, "", offsetAt("~t", -1, 1)))
	s.ask("twice", commitOffsets("~g", -1, "", offsetAt("~t", 1, 1), offsetAt("~t", 1, 2)))
	s.ask("nothing", commitOffsets("~g", -1, ""))
	s.ask("with a generation", commitOffsets("~g", 1, "someone", offsetAt("~t", 0, 1)))
	s.ask("with a member only", commitOffsets("~g", -1, "someone", offsetAt("~t", 0, 3)))
	s.ask("empty name", commitOffsets("", -1, "", offsetAt("~t", 0, 1)))
	s.ask("empty name", fetchOffsets("", "~t"))
	s.ask("empty name", deleteOffsets("", "~t", 0))
	s.do(deleteGroups(""))
	s.ask("unknown topic", fetchOffsets("~g", "~u", "~none"))
	s.ask("topic twice", fetchOffsets("~g", "~u", "~u"))
	s.askFrom(2, "all", fetchOffsets("~g"))
	s.askFrom(2, "empty list", with(fetchOffsets("~g"), func(r *kmsg.OffsetFetchRequest) {
		r.Topics, r.Groups[0].Topics = []kmsg.OffsetFetchRequestTopic{}, []kmsg.OffsetFetchRequestGroupTopic{}
	}))
	s.askFrom(8, "two groups", with(fetchOffsets("~g"), func(r *kmsg.OffsetFetchRequest) { r.Groups = append(r.Groups, fetchOffsets("~h", "~t").Groups...) }))
	s.ask("without members", with(describeGroups("~g"), func(r *kmsg.DescribeGroupsRequest) { r.IncludeAuthorizedOperations = true }))
	s.ask("twice", describeGroups("~g", "~g"))
	s.ask("without members", &kmsg.ListGroupsRequest{})
	s.ask("plain", deleteOffsets("~g", "~t", 0))
	s.ask("again", deleteOffsets("~g", "~t", 0))
	s.ask("unknown partition", deleteOffsets("~g", "~t", 9))
	s.ask("unknown topic", deleteOffsets("~g", "~none", 0))
	s.ask("one deleted", fetchOffsets("~g", "~t"))
	s.ask("twice", deleteGroups("~g", "~g"))
	s.ask("group deleted", fetchOffsets("~g", "~t"))
	s.ask("group deleted", &kmsg.ListGroupsRequest{})
}

// A classicMember has a connection of its own, on which it can wait for the others.
type classicMember struct {
	*script
	wire       *wire
	id         string
	instance   *string
	generation int32
}

func (s *script) classicMember(name string) *classicMember {
	return &classicMember{script: s, wire: s.connect(name)}
}

func (m *classicMember) joinRequest() *kmsg.JoinGroupRequest {
	subscription := (&kmsg.ConsumerMemberMetadata{Topics: []string{m.expand("~t")}}).AppendTo(nil)
	return &kmsg.JoinGroupRequest{
		Group: "~g", MemberID: m.id, InstanceID: m.instance, SessionTimeoutMillis: 300_000, RebalanceTimeoutMillis: 300_000, ProtocolType: "consumer",
		Protocols: []kmsg.JoinGroupRequestProtocol{{Name: "range", Metadata: subscription}, {Name: "sticky", Metadata: subscription}},
	}
}

// beginJoin returns a function that waits for the end of the join.
func (m *classicMember) beginJoin(step string) func() {
	if m.id == "" && m.instance == nil && m.version(kmsg.JoinGroup) >= 4 {
		m.id = m.askOn(m.wire, step+", without an id", m.joinRequest()).(*kmsg.JoinGroupResponse).MemberID
	}
	wait := m.begin(m.wire, step, m.joinRequest())
	return func() {
		resp := wait().(*kmsg.JoinGroupResponse)
		m.id, m.generation = resp.MemberID, resp.Generation
	}
}

// sync gives each of these members the partition of its place in the list.
func (m *classicMember) sync(members ...*classicMember) *kmsg.SyncGroupRequest {
	req := &kmsg.SyncGroupRequest{Group: "~g", Generation: m.generation, MemberID: m.id, InstanceID: m.instance, ProtocolType: new("consumer"), Protocol: new("range")}
	for i, member := range members {
		assignment := kmsg.ConsumerMemberAssignment{Topics: []kmsg.ConsumerMemberAssignmentTopic{{Topic: m.expand("~t"), Partitions: []int32{int32(i)}}}}
		req.GroupAssignment = append(req.GroupAssignment, kmsg.SyncGroupRequestGroupAssignment{MemberID: member.id, MemberAssignment: assignment.AppendTo(nil)})
	}
	return req
}

func (m *classicMember) heartbeat() *kmsg.HeartbeatRequest {
	return &kmsg.HeartbeatRequest{Group: "~g", Generation: m.generation, MemberID: m.id, InstanceID: m.instance}
}

func (m *classicMember) commit() kmsg.Request {
	return with(commitOffsets("~g", m.generation, m.id, offsetAt("~t", 0, 1)), func(r *kmsg.OffsetCommitRequest) { r.InstanceID = m.instance })
}

func (m *classicMember) leave() *kmsg.LeaveGroupRequest {
	return &kmsg.LeaveGroupRequest{Group: "~g", MemberID: m.id, Members: []kmsg.LeaveGroupRequestMember{{MemberID: m.id, InstanceID: m.instance}}}
}

func (m *classicMember) but(change func(*classicMember)) *classicMember { return with(new(*m), change) }

// try sends all that a member sends between joins.
func (m *classicMember) try(step string) {
	m.ask(step, m.heartbeat())
	m.ask(step, m.commit())
	m.ask(step, m.sync())
}

func (s *script) awaitRebalance() {
	s.until("the group rebalances", describeGroups("~g"), func(resp kmsg.Response) bool {
		return resp.(*kmsg.DescribeGroupsResponse).Groups[0].State == "PreparingRebalance"
	})
}

func (s *script) lookAtGroup(step string) {
	s.askOn(s.main, step, describeGroups("~g"))
	s.askOn(s.main, step, &kmsg.ListGroupsRequest{})
}

func playClassic(s *script) {
	s.topic("~t", 2)
	s.topic("~u", 1)
	a, b := s.classicMember("a"), s.classicMember("b")
	stranger := a.but(func(m *classicMember) { m.id, m.generation = "stranger", 1 })
	type join = kmsg.JoinGroupRequest
	stranger.try("no group")
	s.ask("no group", stranger.leave())
	s.ask("no group", stranger.joinRequest())
	s.ask("empty name", with(a.joinRequest(), func(r *join) { r.Group = "" }))
	s.ask("empty name", with(stranger.heartbeat(), func(r *kmsg.HeartbeatRequest) { r.Group = "" }))
	s.ask("empty name", with(stranger.sync(), func(r *kmsg.SyncGroupRequest) { r.Group = "" }))
	s.ask("empty name", with(stranger.leave(), func(r *kmsg.LeaveGroupRequest) { r.Group = "" }))
	s.ask("short session", with(a.joinRequest(), func(r *join) { r.SessionTimeoutMillis = 5999 }))
	s.ask("long session", with(a.joinRequest(), func(r *join) { r.SessionTimeoutMillis = 1_800_001 }))
	s.ask("no protocol", with(a.joinRequest(), func(r *join) { r.Protocols = nil }))
	s.ask("no protocol type", with(a.joinRequest(), func(r *join) { r.ProtocolType = "" }))

	a.beginJoin("first")()
	s.lookAtGroup("joined")
	s.ask("joined", a.heartbeat())
	s.ask("joined", a.commit())
	s.askFrom(5, "other protocol", with(a.sync(a), func(r *kmsg.SyncGroupRequest) { r.Protocol = new("sticky") }))
	s.askFrom(5, "other protocol type", with(a.sync(a), func(r *kmsg.SyncGroupRequest) { r.ProtocolType = new("connect") }))
	s.ask("first", a.sync(a))
	s.lookAtGroup("stable")
	a.try("stable")
	stranger.try("stranger")
	s.ask("stranger", stranger.joinRequest())
	s.ask("stranger", stranger.leave())
	a.but(func(m *classicMember) { m.generation++ }).try("other generation")
	a.but(func(m *classicMember) { m.generation = -1 }).try("no generation")
	s.ask("no member", commitOffsets("~g", -1, "", offsetAt("~t", 0, 1)))
	s.ask("other protocol type", with(b.joinRequest(), func(r *join) { r.ProtocolType = "connect" }))
	s.ask("other protocol", with(b.joinRequest(), func(r *join) { r.Protocols = []kmsg.JoinGroupRequestProtocol{{Name: "other"}} }))
	s.ask("in use", deleteGroups("~g"))
	s.ask("subscribed", deleteOffsets("~g", "~t", 0))
	s.ask("not subscribed", deleteOffsets("~g", "~u", 0))
	s.ask("classic", &kmsg.ConsumerGroupDescribeRequest{Groups: []string{"~g"}})
	for _, filter := range []string{"Stable", "stable", "Empty", "what"} {
		s.askFrom(4, "state "+filter, &kmsg.ListGroupsRequest{StatesFilter: []string{filter}})
	}
	for _, filter := range []string{"classic", "Classic", "consumer", "what"} {
		s.askFrom(5, "type "+filter, &kmsg.ListGroupsRequest{TypesFilter: []string{filter}})
	}

	joined := b.beginJoin("second")
	s.awaitRebalance()
	s.lookAtGroup("rebalancing")
	a.try("rebalancing")
	a.beginJoin("first again")()
	joined()
	b.beginJoin("second repeats")()
	synced := s.begin(b.wire, "follower", b.sync())
	s.ask("leader leaves one out", a.sync(a, stranger))
	synced()
	b.beginJoin("follower, unchanged")()
	s.lookAtGroup("two")
	s.ask("second", b.leave())
	s.ask("second again", b.leave())
	s.ask("one has left", a.heartbeat())
	a.beginJoin("alone")()
	s.ask("alone", a.sync(a))
	a.beginJoin("leader, unchanged")()
	s.ask("last", a.leave())
	s.lookAtGroup("empty")
	a.try("empty")
	s.ask("empty", deleteOffsets("~g", "~t", 0))
	s.ask("empty", deleteGroups("~g"))
}

func playStatic(s *script) {
	for key, version := range map[kmsg.Key]int16{kmsg.JoinGroup: 5, kmsg.SyncGroup: 3, kmsg.Heartbeat: 3, kmsg.LeaveGroup: 3, kmsg.OffsetCommit: 7, kmsg.DescribeGroups: 4} {
		s.within(key, version, topLevel)
	}
	s.topic("~t", 2)
	a, b := s.classicMember("a"), s.classicMember("b")
	a.instance, b.instance = new("one"), new("two")
	a.beginJoin("first")()
	s.ask("first", a.sync(a))
	joined := b.beginJoin("second")
	s.awaitRebalance()
	a.beginJoin("first again")()
	joined()
	s.ask("both", a.sync(a, b))
	s.ask("follower", b.sync())
	for i, m := range []*classicMember{b, a} {
		old, who := new(*m), []string{"follower", "leader"}[i]
		m.id = ""
		m.beginJoin(who + " returns")()
		m.try(who + " has returned")
		old.try("fenced " + who)
		s.ask("fenced "+who, old.joinRequest())
		s.ask("fenced "+who, old.leave())
	}
	s.lookAtGroup("returned")
	unknown := a.but(func(m *classicMember) { m.instance = new("three") })
	unknown.try("unknown instance")
	s.ask("unknown instance", unknown.joinRequest())
	s.ask("unknown instance", unknown.leave())
	a.but(func(m *classicMember) { m.instance = nil }).try("no instance")
	s.ask("no member", with(a.leave(), func(r *kmsg.LeaveGroupRequest) { r.Members = nil }))
	s.ask("by instance", with(a.leave(), func(r *kmsg.LeaveGroupRequest) {
		r.Members = []kmsg.LeaveGroupRequestMember{{InstanceID: a.instance}, {InstanceID: b.instance}, {InstanceID: unknown.instance}, {}}
	}))
	s.lookAtGroup("empty")
}

// A consumerMember speaks the protocol of KIP-848.
type consumerMember struct {
	*script
	id       string
	instance *string
	epoch    int32
	owned    []kmsg.ConsumerGroupHeartbeatRequestTopic
}

type consumerHeartbeat = kmsg.ConsumerGroupHeartbeatRequest

func (m *consumerMember) heartbeat(epoch int32) *consumerHeartbeat {
	req := &consumerHeartbeat{Group: "~g", MemberID: m.id, InstanceID: m.instance, MemberEpoch: epoch, RebalanceTimeoutMillis: -1}
	if epoch == 0 {
		req.RebalanceTimeoutMillis, req.SubscribedTopicNames, req.Topics = 300_000, []string{"~t"}, []kmsg.ConsumerGroupHeartbeatRequestTopic{}
		// With range, which partition a member gets is defined.
		req.ServerAssignor = new("range")
	}
	return req
}

// beat reports what the member owns, and takes on the reply.
func (m *consumerMember) beat(step string, changes ...func(*consumerHeartbeat)) {
	req := m.heartbeat(m.epoch)
	if m.epoch != 0 {
		req.Topics = m.owned
	}
	for _, change := range changes {
		change(req)
	}
	resp := m.ask(step, req).(*kmsg.ConsumerGroupHeartbeatResponse)
	if m.epoch = resp.MemberEpoch; resp.Assignment != nil {
		m.owned = []kmsg.ConsumerGroupHeartbeatRequestTopic{}
		for _, topic := range resp.Assignment.Topics {
			m.owned = append(m.owned, kmsg.ConsumerGroupHeartbeatRequestTopic{TopicID: topic.TopicID, Partitions: topic.Partitions})
		}
	}
}

func (s *script) lookAtConsumers(step string) {
	s.askOn(s.main, step, &kmsg.ConsumerGroupDescribeRequest{Groups: []string{"~g"}})
	s.askOn(s.main, step, &kmsg.ListGroupsRequest{})
}

func playConsumer(s *script) {
	s.topic("~t", 2)
	s.topic("~u", 1)
	// Static members get range's partitions in the order of their instance ids.
	a, b := &consumerMember{script: s, id: "a", instance: new("one")}, &consumerMember{script: s, id: "b", instance: new("two")}
	refuse := func(step string, change func(*consumerHeartbeat)) { s.ask(step, with(a.heartbeat(0), change)) }
	s.ask("no group", a.heartbeat(1))
	s.ask("leave no group", a.heartbeat(-1))
	s.ask("no group", &kmsg.ConsumerGroupDescribeRequest{Groups: []string{"~g", ""}})
	refuse("empty name", func(r *consumerHeartbeat) { r.Group = "" })
	refuse("blank name", func(r *consumerHeartbeat) { r.Group = " " })
	refuse("no rebalance timeout", func(r *consumerHeartbeat) { r.RebalanceTimeoutMillis = -1 })
	refuse("null partitions", func(r *consumerHeartbeat) { r.Topics = nil })
	refuse("joins with partitions", func(r *consumerHeartbeat) {
		r.Topics = []kmsg.ConsumerGroupHeartbeatRequestTopic{{TopicID: s.id("~t"), Partitions: []int32{0}}}
	})
	refuse("no subscription", func(r *consumerHeartbeat) { r.SubscribedTopicNames = nil })
	refuse("empty instance", func(r *consumerHeartbeat) { r.InstanceID = new("") })
	refuse("empty rack", func(r *consumerHeartbeat) { r.RackID = new("") })
	refuse("unknown assignor", func(r *consumerHeartbeat) { r.ServerAssignor = new("what") })
	refuse("epoch -3", func(r *consumerHeartbeat) { r.MemberEpoch = -3 })
	refuse("no member id", func(r *consumerHeartbeat) { r.Group, r.MemberID = "~h", "" })
	s.askFrom(1, "bad expression", with(a.heartbeat(0), func(r *consumerHeartbeat) { r.SubscribedTopicRegex = new("(") }))

	a.beat("first joins", func(r *consumerHeartbeat) { r.RackID = new("here") })
	a.beat("first confirms")
	s.ask("nothing new", a.heartbeat(a.epoch))
	s.ask("everything again", with(a.heartbeat(0), func(r *consumerHeartbeat) { r.MemberEpoch, r.Topics = a.epoch, a.owned }))
	s.lookAtConsumers("one")
	s.ask("operations", &kmsg.ConsumerGroupDescribeRequest{Groups: []string{"~g"}, IncludeAuthorizedOperations: true})
	s.ask("consumer", describeGroups("~g"))
	s.askFrom(5, "type consumer", &kmsg.ListGroupsRequest{TypesFilter: []string{"consumer"}})
	s.ask("later epoch", a.heartbeat(a.epoch+1))
	s.ask("stranger", b.heartbeat(a.epoch))
	s.ask("stranger leaves", b.heartbeat(-1))
	s.ask("instance in use", with(a.heartbeat(0), func(r *consumerHeartbeat) { r.MemberID = "c" }))
	s.ask("another's instance", with(a.heartbeat(a.epoch), func(r *consumerHeartbeat) { r.MemberID = "c" }))
	s.ask("in use", deleteGroups("~g"))
	s.ask("subscribed", deleteOffsets("~g", "~t", 0))
	s.ask("not subscribed", deleteOffsets("~g", "~u", 0))

	b.beat("second joins")
	s.lookAtConsumers("reconciling")
	old := a.epoch
	a.beat("first is told")
	b.beat("second waits")
	a.beat("first gives up")
	b.beat("second gets")
	s.lookAtConsumers("two")
	s.ask("previous epoch", with(a.heartbeat(old), func(r *consumerHeartbeat) { r.Topics = a.owned }))
	s.ask("previous epoch, no partitions", a.heartbeat(old))
	for i, as := range []struct {
		member string
		epoch  int32
	}{{"a", a.epoch}, {"a", old}, {"a", a.epoch + 1}, {"c", a.epoch}, {"", -1}} {
		step := []string{"member", "earlier epoch", "later epoch", "stranger", "no member"}[i]
		s.ask(step, commitOffsets("~g", as.epoch, as.member, offsetAt("~t", 0, int64(i))))
		s.askFrom(9, step, with(fetchOffsets("~g", "~t"), func(r *kmsg.OffsetFetchRequest) {
			if r.Groups[0].MemberEpoch = as.epoch; as.member != "" {
				r.Groups[0].MemberID = &as.member
			}
		}))
	}

	s.ask("second pauses", b.heartbeat(-2))
	s.lookAtConsumers("paused")
	b.id, b.epoch = "b2", 0
	b.beat("second returns")
	a.beat("more topics", func(r *consumerHeartbeat) { r.SubscribedTopicNames = []string{"~t", "~u", "~none"} })
	s.ask("second leaves", b.heartbeat(-1))
	a.beat("first gets all")
	s.ask("first leaves", a.heartbeat(-1))
	s.lookAtConsumers("empty")
	s.ask("empty", commitOffsets("~g", -1, "", offsetAt("~t", 0, 9)))
	s.ask("empty", deleteGroups("~g"))

	for _, m := range []*consumerMember{{script: s, id: "dynamic"}, {script: s, id: "static", instance: new("one")}} {
		s.askOn(s.main, m.id+" joins", with(m.heartbeat(0), func(r *consumerHeartbeat) { r.Group = "~" + m.id }))
		s.askOn(s.main, m.id+" joins again", with(m.heartbeat(0), func(r *consumerHeartbeat) { r.Group = "~" + m.id }))
	}
}

// playMixed changes a group's protocol while it runs.
func playMixed(s *script) {
	s.topic("~t", 1)
	a, b := s.classicMember("a"), &consumerMember{script: s, id: "b"}
	a.beginJoin("classic")()
	s.ask("classic", a.sync(a))
	s.ask("to a classic group", b.heartbeat(1))
	b.beat("converts", func(r *consumerHeartbeat) { r.SubscribedTopicNames = []string{"~none"} })
	s.lookAtConsumers("mixed")
	s.ask("mixed", a.heartbeat())
	s.ask("mixed", a.commit())
	s.ask("other protocol type", with(s.classicMember("c").joinRequest(), func(r *kmsg.JoinGroupRequest) { r.ProtocolType = "connect" }))
	a.beginJoin("classic again")()
	a.try("rejoined")
	a.but(func(m *classicMember) { m.generation++ }).try("other generation")
	s.ask("converts back", b.heartbeat(-1))
	s.lookAtGroup("classic again")
	s.ask("classic again", a.heartbeat())
	s.ask("last", a.leave())

	connect := with(a.joinRequest(), func(r *kmsg.JoinGroupRequest) { r.Group, r.MemberID, r.ProtocolType = "~workers", "", "connect" })
	s.askAt(a.wire, "a worker", 3, connect)
	s.ask("to workers", with(b.heartbeat(0), func(r *consumerHeartbeat) { r.Group = "~workers" }))
	s.ask("of workers", deleteOffsets("~workers", "~t", 0))
}
