package consumergroup

import (
	"cmp"
	"encoding/binary"
	"slices"
	"sort"
)

const (
	uniformAssignor = "uniform"
	rangeAssignor   = "range"
)

// taker is a member as an assignor sees it.
type taker struct {
	topics []Topic
	had    assignment
}

// An assignor gives each partition of each taker's topics to one of its subscribers.
var assignors = map[string]func([]taker) []assignment{uniformAssignor: assignUniformly, rangeAssignor: assignRanges}

// audience is a topic with the takers that subscribe to it, in order.
type audience struct {
	Topic
	takers []int
}

func audiences(takers []taker) []audience {
	var list []audience
	at := map[topicID]int{}
	for i, t := range takers {
		for _, topic := range t.topics {
			j, seen := at[topic.ID]
			if !seen {
				j, list = len(list), append(list, audience{Topic: topic})
				at[topic.ID] = j
			}
			list[j].takers = append(list[j].takers, i)
		}
	}
	return list
}

func sealAll(slots [][]slot) []assignment {
	result := make([]assignment, len(slots))
	for i := range slots {
		result[i] = newAssignment(slots[i])
	}
	return result
}

// assignRanges cuts each topic into runs. Topics with the same size and subscribers
// are cut alike, so that one member can join their records by key.
func assignRanges(takers []taker) []assignment {
	slots := make([][]slot, len(takers))
	for _, a := range audiences(takers) {
		each, extra, next := int(a.Partitions)/len(a.takers), int(a.Partitions)%len(a.takers), int32(0)
		for rank, i := range a.takers {
			n := each
			if rank < extra {
				n++
			}
			for ; n > 0; n, next = n-1, next+1 {
				slots[i] = append(slots[i], slot{a.ID, next})
			}
		}
	}
	return sealAll(slots)
}

// pool is the partitions of the topics that have the very same subscribers.
type pool struct {
	takers []int
	held   map[int][]slot
	free   []slot
}

// assignUniformly evens out the takers' loads and moves as little as it can. No
// partition could go to a subscriber that has two fewer than its owner.
func assignUniformly(takers []taker) []assignment {
	pools, load := fillPools(takers)
	// Topics with few subscribers have the least choice, so they choose first.
	slices.SortStableFunc(pools, func(a, b *pool) int { return cmp.Compare(len(a.takers), len(b.takers)) })
	for _, p := range pools {
		needy := rank(p.takers, func(i int) int { return load[i] })
		for _, s := range p.free {
			i := needy.raise()
			p.held[i], load[i] = append(p.held[i], s), load[i]+1
		}
	}
	// Each move lowers the sum of the squared loads, so this ends.
	for moved := true; moved; {
		moved = false
		for _, p := range pools {
			moved = p.level(load) || moved
		}
	}
	slots := make([][]slot, len(takers))
	for _, p := range pools {
		for _, i := range p.takers {
			slots[i] = append(slots[i], p.held[i]...)
		}
	}
	return sealAll(slots)
}

// fillPools leaves each partition with the taker that had it, if it still subscribes.
func fillPools(takers []taker) (pools []*pool, load []int) {
	holder := map[slot]int{}
	for i, t := range takers {
		for _, s := range t.had {
			holder[s] = i
		}
	}
	load = make([]int, len(takers))
	byTakers := map[string]*pool{}
	for _, a := range audiences(takers) {
		var key []byte
		for _, i := range a.takers {
			key = binary.AppendUvarint(key, uint64(i))
		}
		p := byTakers[string(key)]
		if p == nil {
			p = &pool{takers: a.takers, held: map[int][]slot{}}
			pools, byTakers[string(key)] = append(pools, p), p
		}
		for partition := range a.Partitions {
			s := slot{a.ID, partition}
			i, had := holder[s]
			if _, subscribes := slices.BinarySearch(a.takers, i); had && subscribes {
				p.held[i], load[i] = append(p.held[i], s), load[i]+1
			} else {
				p.free = append(p.free, s)
			}
		}
	}
	return pools, load
}

// level moves partitions from the pool's busiest holders to its idlest takers.
func (p *pool) level(load []int) (moved bool) {
	needy := rank(p.takers, func(i int) int { return load[i] })
	holders := slices.DeleteFunc(slices.Clone(p.takers), func(i int) bool { return len(p.held[i]) == 0 })
	for busy := rank(holders, func(i int) int { return -load[i] }); len(busy) > 0; {
		if at := busy.lowest(); len(p.held[busy[at].taker]) == 0 {
			busy = slices.Delete(busy, at, at+1)
			continue
		}
		from, to := busy.raise(), needy.raise()
		if load[from]-load[to] < 2 {
			break
		}
		last := len(p.held[from]) - 1
		p.held[from], p.held[to] = p.held[from][:last], append(p.held[to], p.held[from][last])
		load[from], load[to], moved = load[from]-1, load[to]+1, true
	}
	return moved
}

// ranking is takers in the order of their scores. Raising the last of the lowest
// by one keeps that order, so it needs no heap.
type ranking []ranked

type ranked struct{ taker, score int }

func rank(takers []int, score func(int) int) ranking {
	r := make(ranking, len(takers))
	for at, i := range takers {
		r[at] = ranked{i, score(i)}
	}
	slices.SortFunc(r, func(a, b ranked) int { return cmp.Or(cmp.Compare(a.score, b.score), cmp.Compare(b.taker, a.taker)) })
	return r
}

func (r ranking) lowest() int {
	return sort.Search(len(r), func(at int) bool { return r[at].score > r[0].score }) - 1
}

// raise adds one to a lowest score, and returns whose it is.
func (r ranking) raise() int {
	at := r.lowest()
	r[at].score++
	return r[at].taker
}
