package node

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/latency"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/segment"
)

// censusStep is how many partitions one call of Count looks at.
const censusStep = 1024

// timings are kept as things happen. All else in a Census is counted on demand.
type timings struct{ syncs, commits latency.Histogram }

// Census is a broker in numbers. The zero value is ready for Count.
type Census struct {
	Status
	partition.Counts
	// Syncs times the journal's rounds, and Commits each batch from its arrival at
	// the primary to its commit.
	Syncs, Commits latency.Histogram

	Space        segment.Space
	ReserveBytes int64
	DiskStalled  bool

	// These are of the whole cluster, as this broker sees it.
	Brokers, BrokersDown, Topics, Partitions, OfflinePartitions int

	// These are of this broker's replicas, that of the metadata included.
	Replicas, OfflineReplicas, RecoveringReplicas, Repairs int
	LogBytes                                               int64
	// Keys counts the idempotency keys that they remember, of at most MaxKeys.
	Keys, MaxKeys int

	// These are of the partitions that it leads.
	Primaries, UnderReplicated, OpenTransactions, Groups, GroupMembers int
	OldestTransaction                                                  time.Duration

	begun     bool
	remaining []*metadata.Topic
	next      int // a partition of the first remaining topic
}

// Count takes a census one short step further, so that many partitions never keep
// the loop from other work. It reports whether the census is complete.
func (n *Node) Count(c *Census) (done bool) {
	if !c.begun {
		n.beginCensus(c)
	}
	for budget := censusStep; budget > 0 && len(c.remaining) > 0; budget-- {
		t := c.remaining[0]
		if c.next == len(t.Partitions) || n.image.Deleted(t.ID) {
			c.remaining, c.next = c.remaining[1:], 0
			continue
		}
		id := PartitionID{Topic: t.ID, Partition: int32(c.next)}
		c.next++
		c.Partitions++
		offline := n.primary(id) == nil
		if offline {
			c.OfflinePartitions++
		}
		n.countReplica(c, id, offline)
	}
	return len(c.remaining) == 0
}

func (n *Node) beginCensus(c *Census) {
	*c = Census{
		Status: n.Status(), Counts: n.shared.Counts(), Syncs: n.timings.syncs, Commits: n.timings.commits,
		Space: n.store.Space(), ReserveBytes: n.store.ReserveBytes(), DiskStalled: n.disk.stalled,
		Brokers: len(n.image.Brokers()), Topics: len(n.image.Topics()), begun: true, remaining: n.image.Topics(),
	}
	c.Keys, c.MaxKeys = n.shared.Keys()
	for _, b := range n.image.Brokers() {
		if !slices.Contains(c.Up, b.ID) {
			c.BrokersDown++
		}
	}
	n.countReplica(c, MetadataID, c.Controller < 0)
}

func (n *Node) countReplica(c *Census, id PartitionID, offline bool) {
	rep := n.replicas.get(id)
	if rep == nil {
		return
	}
	c.Replicas++
	c.LogBytes += rep.log.Size()
	c.Repairs += rep.PendingRepairs()
	if offline {
		c.OfflineReplicas++
	}
	if slices.Contains(rep.goal.Voters, n.cfg.ID) && !slices.Contains(rep.Status().Members.Voters, rep.Member()) {
		c.RecoveringReplicas++
	}
	if !rep.post.leading {
		return
	}
	c.Primaries++
	if len(rep.post.inSync) < len(rep.goal.Voters) {
		c.UnderReplicated++
	}
	if open, began := rep.OpenTransactions(); open > 0 {
		c.OpenTransactions += open
		c.OldestTransaction = max(c.OldestTransaction, n.now.Sub(began))
	}
	if rep.groups != nil && rep.groups.coordinator != nil {
		groups, members := rep.groups.coordinator.Count()
		c.Groups, c.GroupMembers = c.Groups+groups, c.GroupMembers+members
	}
}

// Counts returns what this broker's replicas have done since its start.
func (n *Node) Counts() partition.Counts { return n.shared.Counts() }
