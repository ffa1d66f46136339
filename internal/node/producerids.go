package node

import (
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
)

const producerIDBlock = 1000

// producerIDs is the range that this run hands out. What a run leaves is lost.
type producerIDs struct {
	next, end int64
	waiting   []func(int64, error)
}

// NewProducerID calls done with an id that no other producer has had.
func (n *Node) NewProducerID(timeout time.Duration, done func(int64, error)) {
	ids := &n.producerIDs
	if ids.next < ids.end {
		ids.next++
		done(ids.next-1, nil)
		return
	}
	if ids.waiting = append(ids.waiting, done); len(ids.waiting) > 1 {
		return
	}
	n.Submit(metadata.AllocateProducerIDs{Count: producerIDBlock}, timeout, func(r metadata.Result) {
		waiting := ids.waiting
		if ids.waiting = nil; r.Err == nil {
			ids.next, ids.end = r.FirstProducerID, r.FirstProducerID+producerIDBlock
		}
		for _, done := range waiting {
			if r.Err != nil {
				done(-1, r.Err)
			} else {
				n.NewProducerID(timeout, done)
			}
		}
	})
}

// leastProducerID keeps forced metadata clear of the ranges that it has forgotten, which
// may be in use. Each forcing skips 2^16 views, and so 2^32 ids. It follows from the view,
// so that no request and no crash can come between the forcing and the skip.
func (n *Node) leastProducerID(view uint32) int64 {
	if n.metadataIncarnation() == 0 {
		return 0
	}
	return int64(view) << 16
}

// FirstOwnProducerID begins the ids under which brokers forward batches of their own making.
// They are far above those that the metadata hands out, and no client may use them.
const FirstOwnProducerID = 1 << 62
