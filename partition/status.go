package partition

import "github.com/viewlog/viewlog/vr"

// Status is a replica's state after its last Settle.
type Status struct {
	vr.Status
	// Commit is the last committed op, and EndOffset the offset that follows it.
	Commit                 uint64
	StartOffset, EndOffset int64
	// StableOffset is where the oldest open transaction begins, though not below
	// StartOffset. Without one it is EndOffset.
	StableOffset int64
	// Plan is the version of the latest goal that the replica has been given.
	Plan uint64
	Idle bool
}

// Status reports the replica's state.
func (r *Replica) Status() Status {
	s := Status{
		Status: r.vr.Status(), Commit: r.committed.last.Op, StartOffset: r.committed.start, EndOffset: r.committed.end,
		StableOffset: r.committed.stable(), Plan: r.identity.state.Plan,
	}
	// vr may have committed more in a callback, after the blocks were applied.
	working := r.vr.Commit() > s.Commit || r.lead.waiting() || r.snapshot != nil || len(r.repairs) > 0 ||
		len(r.committed.orders) > 0 && !r.inLine
	s.Idle = r.vr.Idle() && !working
	s.Serving = r.serving(s.Status)
	return s
}
