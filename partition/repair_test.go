package partition

import (
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// A lost or misdirected write can bring back a block that a view change cut off, with good checksums.
func TestAnIntactBlockOfAnotherViewIsMendedAndNotServed(t *testing.T) {
	m := &isolation{trio: newTrio(t, Settings{}, Options{})}
	for key := range 3 {
		m.produce(-1, 4*key)
	}
	m.pass(time.Minute)
	m.pass(time.Minute)
	victim := m.backup()
	victim.restart()
	m.converge()

	var at int64
	var right segment.Block
	victim.must(victim.Reader(0, 0).Blocks(1, func(b segment.Block) bool {
		if b.Kind != segment.KindRecords || b.BaseOffset < 1 {
			at += int64(len(b.Bytes()))
			return true
		}
		right = b
		return false
	}))
	payload, err := right.Payload(nil)
	victim.must(err)
	header := right.Header
	header.View++
	stale := segment.Pack(segment.PackOptions{Notes: right.Notes(), Compress: true}, payload).Seal(victim.log.ID(), header)
	if len(stale.Bytes()) != len(right.Bytes()) {
		t.Fatalf("the stale block has %d bytes, and the right one %d", len(stale.Bytes()), len(right.Bytes()))
	}
	victim.must(victim.fs.Overwrite(victim.firstSegmentFile(), at, stale.Bytes()))

	_, err = victim.Reader(1, 1).Batches(1, 1, true)
	if protocol.CodeOf(err) != errcode.KafkaStorageError {
		t.Fatalf("the read gave %v", err)
	}
	mended := false
	victim.Repair(err, func(err error) { mended = err == nil })
	m.until("the block is mended", func() bool { return mended })
	victim.must(m.check(victim.Reader(0, 1<<20), 0, 1<<20))
}
