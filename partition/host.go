package partition

import (
	"log/slog"
	"time"

	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// Task is work that must not run on the host's loop.
type Task struct {
	// Cheap work takes a few microseconds and does no I/O.
	Cheap bool
	// Run may be called on any goroutine. After it returns the host calls Done
	// on its loop, and then Settle.
	Run, Done func()
}

// Host is what a replica needs from its broker. No method may call back into
// the replica.
type Host interface {
	Send(m Message)
	// Link and Reaches are those of a vr.Network.
	Link(broker int32) vr.Link
	Reaches(a, b int32) bool
	// Room reports whether more blocks may be sent to a broker. If not, the
	// host calls Settle once there is room.
	Room(broker int32) bool
	// Reserve takes room while blocks are being read, or gives it back.
	Reserve(broker int32, bytes int)
	// Space says how full a broker's disk is, this one's included.
	Space(broker int32) segment.Space
	Go(t Task)
	// Wrote says that the log has changed. The host takes a Stamp when the
	// journal round that holds the change begins, and calls Synced after it.
	Wrote()
}

// Options configure a Replica.
type Options struct {
	Broker int32
	Host   Host
	// Logger may be nil.
	Logger *slog.Logger
	// Shared is common to the replicas of one loop. If it is nil, the replica shares nothing.
	Shared *Shared
	// Essential marks a small log that the cluster itself runs on, which takes
	// writes from a full disk's reserve.
	Essential bool
	// PromptCommit has every replica learn of each commit at once, and keep it
	// across a restart.
	PromptCommit bool
	// Throttle, if set, paces what members without a vote copy.
	Throttle Throttle
	// OnCommit, if set, sees each block as the replica learns of its commit.
	OnCommit func(segment.Block)

	// Zero values in the rest mean the defaults.

	// MaxProducers caps the idempotent producers remembered (10,000), not counting
	// those in a transaction. The one that wrote longest ago is forgotten first.
	MaxProducers int
	// Window bounds the bytes in flight of one download (4 MiB).
	Window int
	// LeaveBehindAfter is how long a member that makes no progress holds back
	// retention and compaction (ten minutes).
	LeaveBehindAfter time.Duration
	// CompactionKeys bounds the keys of one pass of compaction (a million).
	CompactionKeys int
}
