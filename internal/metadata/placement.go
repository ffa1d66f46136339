package metadata

import (
	"cmp"
	"maps"
	"slices"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// load counts what the placements ask of each broker.
type load struct {
	replicas  map[int32]int // leaving ones included
	primaries map[int32]int
	// pairs counts partitions by their first two replicas. Keeping it even
	// shares a dead broker's primaries among all the others.
	pairs map[[2]int32]int
}

func newLoad() load { return load{map[int32]int{}, map[int32]int{}, map[[2]int32]int{}} }

func (l load) clone() load {
	return load{maps.Clone(l.replicas), maps.Clone(l.primaries), maps.Clone(l.pairs)}
}

func (l load) count(p Placement, delta int) {
	for _, r := range p.Replicas {
		l.replicas[r.Broker] += delta
	}
	for _, broker := range p.Leaving {
		l.replicas[broker] += delta
	}
	if len(p.Replicas) > 0 {
		l.primaries[p.Replicas[0].Broker] += delta
	}
	if len(p.Replicas) > 1 {
		l.pairs[[2]int32{p.Replicas[0].Broker, p.Replicas[1].Broker}] += delta
	}
}

// candidate is a broker with its load as the placement in progress leaves it.
type candidate struct {
	id                            int32
	rack                          string
	down                          int // 1 or 0, to be compared
	replicas, primaries           int // in the cluster
	topicReplicas, topicPrimaries int
}

// lot breaks ties between would-be primaries differently in each round. In a
// fixed order the same brokers would always share a small topic's primaries,
// and so never be second to each other.
func (c *candidate) lot() int {
	if c.primaries == 0 {
		return 0
	}
	x := (uint64(c.primaries)<<32 | uint64(c.id)) * 0x9e3779b97f4a7c15
	return int((x ^ x>>32) * 0x9e3779b97f4a7c15 >> 33)
}

// placer chooses brokers greedily. A broker's share of this topic counts before
// its share of the cluster, so that a new, empty broker does not get a whole
// topic; the cluster's load decides who takes each remainder.
type placer struct {
	candidates []*candidate
	pairs      map[[2]int32]int
	limit      int
}

// place chooses the brokers for count partitions that follow the existing ones.
func (s *State) place(existing []Placement, count, replicas int, env Env) ([][]int32, *protocol.Error) {
	takers := s.takers()
	if replicas > len(takers) {
		return nil, protocol.Errorf(errcode.InvalidReplicationFactor, "replication factor %d is more than the number of registered brokers that are not leaving, %d", replicas, len(takers))
	}
	noRoom := func() *protocol.Error {
		return protocol.Errorf(errcode.PolicyViolation, "%d partitions of %d replicas would pass the limit of %d replicas per broker (max-replicas)", count, replicas, env.MaxReplicas)
	}
	var room int64
	for _, b := range takers {
		room += int64(min(count, max(0, env.MaxReplicas-s.load.replicas[b.ID])))
	}
	if int64(count)*int64(replicas) > room {
		return nil, noRoom()
	}
	if err := checkPartitionCount(len(existing) + count); err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(takers, func(b Broker) bool { return env.Up(b.ID) }) {
		return nil, protocol.Errorf(errcode.InvalidReplicationFactor, "no registered broker is up")
	}

	// Primaries go first, all of them, so that the backups can even out what they leave.
	p := s.newPlacer(existing, env)
	partitions := make([][]*candidate, count)
	for i := range partitions {
		primary := p.pickPrimary()
		if primary == nil {
			return nil, noRoom()
		}
		partitions[i] = append(make([]*candidate, 0, replicas), primary)
	}
	for i, chosen := range partitions {
		for len(chosen) < replicas {
			backup := p.pickBackup(chosen)
			if backup == nil {
				return nil, noRoom()
			}
			chosen = append(chosen, backup)
		}
		p.order(chosen)
		partitions[i] = chosen
	}
	assignment := make([][]int32, count)
	for i, chosen := range slices.Backward(partitions) {
		p.level(chosen)
		for _, c := range chosen {
			assignment[i] = append(assignment[i], c.id)
		}
	}
	return assignment, nil
}

func (s *State) newPlacer(existing []Placement, env Env) *placer {
	topic := newLoad()
	for _, placement := range existing {
		topic.count(placement, +1)
	}
	p := &placer{pairs: maps.Clone(s.load.pairs), limit: env.MaxReplicas}
	for _, b := range s.takers() {
		c := &candidate{
			id: b.ID, rack: b.Rack,
			replicas: s.load.replicas[b.ID], primaries: s.load.primaries[b.ID],
			topicReplicas: topic.replicas[b.ID], topicPrimaries: topic.primaries[b.ID],
		}
		if !env.Up(b.ID) {
			c.down = 1
		}
		p.candidates = append(p.candidates, c)
	}
	return p
}

// rank orders candidates, lowest first, by its first differing element.
type rank [6]int

// pick gives a replica to the eligible broker of lowest rank that has room.
func (p *placer) pick(rate func(*candidate) (r rank, eligible bool)) *candidate {
	var best *candidate
	var bestRank rank
	for _, c := range p.candidates {
		if r, eligible := rate(c); eligible && c.replicas < p.limit && (best == nil || slices.Compare(r[:], bestRank[:]) < 0) {
			best, bestRank = c, r
		}
	}
	if best != nil {
		best.replicas++
		best.topicReplicas++
	}
	return best
}

func (p *placer) pickPrimary() *candidate {
	c := p.pick(func(c *candidate) (rank, bool) {
		return rank{c.topicPrimaries, c.primaries, c.lot()}, c.down == 0
	})
	if c != nil {
		c.primaries++
		c.topicPrimaries++
	}
	return c
}

func (p *placer) pickBackup(chosen []*candidate) *candidate {
	return p.pick(func(c *candidate) (rank, bool) {
		paired := p.pairs[pair(chosen[0], c)]
		r := rank{c.down, c.rackmates(chosen), c.topicReplicas, 0, c.replicas, paired}
		if len(chosen) == 1 {
			// One backup is picked to be second; the others make up for it.
			r[3] = paired
		}
		return r, !slices.Contains(chosen, c)
	})
}

func pair(primary, second *candidate) [2]int32 { return [2]int32{primary.id, second.id} }

func (c *candidate) rackmates(others []*candidate) (n int) {
	for _, other := range others {
		if other != c && other.rack == c.rack && c.rack != "" {
			n++
		}
	}
	return n
}

// order puts second the live backup that is least often second to this primary.
func (p *placer) order(chosen []*candidate) {
	slices.SortStableFunc(chosen[1:], func(a, b *candidate) int {
		return cmp.Or(a.down-b.down, p.pairs[pair(chosen[0], a)]-p.pairs[pair(chosen[0], b)])
	})
	if len(chosen) > 1 {
		p.pairs[pair(chosen[0], chosen[1])]++
	}
}

// level swaps a backup for a broker with clearly less of the topic. Greed alone
// can leave the last partition's primary short, since it cannot back itself up.
func (p *placer) level(chosen []*candidate) {
	for i := len(chosen) - 1; i > 0; i-- {
		old := chosen[i]
		better := p.pick(func(c *candidate) (rank, bool) {
			eligible := c.topicReplicas+2 <= old.topicReplicas && c.down == 0 && !slices.Contains(chosen, c) &&
				c.rackmates(chosen[:i])+c.rackmates(chosen[i+1:]) <= old.rackmates(chosen)
			return rank{c.topicReplicas, c.replicas}, eligible
		})
		if better == nil {
			continue
		}
		old.replicas--
		old.topicReplicas--
		p.pairs[pair(chosen[0], chosen[1])]--
		chosen[i] = better
		p.order(chosen)
	}
}
