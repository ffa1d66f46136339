package partition

import (
	"errors"

	"github.com/viewlog/viewlog/segment"
)

// Scrubbed is the outcome of one step of a pass over a replica's files.
type Scrubbed struct {
	// Next is the op to go on from, or 0 at the end of the log.
	Next  uint64
	Bytes int
	// Repaired says that damage was found and mended. Err is damage that was not,
	// or another failure.
	Repaired bool
	Err      error
}

// Scrub checks about maxBytes of the stored blocks from an op, rebuilding their
// index entries and repairing them where need be.
func (r *Replica) Scrub(from uint64, maxBytes int, done func(Scrubbed)) {
	reader := r.log.Reader(r.committed.last.Op)
	var result Scrubbed
	r.opts.Host.Go(Task{
		Run: func() { result.Next, result.Bytes, result.Err = reader.Scrub(from, maxBytes) },
		Done: func() {
			damage, damaged := errors.AsType[*segment.DamageError](result.Err)
			switch {
			case errors.Is(result.Err, segment.ErrDeleted) && !r.closed:
				done(Scrubbed{Next: from, Bytes: result.Bytes})
			case !damaged:
				done(result)
			case damage.Op == from && damage.Op == r.scrubMended:
				// The block does not stay mended, so the disk itself is bad there.
				r.scrubMended = 0
				done(result)
			default:
				r.Repair(damage, func(err error) {
					if result.Err = err; err == nil {
						result.Next, result.Repaired, r.scrubMended = damage.Op, true, damage.Op
					}
					done(result)
				})
			}
		},
	})
}
