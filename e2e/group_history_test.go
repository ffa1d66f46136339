//go:build unix

package e2e

import (
	"fmt"
	"math"
	"slices"
	"sync"
)

// A groupHistory is what the members of one group were given and have committed.
// Its clock counts events.
type groupHistory struct {
	mu        sync.Mutex
	clock     int
	delivered map[logPlace]int
	commits   []*groupAttempt
	faults    []string
}

// A groupAttempt is one commit.
type groupAttempt struct {
	offsets      map[int32]int64
	began, ended int
	acknowledged bool
	// unfenced marks kafka-go, which sends a commit in whatever generation it has
	// reached by then. Like Kafka, the broker must let that move an offset back.
	unfenced bool
}

func (h *groupHistory) now() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.clock++
	return h.clock
}

func (h *groupHistory) commit(offsets map[int32]int64, unfenced bool, send func() error) {
	a := &groupAttempt{offsets: offsets, began: h.now(), ended: math.MaxInt, unfenced: unfenced}
	h.mu.Lock()
	h.commits = append(h.commits, a)
	h.mu.Unlock()
	err := send()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.clock++
	a.ended, a.acknowledged = h.clock, err == nil
}

// deliver notes a record for a member that was given its partition at a moment.
func (h *groupHistory) deliver(member string, place logPlace, assigned int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.delivered[place]++; h.delivered[place] == 1 {
		return
	}
	if floor := h.floor(place.partition, assigned); place.offset < floor {
		h.faults = append(h.faults, fmt.Sprintf("%s is given %+v again, though offset %d was committed", member, place, floor))
	}
}

// floor returns the lowest offset that the coordinator may hand out after a moment.
func (h *groupHistory) floor(partition int32, moment int) int64 {
	for _, last := range slices.Backward(h.commits) {
		floor, ok := last.offsets[partition]
		if !ok || !last.acknowledged || last.ended > moment {
			continue
		}
		for _, a := range h.commits {
			if offset, ok := a.offsets[partition]; ok && (a.unfenced || last.unfenced) && a.ended > last.began {
				floor = min(floor, offset)
			}
		}
		return floor
	}
	return 0
}

// progress returns how many different records have been delivered, and the first fault.
func (h *groupHistory) progress() (records int, fault string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.faults) > 0 {
		fault = h.faults[0]
	}
	return len(h.delivered), fault
}
