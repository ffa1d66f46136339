package cli

import (
	"cmp"
	"slices"
)

// A role is something that sites should have equal shares of: replicas, or preferred primaries.
type role struct {
	total   tally
	ofTopic func(*plannedTopic) tally
	// price says whether a partition's role can pass from one site to another, and at what cost.
	price func(part *planned, from, to int) (int64, bool)
	shift func(part *planned, from, to int)
}

// priceOfMove is the change in bytes to copy. An empty partition costs a little too.
func (p *planner) priceOfMove(part *planned, from, to int) (int64, bool) {
	if from == p.pinned || !slices.Contains(part.now, from) || slices.Contains(part.now, to) {
		return 0, false
	}
	if p.racks[from] != p.racks[to] && p.rackmates(part, from) == 0 && p.rackmates(part, to) > 0 {
		return 0, false
	}
	price := int64(oneIf(part.isNew(to))-oneIf(part.isNew(from))) * (part.bytes + 1)
	return price, p.balance || price <= 0
}

func priceOfLead(part *planned, from, to int) (int64, bool) {
	return int64(oneIf(from == part.was[0]) - oneIf(to == part.was[0])), part.now[0] == from && slices.Contains(part.now, to)
}

// evenOut spreads each topic and then the totals. Where racks set these two against
// each other a round can go in a circle, so one that gains nothing is undone.
func (p *planner) evenOut(r role) {
	for {
		total, topics := p.unevenness(r)
		before := make([][]int, len(p.free))
		for i, part := range p.free {
			before[i] = part.now
		}
		for _, t := range p.topics {
			for more := true; more; {
				more = p.level(r, r.ofTopic(t), t.free, false)
			}
		}
		for more := true; more; {
			more = p.level(r, r.total, p.free, true) || p.level(r, r.total, p.free, false)
		}
		if newTotal, newTopics := p.unevenness(r); cmp.Or(newTotal-total, newTopics-topics) >= 0 {
			for i, part := range p.free {
				p.set(part, before[i])
			}
			return
		}
	}
}

// unevenness sums squares, which are least when the shares are equal.
func (p *planner) unevenness(r role) (total, topics int) {
	for _, s := range p.open {
		total += r.total[s] * r.total[s]
		for _, t := range p.topics {
			topics += r.ofTopic(t)[s] * r.ofTopic(t)[s]
		}
	}
	return total, topics
}

// level passes one unit from a site to another that has at least two fewer, through
// others if need be, and reports whether it could. With keepSpread no topic gets less even.
func (p *planner) level(r role, counts tally, parts []*planned, keepSpread bool) bool {
	cheapest := func(from, to int) (best *planned) {
		var least int64
		for _, part := range parts {
			if spread := r.ofTopic(part.of); keepSpread && spread[from] <= spread[to] {
				continue
			}
			if price, ok := r.price(part, from, to); ok && (best == nil || price < least) {
				best, least = part, price
			}
		}
		return best
	}
	type hop struct {
		from int
		part *planned
	}
	order := slices.SortedStableFunc(slices.Values(p.open), func(a, b int) int { return cmp.Or(counts[a]-counts[b], r.total[a]-r.total[b]) })
	for _, source := range slices.Backward(order) {
		if counts[source]-counts[order[0]] < 2 {
			break
		}
		// The search is breadth first: the hops of a shortest path cannot together crowd a rack.
		reached := map[int]hop{source: {}}
		for queue := []int{source}; len(queue) > 0; queue = queue[1:] {
			for _, to := range order {
				if _, seen := reached[to]; seen {
					continue
				}
				part := cheapest(queue[0], to)
				if part == nil {
					continue
				}
				reached[to], queue = hop{queue[0], part}, append(queue, to)
				if counts[source]-counts[to] >= 2 {
					for ; to != source; to = reached[to].from {
						r.shift(reached[to].part, reached[to].from, to)
					}
					return true
				}
			}
		}
	}
	return false
}
