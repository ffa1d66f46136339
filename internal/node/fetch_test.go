package node

import (
	"slices"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// sessionTest is a consumer's session on a topic of one broker.
type sessionTest struct {
	*lone
	session FetchSession
	// reported is nil while a fetch waits.
	reported []Fetched
}

func newSessionTest(t *testing.T, partitions int32, readCommitted bool) *sessionTest {
	s := &sessionTest{lone: openLone(t, t.TempDir(), fixtureTime)}
	s.Submit(metadata.CreateTopic{ID: plainID.Topic, Name: "t", Partitions: partitions, ReplicationFactor: 1}, time.Second, func(metadata.Result) {})
	s.pass(0)
	var all SessionChanges
	for p := range partitions {
		all.Set = append(all.Set, partAt(p, 0))
		all.Set[p].ReadCommitted = readCommitted
	}
	if s.fetch(all, 0); len(s.reported) != int(partitions) {
		t.Fatalf("the first fetch gave %+v", s.reported)
	}
	return s
}

func plainPartition(p int32) PartitionID { return PartitionID{Topic: plainID.Topic, Partition: p} }

func partAt(p int32, offset int64) FetchPart {
	return FetchPart{ID: plainPartition(p), Offset: offset, LeaderEpoch: -1, MaxBytes: 1 << 20}
}

func (s *sessionTest) fetch(changes SessionChanges, maxWait time.Duration) {
	s.reported = nil
	s.FetchInSession(&s.session, changes, 1, maxWait, func(results []Fetched) { s.reported = results })
	s.pass(0)
}

// report is the gist of a Fetched.
type report struct {
	partition          int32
	code               protocol.ErrorCode
	start, stable, end int64
	readable           bool
}

func (s *sessionTest) expect(want ...report) {
	s.t.Helper()
	var got []report
	for _, f := range s.reported {
		got = append(got, report{f.ID.Partition, protocol.CodeOf(f.Err), f.StartOffset, f.StableOffset, f.EndOffset, f.Reader != nil})
	}
	slices.SortFunc(got, func(a, b report) int { return int(a.partition - b.partition) })
	if s.reported == nil || !slices.Equal(got, want) {
		s.t.Fatalf("the fetch gave %+v (waiting: %v), want %+v", got, s.reported == nil, want)
	}
}

func (s *sessionTest) expectWaiting() {
	s.t.Helper()
	if s.reported != nil {
		s.t.Fatalf("the fetch did not wait, and gave %+v", s.reported)
	}
}

// transact writes a record in a producer's transaction, without a coordinator.
func (l *lone) transact(id PartitionID, producer int64) {
	rep := l.replicas.get(id)
	record := protocol.Record{Timestamp: l.now.UnixMilli(), Value: fixtureValue(rep.NextOffset())}
	b := protocol.BuildBatch([]protocol.Record{record}, protocol.BatchOptions{Idempotent: true, Transactional: true, ProducerID: producer, BaseSequence: -1})
	rep.Append(l.now, b, partition.AppendOptions{Verified: true, Since: 5}, func(_ Produced, err error) { l.must(err) })
	l.touch(rep)
	l.pass(0)
}

func (l *lone) abort(id PartitionID, producer, decision int64) (appended bool) {
	rep := l.replicas.get(id)
	appended = rep.AppendMarker(l.now, protocol.Marker{ProducerID: producer}, decision, l.must)
	l.touch(rep)
	l.pass(0)
	return appended
}

func TestSessionLooksOnlyAtWhatChangedOrIsUnread(t *testing.T) {
	s := newSessionTest(t, 20, false)
	s.fetch(SessionChanges{}, time.Minute)
	s.expectWaiting()
	s.produce(plainPartition(7), 0)
	seven := report{partition: 7, stable: 1, end: 1, readable: true}
	s.expect(seven)

	s.produce(plainPartition(3), 0)
	s.produce(plainPartition(4), 0)
	s.fetch(SessionChanges{Forget: []PartitionID{plainPartition(4), plainPartition(5)}}, time.Minute)
	s.expect(report{partition: 3, stable: 1, end: 1, readable: true}, seven)

	s.fetch(SessionChanges{Set: []FetchPart{partAt(3, 1), partAt(7, 1)}}, time.Minute)
	s.produce(plainPartition(5), 0)
	s.expectWaiting()
	s.pass(time.Minute)
	s.expect(report{partition: 3, stable: 1, end: 1}, report{partition: 7, stable: 1, end: 1})

	s.fetch(SessionChanges{}, 0)
	s.expect()
	s.DeleteRecords(plainPartition(7), 1, func(_ int64, err error) { s.must(err) })
	s.pass(0)
	s.fetch(SessionChanges{}, 0)
	s.expect(report{partition: 7, start: 1, stable: 1, end: 1})
}

func TestSessionRepeatsErrorsAndSeesADeletion(t *testing.T) {
	s := newSessionTest(t, 2, false)
	failed := func(p int32, code protocol.ErrorCode) report { return report{p, code, -1, -1, -1, false} }
	for _, changes := range []SessionChanges{{Set: []FetchPart{partAt(1, 9)}}, {}} {
		s.fetch(changes, time.Minute)
		s.expect(failed(1, errcode.OffsetOutOfRange))
	}
	s.fetch(SessionChanges{Forget: []PartitionID{plainPartition(1)}}, time.Minute)
	s.expectWaiting()
	s.Submit(metadata.DeleteTopic{ID: plainID.Topic}, time.Second, func(metadata.Result) {})
	s.pass(0)
	s.expect(failed(0, errcode.UnknownTopicOrPartition))
}

func TestReadCommittedWaitsForTheStableOffset(t *testing.T) {
	s := newSessionTest(t, 1, true)
	s.fetch(SessionChanges{}, time.Minute)
	s.transact(plainID, 1)
	s.produce(plainID, 0)
	s.expectWaiting()
	s.pass(time.Minute)
	s.expect(report{end: 2})

	s.fetch(SessionChanges{}, time.Minute)
	s.transact(plainID, 2)
	s.expectWaiting()
	s.abort(plainID, 1, 6)
	s.expect(report{stable: 2, end: 4, readable: true})
	if parts, err := s.reported[0].Reader.Batches(2, 1<<20, true); len(parts) > 0 || err != nil {
		t.Fatalf("the open transaction gave %d parts and %v", len(parts), err)
	}
}

func TestEveryFetchIsWokenAndNoneLeavesAWatch(t *testing.T) {
	s := newSessionTest(t, 2, false)
	answered := 0
	for range 5 {
		s.Fetch([]FetchPart{partAt(0, 0), partAt(1, 0), partAt(0, 0)}, 1, time.Minute, func([]Fetched) { answered++ })
	}
	s.FetchInSession(&s.session, SessionChanges{}, 1<<20, time.Minute, func([]Fetched) { answered++ })
	if s.produce(plainID, 0); answered != 5 {
		t.Fatalf("%d fetches were answered, want 5", answered)
	}
	if s.EndSession(&s.session); answered != 6 {
		t.Fatal("the session's fetch still waits")
	}
	for _, rep := range s.replicas.all {
		if len(rep.watchers) > 0 {
			t.Errorf("%s has %d watchers", rep, len(rep.watchers))
		}
	}
}
