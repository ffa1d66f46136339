package cli

import (
	"cmp"
	"fmt"
	"slices"
)

// A site is a broker as the planner sees it.
type site struct {
	id   int32
	rack string
	// open says that it may be given replicas, and vacate that it must give up its own.
	open, vacate bool
}

// A holding is a partition as the planner sees it.
type holding struct {
	partitionID
	replicas []int32 // the preferred primary first
	bytes    int64
	// want is the number of replicas that it is to have. With 0 it stays as it is, and only counts as load.
	want int
}

// A planRequest describes a cluster and what is to change in it.
type planRequest struct {
	sites    []site
	holdings []holding
	// onto, if not nil, must have a replica of every partition that may change.
	onto *int32
	// balance allows copies that nothing but evenness calls for.
	balance bool
}

// A planner works on indexes into sites. Its aims, the earlier winning, are: each
// partition in as many racks as possible, equal numbers of replicas, each topic
// spread evenly, and few bytes copied. Preferred primaries are then evened out
// in the same way, which copies nothing.
type planner struct {
	planRequest
	racks    []int // by site
	open     []int
	pinned   int // the site of onto, or -1
	topics   []*plannedTopic
	free     []*planned // those that may change
	replicas tally
	leads    tally
}

// A tally has a number for each site.
type tally []int

type plannedTopic struct {
	free            []*planned
	replicas, leads tally
}

type planned struct {
	holding
	of       *plannedTopic
	was, now []int
}

// plan returns the replicas of every holding, in their order.
func (r planRequest) plan() ([][]int32, error) {
	p, all := newPlanner(r)
	for _, part := range p.free {
		if err := p.fit(part); err != nil {
			return nil, err
		}
	}
	p.evenOut(role{
		total: p.replicas, ofTopic: func(t *plannedTopic) tally { return t.replicas },
		price: p.priceOfMove, shift: p.replace,
	})
	for _, part := range p.free {
		// A replica that stays keeps the lead, which spares clients a view change.
		if i := slices.Index(part.now, part.was[0]); i > 0 {
			p.prefer(part, part.now[0], part.was[0])
		}
	}
	p.evenOut(role{
		total: p.leads, ofTopic: func(t *plannedTopic) tally { return t.leads },
		price: priceOfLead, shift: p.prefer,
	})
	result := make([][]int32, len(all))
	for i, part := range all {
		if part.want == 0 {
			result[i] = part.replicas
			continue
		}
		if part.now[0] == part.was[0] && len(part.now) == len(part.was) && !slices.ContainsFunc(part.now, part.isNew) {
			part.now = part.was
		}
		for _, s := range part.now {
			result[i] = append(result[i], r.sites[s].id)
		}
	}
	return result, nil
}

func newPlanner(r planRequest) (p *planner, all []*planned) {
	n := len(r.sites)
	p = &planner{planRequest: r, pinned: -1, replicas: make(tally, n), leads: make(tally, n)}
	index := map[int32]int{}
	for i, s := range r.sites {
		index[s.id] = i
		p.racks = append(p.racks, slices.IndexFunc(r.sites, func(o site) bool { return o.rack == s.rack }))
		if s.open {
			p.open = append(p.open, i)
		}
		if r.onto != nil && *r.onto == s.id {
			p.pinned = i
		}
	}
	topics := map[string]*plannedTopic{}
	for _, h := range r.holdings {
		t := topics[h.topic]
		if t == nil {
			t = &plannedTopic{replicas: make(tally, n), leads: make(tally, n)}
			topics[h.topic], p.topics = t, append(p.topics, t)
		}
		part := &planned{holding: h, of: t}
		for _, id := range h.replicas {
			if s, ok := index[id]; ok {
				part.was = append(part.was, s)
			}
		}
		if all = append(all, part); len(part.was) == 0 {
			part.want = 0
		}
		p.set(part, slices.Clone(part.was))
		if part.want > 0 {
			p.free, t.free = append(p.free, part), append(t.free, part)
		}
	}
	return p, all
}

// set is the only way in which a partition changes, so that the tallies stay right.
func (p *planner) set(part *planned, sites []int) {
	note := func(by int) {
		for i, s := range part.now {
			p.replicas[s] += by
			part.of.replicas[s] += by
			if i == 0 {
				p.leads[s] += by
				part.of.leads[s] += by
			}
		}
	}
	note(-1)
	part.now = sites
	note(+1)
}

func (p *planner) replace(part *planned, from, to int) {
	sites := slices.Clone(part.now)
	sites[slices.Index(sites, from)] = to
	p.set(part, sites)
}

func (p *planner) prefer(part *planned, from, to int) {
	sites := slices.Clone(part.now)
	sites[0], sites[slices.Index(sites, to)] = to, from
	p.set(part, sites)
}

func (p *planner) drop(part *planned, gone func(s int) bool) {
	p.set(part, slices.DeleteFunc(slices.Clone(part.now), gone))
}

func (part *planned) isNew(s int) bool { return !slices.Contains(part.was, s) }

// rackmates counts a partition's other replicas in the rack of s.
func (p *planner) rackmates(part *planned, s int) (n int) {
	for _, other := range part.now {
		if other != s && p.racks[other] == p.racks[s] {
			n++
		}
	}
	return n
}

// byFitness puts the better home for a replica first.
func (p *planner) byFitness(part *planned) func(a, b int) int {
	return func(a, b int) int {
		return cmp.Or(
			oneIf(b == p.pinned)-oneIf(a == p.pinned),
			oneIf(p.sites[b].open)-oneIf(p.sites[a].open),
			p.rackmates(part, a)-p.rackmates(part, b),
			part.of.replicas[a]-part.of.replicas[b],
			p.replicas[a]-p.replicas[b],
		)
	}
}

func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}

// fit gives a partition the number of replicas that it wants, on sites that may have them.
func (p *planner) fit(part *planned) error {
	p.drop(part, func(s int) bool { return p.sites[s].vacate })
	if p.pinned >= 0 && !slices.Contains(part.now, p.pinned) {
		p.set(part, append(slices.Clone(part.now), p.pinned))
	}
	fitness := p.byFitness(part)
	for {
		spare := slices.DeleteFunc(slices.Clone(p.open), func(s int) bool { return slices.Contains(part.now, s) })
		switch {
		case len(part.now) > part.want:
			worst := slices.MaxFunc(part.now, func(a, b int) int {
				return cmp.Or(fitness(a, b), oneIf(b == part.now[0])-oneIf(a == part.now[0]))
			})
			p.drop(part, func(s int) bool { return s == worst })
		case len(part.now) < part.want && len(spare) == 0:
			return tooFewBrokers{part.topic, part.want, len(part.now)}
		case len(part.now) < part.want:
			p.set(part, append(slices.Clone(part.now), slices.MinFunc(spare, fitness)))
		case !p.balance || len(spare) == 0:
			return nil
		default:
			crowded, empty := slices.MaxFunc(part.now, fitness), slices.MinFunc(spare, fitness)
			if p.rackmates(part, crowded) == 0 || p.rackmates(part, empty) > 0 {
				return nil
			}
			p.replace(part, crowded, empty)
		}
	}
}

type tooFewBrokers struct {
	topic      string
	want, have int
}

func (e tooFewBrokers) Error() string {
	return fmt.Sprintf("topic %q needs %s for its replicas, and only %d can hold one", e.topic, count(e.want, "broker"), e.have)
}
