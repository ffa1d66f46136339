package partition

import (
	"testing"
	"time"

	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

func TestForcedReplicaForgetsWhatItsOldGroupHadTrimmed(t *testing.T) {
	g := newTrio(t, Settings{SegmentBytes: 500}, Options{})
	g.primary()
	g.converge()
	m := g.members[2]
	// The last that it hears of its group is a start offset far beyond its own log.
	m.Step(g.now, Message{startOffset: 100, Message: vr.Message{Kind: vr.RecoveryResponse, From: g.members[0].Member(), To: m.Member()}})
	g.members[0].setCutOff(true)
	g.members[1].setCutOff(true)
	g.tick(5 * time.Second)
	m.must(m.Force(g.now, 0))
	g.until("it leads", func() bool { return m.Status().Writable })

	const written = 40
	for range written {
		batch := protocol.BuildBatch([]protocol.Record{{Timestamp: g.now.UnixMilli(), Value: []byte("v")}}, protocol.BatchOptions{})
		m.Append(g.now, batch, AppendOptions{}, func(_ Produced, err error) { m.must(err) })
		g.tick(time.Millisecond)
	}
	g.pass(time.Second)
	m.space = segment.SpaceLow
	g.pass(time.Second)
	if got := len(m.records()); got != written {
		t.Errorf("a full disk has left %d of %d records", got, written)
	}
}
