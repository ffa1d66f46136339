package consumergroup

import (
	"cmp"
	"slices"
	"strings"

	"github.com/viewlog/viewlog/protocol"
)

// report is the partitions that a member says it owns, if it says.
type report struct {
	given      bool
	partitions assignment
}

func (r report) mayOwn(a assignment) bool {
	return len(a) > 0 && (!r.given || a.overlaps(r.partitions))
}

func (g *consumerGroup) beginEpoch(topicsHash int64, reason string) {
	g.host.Append(groupEpochRecord(g.id, g.epoch()+1, topicsHash))
	g.opts.Logger.Debug("a group has a new epoch", "group", g.id, "epoch", g.epoch(), "reason", reason)
}

// advance begins a new epoch if the members or their topics have changed, and
// computes the epoch's target assignment.
func (g *consumerGroup) advance(membersChanged bool, reason string) {
	g.resolveSubscriptions(membersChanged)
	if hash := g.subscriptions.hash; membersChanged || hash != g.storedGroup.consumer.topicsHash {
		if !membersChanged {
			reason = "its topics changed"
		}
		g.beginEpoch(hash, reason)
	}
	if g.epoch() == g.assignmentEpoch() {
		return
	}

	// A static member's place in the order outlasts its member id.
	ids := sortedKeys(g.profiles)
	slices.SortStableFunc(ids, func(a, b string) int {
		return strings.Compare(cmp.Or(text(g.profiles[a].instance), a), cmp.Or(text(g.profiles[b].instance), b))
	})
	takers := make([]taker, len(ids))
	for i, id := range ids {
		takers[i] = taker{topics: g.subscriptions.of(g.profiles[id]), had: g.targets[id]}
	}
	var records []protocol.Record
	for i, target := range assignors[g.assignor()](takers) {
		if old, ok := g.targets[ids[i]]; !ok || !slices.Equal(old, target) {
			records = append(records, targetRecord(g.id, ids[i], target))
		}
	}
	g.host.Append(append(records, targetEpochRecord(g.id, g.epoch()))...)
}

// assignor returns the one that most members ask for.
func (g *storedGroup) assignor() string {
	votes := map[string]int{}
	for _, p := range g.profiles {
		votes[text(p.assignor)]++
	}
	if votes[rangeAssignor] > votes[uniformAssignor] {
		return rangeAssignor
	}
	return uniformAssignor
}

// reconcile moves a member one step towards its target, and reports whether it did.
// It first gives up what is no longer its own, in its old epoch. Only then does it
// enter the new one, and get each new partition once nobody else has it.
func (g *consumerGroup) reconcile(member string, owned report) bool {
	old, known := g.standings[member]
	if known && (old.phase == settled && old.epoch == g.assignmentEpoch() || old.phase == unrevoked && owned.mayOwn(old.revoking)) {
		return false
	}
	target := g.targets[member]
	next := standing{epoch: g.assignmentEpoch(), previousEpoch: old.epoch}
	if kept, lost := old.assigned.split(target.has); owned.mayOwn(lost) && old.epoch > 0 {
		next = standing{epoch: old.epoch, phase: unrevoked, assigned: kept, revoking: lost}
	} else {
		var awaited assignment
		if next.assigned, awaited = target.split(func(s slot) bool { return g.freeFor(member, s) }); len(awaited) > 0 {
			next.phase = unreleased
		}
	}
	if next.epoch == old.epoch {
		if next.previousEpoch = old.previousEpoch; next.phase == old.phase && slices.Equal(next.assigned, old.assigned) {
			return false
		}
	}
	g.setStanding(member, next)
	return true
}

func (g *consumerGroup) freeFor(member string, s slot) bool {
	owner, taken := g.owners[s]
	return !taken || owner == member
}
