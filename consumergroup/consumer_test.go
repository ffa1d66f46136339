package consumergroup

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
	"pgregory.net/rapid"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestAPartitionMovesOnlyOnceItIsGivenUp(t *testing.T) {
	r := newRig(t, Options{})
	a, b := &consumer{rig: r, id: "a"}, &consumer{rig: r, id: "b"}
	a.step(1, 4)
	b.step(2, 0)
	equal(t, "a waiting member's interval", r.heartbeat(b.request()).HeartbeatIntervalMillis, 100)

	slow := a.request()
	a.step(1, 2)
	r.failOver()
	r.heartbeat(slow) // it still owns all four
	b.step(2, 0)
	r.commit("a", 1, 5, protocol.None)
	r.is("consumer Reconciling")

	a.step(2, 2)
	b.step(2, 2)
	equal(t, "overlap", a.owned.overlaps(b.owned), false)
	r.commit("a", 1, 6, errcode.StaleMemberEpoch)
	r.commit("x", 2, 6, errcode.UnknownMemberID)
	r.commit("", -1, 6, errcode.UnknownMemberID)
	r.is("consumer Stable")

	before := len(r.term.Records)
	a.step(2, 2)
	equal(t, "records after a heartbeat without news", len(r.term.Records), before)
	b.depart(epochLeave)
	a.step(3, 4)
	a.depart(epochLeave)
	r.is("consumer Empty")
}

func TestOnlyAMissedAnswerExcusesAnOldEpoch(t *testing.T) {
	r := newRig(t, Options{})
	a, b := &consumer{rig: r, id: "a"}, &consumer{rig: r, id: "b"}
	a.step(1, 4)
	b.step(2, 0)
	greedy := *a
	a.step(1, 2)
	r.heartbeat(a.request()) // the answer is lost
	a.step(2, 2)
	greedy.refused(errcode.FencedMemberEpoch)
	a.epoch = 3
	a.refused(errcode.FencedMemberEpoch)
	a.epoch, a.owned = 0, nil
	a.step(2, 2)
}

func TestAnAssignmentIsRepeatedUntilTheMemberReportsIt(t *testing.T) {
	r := newRig(t, Options{})
	a, b := &consumer{rig: r, id: "a"}, &consumer{rig: r, id: "b"}
	a.step(1, 4)
	b.step(2, 0)
	b.step(2, 0)
	a.step(1, 2)
	givenUp := r.heartbeat(a.request())
	equal(t, "the epoch after a's report", givenUp.MemberEpoch, 2)
	equal(t, "the assignment that a has just reported", givenUp.Assignment, nil)
	brief := b.request()
	brief.Topics = nil
	r.heartbeat(brief) // one that b had given up on
	b.take(r.heartbeat(brief))
	equal(t, "b's partitions", len(b.owned), 2)

	b.step(2, 2)
	equal(t, "the assignment once it is reported", r.heartbeat(brief).Assignment, nil)
}

func TestSilentMembersAndThoseThatCannotLetGoAreFenced(t *testing.T) {
	r := newRig(t, Options{})
	a, b := &consumer{rig: r, id: "a"}, &consumer{rig: r, id: "b"}
	a.step(1, 4)
	b.step(2, 0)
	clinging := a.request()
	for range testRebalance / time.Second {
		hasCode(t, "heartbeat", r.heartbeat(clinging).ErrorCode, protocol.None)
		b.step(2, 0)
		r.term.Advance(time.Second)
	}
	a.refused(errcode.UnknownMemberID)
	b.step(3, 4)
	r.term.Advance(45 * time.Second)
	b.refused(errcode.UnknownMemberID)
}

func TestHeartbeatRefusals(t *testing.T) {
	type request = kmsg.ConsumerGroupHeartbeatRequest
	for name, c := range map[string]struct {
		change func(*request)
		want   protocol.ErrorCode
	}{
		"no member id":    {func(h *request) { h.MemberID = "" }, errcode.InvalidRequest},
		"no timeout":      {func(h *request) { h.RebalanceTimeoutMillis = -1 }, errcode.InvalidRequest},
		"no subscription": {func(h *request) { h.SubscribedTopicNames = nil }, errcode.InvalidRequest},
		"no partitions":   {func(h *request) { h.Topics = nil }, errcode.InvalidRequest},
		"not static":      {func(h *request) { h.MemberEpoch = epochStaticLeave }, errcode.InvalidRequest},
		"assignor":        {func(h *request) { h.ServerAssignor = new("sticky") }, errcode.UnsupportedAssignor},
		"expression":      {func(h *request) { h.SubscribedTopicRegex = new("a)(b") }, errcode.InvalidRegularExpression},
		"huge expression": {func(h *request) { h.SubscribedTopicRegex = new(".{1000}.{1000}.{1000}") }, errcode.InvalidRegularExpression},
		"no such group":   {func(h *request) { h.MemberEpoch = 3 }, errcode.GroupIDNotFound},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{})
			req := (&consumer{rig: r, id: "a"}).request()
			c.change(req)
			hasCode(t, "heartbeat", r.heartbeat(req).ErrorCode, c.want)
			r.is("")
		})
	}
}

func TestAnExpressionFollowsTheTopics(t *testing.T) {
	r := newRig(t, Options{})
	r.topics.create("logs-a", 1)
	r.topics.create("old-logs-a", 8)
	a := &consumer{rig: r, id: "a"}
	req := a.request()
	req.SubscribedTopicNames, req.SubscribedTopicRegex = nil, new("logs-.|other")
	a.take(r.heartbeat(req))
	a.step(1, 1)
	r.topics.create("logs-ab", 8)
	r.failOver()
	a.step(1, 1)
	r.topics.create("logs-b", 2)
	a.step(2, 3)
	r.topics.create("logs-b", 5)
	a.step(2, 1)
	a.step(3, 6)
}

func TestAStaticConsumerKeepsItsPartitionsWhileAway(t *testing.T) {
	r := newRig(t, Options{})
	a, next := &consumer{rig: r, id: "a", instance: new("i")}, &consumer{rig: r, id: "a2", instance: new("i")}
	a.step(1, 4)
	next.refused(errcode.UnreleasedInstanceID)
	a.depart(epochStaticLeave)
	r.failOver()
	next.step(1, 4)
	a.epoch = 1
	a.refused(errcode.FencedInstanceID)
}

func TestAGroupMovesToTheConsumerProtocolAndBack(t *testing.T) {
	r := newRig(t, Options{})
	members, generation := r.form(joinRequest(""))
	old := members[0]
	r.commit(old, generation, 5, protocol.None)
	rejoin := func(owned []int32) (assigned []int32) {
		req := joinRequest(old)
		req.Protocols[0].Metadata = subscription(owned, "t")
		resp := r.join(req).get()
		equal(t, "code and leader", fmt.Sprint(resp.ErrorCode, resp.LeaderID), "0")
		generation = resp.Generation
		return partitionsIn(t, r.sync(old, generation).get().MemberAssignment)
	}

	// The classic member holds partition 0 alone, so three are free at once.
	modern := &consumer{rig: r, id: "m"}
	modern.step(2, 2)
	r.failOver()
	r.beat(old, generation, errcode.RebalanceInProgress)
	r.commit(old, generation, 6, protocol.None)
	owned := rejoin([]int32{0})
	equal(t, "keeps its partition and gets another", len(owned) == 2 && owned[0] == 0, true)
	r.beat(old, generation, protocol.None)
	r.is("consumer Stable")

	modern.depart(epochLeave)
	r.failOver()
	r.is("classic PreparingRebalance")
	_, next := r.form(joinRequest(old))
	equal(t, "generation", next, generation+1)
	equal(t, "offset", r.fetch("t", false).Offset, 6)
}

func TestAnUpgradeWaitsForWhatACooperativeMemberIsGivingUp(t *testing.T) {
	r := newRig(t, Options{})
	req := joinRequest("")
	req.Protocols[0].Metadata = subscription([]int32{0, 1, 2, 3}, "t")
	members, generation := r.form(req) // which leaves it partition 0

	modern := &consumer{rig: r, id: "m"}
	modern.step(2, 0)
	r.failOver()
	modern.step(2, 0)

	r.beat(members[0], generation, errcode.RebalanceInProgress)
	req = joinRequest(members[0])
	req.Protocols[0].Metadata = subscription([]int32{0}, "t")
	hasCode(t, "the second round's join", r.join(req).get().ErrorCode, protocol.None)
	modern.step(2, 2)
}

// lag has the coordinator move to a broker that has not heard of any topic yet.
func (r *rig) lag() (catchUp func()) {
	known := r.topics.list
	r.topics.list, r.topics.version = nil, r.topics.version+1
	r.failOver()
	return func() { r.topics.list, r.topics.version = known, r.topics.version+1 }
}

func TestAnUpgradeWaitsUntilTheMembersTopicsAreKnown(t *testing.T) {
	r := newRig(t, Options{})
	r.form(joinRequest(""))
	catchUp := r.lag()
	modern := &consumer{rig: r, id: "m"}
	modern.refused(errcode.CoordinatorLoadInProgress)
	r.is("classic Stable")
	catchUp()
	modern.step(2, 2)
}

func TestAClaimToATopicThatIsNotKnownYetReleasesNothing(t *testing.T) {
	r := newRig(t, Options{})
	req := joinRequest("")
	req.Protocols[0].Metadata = subscription([]int32{0, 1, 2, 3}, "t")
	members, _ := r.form(req)
	modern := &consumer{rig: r, id: "m"}
	modern.step(2, 0)

	catchUp := r.lag()
	req.MemberID = members[0]
	hasCode(t, "the join", r.join(req).get().ErrorCode, protocol.None)
	catchUp()
	modern.take(r.heartbeat(modern.request()))
	equal(t, "partitions that the classic member still claims", len(modern.owned), 0)
}

func TestOnlyConsumersCanChangeProtocolWithMembers(t *testing.T) {
	r := newRig(t, Options{})
	worker := joinRequest("")
	worker.ProtocolType = "connect"
	members, generation := r.form(worker)
	modern := &consumer{rig: r, id: "m"}
	modern.refused(errcode.GroupIDNotFound)
	r.beat(members[0], generation, protocol.None)

	r.leave(members[0], nil, protocol.None)
	modern.step(3, 4)
	hasCode(t, "a worker's join", r.join(worker).get().ErrorCode, errcode.InconsistentGroupProtocol)
	modern.depart(epochLeave)
	r.form(worker)
	r.failOver()
	r.is("classic Stable")
}

func TestConsumersNeverShareAPartitionAndEndWithAll(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(t, Options{})
		r.topics.create("t", rapid.Int32Range(1, 12).Draw(t, "partitions"))
		var live []*consumer
		joined := 0
		pick := func() int {
			if len(live) == 0 {
				t.Skip()
			}
			return rapid.IntRange(0, len(live)-1).Draw(t, "member")
		}
		// After a lost answer a client sends every field again.
		full := func(c *consumer) *kmsg.ConsumerGroupHeartbeatRequest {
			req := c.request()
			req.RebalanceTimeoutMillis, req.SubscribedTopicNames = 1000, []string{"t"}
			return req
		}
		t.Repeat(map[string]func(*rapid.T){
			"join": func(*rapid.T) {
				joined++
				live = append(live, &consumer{rig: r, id: fmt.Sprint(joined)})
			},
			"heartbeat": func(*rapid.T) {
				c := live[pick()]
				c.take(r.heartbeat(full(c)))
			},
			"lost answer": func(*rapid.T) {
				c := live[pick()]
				r.heartbeat(full(c))
				// A second epoch may pass it by, and then it starts again.
				if resp := r.heartbeat(full(c)); resp.ErrorCode == int16(errcode.FencedMemberEpoch) {
					c.epoch, c.owned = 0, nil
				} else {
					c.take(resp)
				}
			},
			"lost write": func(*rapid.T) {
				r.ConsumerGroupHeartbeat(Client{}, full(live[pick()]), func(_ *kmsg.ConsumerGroupHeartbeatResponse, err error) {
					equal(t, "answer", protocol.CodeOf(err), protocol.NotCoordinator)
				})
				r.failOver()
			},
			"leave": func(*rapid.T) {
				i := pick()
				if live[i].epoch > 0 {
					live[i].depart(epochLeave)
					live = slices.Delete(live, i, i+1)
				}
			},
			"": func(*rapid.T) {
				for i, a := range live {
					for _, b := range live[:i] {
						equal(t, a.id+" overlaps "+b.id, a.owned.overlaps(b.owned), false)
					}
				}
			},
		})
		owned := 0
		for range 4 {
			owned = 0
			for _, c := range live {
				c.take(r.heartbeat(full(c)))
				owned += len(c.owned)
			}
		}
		if topic, _ := r.topics.ByName("t"); len(live) > 0 {
			equal(t, "partitions owned", owned, int(topic.Partitions))
			r.is("consumer Stable")
		}
	})
}

// An assignment for each departure would hold the loop for the square of a group's size.
func TestMembersThatTimeOutTogetherCostOneAssignment(t *testing.T) {
	r := newRig(t, Options{})
	for i := range 20 {
		(&consumer{rig: r, id: fmt.Sprint(i)}).step(int32(i+1), max(0, 4-4*i))
	}
	last := &consumer{rig: r, id: "last"}
	r.term.Advance(44 * time.Second)
	last.step(21, 0)
	before := len(r.term.Records)
	r.term.Advance(time.Second)
	r.is("consumer Assigning")
	r.failOver()
	last.step(41, 4)
	r.is("consumer Stable")
	assignments := 0
	for _, record := range r.term.Records[before:] {
		if slices.Equal(record.Key, groupKey(keyTargetEpoch, "g")) {
			assignments++
		}
	}
	equal(t, "assignments", assignments, 1)
}
