package node

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/segment"
)

const (
	scrubStepBytes = 1 << 20
	// A step counts as at least this much, so that many small logs go slowly too.
	scrubLeastBytes = 256 << 10
)

func (n *Node) scrubInterval() time.Duration { return cmp.Or(n.cfg.ScrubInterval, 24*time.Hour) }

// startUpkeep starts the two slow walks over the replicas. They are the only
// work that an idle replica causes.
func (n *Node) startUpkeep() {
	n.after(0, n.sweep)
	n.after(startLimit, n.scrubDamaged)
	n.after(min(n.scrubInterval()/10, 10*time.Minute), n.startScrub)
}

// sweep lets each primary order the retention and compaction that are due, or
// hand over to its partition's first replica.
func (n *Node) sweep() {
	if n.life.stopping {
		return
	}
	returns := 0
	for _, rep := range n.replicas.all {
		if !rep.post.leading {
			continue
		}
		if returns < returnsPerSweep && n.returnPrimary(rep) {
			returns++
			n.touch(rep)
		} else if rep.Sweep(n.now) {
			n.touch(rep)
		}
	}
	n.after(cmp.Or(n.cfg.SweepInterval, time.Second), n.sweep)
}

// startScrub begins a pass at a random replica, so that a broker that restarts
// more often than a pass takes still reads them all in time.
func (n *Node) startScrub() {
	all := n.replicas.all
	first := n.rng.IntN(len(all) + 1)
	n.scrub(slices.Concat(all[first:], all[:first]), 0, func() {
		n.store.RewriteManifest()
		n.after(n.scrubInterval(), n.startScrub)
	})
}

// scrubDamaged goes at once over the replicas in which the store found damage at
// start. Until that is mended they vote without those bytes.
func (n *Node) scrubDamaged() {
	first := make(map[PartitionID]uint64)
	for _, err := range n.store.Damage() {
		if d, ok := errors.AsType[*segment.DamageError](err); ok && d.Segment != (segment.Segment{}) {
			first[d.Log] = min(cmp.Or(first[d.Log], d.Op), d.Op)
		}
	}
	for _, rep := range n.replicas.all {
		if op, damaged := first[rep.id]; damaged {
			n.scrub([]*replica{rep}, op, func() {})
		}
	}
}

// scrub takes the next step of a pass, which has reached an op of the first of
// the remaining replicas.
func (n *Node) scrub(remaining []*replica, from uint64, finished func()) {
	for len(remaining) > 0 && !n.live(remaining[0]) {
		remaining, from = remaining[1:], 0
	}
	if n.life.stopping {
		return
	}
	if len(remaining) == 0 {
		finished()
		return
	}
	rep := remaining[0]
	rep.Scrub(from, scrubStepBytes, func(s partition.Scrubbed) {
		if s.Err != nil && n.live(rep) {
			n.logger.Error("the scrubber cannot read a block", "partition", rep.String(), "error", s.Err)
		}
		if s.Next == 0 {
			remaining = remaining[1:]
		}
		rate := time.Duration(cmp.Or(n.cfg.ScrubBytesPerSecond, 8<<20))
		n.after(time.Duration(max(s.Bytes, scrubLeastBytes))*time.Second/rate, func() { n.scrub(remaining, s.Next, finished) })
	})
}
