package vr

import "time"

// Force makes this replica the group's only voter, and the primary of a view that is
// above its own. Whatever its log holds becomes committed, and whatever it lacks is lost.
//
// This gives up the protocol's safety, for a group whose majority is gone for good. The
// host must see to it that no other replica of the group as it was ever exchanges a
// message with this one again, and that the writes of this call are synced together.
func (r *Replica) Force(now time.Time, view uint32) {
	r.now = now
	r.promise(Promise{View: min(max(view, r.state.Promise.View+1), maxView), Primary: r.self})
	r.startView()
	alone := r.draft()
	alone.Voters, alone.Learners = []Member{r.self}, nil
	r.appendOwn(alone)
}
