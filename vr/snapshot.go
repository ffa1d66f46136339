package vr

import (
	"slices"
	"time"
)

func (r *Replica) needsSnapshot() bool { return !r.history.has(r.view.receiver.floor) }

// Install gives up the whole log for a committed one, if the replica
// NeedsSnapshot and its log lacks that one's end. It calls replace, in which
// the host writes the change to its Log, and reports whether it did.
//
// Nothing that matters is lost. A log that lacks a committed entry is either a
// prefix of the snapshot, or differs from it in entries that can never commit.
func (r *Replica) Install(now time.Time, base Base, replace func()) bool {
	if !r.needsSnapshot() || base.Last.Op <= r.commit || r.history.has(base.Last) || base.Last.View > r.state.Promise.View {
		return false
	}
	replace()
	r.load(base)
	r.synced = 0
	r.cuts++
	r.view.receiver = receiver{round: r.view.receiver.round, owesStart: true}
	r.Wake(now)
	return true
}

// load makes a committed log the replica's whole log.
func (r *Replica) load(base Base) {
	r.history = history{starts: slices.Clone(base.Views), last: base.Last}
	r.commit = base.Last.Op
	r.configs = []config{{members: base.Members}}
	if base.Members == nil {
		r.configs[0].members = &Members{}
	}
}
