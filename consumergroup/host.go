package consumergroup

import (
	"iter"
	"time"

	"github.com/viewlog/viewlog/protocol"
)

// Host is the primary that a Coordinator runs on, for one view. All calls in both
// directions are on one goroutine.
type Host interface {
	Now() time.Time
	// After runs fn once d has passed, unless stop is called or the view ends first.
	After(d time.Duration, fn func()) (stop func())
	// Append adds records to the log, all or none, and applies them to the State at once.
	Append(records ...protocol.Record)
	// AfterCommit runs fn once all that is appended has committed and a majority
	// has confirmed the view, or with an error if the view ends first. Calls keep
	// their order.
	AfterCommit(fn func(error))
}

// Topic is what a coordinator needs to know of a topic.
type Topic struct {
	Name       string
	ID         [16]byte
	Partitions int32
}

// Topics is the cluster's topics as they are now. It may lag.
type Topics interface {
	// Version changes whenever any other answer may have.
	Version() int64
	ByName(name string) (Topic, bool)
	ByID(id [16]byte) (Topic, bool)
	// Deleted reports a topic that is known to be gone, as opposed to not known.
	Deleted(id [16]byte) bool
	All() iter.Seq[Topic]
}
