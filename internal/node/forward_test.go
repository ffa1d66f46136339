package node

import (
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

func TestAPartitionThatCommitsNothingRefusesForwardedBatches(t *testing.T) {
	s := newSessionTest(t, 2, false)
	batch := protocol.BuildBatch([]protocol.Record{{Value: make([]byte, 1<<20)}}, protocol.BatchOptions{})
	outcomes := map[protocol.ErrorCode]int{}
	forward := func(p int32, key byte) {
		s.Forward(plainPartition(p), batch, &partition.IdempotencyKey{key}, time.Minute, func(f Forwarded) {
			code := protocol.None
			if f.Err != nil {
				code = f.Err.Code
			}
			if outcomes[code]++; f.Unsure {
				t.Errorf("batch %d may be stored, although it was sent once and got %v", key, f.Err)
			}
		})
	}
	// All of these reach the replicas before the disk has done anything.
	for key := range byte(35) {
		forward(0, key)
	}
	forward(1, 0)
	s.pass(0)
	forward(0, 34)
	s.pass(0)
	if outcomes[protocol.None] != 34 || outcomes[errcode.ThrottlingQuotaExceeded] != 3 || s.replicas.forwarded != 0 {
		t.Errorf("the outcomes are %v, with %d bytes still counted", outcomes, s.replicas.forwarded)
	}
}
