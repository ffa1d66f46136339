package node

import (
	"cmp"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// verifyWait is how long Verify waits for a replica's commit to catch up.
const verifyWait = 5 * time.Second

// Verified is what one replica holds, after it has read all of it.
type Verified struct {
	// Through is the op that Segments end at.
	Through     uint64
	StartOffset int64
	Segments    []segment.Segment
	// Repaired and Damaged count the damage that was mended, and that was not.
	Repaired, Damaged int
}

// Verify reads and checks all the stored blocks of this broker's replica, and
// repairs what it can. It then describes the log up to an op, or up to its commit
// if that is 0. After cancel, done is called with an error.
func (n *Node) Verify(id PartitionID, through uint64, done func(Verified, error)) (cancel func()) {
	v := &verification{node: n, replica: n.replicas.get(id), through: through, done: done}
	v.step(0)
	return func() { v.cancelled = true }
}

type verification struct {
	node      *Node
	replica   *replica
	through   uint64
	result    Verified
	cancelled bool
	done      func(Verified, error)
}

// aborted fails a verification that cannot go on.
func (v *verification) aborted() bool {
	switch n := v.node; {
	case v.replica == nil || !n.live(v.replica):
		v.done(Verified{}, protocol.Errorf(protocol.NotLeaderOrFollower, "broker %d has no replica of that partition", n.cfg.ID))
	case v.cancelled:
		v.done(Verified{}, protocol.Errorf(errcode.RequestTimedOut, "the verification was cancelled"))
	default:
		return false
	}
	return true
}

func (v *verification) step(from uint64) {
	if v.aborted() {
		return
	}
	v.replica.Scrub(from, 4*scrubStepBytes, func(s partition.Scrubbed) {
		if s.Repaired {
			v.result.Repaired++
		} else if s.Err != nil {
			v.result.Damaged++
		}
		if s.Next == 0 {
			v.describe(v.node.now.Add(verifyWait))
		} else {
			v.step(s.Next)
		}
	})
}

func (v *verification) describe(deadline time.Time) {
	if v.aborted() {
		return
	}
	n, s := v.node, v.replica.Status()
	switch through := cmp.Or(v.through, s.Commit); {
	case through <= s.Commit:
		reader := v.replica.Reader(s.EndOffset, 0)
		v.result.Through, v.result.StartOffset = through, s.StartOffset
		var err error
		n.start(&Task{run: func() { v.result.Segments, err = reader.Segments(through) }, done: func() {
			if v.result.Damaged > 0 {
				err = nil // it is counted already
			}
			v.done(v.result, err)
		}})
	case n.now.Before(deadline):
		n.after(tickInterval, func() { v.describe(deadline) })
	default:
		v.done(Verified{}, protocol.Errorf(errcode.OffsetNotAvailable, "%s on broker %d has committed op %d, not yet %d", v.replica, n.cfg.ID, s.Commit, through))
	}
}
