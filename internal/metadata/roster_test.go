package metadata

import (
	"slices"
	"testing"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// rosterRig runs commands on a state whose founders are brokers 1 to 3.
type rosterRig struct {
	t     *testing.T
	state *State
	log   []protocol.Record
	down  []int32
	votes bool

	unpromoted  []int32
	incarnation uint64
}

func (r *rosterRig) run(c Command, want protocol.ErrorCode) {
	r.t.Helper()
	records, result := r.state.Execute(c, Env{
		Founders: []int32{1, 2, 3}, Up: func(id int32) bool { return !slices.Contains(r.down, id) }, Votes: func(int32) bool { return r.votes },
		Unpromoted: r.unpromoted, Incarnation: r.incarnation,
	})
	if code := protocol.CodeOf(result.Err); code != want {
		r.t.Fatalf("%+v: got %v, want %v", c, result.Err, want)
	}
	for _, record := range records {
		record.Offset = int64(len(r.log))
		if r.log = append(r.log, record); r.state.Apply(record) != nil {
			r.t.Fatalf("%+v made a record that cannot be applied", c)
		}
	}
}

func (r *rosterRig) register(ids ...int32) {
	r.t.Helper()
	for _, id := range ids {
		r.run(RegisterBroker{Broker{ID: id, Directory: uint64(id)}}, protocol.None)
	}
}

// require checks the state, and the one that a compacted log gives.
func (r *rosterRig) require(voters []int32, brokers int) {
	r.t.Helper()
	compacted := NewState()
	for i, record := range r.log {
		if !slices.ContainsFunc(r.log[i+1:], func(later protocol.Record) bool { return slices.Equal(later.Key, record.Key) }) {
			_ = compacted.Apply(record) // run has applied it once
		}
	}
	for _, image := range []*Image{r.state.Image(), compacted.Image()} {
		if got := image.Roster().Voters; !slices.Equal(got, voters) || len(image.Brokers()) != brokers {
			r.t.Fatalf("voters %v of %d brokers, want %v of %d", got, len(image.Brokers()), voters, brokers)
		}
	}
}

func TestVotersFollowTheBrokers(t *testing.T) {
	r := &rosterRig{t: t, state: NewState()}
	r.register(3, 4, 1, 2)
	r.require(nil, 4)

	// A fifth voter that is down would add no tolerance.
	r.down = []int32{4}
	r.register(5)
	r.require(nil, 5)
	r.down = nil
	r.run(RegisterBroker{Broker{ID: 4, Directory: 4, Start: 2}}, protocol.None)
	r.require([]int32{1, 2, 3, 4, 5}, 5)

	r.down = []int32{3}
	r.run(SetDuty{1, Leaving}, protocol.None)
	r.require([]int32{2, 4, 5}, 5)
	r.down = nil
	r.run(SetDuty{2, Leaving}, protocol.None)
	r.require([]int32{4, 5, 3}, 5)
	r.run(SetDuty{3, Leaving}, protocol.None)
	r.run(SetDuty{4, Leaving}, protocol.None)
	r.require([]int32{5}, 5)
	r.run(SetDuty{5, Leaving}, errcode.InvalidRequest)
	r.run(SetDuty{4, Drained}, protocol.None)
	r.require([]int32{5, 4}, 5)
	r.down = []int32{3}
	r.run(SetDuty{3, Active}, protocol.None)
	r.require([]int32{5, 4, 3}, 5)
	r.run(SetDuty{9, Drained}, errcode.BrokerIDNotRegistered)
}

func TestFiveVotersBecomeThreeRatherThanWaitForADeadNewcomer(t *testing.T) {
	r := &rosterRig{t: t, state: NewState(), votes: true}
	r.register(1, 2, 3, 4, 5, 6)
	r.down, r.unpromoted = []int32{5}, []int32{5}
	r.run(SetDuty{2, Drained}, protocol.None)
	r.require([]int32{1, 2, 3, 4, 5}, 6)
	r.run(SetDuty{1, Leaving}, protocol.None)
	r.require([]int32{2, 3, 4}, 6)
}

func TestOnlyAnEmptyLeavingBrokerIsRemovedAndItsDirectoryNeverReturns(t *testing.T) {
	r := &rosterRig{t: t, state: NewState(), votes: true}
	r.register(1, 2, 3, 4)
	topic := CreateTopic{ID: TopicID{1}, Name: "t", Partitions: -1, ReplicationFactor: -1, Assignment: [][]int32{{1}}}
	r.run(topic, protocol.None)
	r.run(UnregisterBroker{1}, errcode.InvalidRequest)
	r.run(SetDuty{1, Leaving}, protocol.None)
	r.run(UnregisterBroker{1}, errcode.InvalidRequest)

	r.run(CreateTopic{ID: TopicID{2}, Name: "u", Partitions: -1, ReplicationFactor: -1, Assignment: [][]int32{{1}}}, errcode.InvalidReplicaAssignment)
	r.run(CreateTopic{ID: TopicID{2}, Name: "u", Partitions: 1, ReplicationFactor: 4}, errcode.InvalidReplicationFactor)
	r.run(CreateTopic{ID: TopicID{2}, Name: "u", Partitions: 20, ReplicationFactor: 3}, protocol.None)
	r.run(DeleteTopic{topic.ID}, protocol.None)
	r.run(UnregisterBroker{1}, errcode.ReassignmentInProgress)
	r.votes = false
	r.run(UnregisterBroker{1}, protocol.None)
	r.run(UnregisterBroker{1}, protocol.None)
	r.require([]int32{2, 3, 4}, 3)

	r.run(RegisterBroker{Broker{ID: 1, Directory: 1, Start: 9}}, errcode.InvalidRequest)
	r.run(RegisterBroker{Broker{ID: 1, Directory: 77}}, protocol.None)
	r.require([]int32{2, 3, 4}, 4)
	if roster := r.state.Image().Roster(); roster.Duty(1) != Active || len(roster.Absent) > 0 || !roster.Expels(1, 1) {
		t.Errorf("the id's new life has the roster %+v", roster)
	}
}

func TestLeavingBrokerKeepsItsReplicasButTakesNoNewOne(t *testing.T) {
	r := &rosterRig{t: t, state: NewState()}
	r.register(1, 2, 3)
	id := TopicID{1}
	r.run(CreateTopic{ID: id, Name: "t", Partitions: -1, ReplicationFactor: -1, Assignment: [][]int32{{1}, {2}}}, protocol.None)
	r.run(SetDuty{1, Leaving}, protocol.None)
	r.run(Reassign{Topic: id, Partition: 1, Replicas: []int32{2, 1}}, errcode.InvalidReplicaAssignment)
	r.run(Reassign{Topic: id, Replicas: []int32{1, 2}}, protocol.None)
	r.run(Reassign{Topic: id, Replicas: []int32{3}}, protocol.None)
	r.run(CancelReassign{Topic: id, Origin: []int32{1}}, protocol.None)
}
