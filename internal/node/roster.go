package node

import (
	"slices"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/vr"
)

// followRoster acts on the image's roster: the metadata partition's voters, this
// broker's duty, and the links to brokers that are gone.
func (n *Node) followRoster() {
	r := n.image.Roster()
	n.raiseMetadataGoal(vr.Goal{Version: r.Version, Voters: r.Voters, AnyLearner: true, Except: r.Absent})
	if drained := r.Duty(n.cfg.ID) != metadata.Active; drained != n.life.drained {
		n.life.drained = drained
		n.linksChanged()
	}
	if r.Expels(n.cfg.ID, n.dir.id) {
		n.expelled()
	}
	for _, b := range n.image.Brokers() {
		if l := n.links.get(b.ID); l != nil {
			l.retired = false
		}
	}
	for _, id := range r.Absent {
		// A new directory that has taken the id needs its link in order to register.
		if l := n.links.get(id); l != nil && (!l.alive || r.Expels(id, l.last.self.directory)) {
			n.retire(l)
		}
	}
}

// raiseMetadataGoal takes a committed goal, from the image or from a peer. A broker that
// lacks the metadata could not otherwise find its voters, or be let in by them.
func (n *Node) raiseMetadataGoal(g vr.Goal) {
	if rep := n.replicas.get(MetadataID); rep != nil && g.Version > rep.goal.Version {
		rep.setGoal(g)
	}
}

func (n *Node) metadataGoal() vr.Goal {
	if rep := n.replicas.get(MetadataID); rep != nil {
		return rep.goal
	}
	return vr.Goal{}
}

// MetadataVoters returns the brokers that should vote on the metadata.
func (n *Node) MetadataVoters() []int32 { return n.metadataGoal().Voters }

// Linked reports whether this broker and another can talk.
func (n *Node) Linked(broker int32) bool { return n.reaches(n.cfg.ID, broker) }

// votesOnMetadata reports whether the metadata partition may still depend on a broker.
//
// The members need not be committed: whatever is decided now follows them in the log. But
// they must name the present goal, or a later primary might work towards an older one.
func (n *Node) votesOnMetadata(broker int32) bool {
	members, goal := n.replicas.get(MetadataID).Status().Members, n.metadataGoal()
	return members.Plan < goal.Version || slices.Contains(goal.Voters, broker) || hasVoterOn(members, broker)
}

// unpromoted returns the brokers that should vote on the metadata, and do not yet.
func (n *Node) unpromoted() []int32 {
	members := n.replicas.get(MetadataID).Status().Members
	return slices.DeleteFunc(slices.Clone(n.MetadataVoters()), func(broker int32) bool { return hasVoterOn(members, broker) })
}

func hasVoterOn(members *vr.Members, broker int32) bool {
	return slices.ContainsFunc(members.Voters, func(m vr.Member) bool { return m.Broker == broker })
}

// retire stops dialling a decommissioned broker. It is answered only to be told so.
func (n *Node) retire(l *link) {
	if l.retired {
		return
	}
	l.retired, l.refused, l.alive, l.fence = true, true, false, n.links.clock
	l.addr, l.addrSource = "", 0
	n.updateSession(l)
	n.publishAddrs()
}

func (n *Node) expelled() {
	if !n.life.stopping {
		n.logger.Warn("this broker has been decommissioned, and stops: remove it, or empty its data directory to join again")
		n.Shutdown()
	}
}

func writeGoal(w *wire.Writer, g vr.Goal) {
	w.Uint(g.Version)
	wire.WriteList(w, g.Voters, (*wire.Writer).Int32)
	wire.WriteList(w, g.Except, (*wire.Writer).Int32)
}

func readGoal(r *wire.Reader) vr.Goal {
	return vr.Goal{Version: r.Uint(), Voters: wire.ReadList(r, (*wire.Reader).Int32), Except: wire.ReadList(r, (*wire.Reader).Int32), AnyLearner: true}
}
