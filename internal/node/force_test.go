package node

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/vr"
)

func TestFirstProducerIDAfterForcedMetadataIsBeyondTheForgottenOnes(t *testing.T) {
	l := openLone(t, t.TempDir(), fixtureTime)
	rep := l.replicas.get(MetadataID)
	var before int64
	for range 2 {
		rep.Renew(l.nonce())
		rep.setGoal(rep.goal)
		l.pass(0)

		// The request has waited through the outage, and so is the first that the new primary sees.
		id := int64(-1)
		l.Submit(metadata.AllocateProducerIDs{Count: 1}, time.Minute, func(r metadata.Result) { id = r.FirstProducerID })
		l.pass(0)
		l.must(l.Force(MetadataID, rep.logEnd()))
		if l.pass(time.Second); id < before+1<<32 {
			t.Fatalf("the first id is %d, too close to %d", id, before)
		}
		before = id
	}
}

func TestRosterOutranksAGoalThatForcedMetadataHasForgotten(t *testing.T) {
	l := openLone(t, t.TempDir(), fixtureTime)
	rep := l.replicas.get(MetadataID)
	for _, restarted := range []bool{false, true} {
		known := rep.goal
		// A broker of the old majority repeats this in its heartbeats.
		forgotten := vr.Goal{Version: known.Version + 5, Voters: []int32{1, 8, 9}, AnyLearner: true}
		if l.raiseMetadataGoal(forgotten); restarted {
			rep.setGoal(known) // only the version is on disk
		}
		l.Submit(metadata.SetDuty{Broker: 1, Duty: metadata.Active}, time.Second, func(metadata.Result) {})
		l.pass(time.Second)
		if settled := rep.Status().Settled; settled <= forgotten.Version || !slices.Equal(l.MetadataVoters(), []int32{1}) {
			t.Fatalf("restarted: %v: the goal is %+v, and version %d is settled", restarted, rep.goal, settled)
		}
	}
}

func TestMetadataThatIsForcedBehindWhatTheBrokerActedOnStillFoundsTopics(t *testing.T) {
	l := openLone(t, t.TempDir(), fixtureTime)
	rep := l.replicas.get(MetadataID)
	l.dir.reconciled = 1000 // as if its copy had been lost, and only partly fetched again
	rep.Renew(l.nonce())
	rep.setGoal(rep.goal)
	l.pass(0)
	l.must(l.Force(MetadataID, rep.logEnd()))
	l.pass(time.Second)

	id := PartitionID{Topic: metadata.TopicID{7}}
	l.Submit(metadata.CreateTopic{ID: id.Topic, Name: "t", Partitions: 1, ReplicationFactor: 1}, time.Second, func(metadata.Result) {})
	if l.pass(time.Second); l.primary(id) == nil {
		t.Fatal("the new topic has no primary")
	}
}

func TestAReplicaThatLosesItsStateKeepsItsIncarnationAndSoItsLog(t *testing.T) {
	dir := t.TempDir()
	l := openLone(t, dir, fixtureTime)
	rep := l.replicas.get(MetadataID)
	rep.Renew(l.nonce())
	rep.setGoal(rep.goal)
	l.pass(0)
	l.must(l.Force(MetadataID, rep.logEnd()))
	l.pass(time.Second)
	topic := metadata.TopicID{7}
	l.Submit(metadata.CreateTopic{ID: topic, Name: "t", Partitions: 1, ReplicationFactor: 1}, time.Second, func(metadata.Result) {})
	l.pass(time.Second)
	l.Submit(metadata.CreatePartitions{Topic: topic, Count: 2}, time.Second, func(metadata.Result) {})
	l.pass(time.Second)
	for p := range int32(2) {
		for i := range int32(20) {
			l.produce(PartitionID{Topic: topic, Partition: p}, i)
		}
	}
	l.pass(time.Minute) // all is checkpointed
	l.must(l.Close())
	l.must(os.Remove(filepath.Join(dir, "journal", "000002.jnl"))) // the spare file, which holds nothing

	l = openLone(t, dir, l.now.Add(time.Minute))
	l.pass(5 * time.Second)
	for p := range int32(2) {
		if end, _ := l.replicas.get(PartitionID{Topic: topic, Partition: p}).Tail(); end != 20 {
			t.Errorf("partition %d holds %d of its 20 records", p, end)
		}
	}
}
