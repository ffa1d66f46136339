package metadata

import (
	"testing"

	"github.com/viewlog/viewlog/internal/errcode"
)

func TestCancelTellsARetryFromALateRequest(t *testing.T) {
	h := newHarness(t, 4)
	id := h.create(h.assigned("orders", []int32{2, 1})).ID
	cancel := CancelReassign{Topic: id, Origin: []int32{2, 1}}

	h.must(Reassign{Topic: id, Replicas: []int32{3}})
	h.must(cancel)
	h.mustDoNothing(cancel)
	h.must(Settle{Topic: id, Version: 3})
	h.mustDoNothing(cancel)

	h.must(Reassign{Topic: id, Replicas: []int32{4}})
	h.must(Settle{Topic: id, Version: 4})
	h.mustFail(cancel, errcode.NoReassignmentInProgress)
}

func TestMoveStoredWithoutAnOriginOpensAndRefusesACancel(t *testing.T) {
	h := newHarness(t, 2)
	id := h.create(h.assigned("orders", []int32{1})).ID
	old := Placement{Replicas: []Replica{{Broker: 2}}, Leaving: []int32{1}, Moving: true, Version: 2}
	record := partitionRecord(id, 0, old)
	record.Offset = int64(len(h.log))
	equal(t, "format", record.Value[0], recordVersion)
	equal(t, "error", h.Apply(record), nil)
	equal(t, "placement", h.Image().TopicByID(id).Partitions[0], old)
	h.mustFail(CancelReassign{Topic: id}, errcode.InvalidReplicaAssignment)
}
