package node

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

var (
	plainID     = PartitionID{Topic: metadata.TopicID{1}}
	fixtureTime = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
)

// lone drives a cluster of one broker on a real directory and a fake clock.
type lone struct {
	*Node
	t   *testing.T
	now time.Time
}

func openLone(t *testing.T, dir string, now time.Time) *lone {
	t.Helper()
	n, err := Open(segment.DirFS(dir), Config{
		ID: 1, Peers: map[int32]string{1: ""}, Seed: [32]byte{byte(now.Minute())}, MaxSegmentBytes: 1024,
		Store: segment.Options{JournalFileBytes: 256 << 10, IndexBytes: 256, ReserveBytes: -1, BypassBytes: 1},
	}, now)
	if err != nil {
		t.Fatal(err)
	}
	l := &lone{Node: n, t: t, now: now}
	t.Cleanup(func() { l.must(n.Close()) })
	l.pass(0)
	return l
}

func (l *lone) must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

// pass does all the work that falls due within d.
func (l *lone) pass(d time.Duration) {
	for end := l.now.Add(d); ; {
		l.Advance(l.now)
		fx := l.Flush()
		l.must(fx.Err)
		for _, task := range fx.Tasks {
			task.Run()
			l.Finish(task)
		}
		if len(fx.Tasks) == 0 {
			if fx.Wake.IsZero() || fx.Wake.After(end) {
				return
			}
			l.now = fx.Wake
		}
	}
}

// produce sends the i-th record of an idempotent producer, and returns its offset.
func (l *lone) produce(id PartitionID, i int32) int64 {
	l.t.Helper()
	offset, record := int64(-1), protocol.Record{Timestamp: l.now.UnixMilli(), Key: fmt.Append(nil, i%5), Value: fixtureValue(int64(i))}
	batch := protocol.BuildBatch([]protocol.Record{record}, protocol.BatchOptions{Idempotent: true, ProducerID: 7, BaseSequence: i})
	l.Produce(id, batch, -1, func(p Produced, err error) {
		l.must(err)
		offset = p.BaseOffset
	})
	l.pass(0)
	return offset
}

func fixtureValue(offset int64) []byte {
	return []byte(strings.Repeat(fmt.Sprint("value ", offset), 20))
}
