package partition

import (
	"testing"
	"time"
)

// lagBehindOrders has a backup learn of several compactions and then a trim, while it cannot compact.
func lagBehindOrders(t *testing.T, segmentBytes, trimBefore int64) (*isolation, *member) {
	settings := Settings{SegmentBytes: segmentBytes, SegmentMs: 1000, Compact: true, Delete: true, RetentionMs: -1, RetentionBytes: -1}
	m := &isolation{trio: newTrio(t, settings, Options{CompactionKeys: 4}), compact: true}
	backup := m.members[m.primary().opts.Broker%3]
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
