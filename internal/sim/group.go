package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// groups is the simulator's record of every partition, from outside.
type groups struct {
	byID map[node.PartitionID]*group
	all  []*group
}

// group is all that has been seen of one partition.
type group struct {
	id       node.PartitionID
	name     string
	replicas [8]*sighting // by broker
	views    map[uint32]reign
	said     map[vr.Member]*word
	history  history
	policy   policy
	// onRecord is set for a coordinator's partition, and sees each record that commits.
	onRecord func(protocol.Record)
	// verified is the commit at which each replica was last read in full.
	verified [8]uint64
	// members are the latest that are known to be committed.
	members *vr.Members
	// lastWrite is when the latest write to be acknowledged was sent.
	lastWrite time.Duration
}

// sighting is a replica as it last settled.
type sighting struct {
	proc    *process
	replica *partition.Replica
	member  vr.Member
	status  partition.Status
	// replaced is the first op of its latest cut or snapshot, and replacedAfter how
	// many tasks its process had started by then.
	replaced      uint64
	replacedAfter int
}

// reign is the one run of the one member that has led a view.
type reign struct {
	proc   *process
	member vr.Member
	viewOp uint64
}

// word is what a member has told others, and must never go back on.
type word struct {
	view  uint32
	acked vr.Position
	// wasCut is set from a cut of its log until it next acknowledges.
	wasCut bool
}

func (gs *groups) get(id node.PartitionID) *group {
	g := gs.byID[id]
	if g == nil {
		if gs.byID == nil {
			gs.byID = map[node.PartitionID]*group{}
		}
		g = &group{id: id, name: id.String(), views: map[uint32]reign{}, said: map[vr.Member]*word{}}
		gs.byID[id], gs.all = g, append(gs.all, g)
	}
	return g
}

func (gs *groups) forget(broker int32) {
	for _, g := range gs.all {
		g.replicas[broker] = nil
	}
}

func worse(a, b vr.Position) bool { return a.View < b.View || a.View == b.View && a.Op < b.Op }

// observer is one process's node.Observer.
type observer struct {
	w *world
	p *process
}

func (o observer) Committed(id node.PartitionID, b segment.Block) {
	o.w.checkCommitted(o.w.groups.get(id), o.p.id, b)
}

func (o observer) Settled(id node.PartitionID, r *partition.Replica) {
	w, p := o.w, o.p
	g, s := w.groups.get(id), r.Status()
	seen := g.replicas[p.id]
	if seen == nil || seen.replica != r || seen.member != r.Member() {
		seen = &sighting{proc: p, replica: r, member: r.Member()}
		g.replicas[p.id], g.name = seen, r.String()
	}
	old := seen.status
	seen.status = s
	if s.Promise != old.Promise || s.Role != old.Role || s.Members != old.Members {
		w.logf("%s on %v: role %d, %+v, last %v, commit %d, %+v", g.name, seen.member, s.Role, s.Promise, s.Last, s.Commit, *s.Members)
		if old.Members != nil && (s.Role == vr.Primary || s.Promise != old.Promise) {
			w.ambush(p.broker)
		}
	}

	if said := g.said[seen.member]; said != nil && (s.Promise.View < said.view || worse(s.Last, said.acked) && s.Promise.View == said.acked.View) {
		w.failf("%s: %v spoke in view %d and acknowledged %v, but now has view %d and ends at %v",
			g.name, seen.member, said.view, said.acked, s.Promise.View, s.Last)
	}
	w.checkReplacedEntries(g, seen, old)
	if s.Role == vr.Primary {
		w.checkOnePrimary(g, seen)
	}
	if s.Commit < old.Commit {
		w.failf("%s: the commit number of %v fell from %d to %d", g.name, seen.member, old.Commit, s.Commit)
	}
	if s.Commit == s.Last.Op && len(s.Members.Voters) > 0 && (g.members == nil || s.Members.Epoch > g.members.Epoch) {
		if g.members = s.Members; s.Members.Epoch > 0 {
			w.counts["changes of members"]++
		}
	}
	if s.Synced > old.Synced && old.Members != nil && w.now > p.syncedAt {
		p.syncs, p.syncedAt = p.syncs+1, w.now
	}
	if s.StartOffset > g.history.start {
		w.checkStart(g, s.StartOffset)
	}
	if s.EndOffset != old.EndOffset || s.StableOffset != old.StableOffset {
		w.checkStable(g, s.StartOffset, s.StableOffset, s.EndOffset)
	}
	if installed := old.NeedsSnapshot && !s.NeedsSnapshot && s.Commit > old.Commit; installed || old.Members == nil {
		if installed {
			w.counts["snapshots installed"]++
			if g.onRecord != nil {
				w.counts["snapshots of coordinators' logs"]++
			}
		}
		if err := w.checkStored(g, seen); err != nil && !p.damaged {
			w.failf("%s: %v cannot read its log: %v", g.name, seen.member, err)
		}
	}
	if s.Last != old.Last || s.Commit != old.Commit {
		w.checkElectable(g)
	}
}

// checkReplacedEntries fails if entries that have replaced others count as synced
// before any I/O that began after them has ended.
func (w *world) checkReplacedEntries(g *group, seen *sighting, old partition.Status) {
	s, p := seen.status, seen.proc
	if began, known := g.views[max(s.Last.View, old.Last.View)]; known && s.Last.View != old.Last.View && began.viewOp <= old.Last.Op {
		seen.replaced, seen.replacedAfter = began.viewOp, p.started
		if said := g.said[seen.member]; said != nil {
			said.wasCut = true
		}
	} else if old.NeedsSnapshot && !s.NeedsSnapshot && s.Commit > old.Last.Op {
		seen.replaced, seen.replacedAfter = old.Last.Op+1, p.started
	}
	if seen.replaced > 0 && s.Synced >= seen.replaced && p.finished <= seen.replacedAfter {
		w.failf("%s: %v counts op %d as synced, but has written nothing since it replaced op %d", g.name, seen.member, s.Synced, seen.replaced)
	}
}

func (w *world) checkOnePrimary(g *group, seen *sighting) {
	view := seen.status.Promise.View
	first, ok := g.views[view]
	if !ok {
		g.views[view] = reign{proc: seen.proc, member: seen.member, viewOp: seen.status.Last.Op}
		if len(g.views) > 1 {
			w.counts["view changes"]++
		}
	} else if first.proc != seen.proc || first.member != seen.member {
		w.failf("%s: view %d is led by %v, but was led before by %v", g.name, view, seen.member, first.member)
	}
}

// checkElectable fails if a log that lacks a committed entry could win a view,
// without waiting for the rare schedule in which it does.
func (w *world) checkElectable(g *group) {
	committed := g.history.last()
	for _, c := range g.replicas {
		if c == nil || !c.proc.running() {
			continue
		}
		last := c.status.Last
		// A later view holds the entry if it began after it. A primary that
		// stepped down within one step has left no record of where it began.
		began, known := g.views[last.View]
		if last.Op >= committed.Op && (last.View == committed.View || last.View > committed.View && (!known || began.viewOp > committed.Op)) {
			continue
		}
		if majority(c.status.Members, func(m vr.Member) bool {
			v := g.replicas[m.Broker]
			return v != nil && v.member == m && v.proc.running() && !worse(last, v.status.Last)
		}) {
			w.failf("%s: %v is committed, yet the log of %v, which ends at %v without it, could be elected by %v",
				g.name, committed, c.member, last, c.status.Members.Voters)
		}
	}
}

// checkSent notes what each member says.
func (w *world) checkSent(from *process, p *node.Packet) {
	for _, m := range p.Messages() {
		g := w.groups.get(m.ID)
		said := g.said[m.From]
		if said == nil {
			said = &word{}
			g.said[m.From] = said
		}
		if w.log != nil {
			w.logf("  %s %d>%d %v view %d last %v commit %d +%d %+v lost %v", g.name, from.id, m.To.Broker, m.Kind, m.Promise.View, m.Last, m.Commit, len(m.Entries), m.Proposal, m.Lost)
		}
		if m.Kind == 0 || m.From == m.Lost {
			continue // it is about segments, or for a replica that is gone, and has no view
		}
		if m.Promise.View < said.view {
			w.failf("%s: %v speaks in view %d after view %d", g.name, m.From, m.Promise.View, said.view)
		}
		said.view = m.Promise.View
		if m.Kind == vr.PrepareOk && m.Last.View == m.Promise.View && worse(said.acked, m.Last) {
			// The ops that it acknowledges were on its disk before, with other entries.
			if said.wasCut && w.chance(4*w.mix.ambush) {
				w.after(0, func() { w.strike(fault{"ambush", (*world).cutPower}, from.broker) })
			}
			said.acked, said.wasCut = m.Last, false
		}
	}
}

func majority(members *vr.Members, holds func(vr.Member) bool) bool {
	n := 0
	for _, m := range members.Voters {
		if holds(m) {
			n++
		}
	}
	return 2*n > len(members.Voters)
}

// possibleMembers returns the member lists that a next view may have to satisfy.
func (g *group) possibleMembers() []*vr.Members {
	var lists []*vr.Members
	if g.members != nil {
		lists = append(lists, g.members)
	}
	for _, s := range g.replicas {
		if s != nil && len(s.status.Members.Voters) > 0 && (g.members == nil || s.status.Members.Epoch > g.members.Epoch) {
			lists = append(lists, s.status.Members)
		}
	}
	return lists
}

// intact reports whether a member is known to have kept all its data.
func (g *group) intact(m vr.Member) bool {
	s := g.replicas[m.Broker]
	return s != nil && s.member == m
}

// survives reports whether the group can go on with only the members that hold.
func (g *group) survives(holds func(vr.Member) bool) bool {
	lists := g.possibleMembers()
	return len(lists) > 0 && !slices.ContainsFunc(lists, func(ms *vr.Members) bool {
		if majority(ms, holds) {
			return false
		}
		i := slices.IndexFunc(ms.Voters, holds)
		soleSurvivor := len(ms.Voters) == 2 && i >= 0 && ms.Leaving != ms.Voters[i] &&
			!slices.ContainsFunc(ms.Learners, func(m vr.Member) bool { return !holds(m) })
		return !soleSurvivor
	})
}

func (g *group) String() string {
	text := g.name
	for _, s := range g.replicas {
		if s != nil {
			st := s.status
			text += fmt.Sprintf("\n  %v: running %v, role %d, promise %v, last %v, commit %d, idle %v, needs snapshot %v, plan %d, members %v",
				s.member, s.proc.running(), st.Role, st.Promise, st.Last, st.Commit, st.Idle, st.NeedsSnapshot, st.Plan, *st.Members)
		}
	}
	return text
}
