package vr

// Role is the part that a replica plays at present.
type Role uint8

// The roles. A learner that follows a primary is a Backup too.
const (
	// ViewChange is a member that leads no view and hears no primary.
	ViewChange Role = iota
	// Recovering is a replica that its own log does not name as a member.
	Recovering
	Backup
	Primary
)

// Status is a replica's view of its group.
type Status struct {
	Role    Role
	Promise Promise
	Last    Position
	// Synced is the last op on this replica's disk.
	Synced uint64
	// Members are those in effect. They must not be modified.
	Members *Members
	// Serving is set on a primary whose View entry is committed.
	Serving bool
	// Writable is set on a serving primary that is not handing over.
	Writable bool
	// HandingOver is set from when a primary stops taking writes until its
	// successor serves, or turns out unable to.
	HandingOver bool
	// NeedsSnapshot is set while the log is below the floor of its Source: the
	// primary, or for a candidate a better log's holder that cannot lead itself.
	// The host copies the committed log from there, and calls Install.
	NeedsSnapshot bool
	Source        Member
	// Settled is the version of the Goal that the committed members match, or
	// 0. Only a primary knows it.
	Settled uint64
	// Confirmed is the latest round of Confirm that a majority has answered.
	Confirmed uint64
}

// Commit returns the last op known to be committed.
func (r *Replica) Commit() uint64 { return r.commit }

// Status reports the replica's present state.
func (r *Replica) Status() Status {
	s := Status{Promise: r.state.Promise, Last: r.history.last, Synced: r.synced, Members: r.members()}
	if s.NeedsSnapshot, s.Source = r.needsSnapshot(), s.Promise.Primary; r.election != nil {
		s.Source = r.election.source
	}
	switch l := r.lead; {
	case l != nil:
		s.Role = Primary
		s.Serving = r.commit >= l.viewOp
		s.HandingOver = l.handingOver()
		s.Writable = s.Serving && !s.HandingOver
		s.Settled = r.settled()
		if s.Serving {
			s.Confirmed = l.confirmed
		}
	case !s.Members.has(r.self):
		s.Role = Recovering
	case r.hearsPrimary():
		s.Role = Backup
		s.HandingOver = r.view.handedOver && r.history.at(r.commit).View != s.Promise.View
	default:
		s.HandingOver = r.view.handedOver && r.view.ask == nil && r.view.heardOn == 0
	}
	return s
}

// Idle reports that time alone will not make the replica do anything.
func (r *Replica) Idle() bool {
	if r.lead != nil {
		return r.primaryIdle()
	}
	return r.hearsPrimary() && !r.mayBeForgotten()
}
