package node

import (
	"fmt"
	"time"

	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/segment"
)

// stallLimit is how long a write may wait for its sync before the broker tells
// its peers that it is unfit to lead.
const stallLimit = 5 * time.Second

// disk ties the store's journal rounds to the replicas that wrote in them.
type disk struct {
	wrote  []*replica // in the pending round
	rounds []round    // begun and not yet synced
	// mark is the last synced round that held a replica's writes.
	mark uint64
	// waitingSince is when the oldest unsynced write last saw progress.
	waitingSince time.Time
	stalled      bool
	space        segment.Space
}

type round struct {
	number uint64
	began  time.Time
	stamps []stamp
	// received is each link's count of block bytes when the round began.
	received []linkCount
}

type stamp struct {
	replica *replica
	partition.Stamp
}

type linkCount struct {
	link        *link
	boot, bytes uint64
}

func (n *Node) startDiskTasks() (wake time.Time) {
	d, number := &n.disk, n.store.Pending()
	tasks, wake := n.store.Tasks(n.now)
	for _, t := range tasks {
		n.start(&Task{run: t.Run, done: func() {
			if err := n.store.Finish(t); err != nil {
				n.fail(fmt.Errorf("storage failed: %w", err))
				return
			}
			n.roundsSynced()
		}})
	}
	if n.store.Pending() > number {
		r := round{number: number, began: n.now, stamps: make([]stamp, len(d.wrote))}
		for i, rep := range d.wrote {
			rep.wrote = false
			r.stamps[i] = stamp{rep, rep.Stamp()}
		}
		clear(d.wrote)
		d.wrote = d.wrote[:0]
		for _, l := range n.links.all {
			r.received = append(r.received, linkCount{l, l.boot, l.flow.received})
		}
		d.rounds = append(d.rounds, r)
	}

	if !n.store.Dirty() {
		d.waitingSince = time.Time{}
		for _, l := range n.links.all {
			l.flow.stored = l.flow.received
		}
	} else if d.waitingSince.IsZero() {
		d.waitingSince = n.now
	}
	return wake
}

func (n *Node) roundsSynced() {
	d := &n.disk
	for len(d.rounds) > 0 && d.rounds[0].number <= n.store.Synced() {
		r := d.rounds[0]
		d.rounds[0], d.rounds = round{}, d.rounds[1:]
		d.waitingSince = time.Time{}
		n.timings.syncs.Observe(n.now.Sub(r.began))
		if len(r.stamps) > 0 {
			d.mark = r.number
		}
		for _, c := range r.received {
			if c.link.boot == c.boot {
				c.link.flow.stored = max(c.link.flow.stored, c.bytes)
			}
		}
		for _, s := range r.stamps {
			if n.live(s.replica) {
				s.replica.Synced(n.now, s.Stamp)
				n.touch(s.replica)
			}
		}
	}
}

// checkDisk notices that the disk has filled or stalled, or is well again.
func (n *Node) checkDisk() {
	d := &n.disk
	if space := n.store.Space(); space != d.space {
		if d.space = space; space == segment.SpaceOK {
			n.logger.Info("the disk has room again")
		} else {
			n.logger.Error("the disk is full: records are refused until topics are deleted, retention frees space or the disk grows",
				"reserve_used_up", space == segment.SpaceExhausted)
		}
		n.linksChanged()
	}
	stalled := !d.waitingSince.IsZero() && n.now.Sub(d.waitingSince) >= stallLimit
	if stalled == d.stalled {
		return
	}
	if d.stalled = stalled; stalled {
		n.logger.Warn("the disk has stalled: other brokers are asked to lead", "waited", n.now.Sub(d.waitingSince))
	} else {
		n.logger.Info("the disk answers again")
	}
	n.linksChanged()
}
