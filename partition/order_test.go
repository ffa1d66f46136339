package partition

import (
	"slices"
	"testing"
	"time"
)

// lagBehindOrders has a backup learn of several compactions and then a trim, while it cannot compact.
func lagBehindOrders(t *testing.T, segmentBytes, trimBefore int64) (*isolation, *member) {
	settings := Settings{SegmentBytes: segmentBytes, SegmentMs: 1000, Compact: true, Delete: true, RetentionMs: -1, RetentionBytes: -1}
	m := &isolation{trio: newTrio(t, settings, Options{CompactionKeys: 4}), compact: true}
	backup := m.backup()
	backup.holdCompaction(true)
	for round := range 3 {
		for i := range 8 {
			m.produce(-1, 4*((5*round+i)%11))
		}
		m.pass(time.Second)
	}
	m.trim(trimBefore)
	m.pass(time.Second)
	m.until("the backup knows of all commits", func() bool { return backup.Status().Commit == m.primary().Status().Commit })
	return m, backup
}

func (m *isolation) trim(before int64) {
	m.await("a trim", func(p *member, done func(error)) {
		p.DeleteRecords(m.now, before, func(_ int64, err error) { done(err) })
	})
}

func TestAReplicaThatLagsBehindItsOrdersEndsWithTheSameFiles(t *testing.T) {
	for _, segmentBytes := range []int64{200, 500} {
		for before := range int64(25) {
			m, _ := lagBehindOrders(t, segmentBytes, before)
			m.converge()
		}
	}
}

func TestCompactionsThatCannotRunDoNotHoldUpTheRemovalOfTheirInput(t *testing.T) {
	_, backup := lagBehindOrders(t, 200, 24)
	if closed, orders := backup.log.ClosedSegments(), backup.committed.orders; closed > 0 || len(orders) > 0 {
		t.Fatalf("the backup has %d closed segments, and the orders %+v", closed, orders)
	}
}

func TestRetentionGoesOnBesideACompactionThatCannotRun(t *testing.T) {
	for name, c := range map[string]struct {
		pause    time.Duration
		mostHeld int64 // seconds of records: a Trim comes every three, and must cover a pass that is five ahead
	}{"slow": {0, 3*maxTrimsHeldUp + 20}, "out of space": {2 * minSpacePause, 20}} {
		t.Run(name, func(t *testing.T) {
			settings := Settings{SegmentBytes: 500, SegmentMs: 1000, Compact: true, Delete: true, RetentionMs: 5000, RetentionBytes: -1}
			m := &isolation{trio: newTrio(t, settings, Options{}), compact: true}
			backup := m.backup()
			for second := range 2 * c.mostHeld {
				backup.holdCompaction(true) // again, since a trim ends the pause
				backup.compactPause = c.pause
				m.produce(-1, 4*int(second))
				m.pass(time.Second)
				if backup.log.ClosedSegments() > 0 && second-backup.log.Segment(0).BaseOffset > c.mostHeld {
					t.Fatalf("after %d s the backup still has offset %d", second, backup.log.Segment(0).BaseOffset)
				}
			}
			backup.holdCompaction(false)
			m.until("the backup has carried out its orders", func() bool { return backup.Status().Idle })
			if err := m.check(backup.Reader(0, 1<<20), 0, 1<<20); err != nil {
				t.Fatal(err)
			}
		})
	}
}

// trimBehindACompaction orders a compaction of twenty keys and then four that repeat, and trims the twenty.
func trimBehindACompaction(t *testing.T, tableKeys int, prepare func(*isolation)) *isolation {
	settings := Settings{SegmentBytes: 500, SegmentMs: 1000, Compact: true, Delete: true, RetentionMs: -1, RetentionBytes: -1, MinDirtyRatio: 0.5}
	m := &isolation{trio: newTrio(t, settings, Options{CompactionKeys: tableKeys}), compact: true}
	for _, member := range m.members {
		member.opts.Shared.cache.limit = 1 << 20 // holds every record
	}
	for i := range 20 {
		m.produce(-1, 4*(10+i))
	}
	for i := range 20 {
		m.produce(-1, 4*(i%4))
	}
	prepare(m)
	m.pass(2 * time.Second)
	m.trim(20)
	m.tick(time.Second)
	return m
}

// runOutOfSpace leaves a replica as two failed tries at a compaction do.
func (m *member) runOutOfSpace() {
	m.holdCompaction(true)
	m.compactPause = 2 * minSpacePause
}

// One that got further would order no more passes, and could take no peer's segments to mend its own.
func TestAReplicaThatTrimsAheadCompactsNoFurtherThanItsPeers(t *testing.T) {
	for tableKeys := 2; tableKeys < 30; tableKeys++ {
		m := trimBehindACompaction(t, tableKeys, func(m *isolation) { m.primary().runOutOfSpace() })
		for range 10 {
			m.pass(time.Minute)
		}
		for _, member := range m.members {
			if offset := member.committed.cleaned.offset; offset != 40 {
				t.Errorf("with a table of %d keys broker %d has compacted up to %d, want 40", tableKeys, member.opts.Broker, offset)
			}
		}
	}
}

func TestAnOldLackOfSpaceDoesNotMakeAReplicaTrimAhead(t *testing.T) {
	other := new(Replica)
	m := trimBehindACompaction(t, 10, func(m *isolation) {
		m.primary().compactPause = 2 * minSpacePause // and is over
		m.primary().opts.Shared.takeTurn(other)
	})
	if base := m.primary().log.Segment(0).BaseOffset; base != 0 {
		t.Fatalf("a replica that only waits for its turn has dropped the records below %d", base)
	}
	m.primary().opts.Shared.endTurn(other)
	m.converge()
}

// Otherwise the pass that purges a tombstone would be the first to remove what it deleted.
func TestAReplicaThatTrimsAheadStillRemovesOldValuesAtOnce(t *testing.T) {
	for role, pick := range map[string]func(*trio) *member{"primary": (*trio).primary, "backup": (*trio).backup} { // only a primary has a cache
		var cramped *member
		trimBehindACompaction(t, 100, func(m *isolation) {
			cramped = pick(m.trio)
			cramped.runOutOfSpace()
		})
		var offsets []int64
		for _, r := range cramped.records() {
			offsets = append(offsets, r.Offset)
		}
		if want := []int64{36, 37, 38, 39}; !slices.Equal(offsets, want) {
			t.Errorf("the %s serves the offsets %v, want %v", role, offsets, want)
		}
	}
}
