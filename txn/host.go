package txn

import (
	"time"

	"github.com/viewlog/viewlog/protocol"
)

// Host is what a Coordinator runs on. After Close it runs no timer and no
// callback, except those of AfterCommit, with an error.
type Host interface {
	// Now returns the time.
	Now() time.Time
	// After runs fn once d has passed, unless stop is called first.
	After(d time.Duration, fn func()) (stop func())
	// Append gives records their offsets and applies them to the State at once,
	// before they commit.
	Append(records ...protocol.Record)
	// AfterCommit runs fn, in order, once all that was appended so far has
	// committed and a majority has confirmed this coordinator. An error means
	// that the view ended, and that the outcome is unknown.
	AfterCommit(fn func(error))
	// NewProducerID finds an id that nobody has had. It calls done once, at once
	// or later.
	NewProducerID(done func(int64, error))
	// WriteMarker retries until the marker is committed in p, or p's topic is
	// deleted, and then calls done, which may be at once. decision is the offset
	// of the Prepare record: see Coordinator.Verify.
	WriteMarker(p Partition, m protocol.Marker, decision int64, done func())
}
