package cli

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

// soundPartition has caught-up voters on these brokers, and is led by the first.
func soundPartition(topic string, brokers ...int32) surveyedPartition {
	p := surveyedPartition{partitionLayout: partitionLayout{partitionID{topic, 0}, brokers[0], brokers}}
	p.quorum.value.LeaderID = brokers[0]
	for _, id := range brokers {
		p.quorum.value.CurrentVoters = append(p.quorum.value.CurrentVoters, quorumMember{ReplicaID: id})
	}
	return p
}

func soundCluster() *examination {
	e := &examination{visits: map[int32]brokerVisit{}, disks: disks{}, minInSync: map[string]int{"t": 2}, survey: &survey{
		metadata: soundPartition(metadataTopic, 0, 1, 2), partitions: []surveyedPartition{soundPartition("t", 0, 1, 2)},
	}}
	for id := range int32(3) {
		e.brokers = append(e.brokers, surveyedBroker{ownapi.Broker{ID: id, Up: true}, fmt.Sprint("b", id, ":9092")})
		e.visits[id] = brokerVisit{view: &ownapi.BrokersResponse{Self: id, Brokers: []ownapi.Broker{{ID: 0, Linked: true}, {ID: 1, Linked: true}, {ID: 2, Linked: true}}}}
		e.disks[id] = disk{total: 1000, usable: 160}
	}
	return e
}

func TestDoctorNamesEachCauseAndItsCure(t *testing.T) {
	skew := func(e *examination, id int32, ahead, doubt time.Duration) {
		e.visits[id] = brokerVisit{view: e.visits[id].view, ahead: ahead, doubt: doubt}
	}
	for _, c := range []struct {
		spoil             func(*examination)
		kind, cause, cure string
	}{
		{spoil: func(*examination) {}},
		{spoil: func(e *examination) { skew(e, 1, 4*time.Second, 3*time.Second) }},
		{spoil: func(e *examination) { e.disks[1] = disk{total: -1, usable: -1} }},
		{func(e *examination) { e.visits[1] = brokerVisit{err: errors.New("b1:9092: no such host")} }, "advertised-address", "no such host", "broker 1 with --advertise"},
		{func(e *examination) { e.visits[1] = e.visits[0] }, "advertised-address", "leads to broker 0", "broker 1 with --advertise"},
		{func(e *examination) { e.brokers[1].addr, e.visits[1] = "", brokerVisit{} }, "advertised-address", "no listener", "--listen"},
		{func(e *examination) { e.brokers[2].Up = false }, "broker-down", "broker 2", "decommission 2"},
		{func(e *examination) { e.visits[2].view.Brokers[0].Linked = false }, "broken-link", "broker 2 has no link to broker 0", "both ways"},
		{func(e *examination) { skew(e, 1, -time.Minute, 0) }, "clock-skew", "broker 1 is 1m0s behind", "NTP"},
		{func(e *examination) {
			for id := range e.visits {
				skew(e, id, -time.Hour, 0)
			}
		}, "clock-skew", "logctl runs on is 1h0m0s ahead", "NTP"},
		{func(e *examination) { e.disks[1] = disk{total: 1000, usable: 100} }, "disk-filling", "broker 1 is 90% full", "retention"},
		{func(e *examination) { e.disks[1] = disk{total: 1000} }, "disk-full", "broker 1", "retention"},
		{func(e *examination) { e.brokers[1].Duty = ownapi.Drained }, "drained", "broker 1", "undrain 1"},
		{func(e *examination) { e.brokers[1].Duty = ownapi.Leaving }, "leaving", "broker 1", "decommission 1 --execute"},
		{func(e *examination) { e.partitions[0].quorum.err = errors.New("no primary") }, "offline", "t/0", "partition recover"},
		{func(e *examination) { e.partitions[0].quorum.value.CurrentVoters[2].LogEndOffset = -1 }, "under-replicated", "t/0", "cluster health"},
		{func(e *examination) { e.metadata = soundPartition(metadataTopic, 0, 1) }, "two-voters", "two brokers", "third broker"},
		{func(e *examination) { e.partitions[0] = soundPartition("t", 0, 1) }, "two-replicas", ": t", "alter t -r 3"},
		{func(e *examination) { e.partitions[0] = soundPartition("u", 0) }, "one-replica", ": u", "alter u -r 3"},
		{func(e *examination) { e.minInSync["t"] = 4 }, "min-insync-replicas", ": t", "--unset"},
		{func(e *examination) { e.stuck = []stuckTxn{{openTxn: openTxn{Topic: "t", Offset: 7}}} }, "stuck-transaction", "no coordinator", "--topic t -p 0 --offset 7"},
		{func(e *examination) { e.unchecked = []error{errors.New("this")} }, "unchecked", "check this", "again"},
	} {
		e := soundCluster()
		c.spoil(e)
		found := e.findings()
		if len(found) != oneIf(c.kind != "") || c.kind != "" && (found[0].Kind != c.kind || !strings.Contains(found[0].Cause, c.cause) || !strings.Contains(found[0].Cure, c.cure)) {
			t.Errorf("got %+v, want %q with %q and %q", found, c.kind, c.cause, c.cure)
		}
	}
}
