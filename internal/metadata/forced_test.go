package metadata

import (
	"testing"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestOnlyForcedMetadataDeletesATopicThatItDoesNotKnow(t *testing.T) {
	r := &rosterRig{t: t, state: NewState()}
	r.register(1, 2, 3)
	known, unknown := TopicID{1}, TopicID{2}
	r.run(CreateTopic{ID: known, Name: "t", Partitions: 1, ReplicationFactor: 1}, protocol.None)
	r.run(DeleteForgotten{unknown}, errcode.InvalidRequest)
	r.run(Replan{Topic: known, Partition: 5, Broker: 1}, errcode.InvalidRequest)

	r.incarnation = 1
	for _, id := range []TopicID{known, LogTopicID, {}} {
		r.run(DeleteForgotten{id}, errcode.InvalidRequest)
	}
	r.run(DeleteForgotten{unknown}, protocol.None)
	r.run(DeleteForgotten{unknown}, protocol.None)
	if image := r.state.Image(); !image.Deleted(unknown) || image.Topic("t") == nil {
		t.Errorf("the topics are %+v", image.Topics())
	}
}

func TestABrokerThatDisputesAPlacementCannotBeRemovedUntilItSettles(t *testing.T) {
	r := &rosterRig{t: t, state: NewState(), incarnation: 1}
	r.register(1, 2, 3, 4)
	id := TopicID{1}
	r.run(CreateTopic{ID: id, Name: "t", Partitions: -1, ReplicationFactor: -1, Assignment: [][]int32{{1}}}, protocol.None)
	r.run(SetDuty{4, Leaving}, protocol.None)
	r.run(Replan{Topic: id, Broker: 4, Plan: 2}, protocol.None)
	r.run(Settle{Topic: id, Version: 2}, protocol.None)
	r.run(UnregisterBroker{4}, errcode.InvalidRequest)
	r.run(Settle{Topic: id, Version: LeastVersion(1)}, protocol.None)
	r.run(Replan{Topic: id, Broker: 4, Plan: 2}, protocol.None) // a late copy
	r.run(UnregisterBroker{4}, protocol.None)
}
