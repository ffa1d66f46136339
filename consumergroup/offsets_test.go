package consumergroup

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestCommitsWithoutMembers(t *testing.T) {
	r := newRig(t, Options{})
	equal(t, "a new group", r.fetch("t", true), kmsg.OffsetFetchResponseGroupTopicPartition{Offset: -1, LeaderEpoch: -1, Metadata: new("")})
	r.commit("m", 1, 5, errcode.GroupIDNotFound)
	r.is("")

	req := commitRequest("", -1, 5)
	p := &req.Topics[0].Partitions[0]
	p.Metadata = new(strings.Repeat("x", 4097))
	r.send(req, errcode.OffsetMetadataTooLarge)
	p.Metadata, p.Partition = new("note"), 4
	r.send(req, errcode.UnknownTopicOrPartition)
	p.Partition = 0
	r.send(req, protocol.None)

	r.OffsetCommit(commitRequest("", -1, 6), func(_ *kmsg.OffsetCommitResponse, err error) {
		equal(t, "a commit that is lost with the view", protocol.CodeOf(err), protocol.NotCoordinator)
	})
	r.failOver()
	equal(t, "offset", r.fetch("t", true), kmsg.OffsetFetchResponseGroupTopicPartition{Offset: 5, LeaderEpoch: 7, Metadata: new("note")})
	r.is("classic Empty")

	p.Metadata = new(strings.Repeat("x", 4096))
	req.Topics[0].Partitions = slices.Repeat(req.Topics[0].Partitions, maxCommitBytes/4096)
	r.send(req, errcode.InvalidCommitOffsetSize)

	r.form(joinRequest(""))
	r.commit("", -1, 7, errcode.UnknownMemberID)
	r.topics.create("t", 4)
	equal(t, "the offset of a topic's earlier life", r.fetch("t", true).Offset, -1)
}

func (r *rig) commitPending(producer int64, member string, generation int32, offset int64, want protocol.ErrorCode) {
	r.t.Helper()
	req := &kmsg.TxnOffsetCommitRequest{Version: 3, Group: "g", MemberID: member, Generation: generation, Topics: []kmsg.TxnOffsetCommitRequestTopic{
		{Topic: "t", Partitions: []kmsg.TxnOffsetCommitRequestTopicPartition{{Offset: offset}}},
	}}
	appendPending := func(records []protocol.Record) error {
		defer func(plain func(protocol.Record) error) { r.term.Apply = plain }(r.term.Apply)
		r.term.Apply = func(record protocol.Record) error { return r.state.ApplyPending(producer, record) }
		r.term.Append(records...)
		return nil
	}
	resp := start(r, func(done func(*kmsg.TxnOffsetCommitResponse, error)) { r.TxnOffsetCommit(req, appendPending, done) }).get()
	hasCode(r.t, "commit in a transaction", resp.Topics[0].Partitions[0].ErrorCode, want)
}

func TestOffsetsInATransactionWaitForItsMarker(t *testing.T) {
	r := newRig(t, Options{})
	members, generation := r.form(joinRequest(""))
	end := func(producer int64, commit bool, want int64) {
		t.Helper()
		r.state.ApplyMarker(protocol.Marker{ProducerID: producer, Commit: commit})
		equal(t, "offset", r.fetch("t", false).Offset, want)
	}
	r.commitPending(1, members[0], generation-1, 5, errcode.IllegalGeneration)
	r.commitPending(1, "zombie", generation, 5, errcode.UnknownMemberID)
	hasCode(t, "stable fetch", r.fetch("t", true).ErrorCode, protocol.None)

	r.commitPending(1, members[0], generation, 5, protocol.None)
	hasCode(t, "stable fetch", r.fetch("t", true).ErrorCode, errcode.UnstableOffsetCommit)
	standby := r.state.Clone()
	end(2, true, -1)
	end(1, true, 5)
	equal(t, "a clone's pending offsets", len(standby.groups["g"].pending[1]), 1)

	r.commitPending(1, "", -1, 6, protocol.None)
	end(1, false, 5)
	hasCode(t, "stable fetch", r.fetch("t", true).ErrorCode, protocol.None)

	// The later record wins, as it would after compaction.
	r.commitPending(1, "", -1, 7, protocol.None)
	r.commit(members[0], generation, 8, protocol.None)
	end(1, true, 8)

	r.commitPending(1, "", -1, 9, protocol.None)
	r.leave(members[0], nil, protocol.None)
	r.deleteGroup(protocol.None)
	end(1, true, -1)
	r.is("")
}

func (r *rig) deleteGroup(want protocol.ErrorCode) {
	r.t.Helper()
	hasCode(r.t, "deleting the group", start(r, func(done func(kmsg.DeleteGroupsResponseGroup, error)) { r.DeleteGroup("g", done) }).get().ErrorCode, want)
}

func (r *rig) commitTo(topic, member string, generation int32) {
	r.t.Helper()
	req := commitRequest(member, generation, 5)
	req.Topics[0].Topic = topic
	r.send(req, protocol.None)
}

func TestOnlyWhatNobodyReadsCanBeDeleted(t *testing.T) {
	r := newRig(t, Options{})
	r.topics.create("u", 1)
	r.deleteGroup(errcode.GroupIDNotFound)
	a := &consumer{rig: r, id: "a"}
	a.step(1, 4)
	for topic, want := range map[string]protocol.ErrorCode{"t": errcode.GroupSubscribedToTopic, "u": protocol.None} {
		r.commitTo(topic, "a", 1)
		req := &kmsg.OffsetDeleteRequest{Group: "g", Topics: []kmsg.OffsetDeleteRequestTopic{{Topic: topic, Partitions: make([]kmsg.OffsetDeleteRequestTopicPartition, 1)}}}
		resp := start(r, func(done func(*kmsg.OffsetDeleteResponse, error)) { r.OffsetDelete(req, done) }).get()
		hasCode(t, "deleting from "+topic, resp.Topics[0].Partitions[0].ErrorCode, want)
	}
	equal(t, "offsets", [2]int64{r.fetch("t", false).Offset, r.fetch("u", false).Offset}, [2]int64{5, -1})
	r.deleteGroup(errcode.NonEmptyGroup)
	a.depart(epochLeave)
	r.deleteGroup(protocol.None)
	r.failOver()
	equal(t, "groups stored", len(r.state.groups), 0)
}

func TestOffsetsExpireARetentionAfterTheirLastUse(t *testing.T) {
	r := newRig(t, Options{OffsetRetention: time.Hour})
	r.topics.create("u", 1)
	req := joinRequest("")
	req.SessionTimeoutMillis = 1_800_000
	members, generation := r.form(req)
	r.commitTo("t", members[0], generation)
	r.commitTo("u", members[0], generation)
	for range 8 {
		r.term.Advance(10 * time.Minute)
		r.beat(members[0], generation, protocol.None)
	}
	equal(t, "offsets of a topic that is read, and of another", [2]int64{r.fetch("t", false).Offset, r.fetch("u", false).Offset}, [2]int64{5, -1})

	r.leave(members[0], nil, protocol.None)
	r.term.Advance(30 * time.Minute)
	r.failOver()
	r.term.Advance(29 * time.Minute)
	equal(t, "offset", r.fetch("t", false).Offset, 5)
	r.term.Advance(time.Minute)
	r.is("")

	brief := commitRequest("", -1, 5)
	brief.Version, brief.RetentionTimeMillis = 2, 1000
	r.send(brief, protocol.None)
	r.term.Advance(10 * time.Minute)
	r.is("")
}

func FuzzApply(f *testing.F) {
	r := newRig(f, Options{})
	members, generation := r.form(staticJoin("", "i"))
	r.commit(members[0], generation, 5, protocol.None)
	(&consumer{rig: r, id: "a"}).step(2, 2)
	for _, record := range r.term.Records {
		f.Add(record.Key, record.Value)
	}
	f.Fuzz(func(t *testing.T, key, value []byte) {
		s := NewState()
		if s.Apply(protocol.Record{Key: key, Value: value}) == nil {
			equal(t, "its tombstone", s.Apply(protocol.Record{Key: key}), nil)
			equal(t, "groups left", len(s.groups), 0)
		}
	})
}
