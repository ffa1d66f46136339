package consumergroup

import (
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestABurstOfJoinsMakesOneGeneration(t *testing.T) {
	r := newRig(t, Options{})
	first := r.join(joinRequest(""))
	r.term.Advance(99 * time.Millisecond)
	second := r.join(joinRequest(""))
	r.term.Advance(99 * time.Millisecond)
	equal(t, "answered during the burst", first.came, false)
	r.term.Advance(time.Millisecond)
	equal(t, "generations", [2]int32{first.get().Generation, second.get().Generation}, [2]int32{1, 1})
	equal(t, "members told", [2]int{len(first.resp.Members), len(second.resp.Members)}, [2]int{2, 0})
	equal(t, "leader", second.resp.LeaderID, first.resp.MemberID)

	follower := r.sync(second.resp.MemberID, 1)
	equal(t, "answered before the leader", follower.came, false)
	r.commit(second.resp.MemberID, 1, 5, errcode.RebalanceInProgress)
	leader := r.sync(first.resp.MemberID, 1, kmsg.SyncGroupRequestGroupAssignment{MemberID: second.resp.MemberID, MemberAssignment: []byte("x")})
	equal(t, "assignments", string(leader.get().MemberAssignment)+"|"+string(follower.get().MemberAssignment), "|x")
	r.is("classic Stable")
}

func TestJoinRefusals(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*kmsg.JoinGroupRequest)
		want   protocol.ErrorCode
	}{
		"no group id":      {func(j *kmsg.JoinGroupRequest) { j.Group = "" }, errcode.InvalidGroupID},
		"short session":    {func(j *kmsg.JoinGroupRequest) { j.SessionTimeoutMillis = 5999 }, errcode.InvalidSessionTimeout},
		"long session":     {func(j *kmsg.JoinGroupRequest) { j.SessionTimeoutMillis = 1_800_001 }, errcode.InvalidSessionTimeout},
		"unknown member":   {func(j *kmsg.JoinGroupRequest) { j.MemberID = "x" }, errcode.UnknownMemberID},
		"another type":     {func(j *kmsg.JoinGroupRequest) { j.ProtocolType = "connect" }, errcode.InconsistentGroupProtocol},
		"another assignor": {func(j *kmsg.JoinGroupRequest) { j.Protocols[0].Name = "sticky" }, errcode.InconsistentGroupProtocol},
		"no assignor":      {func(j *kmsg.JoinGroupRequest) { j.Protocols = nil }, errcode.InconsistentGroupProtocol},
		"huge metadata":    {func(j *kmsg.JoinGroupRequest) { j.Protocols[0].Metadata = make([]byte, maxGroupBytes) }, errcode.GroupMaxSizeReached},
		"needs an id":      {func(j *kmsg.JoinGroupRequest) { j.Version = 4 }, errcode.MemberIDRequired},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{})
			members, generation := r.form(joinRequest(""))
			req := joinRequest("")
			c.change(req)
			hasCode(t, "join", r.join(req).get().ErrorCode, c.want)
			r.beat(members[0], generation, protocol.None)
		})
	}
}

func TestAFullGroupTakesOnlyItsOwnMembers(t *testing.T) {
	r := newRig(t, Options{MaxMembers: 1})
	members, _ := r.form(joinRequest(""))
	hasCode(t, "join", r.join(joinRequest("")).get().ErrorCode, errcode.GroupMaxSizeReached)
	equal(t, "generation", r.join(joinRequest(members[0])).get().Generation, 2)
}

func TestAnInvitationHoldsTheJoinUntilItIsUsedOrExpires(t *testing.T) {
	r := newRig(t, Options{})
	members, _ := r.form(joinRequest(""))
	req := joinRequest("")
	req.Version = 5
	used, unused := r.join(req).get().MemberID, r.join(req).get().MemberID
	old, invited := r.join(joinRequest(members[0])), r.join(joinRequest(used))
	r.term.Advance(testSession - time.Millisecond)
	equal(t, "answered", old.came, false)
	r.term.Advance(time.Millisecond)
	equal(t, "members", len(old.get().Members), 2)
	equal(t, "member id", invited.get().MemberID, used)
	hasCode(t, "late join", r.join(joinRequest(unused)).get().ErrorCode, errcode.UnknownMemberID)
}

func TestMembersVoteOnTheProtocolOfAnyType(t *testing.T) {
	r := newRig(t, Options{})
	var joins []*answer[*kmsg.JoinGroupResponse]
	for _, names := range [][]string{{"a", "b", "c"}, {"d", "c", "b"}, {"c", "c", "b", "a"}} {
		req := joinRequest("")
		req.ProtocolType, req.Protocols = "connect", nil
		for _, name := range names {
			req.Protocols = append(req.Protocols, kmsg.JoinGroupRequestProtocol{Name: name, Metadata: []byte(name)})
		}
		joins = append(joins, r.join(req))
	}
	r.term.Advance(time.Second)
	equal(t, "protocol", *joins[0].get().Protocol, "c")
	equal(t, "metadata", string(joins[0].resp.Members[1].ProtocolMetadata), "c")
}

func TestOnlyTheLeaderOrAChangeCausesARebalance(t *testing.T) {
	r := newRig(t, Options{})
	members, generation := r.form(joinRequest(""), joinRequest(""))
	equal(t, "a repeated join's generation", r.join(joinRequest(members[1])).get().Generation, generation)
	r.is("classic Stable")

	// A cooperative member joins again with what it still owns.
	changed := joinRequest(members[1])
	changed.Protocols[0].Metadata = subscription([]int32{1}, "t")
	waits := r.join(changed)
	r.beat(members[0], generation, errcode.RebalanceInProgress)
	r.commit(members[0], generation, 5, protocol.None)
	r.join(joinRequest(members[0]))
	equal(t, "generation", waits.get().Generation, generation+1)
	r.beat(members[0], generation, errcode.IllegalGeneration)
	r.commit(members[0], generation, 6, errcode.IllegalGeneration)
	hasCode(t, "stale sync", r.sync(members[0], generation).get().ErrorCode, errcode.IllegalGeneration)
	equal(t, "offset", r.fetch("t", false).Offset, 5)
}

func TestSilentSlowAndUnsyncedMembersAreRemoved(t *testing.T) {
	r := newRig(t, Options{})
	members, generation := r.form(joinRequest(""), joinRequest(""), joinRequest(""))
	keepAlive := func(d time.Duration, want protocol.ErrorCode, alive ...string) {
		for ; d > 0; d -= time.Second {
			for _, m := range alive {
				r.beat(m, generation, want)
			}
			r.term.Advance(time.Second)
		}
	}
	keepAlive(testSession, protocol.None, members[:2]...)
	r.beat(members[2], generation, errcode.UnknownMemberID)

	// One that waits outlives its session; one that only sends heartbeats does not outlive the rebalance.
	waits := r.join(joinRequest(members[1]))
	keepAlive(testRebalance, errcode.RebalanceInProgress, members[0])
	equal(t, "leader", waits.get().LeaderID, members[1])
	r.beat(members[0], generation, errcode.UnknownMemberID)

	generation++
	keepAlive(testRebalance, protocol.None, members[1])
	r.is("classic Empty")
}

func TestAStableGroupSurvivesItsCoordinator(t *testing.T) {
	r := newRig(t, Options{})
	members, generation := r.form(joinRequest(""), joinRequest(""))
	r.term.Advance(testSession - time.Second)
	r.failOver()
	r.term.Advance(testSession - time.Second)
	r.beat(members[0], generation, protocol.None)
	equal(t, "assignment", partitionsIn(t, r.sync(members[1], generation).get().MemberAssignment), []int32{1})
	r.is("classic Stable")
}

func TestTheNextCoordinatorNeverReusesAGenerationOrWaitsForALeaver(t *testing.T) {
	r := newRig(t, Options{})
	members, generation := r.form(joinRequest(""), joinRequest(""), joinRequest(""))
	r.leave(members[2], nil, protocol.None)
	waits := r.join(joinRequest(members[0]))
	r.failOver()
	equal(t, "a waiting join", protocol.CodeOf(waits.err), protocol.NotCoordinator)

	r.beat(members[1], generation, errcode.RebalanceInProgress)
	r.join(joinRequest(members[0]))
	equal(t, "generation", r.join(joinRequest(members[1])).get().Generation, generation+1)
	r.failOver()
	hasCode(t, "sync", r.sync(members[0], generation+1).get().ErrorCode, errcode.RebalanceInProgress)
	_, next := r.form(joinRequest(members[0]), joinRequest(members[1]))
	equal(t, "generation", next, generation+2)
}

func TestAStaticMemberReturnsWithoutARebalanceAndFencesItsLastSelf(t *testing.T) {
	r := newRig(t, Options{})
	members, generation := r.form(staticJoin("", "a"), staticJoin("", "b"))
	back := r.join(staticJoin("", "a")).get()
	equal(t, "generation", back.Generation, generation)
	equal(t, "leads without assigning", back.LeaderID == back.MemberID && back.SkipAssignment, true)
	r.failOver()
	equal(t, "assignment", partitionsIn(t, r.sync(back.MemberID, generation).get().MemberAssignment), []int32{0})
	r.beat(members[1], generation, protocol.None)

	hasCode(t, "the old self", r.join(staticJoin(members[0], "a")).get().ErrorCode, errcode.FencedInstanceID)
	zombie := commitRequest(members[0], generation, 1)
	zombie.InstanceID = new("a")
	r.send(zombie, errcode.FencedInstanceID)

	older := staticJoin("", "a")
	older.Version = 5
	equal(t, "the leader, to a client that cannot skip", r.join(older).get().LeaderID, back.MemberID)

	other := staticJoin("", "a")
	other.Protocols[0].Metadata = subscription(nil, "t", "u")
	fenced := r.join(other)
	r.is("classic PreparingRebalance")
	r.join(staticJoin("", "a"))
	hasCode(t, "a replaced join", fenced.get().ErrorCode, errcode.FencedInstanceID)

	r.leave("", new("c"), errcode.UnknownMemberID)
	r.leave("", new("b"), protocol.None)
	r.is("classic CompletingRebalance")
}
